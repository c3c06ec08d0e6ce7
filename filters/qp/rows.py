"""Build the shield's QP: the nearest command w to the desired one, with a . w <= b in each row.

    distance rows   -n . dw <= gain (room along n)
    link rows       (e +- kappa t) . dw <= gain (R - |dq|), a wedge inside the ball of radius R
    barrier rows    -grad h . w <= gain h, scaled to unit length

Rows that the box implies are left out. In a safe state b >= 0, so w = 0 is feasible. A row with
b < 0 asks for room back. It is softened by a slack variable, bounded so that the row still
forbids making things worse.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import Vec, add, between, cross, norm, scale, unit
from robust_swarm_env.world.neighbors import span

from .limits import Limits
from .survey import ROUNDING, Survey

# A slack costs 1 / _SOFTNESS^2 times as much as an equal change of w.
_SOFTNESS = 0.03
# After a breach, aim this share of robot_distance inside the limit, to get there in finite time.
_OVERSHOOT = 0.1
_VANISHING = 1e-6


class QP(NamedTuple):
    """Minimise |x - target|^2 with lower <= x <= upper and A x <= bound. A is in CSR form."""

    target: Floats
    lower: Floats
    upper: Floats
    first: Ints
    columns: Ints
    values: Floats
    bound: Floats


# The rows -gradient . w <= allowed: the gradients' first, columns and values as CSR, and allowed.
Rows = tuple[Ints, Ints, Floats, Floats]


def with_dense(rows: Rows, gradients: Floats, allowed: Floats) -> Rows:
    """Append rows whose gradients are (k, robots * d)."""
    row, column = np.nonzero(gradients)
    first, columns, values, bounds = rows
    ends = first[-1] + np.searchsorted(row, np.arange(1, len(gradients) + 1))
    return (
        np.append(first, ends),
        np.append(columns, column),
        np.append(values, gradients[row, column]),
        np.append(bounds, allowed),
    )


@kernel
def build_qp(
    state: Survey,
    box: tuple[Floats, Floats, Floats],
    barriers: Rows,
    limits: Limits,
) -> QP:
    """Return the QP of a surveyed state. Its first robots * d variables are w.

    ``box`` is from ``command_box``.
    """
    d = state.q.shape[1]
    sparse = len(state.contacts) + 2 * (d - 1) * len(state.links)
    rows = sparse + len(barriers[3])
    entries = sparse * (2 * d + 1) + len(barriers[1]) + len(barriers[3])
    first, bound = np.zeros(rows + 1, np.int64), np.empty(rows)
    columns, values = np.empty(entries, np.int64), np.empty(entries)
    qp = QP(box[0], box[1], box[2], first, columns, values, bound)
    m = _distance_rows(qp, state, limits)
    m = _link_rows(qp, m, state, limits)
    m = _barrier_rows(qp, m, barriers)
    return _with_slacks(qp, m)


@inline
def allowance(room: float, gain: float, limits: Limits) -> float:
    """Return how fast a gap may close. Once half its margin is gone, it must open again."""
    if room >= limits.margin / 2:
        return gain * max(room - limits.margin, 0.0)
    overshoot = _OVERSHOOT * limits.robot_distance if room < -ROUNDING else 0.0
    return max(gain * (room - limits.margin - overshoot), -limits.max_speed)


@inline
def _distance_rows(qp: QP, state: Survey, limits: Limits) -> int:
    m = 0
    for k in range(len(state.contacts)):
        inward = (-state.planes[k, 0], -state.planes[k, 1], -state.planes[k, 2])
        bound = allowance(state.planes[k, 3], limits.gain, limits)
        i, j = state.contacts[k, 0], state.contacts[k, 1]
        m = _pair_row(qp, m, i, j, inward, bound, state.q.shape[1])
    return m


@inline
def wedge_slope(limits: Limits) -> float:
    """Return kappa: the slope of the chord that one step's sideways motion spans."""
    radius, stride = limits.comm_range - limits.margin, 2 * limits.dt * limits.reach
    return (radius - math.sqrt(radius**2 - stride**2)) / stride


@inline
def wedge_face(offset: Vec, kappa: float, face: int, d: int) -> Vec:
    """Return the normal of one of a link's 2 (d - 1) rows."""
    along = unit(offset)
    across = unit(cross(along, (0.0, 0.0, 1.0) if abs(along[2]) < 0.9 else (1.0, 0.0, 0.0)))
    upward = scale(cross(along, across), d - 2.0)
    normal = add(along, across, kappa if face % 2 else -kappa)
    return add(normal, upward, kappa if face // 2 else -kappa)


@inline
def _link_rows(qp: QP, m: int, state: Survey, limits: Limits) -> int:
    d = state.q.shape[1]
    kappa = wedge_slope(limits)
    for k in range(len(state.links)):
        i, j = state.links[k, 0], state.links[k, 1]
        offset = between(state.q, i, j)
        bound = allowance(limits.comm_range - norm(offset), limits.link_gain, limits)
        if bound > 2 * limits.reach * (1 + 2 * kappa):
            continue
        for face in range(2 * (d - 1)):
            m = _pair_row(qp, m, i, j, wedge_face(offset, kappa, face, d), bound, d)
    return m


@inline
def _barrier_rows(qp: QP, m: int, barriers: Rows) -> int:
    first, columns, gradients, allowed = barriers
    for k in range(len(allowed)):
        square = largest = 0.0
        for entry in span(first, k):
            square += gradients[entry] ** 2
            largest += _most(qp, columns[entry], -gradients[entry])
        if square < _VANISHING**2 or largest <= allowed[k]:
            continue
        end, inverse = qp.first[m], 1 / math.sqrt(square)
        for entry in span(first, k):
            qp.columns[end], qp.values[end] = columns[entry], -gradients[entry] * inverse
            end += 1
        m = _close_row(qp, m, end, allowed[k] * inverse)
    return m


@inline
def _pair_row(qp: QP, m: int, i: int, j: int, normal: Vec, bound: float, d: int) -> int:
    """Add the row normal . (w_i - w_j) <= bound; j = -1 stands still."""
    largest = _support(qp, i, normal, d) + (
        _support(qp, j, scale(normal, -1.0), d) if j >= 0 else 0
    )
    if largest <= bound:
        return m
    end = _write_block(qp, qp.first[m], i, normal, d)
    if j >= 0:
        end = _write_block(qp, end, j, scale(normal, -1.0), d)
    return _close_row(qp, m, end, bound)


@inline
def _support(qp: QP, robot: int, normal: Vec, d: int) -> float:
    """Return the largest normal . w that a robot's box allows."""
    total = _most(qp, robot * d, normal[0]) + _most(qp, robot * d + 1, normal[1])
    return total + _most(qp, robot * d + 2, normal[2]) if d == 3 else total


@inline
def _most(qp: QP, column: int, value: float) -> float:
    most: float = max(value * qp.lower[column], value * qp.upper[column])
    return most


@inline
def _write_block(qp: QP, end: int, robot: int, normal: Vec, d: int) -> int:
    qp.columns[end], qp.values[end] = robot * d, normal[0]
    qp.columns[end + 1], qp.values[end + 1] = robot * d + 1, normal[1]
    if d == 3:
        qp.columns[end + 2], qp.values[end + 2] = robot * d + 2, normal[2]
    return end + d


@inline
def _close_row(qp: QP, m: int, end: int, bound: float) -> int:
    """Finish row m, whose entries run to ``end``, and count the rows."""
    # A soft row leaves one entry for its slack.
    qp.first[m + 1], qp.bound[m] = end + (bound < 0), bound
    return m + 1


@kernel
def _with_slacks(qp: QP, m: int) -> QP:
    size = len(qp.target)
    target, lower, upper = np.zeros(size + m), np.zeros(size + m), np.empty(size + m)
    for k in range(size):
        target[k], lower[k], upper[k] = qp.target[k], qp.lower[k], qp.upper[k]
    for row in range(m):
        if qp.bound[row] < 0:
            entry = qp.first[row + 1] - 1
            qp.columns[entry], qp.values[entry] = size, -_SOFTNESS
            upper[size] = -qp.bound[row] / _SOFTNESS
            size += 1
    end = qp.first[m]
    return QP(
        target[:size],
        lower[:size],
        upper[:size],
        qp.first[: m + 1],
        qp.columns[:end],
        qp.values[:end],
        qp.bound[:m],
    )


@inline
def excess(qp: QP, row: int, x: Floats) -> float:
    """Return a . x - b for one row."""
    total: float = -qp.bound[row]
    for k in span(qp.first, row):
        total += qp.values[k] * x[np.uint64(qp.columns[k])]
    return total


@kernel
def blame_rows(qp: QP, d: int, out: Floats) -> None:
    """Share out among the robots how far the desired command breaks their rows."""
    for row in range(len(qp.bound)):
        broken = excess(qp, row, qp.target)
        if broken > 0:
            for k in span(qp.first, row):
                robot = qp.columns[k] >> 1 if d == 2 else qp.columns[k] // 3
                if robot < len(out):
                    out[robot] += broken * qp.values[k] ** 2
