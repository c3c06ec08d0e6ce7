"""One robot's QP: the nearest w to a target with a . w <= b in each constraint, in at most 3-D.

Constraints are taken in turn (Seidel, 1991). When the answer so far breaks one, the new answer lies
on that constraint's plane, so the earlier constraints are solved again there, with one dimension
fewer.

Every b is at least 0, so braking (w = 0) is allowed. Where a limit is already broken, the
constraint has b = 0 and a *wish* below 0: the robot meets as much of its wishes as the other
constraints allow.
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
def write_constraint(constraint: Constraint, normal: Vec, bound: float) -> None:
    """Write the constraint normal . w <= bound. A bound below 0 becomes a wish."""
    store(constraint.normal, normal)
    constraint.bound = max(bound, 0.0)
    constraint.wish = min(bound, 0.0)


@helper
def solve(constraints: Array, target: Vec, otherwise: Vec) -> tuple[Vec, int]:
    """Return the command and its status. ``otherwise`` is a safe one, in case none is found."""
    has_wishes = False
    for constraint in constraints:
        has_wishes |= constraint.wish < 0
    for eagerness in (1.0, 0.25, 0.0):
        if has_wishes or eagerness == 0:
            w, holds = project(constraints, target, eagerness)
            if holds:
                change = sub(w, target)
                return w, CORRECTED if dot(change, change) > 1e-18 else PASSED
    return otherwise, FALLBACK


@helper
def project(constraints: Array, target: Vec, eagerness: float) -> tuple[Vec, bool]:
    """Return the projection, and whether it holds. ``eagerness`` is the share of wishes met."""
    w = target
    for i, constraint in enumerate(constraints):
        if excess(constraint, w, eagerness) <= _BROKEN:
            continue
        a = load(constraint.normal)
        w = on_plane = add(target, a, -excess(constraint, target, eagerness) / dot(a, a))
        for j in range(i):
            if excess(constraints[j], w, eagerness) > _BROKEN:
                w = _on_line(constraints, i, j, on_plane, eagerness)
    holds = True
    for constraint in constraints:
        holds &= excess(constraint, w, eagerness) <= _WRONG
    return w, holds


@inline
def excess(constraint: Constraint, w: Vec, eagerness: float) -> float:
    return dot(load(constraint.normal), w) - constraint.bound - eagerness * constraint.wish


@inline
def label(constraints: Array, first: int, last: int, cause: int) -> int:
    """Note the cause of some constraints, as far as they fit. Return ``last``."""
    for constraint in constraints[first:last]:
        constraint.cause = cause
    return last


@helper
def active_cause(constraints: Array, target: Vec, w: Vec) -> int:
    """Of the constraints that w lies on, return the cause of the one ``target`` breaks most."""
    cause = FREE
    most = 0.0
    for constraint in constraints:
        broken_by = excess(constraint, target, 0.0)
        if constraint.cause != FREE and broken_by > most and excess(constraint, w, 1.0) > -_ACTIVE:
            cause = constraint.cause
            most = broken_by
    return cause


@inline
def total_excess(constraints: Array, w: Vec) -> float:
    """Return how far w breaks the constraints, in all."""
    total = 0.0
    for constraint in constraints:
        total += max(excess(constraint, w, 0.0), 0.0)
    return total


@inline
def _on_line(constraints: Array, i: int, j: int, on_plane: Vec, eagerness: float) -> Vec:
    """Project a point of plane i onto its line with plane j, within the constraints before j."""
    first, second = load(constraints[i].normal), load(constraints[j].normal)
    across = sub(second, scale(first, dot(first, second) / dot(first, first)))
    if dot(across, across) < _PARALLEL:
        return on_plane
    w = add(on_plane, across, -excess(constraints[j], on_plane, eagerness) / dot(across, across))
    along = cross(first, second)
    for k in range(j):
        rate = dot(load(constraints[k].normal), along)
        broken_by = excess(constraints[k], w, eagerness)
        if broken_by > _BROKEN and rate * rate > _PARALLEL * dot(along, along):
            w = add(w, along, -broken_by / rate)
    return w
