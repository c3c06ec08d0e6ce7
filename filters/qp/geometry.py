"""The geometry of one constraint, which the central shields and those on a robot share.

A *plane* parts a robot's hull from another robot or an obstacle. With n its normal, and ``room``
what n . q has beyond the limit, the constraint is

    -n . w <= gain * room.

With downwash, a pair's plane is found where z is squashed, and n is squashed in turn.

A link of direction e keeps the constraints (e +- kappa t) . dw <= gain (R - |dq|), for each tangent
t. They are the faces of a wedge that lies inside the ball of radius R.
"""

import math
from typing import NamedTuple

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    between_segments,
    cross,
    dot,
    nearest_to_origin,
    norm,
    scale,
    sub,
    times,
    unit,
)
from robust_swarm_env.network.links import LinkHull
from robust_swarm_env.world.bodies import Bodies, Spacing, distance_of, spacing_of, squashed
from robust_swarm_env.world.obstacles import offset_from, offset_of_segment, parts, reach_along

from .limits import ROUNDING, Limits

# After a breach, aim this share of robot_distance inside the limit, to get there in finite time.
_OVERSHOOT = 0.1


class Plane(NamedTuple):
    normal: Vec  # n: it points toward the robot
    gap: float  # what the whole segment [p, q] has beyond the limit
    room: float  # what q has beyond it, along n


@inline
def horizon_of(limits: Limits) -> float:
    """Return the room beyond which the box on one robot's w already implies its constraint."""
    return limits.margin + limits.reach / limits.gain


@inline
def allowance(room: float, gain: float, limits: Limits) -> float:
    """Return b: how fast a gap may close. Once half its margin is gone, it must open again."""
    if room >= limits.margin / 2:
        return gain * max(room - limits.margin, 0.0)
    overshoot = _OVERSHOOT * limits.robot_distance if room < -ROUNDING else 0.0
    return max(gain * (room - limits.margin - overshoot), -limits.max_speed)


@inline
def comes_within(dp: Vec, dq: Vec, distance: float) -> bool:
    """Return whether a pair's segment [dp, dq] is less than ``distance`` from the origin."""
    nearest = nearest_to_origin(dp, dq)
    return dot(nearest, nearest) < distance**2


@inline
def pair_plane(dp: Vec, dq: Vec, bodies: Bodies, i: int, j: int) -> Plane:
    """Return the plane that keeps a pair's segment [dp, dq] at its distance from the origin."""
    if not bodies.downwash:
        return _ball_plane(dp, dq, distance_of(bodies, i, j))
    return _ellipsoid_plane(dp, dq, spacing_of(bodies, i, j))


@helper
def _ellipsoid_plane(dp: Vec, dq: Vec, spacing: Spacing) -> Plane:
    normal, gap, room = _ball_plane(squashed(dp, spacing), squashed(dq, spacing), spacing.distance)
    return Plane(squashed(normal, spacing), gap, room)


@inline
def _ball_plane(dp: Vec, dq: Vec, distance: float) -> Plane:
    nearest = nearest_to_origin(dp, dq)
    normal = unit(nearest if dot(nearest, nearest) > 1e-18 else dp)
    return Plane(normal, norm(nearest) - distance, dot(normal, dq) - distance)


@inline
def parting(hull: LinkHull, spacing: Spacing) -> Vec:
    """Return the shortest vector from j's segment [p, q] to i's, once both are squashed."""
    p_i, q_i = squashed(hull.p_i, spacing), squashed(hull.q_i, spacing)
    return between_segments(p_i, q_i, squashed(hull.p_j, spacing), squashed(hull.q_j, spacing))


@helper
def stopping_planes(hull: LinkHull, spacing: Spacing) -> tuple[Plane, Plane, Plane]:
    """Return the planes by which either of two robots may stop dead anywhere on its way.

    They are parallel, and part the segments [p, q] of the two. The first is for the pair, and the
    others keep i and j from the other's whole segment, as from an obstacle.
    """
    nearest = parting(hull, spacing)
    distance = spacing.distance
    n = squashed(
        unit(nearest if dot(nearest, nearest) > 1e-18 else sub(hull.p_i, hull.p_j)), spacing
    )
    gap = norm(nearest) - distance
    i = dot(n, hull.q_i)
    j = dot(n, hull.q_j)
    return (
        Plane(n, gap, i - j - distance),
        Plane(n, gap, i - max(j, dot(n, hull.p_j)) - distance),
        Plane(scale(n, -1.0), gap, min(i, dot(n, hull.p_i)) - j - distance),
    )


@inline
def obstacle_plane(p: Vec, q: Vec, table: Floats, k: int, clearance: float) -> Plane:
    """Return the plane that keeps [p, q] ``clearance`` from obstacle ``k``."""
    start, end, axes, radius = parts(table, k)
    nearest = offset_of_segment(table, k, p, q)
    distance = norm(nearest)
    if distance < 1e-9:
        # The segment touches the obstacle's core: go back the way the robot came.
        across = cross(sub(end, start), (0.0, 0.0, 1.0)) if start != end else axes
        nearest = add(offset_from(table, k, p), unit(across), 1e-9)
    normal = unit(nearest)
    room = dot(normal, times(q, axes)) - reach_along(table, k, normal)
    return Plane(normal, distance - radius - clearance, room - clearance)


@inline
def wedge_slope(limits: Limits) -> float:
    """Return kappa: the slope of the chord that one step's sideways motion spans."""
    radius = limits.comm_range - limits.margin
    stride = 2 * limits.dt * limits.reach
    return (radius - math.sqrt(radius**2 - stride**2)) / stride


@inline
def wedge_face(dq: Vec, kappa: float, face: int, d: int) -> Vec:
    """Return the normal of one of a link's 2 (d - 1) constraints."""
    along = unit(dq)
    across = unit(cross(along, (0.0, 0.0, 1.0) if abs(along[2]) < 0.9 else (1.0, 0.0, 0.0)))
    upward = scale(cross(along, across), d - 2.0)
    normal = add(along, across, kappa if face % 2 else -kappa)
    return add(normal, upward, kappa if face // 2 else -kappa)
