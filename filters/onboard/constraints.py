"""The constraints that concern one robot alone: its actuator's box, obstacles and movers.

Each function takes the number of constraints so far, and returns the new one. Constraints that do
not fit are counted but not written, so the caller can make room and try again.
"""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env._support.vectors import Vec, on_axis, scale
from robust_swarm_env.filters.qp.geometry import allowance, horizon_of, obstacle_plane
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.filters.qp.movers import caution_of, mover_plane, plane_count
from robust_swarm_env.simulation.stalls import FREE, MOVER, OBSTACLE
from robust_swarm_env.world.obstacle_index import ObstacleIndex, nearby

from .projection import label, write_constraint


@inline
def add_constraint(constraints: Array, count: int, a: Vec, b: float) -> int:
    if count < len(constraints):
        write_constraint(constraints[count], a, b)
    return count + 1


@inline
def plane_constraint(
    constraints: Array, count: int, normal: Vec, room: float, limits: Limits
) -> int:
    """Keep the stop point behind a plane, unless the box implies that."""
    if room >= horizon_of(limits):
        return count
    return add_constraint(
        constraints, count, scale(normal, -1.0), allowance(room, limits.gain, limits)
    )


@inline
def box_constraints(constraints: Array, count: int, v: Vec, d: int, limits: Limits) -> int:
    """Add |w| <= V and |w - v| <= V, on each axis."""
    top = limits.max_speed
    first = count
    for axis in range(d):
        speed = min(max(v[axis], -top), top) if limits.lag else 0.0
        for sign in (1.0, -1.0):
            normal = on_axis(axis, sign)
            count = add_constraint(constraints, count, normal, min(top, top + sign * speed))
    return label(constraints, first, count, FREE)


@inline
def obstacle_constraints(
    constraints: Array,
    count: int,
    p: Vec,
    q: Vec,
    clearance: float,
    obstacle_index: ObstacleIndex,
    limits: Limits,
) -> tuple[int, float]:
    """Also return the least gap to an obstacle."""
    least = horizon_of(limits)
    first = count
    for slot in range(nearby(obstacle_index, p, q, clearance + least)):
        plane = obstacle_plane(p, q, obstacle_index.table, obstacle_index.found[slot], clearance)
        least = min(least, plane.gap)
        count = plane_constraint(constraints, count, plane.normal, plane.room, limits)
    return label(constraints, first, count, OBSTACLE), least


@helper
def mover_constraints(
    constraints: Array,
    count: int,
    p: Vec,
    v: Vec,
    d: int,
    clearance: float,
    movers: Floats,
    limits: Limits,
) -> tuple[int, float]:
    """Also return the breach, if there is one."""
    robot = caution_of(p, v, d, clearance, movers, limits)
    first = count
    for number in range(plane_count(movers, robot.dimensions)):
        plane = mover_plane(number, robot, movers, limits)
        count = plane_constraint(constraints, count, plane.normal, plane.room, limits)
    return label(constraints, first, count, MOVER), robot.breach
