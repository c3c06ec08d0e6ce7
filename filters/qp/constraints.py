"""Build the shield's QP: the command w nearest the desired one, under constraints a . w <= b.

    distance constraints   -n . dw <= gain (room along n)
    link constraints       (e +- kappa t) . dw <= gain (R - |dq|)
    barrier constraints    -grad h . w <= gain h, scaled to unit length

Constraints that the box implies are left out. In a safe state b >= 0, so w = 0 is feasible. A
constraint with b < 0 asks for room back, and is *soft*: it gets a slack variable, bounded so that
the constraint still forbids making things worse.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import Vec, between, load, norm, scale
from robust_swarm_env.world.neighbors import span

from .constraint_data import OBSTACLE, ConstraintData
from .geometry import allowance, wedge_face, wedge_slope
from .limits import Box, Limits
from .problem import QP, excess

# A slack costs 1 / _SOFTNESS^2 times as much as an equal change of w.
_SOFTNESS = 0.03
_VANISHING = 1e-6


class BarrierConstraints(NamedTuple):
    """The constraints -gradient . w <= allowed. The gradients are in CSR form."""

    first: Ints
    columns: Ints
    gradients: Floats
    allowed: Floats


def with_dense(rows: BarrierConstraints, gradients: Floats, allowed: Floats) -> BarrierConstraints:
    """Append constraints whose gradients are (k, robots * d)."""
    count, size = gradients.shape
    columns = np.tile(np.arange(size), count)
    more = BarrierConstraints(size * np.arange(count + 1), columns, gradients.ravel(), allowed)
    return with_more(rows, more)


@kernel
def with_more(rows: BarrierConstraints, more: BarrierConstraints) -> BarrierConstraints:
    """Append constraints, but for those that allow anything."""
    count = len(rows.allowed)
    most = count + len(more.allowed)
    entries = len(rows.columns) + len(more.columns)
    first = np.zeros(most + 1, np.int64)
    bounds = np.empty(most)
    columns = np.empty(entries, np.int64)
    values = np.empty(entries)
    for k in range(count):
        first[k + 1] = rows.first[k + 1]
        bounds[k] = rows.allowed[k]
    end = first[count]
    for k in range(end):
        columns[k] = rows.columns[k]
        values[k] = rows.gradients[k]
    for k in range(len(more.allowed)):
        if more.allowed[k] < np.inf:
            for entry in span(more.first, k):
                if more.gradients[entry] != 0:
                    columns[end] = more.columns[entry]
                    values[end] = more.gradients[entry]
                    end += 1
            first[count + 1] = end
            bounds[count] = more.allowed[k]
            count += 1
    return BarrierConstraints(first[: count + 1], columns[:end], values[:end], bounds[:count])


@kernel
def build_qp(state: ConstraintData, box: Box, barriers: BarrierConstraints, limits: Limits) -> QP:
    """Return the QP of a surveyed state. Its first robots * d variables are w."""
    d = state.q.shape[1]
    sparse = len(state.contacts) + 2 * (d - 1) * len(state.links)
    rows = sparse + len(barriers.allowed)
    entries = sparse * 2 * d + len(barriers.columns) + rows
    first = np.zeros(rows + 1, np.int64)
    bound = np.empty(rows)
    columns = np.empty(entries, np.int64)
    values = np.empty(entries)
    qp = QP(box.target, box.lower, box.upper, first, columns, values, bound)
    # Each of these takes the number m of constraints so far, and returns the new one.
    m = _distance_constraints(qp, 0, state, limits)
    m = _link_constraints(qp, m, state, limits)
    m = _barrier_constraints(qp, m, barriers)
    return _with_slacks(qp, m)


@inline
def _distance_constraints(qp: QP, m: int, state: ConstraintData, limits: Limits) -> int:
    for k in range(len(state.contacts)):
        contact = state.contacts[k]
        a = scale(load(contact.normal), -1.0)
        b = allowance(contact.room, limits.gain, limits)
        m = _pair_constraint(qp, m, contact.robot, contact.other, a, b, state.q.shape[1])
    return m


@inline
def _link_constraints(qp: QP, m: int, state: ConstraintData, limits: Limits) -> int:
    d = state.q.shape[1]
    kappa = wedge_slope(limits)
    for k in range(len(state.links)):
        i, j = state.links[k, 0], state.links[k, 1]
        dq = between(state.q, i, j)
        b = allowance(limits.comm_range - norm(dq), limits.link_gain, limits)
        could_bind = b <= 2 * limits.reach * (1 + 2 * kappa)
        for face in range(2 * (d - 1) if could_bind else 0):
            m = _pair_constraint(qp, m, i, j, wedge_face(dq, kappa, face, d), b, d)
    return m


@inline
def _barrier_constraints(qp: QP, m: int, barriers: BarrierConstraints) -> int:
    first, columns, gradients, allowed = barriers
    for k in range(len(allowed)):
        square = largest = 0.0
        for entry in span(first, k):
            square += gradients[entry] ** 2
            largest += _most(qp, columns[entry], -gradients[entry])
        if square < _VANISHING**2 or largest <= allowed[k]:
            continue
        end = qp.first[m]
        inverse = 1 / math.sqrt(square)
        for entry in span(first, k):
            qp.columns[end] = columns[entry]
            qp.values[end] = -gradients[entry] * inverse
            end += 1
        m = _close_constraint(qp, m, end, allowed[k] * inverse)
    return m


@inline
def _pair_constraint(qp: QP, m: int, i: int, j: int, a: Vec, b: float, d: int) -> int:
    """Add the constraint a . (w_i - w_j) <= b, unless the box implies it. An OBSTACLE has w = 0."""
    largest = _support(qp, i, a, d) + (0 if j == OBSTACLE else _support(qp, j, scale(a, -1.0), d))
    if largest <= b:
        return m
    end = _write_block(qp, qp.first[m], i, a, d)
    if j != OBSTACLE:
        end = _write_block(qp, end, j, scale(a, -1.0), d)
    return _close_constraint(qp, m, end, b)


@inline
def _support(qp: QP, robot: int, a: Vec, d: int) -> float:
    """Return the largest a . w that a robot's box allows."""
    total = _most(qp, robot * d, a[0]) + _most(qp, robot * d + 1, a[1])
    return total + _most(qp, robot * d + 2, a[2]) if d == 3 else total


@inline
def _most(qp: QP, column: int, value: float) -> float:
    most: float = max(value * qp.lower[column], value * qp.upper[column])
    return most


@inline
def _write_block(qp: QP, end: int, robot: int, a: Vec, d: int) -> int:
    qp.columns[end] = robot * d
    qp.values[end] = a[0]
    qp.columns[end + 1] = robot * d + 1
    qp.values[end + 1] = a[1]
    if d == 3:
        qp.columns[end + 2] = robot * d + 2
        qp.values[end + 2] = a[2]
    return end + d


@inline
def _is_soft(qp: QP, row: int) -> bool:
    return bool(qp.bound[row] < 0)


@inline
def _close_constraint(qp: QP, m: int, end: int, b: float) -> int:
    """Finish constraint m, whose entries run to ``end``. A soft one gets another, for its slack."""
    qp.bound[m] = b
    qp.first[m + 1] = end + _is_soft(qp, m)
    return m + 1


@kernel
def _with_slacks(qp: QP, m: int) -> QP:
    """Return the first m constraints, with a slack variable for each soft one."""
    size = len(qp.target)
    target = np.zeros(size + m)
    lower = np.zeros(size + m)
    upper = np.empty(size + m)
    for k in range(size):
        target[k] = qp.target[k]
        lower[k] = qp.lower[k]
        upper[k] = qp.upper[k]
    for row in range(m):
        if _is_soft(qp, row):
            entry = qp.first[row + 1] - 1
            qp.columns[entry] = size
            qp.values[entry] = -_SOFTNESS
            upper[size] = -qp.bound[row] / _SOFTNESS
            size += 1
    end = qp.first[m]
    first = qp.first[: m + 1]
    columns = qp.columns[:end]
    values = qp.values[:end]
    return QP(target[:size], lower[:size], upper[:size], first, columns, values, qp.bound[:m])


@inline
def violation_by_robot(qp: QP, d: int, out: Floats) -> None:
    """Share out among the robots how far the desired command breaks their constraints."""
    for row in range(len(qp.bound)):
        broken = excess(qp, row, qp.target)
        if broken > 0:
            for k in span(qp.first, row):
                # Dividing by a constant is several times as fast.
                robot = qp.columns[k] // 2 if d == 2 else qp.columns[k] // 3
                if robot < len(out):
                    out[robot] += broken * qp.values[k] ** 2
