"""Get past a dropped robot's box. This changes only what a robot wants."""

import math
from typing import NamedTuple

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
    sub,
    unit,
)
from robust_swarm_env.filters.qp.geometry import horizon_of
from robust_swarm_env.filters.qp.limits import Limits

from .contracts import APART, LINKED, MOST_OUTSTANDING, binds
from .dropping import holds
from .jams import is_resting, tension
from .leash import Box, into_box
from .memory import Peer, RadioRobot, Settings

# A link pulls from this share of the range on.
_SLACK = 0.72
# A robot pushes those within this many robot_distance.
_CROWDED = 1.7
# A box is ahead of a robot when its face is turned this much against the aim.
_FACING = 0.5
# An attempt lasts for this many times the time to fly round a box. Each later one begins with the
# heading turned, for this share of it and by this angle more, so that no two are alike.
_ATTEMPT, _TURNED, _GOLDEN_ANGLE = 2.2, 0.3, 2.4
# A robot's goal may lie beside the box, so it keeps its heading for this share of each attempt.
_STRAIGHT = 0.5


class _Circle(NamedTuple):
    """A circle round the nearest boxes, seen along a robot's heading."""

    centre: Vec
    radius: float
    forward: Vec
    reach: float  # robots this near the centre take part


class _Route(NamedTuple):
    """A robot's way past a circle."""

    length: float  # to a line through the centre, across the heading; negative beyond that
    way: Vec  # the tangent to take, or zero where the heading is free
    side: float  # 1 on the left, -1 on the right


@helper
def round_dropped(robot: RadioRobot, peers: Array, q: Vec, aim: Vec, c: Settings) -> Vec:
    """Return ``aim``, changed so that the swarm gets past the boxes of dropped robots.

    Boxes may be wider than a link is long, so linked robots must pass them on one side. As in PIBT
    (Okumura et al., 2022), the robot with the longest way to go has priority, and passes it on.
    """
    speed = norm(aim)
    limits = c.limits
    steps = _ATTEMPT * (4 * c.leash + 2 * limits.comm_range) / (limits.max_speed * limits.dt)
    attempt, phase = divmod(robot.passing / steps, 1.0)
    turn = _GOLDEN_ANGLE * attempt if phase < _TURNED else 0.0
    forward = _turned(unit((robot.target[0], robot.target[1], 0.0)), turn)
    circle = _around_boxes(robot, peers, q, forward, c)
    parting = _widest_gap(robot, peers, q, circle, c)
    own = last = _route(q, circle, parting)
    is_passing = False
    is_blocked = False
    pull = (0.0, 0.0, 0.0)
    for j, peer in enumerate(peers):
        place = q if j == robot.index else load(peer.p)
        if _goes_along(robot, peer, j, c):
            route = _route(place, circle, parting)
            near = circle.reach if norm(route.way) > 0 else circle.radius + limits.robot_distance
            is_passing |= norm(sub(place, circle.centre)) < near
            is_blocked |= _is_at_box(robot, peers, place, limits)
            last = route if route.length > last.length else last
            priority = min(max((route.length - own.length) / limits.robot_distance, 0.0), 1.0)
            pull = add(pull, _pull_of(peer, sub(place, q), limits), priority)
    if not is_passing or is_resting(aim, limits):
        robot.passing = 0
        return aim
    # A swarm that something else holds near a box has no cause to turn.
    robot.passing += is_blocked or turn > 0
    aim = _turned(aim, turn)
    is_near = norm(sub(q, circle.centre)) < circle.reach
    if phase > _STRAIGHT and norm(own.way) > 0 and is_near:
        aim = add((0.0, 0.0, aim[2]), own.way, math.hypot(aim[0], aim[1]))
    aim = add(aim, pull, speed)
    aim = scale(aim, min(speed / max(norm(aim), 1e-9), 1.0))
    # One that is pulled back goes to meet the last.
    hand = -last.side if dot(pull, forward) < -_FACING else own.side
    return _along_planes(robot, peers, q, aim, hand, limits)


@inline
def _goes_along(robot: RadioRobot, peer: Peer, j: int, c: Settings) -> bool:
    """Return whether robot j must pass a box on our side. In a crowd, each is on its own."""
    is_linked = c.limits.leaders < c.quorums.robots and not holds(robot.dropped, j)
    return j == robot.index or (is_linked and not peer.is_resting)


@inline
def _around_boxes(robot: RadioRobot, peers: Array, q: Vec, forward: Vec, c: Settings) -> _Circle:
    """Return the circle round the nearest box, and another that is too near it to pass between."""
    half = 1.2 * c.leash + c.limits.robot_distance
    comm_range = c.limits.comm_range
    nearest = q
    least = math.inf
    spread = 0.0
    for j, gone in enumerate(peers):
        if holds(robot.dropped, j) and norm(sub(_centre(gone), q)) < least:
            nearest = _centre(gone)
            least = norm(sub(_centre(gone), q))
    centre = nearest
    for j, gone in enumerate(peers):
        gap = norm(sub(_centre(gone), nearest))
        if holds(robot.dropped, j) and spread < gap < 2 * half + 0.8 * comm_range:
            centre = scale(add(nearest, _centre(gone), 1.0), 0.5)
            spread = gap
    radius = half + spread / 2
    return _Circle(centre, radius, forward, radius + 1.4 * comm_range)


@helper
def _is_at_box(robot: RadioRobot, peers: Array, place: Vec, limits: Limits) -> bool:
    is_at = False
    for j, gone in enumerate(peers):
        if holds(robot.dropped, j):
            nearest = into_box(place, Box(load(gone.low), load(gone.high)))
            is_at |= norm(sub(place, nearest)) < _CROWDED * limits.robot_distance
    return is_at


@inline
def _centre(gone: Peer) -> Vec:
    return scale(add(load(gone.low), load(gone.high), 1.0), 0.5)


@helper
def _widest_gap(robot: RadioRobot, peers: Array, q: Vec, circle: _Circle, c: Settings) -> float:
    """Return the bearing that parts those who pass on the left from those on the right."""
    middle = math.pi
    widest = 0.0
    for j in range(-1, len(peers)):
        start = 0.0 if j < 0 else _bearing_of(robot, peers, j, q, circle, c)
        gap = 2 * math.pi - start
        for k in range(len(peers)):
            other = _bearing_of(robot, peers, k, q, circle, c)
            gap = other - start if 0 < other - start < gap else gap
        if gap > widest:
            middle = start + gap / 2
            widest = gap
    return middle


@helper
def _bearing_of(
    robot: RadioRobot, peers: Array, j: int, q: Vec, circle: _Circle, c: Settings
) -> float:
    """Return the bearing of robot j, or 0 if it takes no part."""
    offset = sub(q if j == robot.index else load(peers[j].p), circle.centre)
    takes_part = _goes_along(robot, peers[j], j, c) and norm(offset) < circle.reach
    return _bearing(circle, offset) if takes_part else 0.0


@inline
def _bearing(circle: _Circle, offset: Vec) -> float:
    return math.atan2(cross(circle.forward, offset)[2], dot(circle.forward, offset)) % (2 * math.pi)


@helper
def _route(place: Vec, circle: _Circle, parting: float) -> _Route:
    """Return the way along a tangent and an arc, on the side that does not cross ``parting``."""
    offset = sub(place, circle.centre)
    r = circle.radius
    distance = max(math.hypot(offset[0], offset[1]), 1e-9)
    angle = _bearing(circle, offset)
    if angle > parting:
        angle -= 2 * math.pi
    side = math.copysign(1.0, angle)
    ratio = min(r / distance, 1.0)
    arc = abs(angle) - math.acos(ratio) - math.pi / 2
    # Among the boxes a robot is slow, and needs the others most.
    way_out = 3 * max(r - distance, 0.0)
    if arc <= 0 or abs(offset[2]) > r:
        return _Route(way_out - dot(circle.forward, offset), (0.0, 0.0, 0.0), side)
    inward = (-offset[0] / distance, -offset[1] / distance, 0.0)
    tangent = _turned(inward, side * math.asin(min(ratio, 0.95)))
    return _Route(way_out + distance * math.sqrt(1 - ratio**2) + r * arc, tangent, side)


@inline
def _pull_of(peer: Peer, offset: Vec, limits: Limits) -> Vec:
    """No robot can tow or push another by a contract, so the other yields as if to a spring."""
    push = max(_CROWDED - norm(offset) / limits.robot_distance, 0.0)
    pull = tension(offset, _SLACK, limits) if peer.bases[LINKED].is_ball else 0.0
    return scale(unit(offset), pull - push)


@inline
def _along_planes(
    robot: RadioRobot, peers: Array, q: Vec, aim: Vec, hand: float, limits: Limits
) -> Vec:
    """Turn ``aim`` along the dropped robots' planes in its way; head on, to the given hand."""
    blocking = _plane_in_way(robot, peers, q, aim, limits)
    if norm(blocking) == 0:
        return aim
    way = unit((aim[0] + 1e-9, aim[1], 0.0))
    speed = norm(aim)
    hand = hand if dot(blocking, way) < -_FACING else math.copysign(1.0, cross(aim, blocking)[2])
    for _ in range(2 * MOST_OUTSTANDING):
        blocking = _plane_in_way(robot, peers, q, scale(way, speed), limits)
        if norm(blocking) == 0:
            break
        way = unit(cross(blocking, (0.0, 0.0, hand)))
    return scale(way, speed)


@helper
def _plane_in_way(robot: RadioRobot, peers: Array, q: Vec, way: Vec, limits: Limits) -> Vec:
    """Return the normal of the dropped robots' plane that velocity ``way`` meets first, if soon."""
    first = (0.0, 0.0, 0.0)
    least = 2 * horizon_of(limits) / limits.max_speed
    for j, gone in enumerate(peers):
        for k in range(-1, gone.outstanding if holds(robot.dropped, j) else -1):
            plane = gone.bases[APART] if k < 0 else gone.proposals[k]
            normal = load(plane.normal)
            closing = -dot(normal, way)
            room = dot(normal, q) - plane.offset
            if closing > 1e-6 and room < least * closing and (k < 0 or binds(gone, plane, APART)):
                first = normal
                least = room / closing
    return first


@inline
def _turned(way: Vec, angle: float) -> Vec:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * way[0] - sin * way[1], sin * way[0] + cos * way[1], way[2]
