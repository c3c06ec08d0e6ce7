"""One robot's QP: the nearest w to a target with a . w <= b in each row, in at most 3-D.

Rows are taken in turn (Seidel, 1991). When the answer so far breaks one, the new answer lies on
that row's plane, so the earlier rows are solved again there, with one dimension fewer.

Every b is at least 0, so braking (w = 0) is allowed. Where a limit is already broken, the row has
b = 0 and a *wish* below 0: the robot meets as much of its wishes as the other rows allow.
"""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.records import StoredVec
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, add, cross, dot, load, scale, store, sub
from robust_swarm_env.simulation.shielding import CORRECTED, FALLBACK, PASSED
from robust_swarm_env.simulation.stalls import FREE

_BROKEN = 1e-11
_WRONG = 1e-9
_PARALLEL = 1e-18
_ACTIVE = 1e-6


class Constraint:
    normal: StoredVec  # a
    bound: float  # b
    wish: float
    cause: int  # what it stands for, if it holds the robot back; FREE for the actuator's box


@inline
def write_constraint(row: Constraint, normal: Vec, bound: float) -> None:
    """Write the row normal . w <= bound. A bound below 0 becomes a wish."""
    store(row.normal, normal)
    row.bound = max(bound, 0.0)
    row.wish = min(bound, 0.0)


@helper
def solve(rows: Array, target: Vec, otherwise: Vec) -> tuple[Vec, int]:
    """Return the command and its status. ``otherwise`` keeps the rows, in case none is found."""
    has_wishes = False
    for row in rows:
        has_wishes |= row.wish < 0
    for eagerness in (1.0, 0.25, 0.0):
        if has_wishes or eagerness == 0:
            w, holds = project(rows, target, eagerness)
            if holds:
                change = sub(w, target)
                return w, CORRECTED if dot(change, change) > 1e-18 else PASSED
    return otherwise, FALLBACK


@helper
def project(rows: Array, target: Vec, eagerness: float) -> tuple[Vec, bool]:
    """Return the projection, and whether it holds. ``eagerness`` is the share of wishes met."""
    w = target
    for i, row in enumerate(rows):
        if excess(row, w, eagerness) <= _BROKEN:
            continue
        a = load(row.normal)
        w = on_plane = add(target, a, -excess(row, target, eagerness) / dot(a, a))
        for j in range(i):
            if excess(rows[j], w, eagerness) > _BROKEN:
                w = _on_line(rows, i, j, on_plane, eagerness)
    holds = True
    for row in rows:
        holds &= excess(row, w, eagerness) <= _WRONG
    return w, holds


@inline
def excess(row: Constraint, w: Vec, eagerness: float) -> float:
    return dot(load(row.normal), w) - row.bound - eagerness * row.wish


@inline
def label(rows: Array, first: int, last: int, cause: int) -> int:
    """Note the cause of some rows, as far as they fit. Return ``last``."""
    for row in rows[first:last]:
        row.cause = cause
    return last


@helper
def active_cause(rows: Array, target: Vec, w: Vec) -> int:
    """Return the cause of the row that ``target`` breaks most, among those that w lies on."""
    cause = FREE
    most = 0.0
    for row in rows:
        broken_by = excess(row, target, 0.0)
        if row.cause != FREE and broken_by > most and excess(row, w, 1.0) > -_ACTIVE:
            cause = row.cause
            most = broken_by
    return cause


@inline
def total_excess(rows: Array, w: Vec) -> float:
    """Return how far w breaks the rows, in all."""
    total = 0.0
    for row in rows:
        total += max(excess(row, w, 0.0), 0.0)
    return total


@inline
def _on_line(rows: Array, i: int, j: int, on_plane: Vec, eagerness: float) -> Vec:
    """Project a point of plane i onto its line with plane j, within the rows before j."""
    first, second = load(rows[i].normal), load(rows[j].normal)
    across = sub(second, scale(first, dot(first, second) / dot(first, first)))
    if dot(across, across) < _PARALLEL:
        return on_plane
    w = add(on_plane, across, -excess(rows[j], on_plane, eagerness) / dot(across, across))
    along = cross(first, second)
    for k in range(j):
        rate = dot(load(rows[k].normal), along)
        broken_by = excess(rows[k], w, eagerness)
        if broken_by > _BROKEN and rate * rate > _PARALLEL * dot(along, along):
            w = add(w, along, -broken_by / rate)
    return w
