"""The planes by which a robot is at rest before a mover can reach it.

Braking keeps the share rho = 1 - dt / T of the speed in each step. If a robot's next speed is below
REST / rho^N, it can be at rest N steps after this one. By then a mover has come at most
speed * dt * (N + 1) nearer. So, with N the most steps that its gaps allow:

    for each mover   the constraint of an obstacle, whose radius is grown by that much
    for each axis    |rho v + (1 - rho) w| <= REST / (rho^N sqrt(d))

A robot that cannot keep these constraints by braking *must* brake, as an earlier step made sure
that it may. One more constraint is soft, and proves nothing: it takes a robot out of a mover's way.
"""

import math
from typing import NamedTuple

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import Vec, cross, dot, norm, on_axis, scale, unit
from robust_swarm_env.scenario.columns import RADIUS, SPEED, VELOCITY_X
from robust_swarm_env.scenario.model import REST
from robust_swarm_env.world.obstacles import offset_from

from .geometry import Plane, horizon_of, obstacle_plane
from .limits import Limits

# The rest is room for a solver's tolerance.
_SLOW = 0.98 * REST
_MUST_BRAKE = -1
# A robot steps aside this many seconds before it would have to brake, and by this many metres more
# than it needs, at up to this share of max_speed.
_NOTICE, _BERTH, _EAGERNESS = 1.5, 0.15, 0.3


class Caution(NamedTuple):
    """What the movers ask of one robot."""

    p: Vec
    q: Vec
    v: Vec
    dimensions: int
    clearance: float
    steps: int  # N, or _MUST_BRAKE
    breach: float  # if it moves although a mover is within its limit: the gap, which is below 0


@inline
def plane_count(movers: Floats, d: int) -> int:
    """Return how many planes ``mover_plane`` numbers."""
    return 2 * (len(movers) + d) if len(movers) else 0


@inline
def _steps_to_rest(limits: Limits) -> int:
    """Return the N that allows any speed."""
    if not limits.kept:
        return 0
    fastest = limits.reach * (limits.top_speed / limits.max_speed)
    return max(math.ceil(math.log(_SLOW / fastest) / math.log(limits.kept)), 0)


@inline
def _fastest(steps: int, d: int, limits: Limits) -> float:
    """Return the bound on each axis of the next velocity."""
    if steps >= _steps_to_rest(limits):
        return math.inf
    return _SLOW / (limits.kept**steps * math.sqrt(d))


@helper
def caution_of(p: Vec, v: Vec, d: int, clearance: float, movers: Floats, limits: Limits) -> Caution:
    q = (p[0] + limits.lead * v[0], p[1] + limits.lead * v[1], p[2] + limits.lead * v[2])
    steps = _steps_to_rest(limits)
    least = 0.0
    for k in range(len(movers)):
        gap = obstacle_plane(p, q, movers, k, clearance).gap
        strides = (gap - limits.margin / 4) / max(movers[k, SPEED] * limits.dt, 1e-9)
        steps = min(steps, math.floor(min(max(strides, 0.0), 1e9)) - 1)
        least = min(least, gap)
    braked = limits.kept * max(abs(v[0]), abs(v[1]), abs(v[2]))
    if steps < 0 or braked > _fastest(steps, d, limits):
        steps = _MUST_BRAKE
    is_moving = limits.kept > 0 and norm(v) >= REST
    return Caution(p, q, v, d, clearance, steps, least if is_moving and least < 0 else math.inf)


@helper
def mover_plane(number: int, robot: Caution, movers: Floats, limits: Limits) -> Plane:
    """Return a robot's plane of this number. One that cannot bind has endless room."""
    k = number // 2
    is_second = number % 2 == 1
    if k >= len(movers):
        return _speed_plane(k - len(movers), 1.0 if is_second else -1.0, robot, limits)
    if robot.steps == _MUST_BRAKE:
        return Plane((1.0, 0.0, 0.0), math.inf, math.inf)
    if is_second:
        return _aside_plane(k, robot, movers, limits)
    grown = movers[k, SPEED] * limits.dt * (robot.steps + 1)
    return obstacle_plane(robot.p, robot.q, movers, k, robot.clearance + grown)


@inline
def _speed_plane(axis: int, sign: float, robot: Caution, limits: Limits) -> Plane:
    """Write the constraint sign * w[axis] <= b as the plane that has it."""
    along = on_axis(axis, sign)
    b = 0.0
    if robot.steps != _MUST_BRAKE:
        fastest = _fastest(robot.steps, robot.dimensions, limits)
        b = (fastest - limits.kept * dot(along, robot.v)) / limits.response
    return Plane(scale(along, -1.0), math.inf, limits.margin + b / limits.gain)


@inline
def _aside_plane(k: int, robot: Caution, movers: Floats, limits: Limits) -> Plane:
    """Return the edge of the lane ahead of a mover, on the robot's side."""
    velocity = (movers[k, VELOCITY_X], movers[k, VELOCITY_X + 1], 0.0)
    offset = offset_from(movers, k, robot.q)
    heading = unit(velocity)
    across = cross(heading, (0.0, 0.0, 1.0))
    width = movers[k, RADIUS] + robot.clearance
    notice = _NOTICE + limits.dt * (_steps_to_rest(limits) + 1)
    closing = norm(velocity) + max(-dot(heading, robot.v), 0.0)
    if norm(velocity) < REST or not 0 < dot(offset, heading) < width + notice * closing:
        return Plane(across, math.inf, math.inf)
    room = max(abs(dot(offset, across)) - width - _BERTH, -_EAGERNESS * horizon_of(limits))
    return Plane(scale(across, math.copysign(1.0, dot(offset, across))), math.inf, room)
