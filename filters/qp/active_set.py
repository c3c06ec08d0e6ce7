"""The compiled solver of the shield's QP: the dual method of Goldfarb and Idnani (1983).

The QP is a projection, so x = target - N m, where the columns of N are the normals of the active
constraints and m >= 0 their multipliers. Start with none. Take the most broken constraint
a . x <= b, split its normal into a = N s + z (see ``factor``), and raise its multiplier by t:

    x -= t z,    m -= t s.

The active constraints keep holding with equality. If the new one holds first, at
t = (a . x - b) / |z|^2, it joins them. If a multiplier reaches zero first, that constraint leaves,
and the new one goes on entering. With no broken constraint left, x is the solution.

Two things save time. Short constraints, of two robots, enter before the long ones of barriers. And
a large QP is solved in ``groups``; when groups merge, the method resumes from their active sets.

Being compiled, it solves a whole batch without Python. When it gives up, ``solvers`` takes over.
Safety does not rest on this file, since ``verify`` checks every answer.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.world.neighbors import items_of, span

from .factor import ActiveSet, empty_set, remove, split_normal, write_next_constraint
from .groups import Groups, merge_broken, unsolved_members
from .problem import QP, add_normal, excess, is_short, lower_bound_of, normal_dot, upper_bound_of

# A constraint that is broken by less than this holds.
_TOLERANCE = 1e-11
# Below these values of |z|^2, a normal lies in the span of the others, or too nearly so to resume.
_DEPENDENT, _ILL_CONDITIONED = 1e-15, 1e-7
# The dense factor grows with the square of the active constraints.
_MOST_ACTIVE = 800
# A group of a large QP that needs more steps than this is a jam, for which PIQP is faster.
_MOST_STEPS = 160
# Up to this many variables, splitting into groups costs more than it saves.
_ONE_GROUP = 96
_ZERO = 1e-13
_NONE = -1


class _Group(NamedTuple):
    """Some variables of the QP, and the constraints that concern only them."""

    variables: Ints
    rows: Ints


class _Progress(NamedTuple):
    """What the groups of one QP share."""

    x: Floats
    z: Floats  # scratch, as long as x
    multipliers: Floats  # of every constraint, to resume from when groups merge; or empty


@kernel
def project(qp: QP) -> tuple[Floats, bool]:
    """Return the QP's solution, and whether it was found."""
    size, rows = len(qp.target), len(qp.bound)
    x, z = qp.target.copy(), np.zeros(size)
    if size <= _ONE_GROUP:
        whole = _Group(np.arange(size), np.arange(rows))
        nothing_to_resume = x[:0]
        return x, _solve(qp, whole, _Progress(x, z, nothing_to_resume))

    progress = _Progress(x, z, np.zeros(rows + 2 * size))
    groups = Groups(np.arange(size), np.zeros(size, np.bool_))
    # Each pass merges some groups, so there are fewer passes than variables.
    for _ in range(size):
        if not merge_broken(qp, x, groups):
            return x, True
        variables, own_rows = unsolved_members(qp, groups)
        for root in range(size):
            if len(span(variables.first, root)):
                group = _Group(items_of(variables, root), items_of(own_rows, root))
                if not _solve(qp, group, progress):
                    return x, False
    return x, False


@kernel
def _solve(qp: QP, group: _Group, progress: _Progress) -> bool:
    """Solve for a group's part of x, in place. Return whether that succeeded."""
    x = progress.x
    z = progress.z
    resumes = len(progress.multipliers) > 0
    active = empty_set(min(len(group.variables), _MOST_ACTIVE))
    count = _resume(qp, group, progress, active) if resumes else 0
    if count == 0:
        for k in group.variables:
            x[k] = qp.target[k]

    entering = _NONE
    broken_by = 0.0
    multiplier = 0.0
    most_steps = _MOST_STEPS if resumes else 20 * len(group.variables) + 100
    for _ in range(most_steps):
        if entering == _NONE:
            entering, broken_by = _most_broken(qp, group, x)
            multiplier = 0.0
        if entering == _NONE:
            for i in range(count if resumes else 0):
                progress.multipliers[active.constraints[i]] = active.multipliers[i]
            return True

        _clear(group, z)
        add_normal(qp, entering, 1.0, z)
        split_normal(qp, active, count, z)  # z is now the residual, and active.s is set
        square = _squared_length(group, z)
        leaving, t = _first_to_leave(active, count)
        # It joins if it holds before another constraint leaves.
        joins = square > _DEPENDENT and broken_by <= t * square
        if (joins and count == len(active.constraints)) or (not joins and leaving == _NONE):
            return False  # The set is full, or the constraints contradict each other.

        t = broken_by / square if joins else t
        for slot in range(len(group.variables)):
            x[group.variables[slot]] -= t * z[group.variables[slot]]
        for i in range(count):
            active.multipliers[i] -= t * active.s[i]
        multiplier += t
        broken_by -= t * square
        if joins:
            active.constraints[count] = entering
            active.multipliers[count] = multiplier
            active.factor[count, count] = math.sqrt(square)
            count += 1
            entering = _NONE
        else:
            remove(active, count, leaving)
            count -= 1
    return False


@inline
def _most_broken(qp: QP, group: _Group, x: Floats) -> tuple[int, float]:
    """Return the constraint with the largest a . x - b and that amount, or _NONE if all hold.

    Long constraints, which come last, count only when no short constraint is broken.
    """
    worst = _NONE
    amount = _TOLERANCE
    for slot in range(len(group.rows)):
        row = group.rows[slot]
        if worst != _NONE and is_short(qp, worst) and not is_short(qp, row):
            break
        broken_by = excess(qp, row, x)
        if broken_by > amount:
            worst = row
            amount = broken_by
    for slot in range(len(group.variables)):
        k = group.variables[slot]
        above = x[k] - qp.upper[k]
        below = qp.lower[k] - x[k]
        if max(above, below) > amount:
            worst = lower_bound_of(qp, k) if below > above else upper_bound_of(qp, k)
            amount = max(above, below)
    return worst, amount


@inline
def _first_to_leave(active: ActiveSet, count: int) -> tuple[int, float]:
    """Return the place of the multiplier that m - t s brings to zero first, and that t."""
    leaving = _NONE
    t = np.inf
    for i in range(count - 1, -1, -1):
        if active.s[i] > _ZERO and active.multipliers[i] < t * active.s[i]:
            leaving = i
            t = max(active.multipliers[i], 0.0) / active.s[i]
    return leaving, t


@kernel
def _resume(qp: QP, group: _Group, progress: _Progress, active: ActiveSet) -> int:
    """Take up the active constraints of the groups that merged into this one, and count them.

    If they are too many, or nearly dependent, the count is 0 and the group starts afresh.
    """
    count = 0
    a = progress.z
    for k in group.variables:
        count = _take_up(upper_bound_of(qp, k), progress, active, count)
        count = _take_up(lower_bound_of(qp, k), progress, active, count)
    for row in group.rows:
        count = _take_up(row, progress, active, count)
    if count > len(active.constraints):
        return 0

    _clear(group, a)
    for i in range(count):
        add_normal(qp, active.constraints[i], 1.0, a)
        write_next_constraint(qp, active, i, a)
        # The diagonal entry makes the factor's row as long as the normal a.
        square = normal_dot(qp, active.constraints[i], a)
        add_normal(qp, active.constraints[i], -1.0, a)
        for j in range(i):
            square -= active.factor[i, j] ** 2
        if not square > _ILL_CONDITIONED:
            return 0
        active.factor[i, i] = math.sqrt(square)
    return count


@inline
def _take_up(constraint: int, progress: _Progress, active: ActiveSet, count: int) -> int:
    """Move a positive multiplier into the set. It is counted even if it does not fit."""
    multiplier = progress.multipliers[constraint]
    progress.multipliers[constraint] = 0.0
    if multiplier > 0 and count < len(active.constraints):
        active.constraints[count] = constraint
        active.multipliers[count] = multiplier
    return count + 1 if multiplier > 0 else count


@inline
def _clear(group: _Group, z: Floats) -> None:
    for slot in range(len(group.variables)):
        z[group.variables[slot]] = 0.0


@inline
def _squared_length(group: _Group, z: Floats) -> float:
    square = 0.0
    for slot in range(len(group.variables)):
        square += z[group.variables[slot]] ** 2
    return square
