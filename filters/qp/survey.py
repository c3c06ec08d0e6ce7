"""Survey a state: which limits are near, in which direction, and whether it is safe.

A state is *safe* when each robot's segment from p to its stop point q is clear of the obstacles
and, relative to it, of the other robots; when the links in range at both p and q, and in sight
throughout if need be, are strongly r-robust;
and when no speed is above its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    at,
    between,
    cross,
    dot,
    nearest_to_origin,
    norm,
    sub,
    times,
    unit,
)
from robust_swarm_env.network.links import hull_of, link_rank, near_hull, parting_plane
from robust_swarm_env.network.witness import find_witness
from robust_swarm_env.world.ground import Ground, nearby
from robust_swarm_env.world.neighbors import neighbor_lists
from robust_swarm_env.world.obstacles import offset_from, offset_of_segment, parts, reach_along

from .limits import Limits

# A gap this far below zero, in metres, is rounding and not a breach.
ROUNDING = 1e-10
# Top speed as float32 can be this much faster.
TOP_SPEED = 1 + 1.5e-7
SLACKS = ("range", "robots", "obstacles")


class Survey(NamedTuple):
    """A contact is a robot, and another robot or an obstacle (-1), that a plane keeps apart."""

    q: Floats  # (robots, d)
    contacts: Ints  # (contacts, 2)
    planes: Floats  # (contacts, 4): the unit normal, and the room along it at q
    links: Ints  # (links, 2), to be kept in range
    slacks: tuple[float, float, float]  # the least room to each of SLACKS
    safe: bool
    near: tuple[Ints, Ints]  # ``neighbor_lists`` of q, as far as the range at least


@kernel
def survey(p: Floats, v: Floats, ground: Ground, fixed: Ints, limits: Limits) -> Survey:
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

    links, longest = fixed, 0.0
    if len(fixed) == 0 and limits.robustness:
        view = (ground, limits.comm_range, limits.sight)
        links, longest = find_witness(p, q, limits.leaders, limits.robustness, radius, near, view)
    for k in range(len(fixed)):
        hull = hull_of(p, q, fixed[k, 0], fixed[k, 1])
        longest = max(longest, link_rank(hull, ground, limits.comm_range, limits.sight))

    capacity = len(near[1]) // 2 + _most_contacts(p, q, links, ground, horizon, limits)
    contacts, planes = np.empty((capacity, 2), np.int64), np.empty((capacity, 4))
    count, robots = _robot_contacts(p, q, near, 2 * horizon, limits, contacts, planes)
    count, walls = _obstacle_contacts(p, q, ground, horizon, limits, contacts, planes, count)
    if limits.sight >= 0:
        count = _sight_contacts(p, q, links, ground, horizon, limits, contacts, planes, count)

    spare = limits.comm_range - longest
    safe = spare > 0 and min(robots, walls) >= -ROUNDING and fastest <= limits.max_speed * TOP_SPEED
    return Survey(q, contacts[:count], planes[:count], links, (spare, robots, walls), safe, near)


@inline
def _robot_contacts(
    p: Floats,
    q: Floats,
    near: tuple[Ints, Ints],
    horizon: float,
    limits: Limits,
    contacts: Ints,
    planes: Floats,
) -> tuple[int, float]:
    """Record the pairs with less room than ``horizon``; return their count and the least room."""
    first, others = near
    count, least, distance = 0, horizon, limits.robot_distance
    for i in range(len(p)):
        for slot in range(first[i], first[i + 1]):
            j = others[slot]
            if j > i:
                continue
            now, stopped = between(p, i, j), between(q, i, j)
            nearest = nearest_to_origin(now, stopped)
            square = dot(nearest, nearest)
            if square < (distance + horizon) ** 2:
                least = min(least, math.sqrt(square) - distance)
                normal = unit(nearest if square > 1e-18 else now)
                room = dot(normal, stopped) - distance
                _record(contacts, planes, count, i, j, normal, room)
                count += room < horizon
    return count, least


@inline
def _obstacle_contacts(
    p: Floats,
    q: Floats,
    ground: Ground,
    horizon: float,
    limits: Limits,
    contacts: Ints,
    planes: Floats,
    count: int,
) -> tuple[int, float]:
    """Do as ``_robot_contacts`` does for the obstacles, after ``count`` earlier contacts."""
    least, clearance = horizon, limits.obstacle_clearance
    for i in range(len(p)):
        now, stopped = at(p, i), at(q, i)
        for slot in range(nearby(ground, now, stopped, clearance + horizon)):
            normal, distance, room = obstacle_plane(now, stopped, ground[0], ground[2][slot])
            least = min(least, distance - clearance)
            _record(contacts, planes, count, i, -1, normal, room - clearance)
            count += room - clearance < horizon
    return count, least


@inline
def _sight_contacts(
    p: Floats,
    q: Floats,
    links: Ints,
    ground: Ground,
    horizon: float,
    limits: Limits,
    contacts: Ints,
    planes: Floats,
    count: int,
) -> int:
    """Keep both ends of each link behind the plane that parts it from a near obstacle."""
    table, _, found = ground
    enough = limits.sight + horizon
    for link in range(len(links)):
        hull = hull_of(p, q, links[link, 0], links[link, 1])
        for slot in range(near_hull(ground, hull, enough)):
            normal, gap = parting_plane(hull, table, found[slot], enough)
            for end in range(2 if gap < enough else 0):
                room = dot(normal, hull[2 + end]) - reach_along(table, found[slot], normal)
                _record(contacts, planes, count, links[link, end], -1, normal, room - limits.sight)
                count += room < enough
    return count


@inline
def _record(
    contacts: Ints, planes: Floats, k: int, i: int, j: int, normal: Vec, room: float
) -> None:
    contacts[k, 0], contacts[k, 1] = i, j
    planes[k, 0], planes[k, 1], planes[k, 2] = normal
    planes[k, 3] = room


@inline
def _most_contacts(
    p: Floats, q: Floats, links: Ints, ground: Ground, horizon: float, limits: Limits
) -> int:
    """Bound the number of contacts with obstacles; count them only if the plain bound is large."""
    count = 0 if len(ground[1]) else len(p) * len(ground[0])
    for i in range(len(p) if len(ground[1]) else 0):
        count += nearby(ground, at(p, i), at(q, i), limits.obstacle_clearance + horizon)
    for link in range(len(links) if limits.sight >= 0 else 0):
        hull = hull_of(p, q, links[link, 0], links[link, 1])
        count += 2 * near_hull(ground, hull, limits.sight + horizon)
    return count


@inline
def obstacle_plane(p: Vec, q: Vec, obstacles: Floats, k: int) -> tuple[Vec, float, float]:
    """Return the direction that parts an obstacle from [p, q], their distance, and that of q."""
    start, end, axes, radius = parts(obstacles, k)
    nearest = offset_of_segment(obstacles, k, p, q)
    distance = norm(nearest)
    if distance < 1e-9:
        # The segment touches the obstacle's core: go back the way the robot came.
        across = cross(sub(end, start), (0.0, 0.0, 1.0)) if start != end else axes
        nearest = add(offset_from(obstacles, k, p), unit(across), 1e-9)
    normal = unit(nearest)
    return (
        normal,
        distance - radius,
        dot(normal, times(q, axes)) - reach_along(obstacles, k, normal),
    )
