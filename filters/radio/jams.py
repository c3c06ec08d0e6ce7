"""Get out of a jam. This changes only what a robot wants."""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import (
    Vec,
    add,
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
from .memory import Peer, RadioRobot
from .shapes import Twin

# A robot below this share of the speed that it wants stands.
_STANDING = 0.1
# Two robots touch within this many robot_distance.
_TOUCHING = 1.05
# In a jam, a link pulls from this share of the range on.
_SLACK = 0.8
# At its end, a link pulls with this many times a robot's speed.
_STIFFNESS = 3.0


@inline
def is_resting(aim: Vec, limits: Limits) -> bool:
    return norm(aim) <= _STANDING * limits.max_speed


@inline
def tension(link: Vec, slack: float, limits: Limits) -> float:
    """Return the pull of a link, as a spring that is loose up to ``slack`` times the range."""
    return _STIFFNESS * (max(norm(link) / limits.comm_range - slack, 0.0) / (1 - slack))


@helper
def giving_way(robot: RadioRobot, peers: Array, twin: Twin, aim: Vec, limits: Limits) -> Vec:
    """Return ``aim``, or for a while its opposite.

    No robot can push another, so two that wedge in a gap would stay there. After a moment each
    tosses a coin, and backs off or waits again.
    """
    slow = _STANDING * norm(aim)
    touches = False
    for peer in peers[: len(peers) if norm(twin.v) < slow else 0]:
        plane = peer.bases[APART]
        is_near = dot(load(plane.normal), twin.q) - plane.offset < _STANDING * horizon_of(limits)
        touches |= plane.number != NONE and is_near and norm(load(peer.v)) < slow
    robot.jammed = robot.jammed + 1 if touches else 0
    robot.backing = max(robot.backing - 1, 0)
    steps = _steps_to_back_off(limits)
    if robot.jammed >= steps:
        robot.jammed = 0
        backs_off = chance(0, robot.clock, 0, robot.index, 0) < 0.5
        robot.backing = steps if backs_off else 0
        store(robot.blocked, aim)
    # The opposite of a wish to leave would lead back in.
    if dot(aim, load(robot.blocked)) <= 0:
        robot.backing = 0
    return scale(aim, -0.5) if robot.backing else aim


@helper
def giving_slack(robot: RadioRobot, peers: Array, q: Vec, aim: Vec, limits: Limits) -> Vec:
    """Return ``aim``, or for a while one that slackens the links on which it pulls.

    Wedged robots cannot back off while those ahead hold their links taut.
    """
    pull = (0.0, 0.0, 0.0)
    for peer in peers:
        offset = sub(load(peer.p), q)
        if peer.bases[LINKED].is_ball and dot(offset, aim) < 0:
            pull = add(pull, unit(offset), tension(offset, _SLACK, limits))
    robot.taut = robot.taut + 1 if norm(pull) > 0 and _sees_jam(robot, peers, limits) else 0
    steps = _steps_to_back_off(limits)
    robot.slackening = 2 * steps if robot.taut >= steps else max(robot.slackening - 1, 0)
    return add(aim, pull, norm(aim)) if robot.slackening else aim


@inline
def _sees_jam(robot: RadioRobot, peers: Array, limits: Limits) -> bool:
    """Return whether two other robots stand and touch."""
    for j, one in enumerate(peers):
        for k, other in enumerate(peers[: j if _stands(robot, j, one, limits) else 0]):
            gap = norm(sub(load(one.p), load(other.p)))
            if gap < _TOUCHING * limits.robot_distance and _stands(robot, k, other, limits):
                return True
    return False


@inline
def _stands(robot: RadioRobot, j: int, peer: Peer, limits: Limits) -> bool:
    """Return whether robot j stands, although it wants to move."""
    is_other = j != robot.index and peer.boot > 0 and not holds(robot.dropped, j)
    return is_other and not peer.is_resting and is_resting(load(peer.v), limits)


@inline
def _steps_to_back_off(limits: Limits) -> int:
    return math.ceil((limits.lag + limits.robot_distance / limits.max_speed) / limits.dt)
