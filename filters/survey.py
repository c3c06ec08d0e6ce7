"""Survey a state: which limits are near, in which direction, and whether it is safe.

A state is *safe* when each robot's segment from p to its stop point q is clear of the obstacles
and, relative to it, of the other robots; when the links in range at both p and q are strongly
r-robust; and when no speed is above its limit.
"""

from typing import NamedTuple

import numpy as np

from .._jit import inline, kernel
from .._types import Floats, Ints
from .._vectors import Vec, add, at, between, cross, dot, nearest_to_origin, norm, sub, times, unit
from ..geometry import offset_from, parts
from ..neighbors import neighbor_lists
from ..witness import find_witness
from .limits import Limits

# A gap this far below zero, in metres, is rounding and not a breach.
ROUNDING = 1e-10
SLACKS = ("range", "robots", "obstacles")


class Survey(NamedTuple):
    """A contact is a robot, and another robot or an obstacle (-1), that a plane keeps apart."""

    q: Floats  # (robots, d)
    contacts: Ints  # (contacts, 2)
    planes: Floats  # (contacts, 4): the unit normal, and the room along it at q
    links: Ints  # (links, 2), to be kept in range
    slacks: tuple[float, float, float]  # the least room to each of SLACKS
    safe: bool


@kernel
def survey(p: Floats, v: Floats, obstacles: Floats, fixed: Ints, limits: Limits) -> Survey:
    """Survey one world. The links to keep are ``fixed``, or else the witness (if r > 0)."""
    n, d = p.shape
    q, fastest = np.empty((n, d)), 0.0
    for i in range(n):
        for axis in range(d):
            q[i, axis] = p[i, axis] + limits.lead * v[i, axis]
            fastest = max(fastest, abs(v[i, axis]) if limits.lag else 0.0)
    # Beyond this much room, the box on w already implies a robot's row.
    horizon = limits.margin + limits.reach / limits.gain
    sweep = limits.lead * fastest * np.sqrt(d)
    radius = max(limits.comm_range, limits.robot_distance + 2 * (horizon + sweep))
    near = neighbor_lists(q, radius)
    first, others = near

    capacity = len(others) // 2 + _count_near(q, obstacles, horizon + sweep, limits)
    contacts, planes = np.empty((capacity, 2), np.int64), np.empty((capacity, 4))
    count, robots, walls = 0, 2 * horizon, horizon
    for i in range(n):
        for slot in range(first[i], first[i + 1]):
            j = others[slot]
            if j > i:
                continue
            now, stopped = between(p, i, j), between(q, i, j)
            nearest = nearest_to_origin(now, stopped)
            if dot(nearest, nearest) >= (limits.robot_distance + 2 * horizon) ** 2:
                continue
            robots = min(robots, norm(nearest) - limits.robot_distance)
            normal = unit(nearest if dot(nearest, nearest) > 1e-18 else now)
            room = dot(normal, stopped) - limits.robot_distance
            count = _record(contacts, planes, count, i, j, normal, room)
        for k in range(len(obstacles)):
            if _is_near(q, i, obstacles, k, horizon + sweep, limits):
                normal, least, room = _obstacle_plane(at(p, i), at(q, i), obstacles, k)
                walls = min(walls, least - limits.obstacle_clearance)
                room -= limits.obstacle_clearance
                count = _record(contacts, planes, count, i, -1, normal, room)

    links, longest = fixed, 0.0
    if len(fixed) == 0 and limits.robustness:
        links, longest = find_witness(p, q, limits.leaders, limits.robustness, radius, near)
    for k in range(len(fixed)):
        i, j = fixed[k, 0], fixed[k, 1]
        longest = max(longest, norm(between(p, i, j)), norm(between(q, i, j)))
    spare = limits.comm_range - longest
    safe = spare > 0 and min(robots, walls) >= -ROUNDING and fastest <= limits.max_speed + 1e-9
    return Survey(q, contacts[:count], planes[:count], links, (spare, robots, walls), safe)


@inline
def _record(
    contacts: Ints, planes: Floats, k: int, i: int, j: int, normal: Vec, room: float
) -> int:
    contacts[k, 0], contacts[k, 1] = i, j
    planes[k, 0], planes[k, 1], planes[k, 2] = normal
    planes[k, 3] = room
    return k + 1


@inline
def _is_near(q: Floats, i: int, obstacles: Floats, k: int, within: float, limits: Limits) -> bool:
    offset = offset_from(obstacles, k, at(q, i))
    radius: float = obstacles[k, 9]
    return dot(offset, offset) < (radius + limits.obstacle_clearance + within) ** 2


@inline
def _count_near(q: Floats, obstacles: Floats, within: float, limits: Limits) -> int:
    """Bound the number of obstacle contacts; count them only if the plain bound is large."""
    if len(obstacles) <= 64:
        return len(q) * len(obstacles)
    count = 0
    for i in range(len(q)):
        for k in range(len(obstacles)):
            count += _is_near(q, i, obstacles, k, within, limits)
    return count


@inline
def _obstacle_plane(p: Vec, q: Vec, obstacles: Floats, k: int) -> tuple[Vec, float, float]:
    """Return the direction that parts an obstacle from [p, q], their distance, and that of q."""
    start, end, axes, radius = parts(obstacles, k)
    p, q = times(p, axes), times(q, axes)
    nearest = nearest_to_origin(sub(p, start), sub(q, start))
    if start != end:
        # Two segments of a plane that do not cross are nearest at an end of one of them.
        for other in (
            nearest_to_origin(sub(p, end), sub(q, end)),
            nearest_to_origin(sub(p, start), sub(p, end)),
            nearest_to_origin(sub(q, start), sub(q, end)),
        ):
            if dot(other, other) < dot(nearest, nearest):
                nearest = other
        if _straddles(p, q, start, end) and _straddles(start, end, p, q):
            nearest = (0.0, 0.0, 0.0)
    distance = norm(nearest)
    if distance < 1e-9:
        # The segment touches the obstacle's core: go back the way the robot came.
        across = cross(sub(end, start), (0.0, 0.0, 1.0)) if start != end else axes
        nearest = add(offset_from(obstacles, k, p), unit(across), 1e-9)
    normal = unit(nearest)
    room = dot(normal, q) - max(dot(normal, start), dot(normal, end))
    return normal, distance - radius, room - radius


@inline
def _straddles(a: Vec, b: Vec, start: Vec, end: Vec) -> bool:
    """Return whether a and b lie on opposite sides of the line through start and end."""
    line = sub(end, start)
    return cross(line, sub(a, start))[2] * cross(line, sub(b, start))[2] < 0
