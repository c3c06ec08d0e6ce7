"""Get out of a jam. This changes only what a robot wants."""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import (
    Vec,
    dot,
    load,
    norm,
    scale,
    store,
)
from robust_swarm_env.filters.qp.geometry import horizon_of
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network.radio import chance

from .contracts import APART, NONE
from .memory import RadioRobot
from .shapes import Twin

# A robot below this share of the speed that it wants stands.
_STANDING = 0.1


@inline
def is_resting(aim: Vec, limits: Limits) -> bool:
    return norm(aim) <= _STANDING * limits.max_speed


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
