"""Get out of a jam, and past a dropped robot's box. This changes only what a robot wants."""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    cross,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from robust_swarm_env.filters.qp.geometry import horizon_of
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network.radio import chance

from .contracts import APART, LINKED, NONE
from .dropping import holds
from .memory import RadioRobot, Settings
from .shapes import Twin

# A link to a robot beside the box stays below this share of the range, so that it can slide along.
_SLACK = 0.7
# A robot below this share of the speed that it wants stands.
_STANDING = 0.1


@helper
def giving_way(robot: RadioRobot, peers: Array, twin: Twin, aim: Vec, limits: Limits) -> Vec:
    """Return ``aim``, or for a while its opposite.

    No robot can push another, so two that wedge in a gap would stay there. After a moment each
    tosses a coin, and backs off or waits again.
    """
    slow, touches = _STANDING * norm(aim), False
    for peer in peers[: len(peers) if norm(twin.v) < slow else 0]:
        plane = peer.bases[APART]
        is_near = dot(load(plane.normal), twin.q) - plane.offset < _STANDING * horizon_of(limits)
        touches |= plane.number != NONE and is_near and norm(load(peer.v)) < slow
    robot.jammed, robot.backing = (robot.jammed + 1) * touches, max(robot.backing - 1, 0)
    steps = math.ceil((limits.lag + limits.robot_distance / limits.max_speed) / limits.dt)
    if robot.jammed >= steps:
        robot.jammed, robot.backing = 0, steps * (chance(0, robot.clock, 0, robot.index, 0) < 0.5)
        store(robot.blocked, aim)
    # The opposite of a wish to leave would lead back in.
    robot.backing *= dot(aim, load(robot.blocked)) > 0
    return scale(aim, -0.5) if robot.backing else aim


@helper
def round_dropped(robot: RadioRobot, peers: Array, q: Vec, aim: Vec, c: Settings) -> Vec:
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
