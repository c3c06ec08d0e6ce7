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
from robust_swarm_env.world.neighbors import span

from .rows import QP, excess

_TOLERANCE = 1e-11
_DEPENDENT = 1e-15
# The dense factor grows with the square of the active rows; past this, OSQP is faster.
_MOST_ACTIVE = 400
_ONE_GROUP = 96


@kernel
def project(qp: QP) -> tuple[Floats, bool]:
    """Return the QP's solution, and whether it was found."""
    size, rows = len(qp.target), len(qp.bound)
    x, scratch = qp.target.copy(), np.zeros(size)
    if size <= _ONE_GROUP:
        return x, _solve_group(qp, np.arange(size), np.arange(rows), x, scratch)

    # Variables join a group only when a broken row ties them, so most groups stay small.
    parent, changed = np.arange(size), np.zeros(size, np.bool_)
    group_of_variable, group_of_row = np.empty(size, np.int64), np.empty(rows, np.int64)
    for _ in range(size):
        if not _join_broken(qp, x, parent, changed):
            return x, True
        for k in range(size):
            root = _root(parent, k)
            group_of_variable[k] = root if changed[root] else -1
        for row in range(rows):
            group = group_of_variable[qp.columns[qp.first[row]]]
            for k in span(qp.first, row):
                group = group if group_of_variable[qp.columns[k]] == group else -1
            group_of_row[row] = group
        variables_at, variables = _sort_by_group(group_of_variable, size)
        rows_at, members = _sort_by_group(group_of_row, size)
        for g in range(size):
            if variables_at[g] < variables_at[g + 1] and not _solve_group(
                qp,
                variables[variables_at[g] : variables_at[g + 1]],
                members[rows_at[g] : rows_at[g + 1]],
                x,
                scratch,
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
def _join_broken(qp: QP, x: Floats, parent: Ints, changed: Bools) -> bool:
    """Merge the variables of each row that x breaks, mark those groups, and say if any did."""
    changed[:] = False
    joined = False
    for row in range(len(qp.bound)):
        if excess(qp, row, x) > 100 * _TOLERANCE:
            root = _root(parent, qp.columns[qp.first[row]])
            for k in span(qp.first, row):
                parent[_root(parent, qp.columns[k])] = root
            changed[root] = joined = True
    return joined


@kernel
def _sort_by_group(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """Return ``first, members``: group g is ``members[first[g]:first[g + 1]]``; -1 is left out."""
    first, members = np.zeros(count + 2, np.int64), np.empty(len(groups), np.int64)
    for group in groups:
        first[group + 2] += group >= 0
    for group in range(count):
        first[group + 2] += first[group + 1]
    for k, group in enumerate(groups):
        if group >= 0:
            members[first[group + 1]] = k
            first[group + 1] += 1
    return first, members


# Constraints are numbered: the QP's rows, then the upper and lower bound of each variable.


@inline
def _push(qp: QP, constraint: int, factor: float, x: Floats) -> None:
    """Add ``factor`` times the constraint's normal to x."""
    side = constraint - len(qp.bound)
    if side >= 0:
        x[side >> 1] += -factor if side & 1 else factor
    else:
        for k in span(qp.first, constraint):
            x[np.uint64(qp.columns[k])] += factor * qp.values[k]


@inline
def _along(qp: QP, constraint: int, x: Floats) -> float:
    """Return the product of the constraint's normal with x."""
    side = constraint - len(qp.bound)
    if side >= 0:
        return float(-x[side >> 1] if side & 1 else x[side >> 1])
    total = 0.0
    for k in span(qp.first, constraint):
        total += qp.values[k] * x[np.uint64(qp.columns[k])]
    return total


@inline
def _most_broken(qp: QP, variables: Ints, rows: Ints, x: Floats) -> tuple[int, float]:
    worst, amount = -1, _TOLERANCE
    for slot in range(len(rows)):
        broken = excess(qp, rows[slot], x)
        if broken > amount:
            worst, amount = rows[slot], broken
    for slot in range(len(variables)):
        k = variables[slot]
        above, below = x[k] - qp.upper[k], qp.lower[k] - x[k]
        if max(above, below) > amount:
            worst, amount = len(qp.bound) + 2 * k + (below > above), max(above, below)
    return worst, amount


@inline
def _drop(factor: Floats, active: Ints, duals: Floats, count: int, gone: int) -> None:
    """Remove an active constraint, and make the Cholesky factor triangular again by rotations."""
    for i in range(gone, count - 1):
        active[i], duals[i] = active[i + 1], duals[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(gone, count - 1):
        length = math.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = cos * left + sin * right, cos * right - sin * left


@kernel
def _solve_group(qp: QP, variables: Ints, rows: Ints, x: Floats, z: Floats) -> bool:
    """Solve for ``variables`` under ``rows``, in place. ``z`` is scratch space."""
    for k in variables:
        x[k] = qp.target[k]
    capacity = min(len(variables), _MOST_ACTIVE)
    # ``factor`` is the Cholesky factor of the Gram matrix of the active normals.
    factor, active = np.empty((capacity + 1, capacity + 1)), np.empty(capacity, np.int64)
    duals, shift = np.empty(capacity), np.empty(capacity)
    count, entering, amount, dual = 0, -1, 0.0, 0.0
    for _ in range(20 * len(variables) + 100):
        if entering < 0:
            entering, amount = _most_broken(qp, variables, rows, x)
            dual = 0.0
            if entering < 0:
                return True

        # Split the entering normal into its part in the active span (shift) and the rest (z).
        for slot in range(len(variables)):
            z[variables[slot]] = 0.0
        _push(qp, entering, 1.0, z)
        for i in range(count):
            total = _along(qp, active[i], z)
            for j in range(i):
                total -= factor[i, j] * shift[j]
            factor[count, i] = shift[i] = total / factor[i, i]
        step, leaving = np.inf, -1
        for i in range(count - 1, -1, -1):
            part = shift[i] = shift[i] / factor[i, i]
            if part == 0.0:
                continue
            for j in range(i):
                shift[j] -= factor[i, j] * part
            _push(qp, active[i], -part, z)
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
            _drop(factor, active, duals, count, leaving)
            count -= 1
    return False
