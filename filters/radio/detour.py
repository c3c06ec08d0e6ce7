"""Get past a dropped robot's box, which no policy can see. This changes only what a robot wants."""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, add, cross, dot, load, norm, scale, sub, unit
from robust_swarm_env.filters.qp.geometry import horizon_of

from .contracts import APART, LINKED
from .dropping import holds
from .memory import Robot, Settings

# A link to a robot beside the box stays below this share of the range, so that it can slide along.
_SLACK = 0.7


@helper
def round_dropped(robot: Robot, peers: Array, q: Vec, aim: Vec, c: Settings) -> Vec:
    """Return ``aim``, turned along a box that is in the way, or held for a robot that is."""
    for j, gone in enumerate(peers):
        if not holds(robot.dropped, j):
            continue
        plane, centre = gone.bases[APART], load(gone.p)
        normal = load(plane.normal)
        if dot(normal, q) - plane.offset < 2 * horizon_of(c.limits) and dot(normal, aim) < 0:
            side = math.copysign(1.0, cross(aim, sub(q, centre))[2])
            aim = scale(unit(cross(normal, (0.0, 0.0, side))), norm(aim))
        else:
            aim = _waiting(peers, q, aim, centre, c)
    return aim


@inline
def _waiting(peers: Array, q: Vec, aim: Vec, centre: Vec, c: Settings) -> Vec:
    beside = math.sqrt(2) * (c.leash + c.limits.robot_distance)
    for peer in peers:
        away = sub(q, load(peer.p))
        is_stretched = peer.bases[LINKED].is_ball and norm(away) > _SLACK * c.limits.comm_range
        if is_stretched and norm(sub(load(peer.p), centre)) < beside:
            aim = add(aim, unit(away), -max(dot(aim, unit(away)), 0.0))
    return aim
