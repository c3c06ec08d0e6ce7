"""One robot's constraints: its own, and its share of each pair's.

Both robots of a pair compute the same constraint a . (w_i - w_j) <= b. Robot i keeps a . w_i <=
beta and robot j keeps -a . w_j <= b - beta, with

    beta = clip(b / 2 + a . (v_i + v_j) / 2, 0, b).

The shares sum to b, so the constraint holds. Both are at least 0, so braking is always allowed.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.records import Int32, dtype_of
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import Vec, at, between, dot, norm, scale
from robust_swarm_env.filters.onboard.constraints import (
    add_constraint,
    box_constraints,
    mover_constraints,
    obstacle_constraints,
)
from robust_swarm_env.filters.onboard.projection import Constraint, label, write_constraint
from robust_swarm_env.filters.qp.geometry import (
    allowance,
    comes_within,
    horizon_of,
    pair_plane,
    stopping_planes,
    wedge_face,
    wedge_slope,
)
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network.links import LinkHull, hull_of, near_hull, parting_plane
from robust_swarm_env.scenario.model import THROUGH_WALLS
from robust_swarm_env.simulation import stalls
from robust_swarm_env.world.bodies import clearance_of, spacing_of
from robust_swarm_env.world.obstacle_index import ObstacleIndex
from robust_swarm_env.world.obstacles import reach_along

from .handshake import LocalRobot

# The ``other`` of a constraint that a robot shares with no one.
NOBODY = -1
# A pair's constraints are numbered: its distance constraint, and then the faces of its link.
_DISTANCE, _FIRST_FACE = 0, 1


class SharedConstraint(Constraint):
    """Its ``bound`` is the share, plus the transfers taken, less those given."""

    share: float
    their_slack: float  # what the neighbour leaves of its own share if it flies on as it does
    credible: float  # the largest transfer that its motion makes believable
    given: Int32
    taken: Int32
    other: Int32  # its index, or NOBODY
    kind: Int32


CONSTRAINT = dtype_of(SharedConstraint)


class Scene(NamedTuple):
    """The robots in view, each at its *place* in these arrays, and the obstacles."""

    p: Floats
    q: Floats
    v: Floats
    indices: Ints
    obstacle_index: ObstacleIndex
    movers: Floats


class _Pair(NamedTuple):
    """The places of this robot, and of a pair that it is one of."""

    me: int
    i: int
    j: int


@inline
def ordered(scene: Scene, me: int, other: int) -> tuple[int, int]:
    """Return a pair's places in the order in which both robots take them."""
    return (me, other) if scene.indices[me] < scene.indices[other] else (other, me)


@helper
def write_constraints(
    robot: LocalRobot, known: Array, scene: Scene, me: int, limits: Limits, constraints: Array
) -> None:
    """Write a robot's constraints, and note its least gaps. Their count may be more than fit."""
    # Each of these takes the number of constraints so far, and returns the new one.
    p = at(scene.p, me)
    q = at(scene.q, me)
    v = at(scene.v, me)
    d = scene.p.shape[1]
    count = box_constraints(constraints, 0, v, d, limits)
    clearance = clearance_of(limits.bodies, robot.index)
    count, robot.obstacle_gap = obstacle_constraints(
        constraints, count, p, q, clearance, scene.obstacle_index, limits
    )
    if len(scene.movers):
        count, breach = mover_constraints(
            constraints, count, p, v, d, clearance, scene.movers, limits
        )
        robot.obstacle_gap = min(robot.obstacle_gap, breach)
    for constraint in constraints[:count]:
        constraint.other = NOBODY
    robot.robot_gap = 2 * horizon_of(limits)
    for other in known[: robot.sensed]:
        i, j = ordered(scene, me, other.place)
        last = _distance_constraint(constraints, count, robot, scene, _Pair(me, i, j), limits)
        count = label(constraints, count, last, stalls.ROBOT)
        if other.is_kept:
            count = _link_constraints(constraints, count, scene, _Pair(me, i, j), limits)
        if other.is_kept and limits.sight != THROUGH_WALLS:
            hull = hull_of(scene.p, scene.q, i, j)
            count = _sight_constraints(constraints, count, hull, q, scene.obstacle_index, limits)
        label(constraints, last, count, stalls.LINK)
    robot.constraint_count = count


@inline
def _distance_constraint(
    constraints: Array, count: int, robot: LocalRobot, scene: Scene, pair: _Pair, limits: Limits
) -> int:
    dp = between(scene.p, pair.i, pair.j)
    dq = between(scene.q, pair.i, pair.j)
    i = scene.indices[np.uint64(pair.i)]
    j = scene.indices[np.uint64(pair.j)]
    if limits.room_to_stop:
        hull = hull_of(scene.p, scene.q, pair.i, pair.j)
        plane, of_i, of_j = stopping_planes(hull, spacing_of(limits.bodies, i, j))
        own = of_i if pair.me == pair.i else of_j
        if own.room < horizon_of(limits):
            b = allowance(own.room, limits.gain, limits)
            count = _own_constraint(constraints, count, scale(own.normal, -1.0), b)
    elif comes_within(dp, dq, limits.bodies.widest + 2 * horizon_of(limits)):
        plane = pair_plane(dp, dq, limits.bodies, i, j)
    else:
        return count
    robot.robot_gap = min(robot.robot_gap, plane.gap)
    a = scale(plane.normal, -1.0)
    b = allowance(plane.room, limits.gain, limits)
    return _shared_constraint(constraints, count, scene, pair, a, b, _DISTANCE, limits.max_speed)


@inline
def _link_constraints(
    constraints: Array, count: int, scene: Scene, pair: _Pair, limits: Limits
) -> int:
    d = scene.p.shape[1]
    dq = between(scene.q, pair.i, pair.j)
    kappa = wedge_slope(limits)
    room = limits.comm_range - norm(dq)
    could_bind = room < limits.margin + 2 * (1 + 2 * kappa) * limits.reach / limits.gain
    for face in range(2 * (d - 1) if could_bind else 0):
        a = wedge_face(dq, kappa, face, d)
        b = allowance(room, limits.gain, limits)
        count = _shared_constraint(
            constraints, count, scene, pair, a, b, _FIRST_FACE + face, limits.max_speed
        )
    return count


@inline
def _sight_constraints(
    constraints: Array,
    count: int,
    hull: LinkHull,
    q: Vec,
    obstacle_index: ObstacleIndex,
    limits: Limits,
) -> int:
    """Keep this end of a link, whose stop point is q, behind the plane of each near obstacle."""
    enough = limits.sight + horizon_of(limits)
    for slot in range(near_hull(obstacle_index, hull, enough)):
        normal, gap = parting_plane(hull, obstacle_index.table, obstacle_index.found[slot], enough)
        room = dot(normal, q) - reach_along(
            obstacle_index.table, obstacle_index.found[slot], normal
        )
        if gap < enough and room < enough:
            b = allowance(room - limits.sight, limits.gain, limits)
            count = _own_constraint(constraints, count, scale(normal, -1.0), b)
    return count


@inline
def _own_constraint(constraints: Array, count: int, a: Vec, b: float) -> int:
    if count < len(constraints):
        constraints[count].other = NOBODY
    return add_constraint(constraints, count, a, b)


@inline
def _shared_constraint(
    constraints: Array,
    count: int,
    scene: Scene,
    pair: _Pair,
    a: Vec,
    b: float,
    kind: int,
    top: float,
) -> int:
    """Add this robot's share of a . (w_i - w_j) <= b, unless the box implies both shares."""
    me, i, j = pair
    own_a, other = (a, j) if me == i else (scale(a, -1.0), i)
    if b < 0:
        # Each wins back half of the lost room.
        return _own_constraint(constraints, count, own_a, b / 2)
    beta = min(max((b + dot(a, at(scene.v, i)) + dot(a, at(scene.v, j))) / 2, 0.0), b)
    share = beta if me == i else b - beta
    if min(share, b - share) >= top * (abs(a[0]) + abs(a[1]) + abs(a[2])):
        return count
    if count < len(constraints):
        constraint = constraints[count]
        leaving = dot(own_a, at(scene.v, other))
        write_constraint(constraint, own_a, share)
        constraint.share = share
        constraint.other = scene.indices[other]
        constraint.kind = kind
        constraint.their_slack = b - share + leaving
        constraint.credible = b - share + max(leaving, 0.0)
        constraint.given = constraint.taken = 0
    return count + 1
