"""A compiled solver for the shield's QP, which is a projection with sparse rows.

It is the dual active-set method of Goldfarb and Idnani (1983) for an identity Hessian: start at
the target, and add the most broken row while dropping those whose multiplier reaches zero. It
exists because a whole batch can then be solved without Python, and a large swarm in independent
groups. When it gives up, ``solvers`` hands the QP to DAQP or OSQP.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.world.neighbors import sort_by_group, span

from .factor import along, drop, extend, push
from .rows import QP, excess

_TOLERANCE = 1e-11
_DEPENDENT = 1e-15
_ILL_CONDITIONED = 1e-7
# The dense factor grows with the square of the active rows; past this, OSQP is faster.
_MOST_ACTIVE = 800
_ONE_GROUP = 96
# The most entries in a row of two robots and a slack.
_SHORT = 7


@kernel
def project(qp: QP) -> tuple[Floats, bool]:
    """Return the QP's solution, and whether it was found."""
    size, rows = len(qp.target), len(qp.bound)
    x, scratch = qp.target.copy(), np.zeros(size)
    if size <= _ONE_GROUP:
        return x, _solve_group(qp, np.arange(size), np.arange(rows), x, scratch, x[:0])

    # Variables join a group only when a broken row ties them, so most groups stay small.
    parent, changed = np.arange(size), np.zeros(size, np.bool_)
    group_of_variable, group_of_row = np.empty(size, np.int64), np.empty(rows, np.int64)
    multipliers = np.zeros(rows + 2 * size)
    for _ in range(size):
        # Long rows make large groups, so they wait until the short ones hold.
        if not (
            _join_broken(qp, x, _SHORT, parent, changed)
            or _join_broken(qp, x, size, parent, changed)
        ):
            return x, True
        for k in range(size):
            root = _root(parent, k)
            group_of_variable[k] = root if changed[root] else -1
        for row in range(rows):
            group = group_of_variable[qp.columns[qp.first[row]]]
            for k in span(qp.first, row):
                group = group if group_of_variable[qp.columns[k]] == group else -1
            group_of_row[row] = group
        variables_at, variables = sort_by_group(group_of_variable, size)
        rows_at, members = sort_by_group(group_of_row, size)
        for g in range(size):
            if variables_at[g] < variables_at[g + 1] and not _solve_group(
                qp,
                variables[variables_at[g] : variables_at[g + 1]],
                members[rows_at[g] : rows_at[g + 1]],
                x,
                scratch,
                multipliers,
            ):
                return x, False
    return x, False


@inline
def _root(parent: Ints, k: int) -> int:
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k


@inline
def _length(qp: QP, row: int) -> int:
    return len(span(qp.first, row))


@inline
def _join_broken(qp: QP, x: Floats, longest: int, parent: Ints, changed: Bools) -> bool:
    """Merge the variables of each row that x breaks, mark those groups, and say if any did."""
    changed[:] = False
    joined = False
    for row in range(len(qp.bound)):
        if _length(qp, row) <= longest and excess(qp, row, x) > 100 * _TOLERANCE:
            root = _root(parent, qp.columns[qp.first[row]])
            for k in span(qp.first, row):
                parent[_root(parent, qp.columns[k])] = root
            changed[root] = joined = True
    return joined


@inline
def _most_broken(qp: QP, variables: Ints, rows: Ints, x: Floats) -> tuple[int, float]:
    worst, amount = -1, _TOLERANCE
    for slot in range(len(rows)):
        # The long rows come last, and wait until the short ones hold.
        if worst >= 0 and _length(qp, worst) <= _SHORT < _length(qp, rows[slot]):
            break
        broken = excess(qp, rows[slot], x)
        if broken > amount:
            worst, amount = rows[slot], broken
    for slot in range(len(variables)):
        k = variables[slot]
        above, below = x[k] - qp.upper[k], qp.lower[k] - x[k]
        if max(above, below) > amount:
            worst, amount = len(qp.bound) + 2 * k + (below > above), max(above, below)
    return worst, amount


@kernel
def _resume(
    qp: QP,
    variables: Ints,
    rows: Ints,
    multipliers: Floats,
    factor: Floats,
    active: Ints,
    duals: Floats,
    z: Floats,
) -> int:
    """Take up the active constraints of the groups that merged. Count them, or return -1."""
    constraints, count = np.empty(2 * len(variables) + len(rows), np.int64), 0
    for slot, k in enumerate(variables):
        upper = len(qp.bound) + 2 * k
        constraints[2 * slot], constraints[2 * slot + 1], z[k] = upper, upper + 1, 0.0
    for slot, row in enumerate(rows):
        constraints[2 * len(variables) + slot] = row
    for constraint in constraints:
        dual, multipliers[constraint] = multipliers[constraint], 0.0
        if dual > 0 and count < len(active):
            active[count], duals[count] = constraint, dual
        count += dual > 0
    if count > len(active):
        return -1

    used = np.empty(count, np.int64)
    for i in range(count):
        push(qp, active[i], 1.0, z)
        extend(qp, factor, active, i, z, used)
        square = along(qp, active[i], z)
        push(qp, active[i], -1.0, z)
        for j in range(i):
            square -= factor[i, j] ** 2
        if not square > _ILL_CONDITIONED:
            return -1
        factor[i, i] = math.sqrt(square)
    return count


@kernel
def _solve_group(
    qp: QP, variables: Ints, rows: Ints, x: Floats, z: Floats, multipliers: Floats
) -> bool:
    """Solve for ``variables`` under ``rows``, in place. ``z`` is scratch space.

    It starts from the constraints' ``multipliers`` and renews them, unless that array is empty.
    """
    capacity = min(len(variables), _MOST_ACTIVE)
    # ``factor`` is the Cholesky factor of the Gram matrix of the active normals.
    factor, active = np.empty((capacity + 1, capacity + 1)), np.empty(capacity, np.int64)
    duals, shift, used = np.empty(capacity), np.empty(capacity), np.empty(capacity, np.int64)
    count, entering, amount, dual = -1, -1, 0.0, 0.0
    if len(multipliers):
        count = _resume(qp, variables, rows, multipliers, factor, active, duals, z)
    if count < 0:
        count = 0
        for k in variables:
            x[k] = qp.target[k]
    for _ in range(20 * len(variables) + 100):
        if entering < 0:
            entering, amount = _most_broken(qp, variables, rows, x)
            dual = 0.0
            if entering < 0:
                for i in range(count if len(multipliers) else 0):
                    multipliers[active[i]] = duals[i]
                return True

        # Split the entering normal into its part in the active span (shift) and the rest (z).
        for slot in range(len(variables)):
            z[variables[slot]] = 0.0
        push(qp, entering, 1.0, z)
        extend(qp, factor, active, count, z, used)
        for i in range(count):
            shift[i] = factor[count, i]
        step, leaving = np.inf, -1
        for i in range(count - 1, -1, -1):
            part = shift[i] = shift[i] / factor[i, i]
            if part == 0.0:
                continue
            for j in range(i):
                shift[j] -= factor[i, j] * part
            push(qp, active[i], -part, z)
            if part > 1e-13 and duals[i] < step * part:
                step, leaving = max(duals[i], 0.0) / part, i
        square = 0.0
        for slot in range(len(variables)):
            square += z[variables[slot]] ** 2

        if square > _DEPENDENT and amount <= step * square:
            step, leaving = amount / square, -1
            if count == capacity:
                return False
        elif leaving < 0:
            return False
        for slot in range(len(variables)):
            x[variables[slot]] -= step * z[variables[slot]]
        for i in range(count):
            duals[i] -= step * shift[i]
        dual, amount = dual + step, amount - step * square
        if leaving < 0:
            factor[count, count], active[count], duals[count] = math.sqrt(square), entering, dual
            count, entering = count + 1, -1
        else:
            drop(factor, active, duals, count, leaving)
            count -= 1
    return False
