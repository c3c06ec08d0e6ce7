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

# A link pulls from this share of the range on, and at its end with so many times a robot's speed.
_SLACK, _STIFFNESS = 0.55, 3.0
# A robot is behind a box when the face before it is turned this much against its heading.
_FACING = 0.5
# When each phase of an attempt ends, in units of the time that it takes to get round a box.
_TRYING, _GATHERING, _MOVING_OVER = 0.6, 1.3, 2.0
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
    """Return ``aim``, changed so that the swarm gets past the boxes of dropped robots.

    A box may be wider than a link is long. So all robots take the side on which the swarm's middle
    lies. If that does not get them past, they gather round the last one, move over to that side
    together, and try again.
    """
    speed, forward = norm(aim), unit((robot.target[0], robot.target[1], 0.0))
    patience = (4 * c.leash + 2 * c.limits.comm_range) / (c.limits.max_speed * c.limits.dt)
    attempt, phase = divmod(robot.passing / patience, _MOVING_OVER)
    centre, half = _around_boxes(robot, peers, q, forward, c)
    reach = half + c.limits.comm_range
    side = math.copysign(1.0, cross(forward, _middle(robot, peers, q, centre, 2 * reach, c))[2])
    # The same attempt may fail in the same way, so later ones try each side.
    side = side if attempt % 4 < 2 else 1.0 if attempt % 2 else -1.0
    aside, last, least = scale(cross((0.0, 0.0, 1.0), forward), side), q, math.inf
    for j, peer in enumerate(peers):
        place = q if j == robot.index else load(peer.p)
        ahead, beside = dot(sub(place, centre), forward), dot(sub(place, centre), aside)
        is_short_of = -reach < ahead < half and -reach < beside < half
        is_in_way = is_short_of and abs(place[2] - centre[2]) < half and norm(forward) > 0
        if _goes_along(robot, j, c) and is_in_way and ahead + beside < least:
            last, least = place, ahead + beside
    robot.passing = (robot.passing + 1) * (least < math.inf)
    if robot.passing and norm(sub(q, centre)) < 2 * reach:
        way_out = _out_of_corner(robot, peers, q, c)
        if phase > _GATHERING:
            aim = scale(aside, speed)
        elif phase > _TRYING and norm(way_out) > 0:
            aim = scale(way_out, speed)
        elif phase > _TRYING and last != q:
            beyond = norm(sub(last, q)) - _SLACK * c.limits.comm_range / (1 + attempt % 2)
            aim = scale(unit(sub(last, q)), speed * min(max(beyond / c.leash, 0.0), 1.0))
        aim = add(aim, _pull_of_links(peers, q, c), speed * (last != q))
        aim = scale(aim, min(speed / max(norm(aim), 1e-9), 1.0))
    return _along_boxes(robot, peers, q, aim, forward, side, int(patience / 2), c)


@inline
def _along_boxes(
    robot: RadioRobot,
    peers: Array,
    q: Vec,
    aim: Vec,
    forward: Vec,
    side: float,
    steps: int,
    c: Settings,
) -> Vec:
    """Turn ``aim`` along the planes in its way. From a corner, keep to one hand for ``steps``."""
    turn, turns = math.copysign(1.0, robot.circling) * (robot.circling != 0), 0
    robot.circling -= int(turn)
    for _ in range(2):
        for j, gone in enumerate(peers):
            plane, offset = gone.bases[APART], sub(q, load(gone.p))
            normal = load(plane.normal)
            is_near = dot(normal, q) - plane.offset < 2 * horizon_of(c.limits)
            if holds(robot.dropped, j) and is_near and dot(normal, aim) < -1e-9:
                is_behind = dot(normal, forward) < -_FACING and dot(aim, forward) > 0
                own = side if is_behind else math.copysign(1.0, cross(aim, offset)[2])
                turn, turns = turn or own, turns + 1
                aim = scale(unit(cross(normal, (0.0, 0.0, turn))), norm(aim))
    if turns > 1 and not robot.circling:
        robot.circling = int(turn) * steps
    return aim


@inline
def _out_of_corner(robot: RadioRobot, peers: Array, q: Vec, c: Settings) -> Vec:
    """Return the way out from between the planes of two dropped robots, or nothing."""
    total, count = (0.0, 0.0, 0.0), 0
    for j, gone in enumerate(peers):
        normal = load(gone.bases[APART].normal)
        if holds(robot.dropped, j) and dot(normal, q) - gone.bases[APART].offset < c.leash:
            total, count = add(total, normal, 1.0), count + 1
    return scale(unit(total), 1.0 * (count > 1))


@inline
def _goes_along(robot: RadioRobot, j: int, c: Settings) -> bool:
    """Return whether robot j must pass a box on our side. In a crowd, each is on its own."""
    is_linked = c.limits.leaders < c.quorums.robots and not holds(robot.dropped, j)
    return j == robot.index or is_linked


@inline
def _around_boxes(
    robot: RadioRobot, peers: Array, q: Vec, forward: Vec, c: Settings
) -> tuple[Vec, float]:
    """Return the centre and the half width of the nearest box, with those too near it to pass."""
    half = c.leash * (abs(forward[0]) + abs(forward[1])) + c.limits.robot_distance
    nearest, least, spread = q, math.inf, 0.0
    for j, gone in enumerate(peers):
        if holds(robot.dropped, j) and norm(sub(load(gone.p), q)) < least:
            nearest, least = load(gone.p), norm(sub(load(gone.p), q))
    centre = nearest
    for j, gone in enumerate(peers):
        gap = norm(sub(load(gone.p), nearest))
        if holds(robot.dropped, j) and spread < gap < 2 * half + c.limits.comm_range:
            centre, spread = scale(add(nearest, load(gone.p), 1.0), 0.5), gap
    return centre, half + spread / 2


@inline
def _middle(robot: RadioRobot, peers: Array, q: Vec, centre: Vec, far: float, c: Settings) -> Vec:
    """Return the sum of the offsets from ``centre`` of the robots near it that go along."""
    total = (0.0, 0.0, 0.0)
    for j, peer in enumerate(peers):
        offset = sub(q if j == robot.index else load(peer.p), centre)
        total = add(total, offset, 1.0 * (_goes_along(robot, j, c) and norm(offset) < far))
    return total


@inline
def _pull_of_links(peers: Array, q: Vec, c: Settings) -> Vec:
    """No robot can tow another by a contract, so stretched links pull like springs."""
    pull = (0.0, 0.0, 0.0)
    for peer in peers:
        way = sub(load(peer.p), q)
        stretch = max(norm(way) / c.limits.comm_range - _SLACK, 0.0) / (1 - _SLACK)
        pull = add(pull, unit(way), _STIFFNESS * stretch * peer.bases[LINKED].is_ball)
    return pull
