"""A state's constraint data: which limits are near, in which direction, and whether it is safe.

A state is *safe* when no speed is above V; each segment [dp, dq] is ``robot_distance`` from the
origin; each segment [p, q] is clear of the obstacles; and the links that are in range at both p and
q, and in sight throughout if need be, are strongly r-robust.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, helper, inline, kernel
from robust_swarm_env._support.records import StoredVec, dtype_of
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import Vec, at, between, dot, store
from robust_swarm_env.network.links import hull_of, link_rank, near_hull, parting_plane
from robust_swarm_env.network.witness import Layout, find_witness
from robust_swarm_env.scenario.model import THROUGH_WALLS
from robust_swarm_env.world.bodies import clearance_of, spacing_of
from robust_swarm_env.world.neighbors import Lists, neighbor_lists, span
from robust_swarm_env.world.obstacle_index import ObstacleIndex, nearby
from robust_swarm_env.world.obstacles import reach_along

from .geometry import comes_within, horizon_of, obstacle_plane, pair_plane, stopping_planes
from .limits import ROUNDING, TOP_SPEED, Limits, link_rule
from .movers import caution_of, mover_plane, plane_count

# The ``other`` of a contact with something that does not move.
OBSTACLE = -1


class Contact:
    """A robot, and another robot or an obstacle, that a plane keeps apart."""

    robot: int
    other: int
    normal: StoredVec
    room: float


CONTACT = dtype_of(Contact)


class Slacks(NamedTuple):
    """The least room to each kind of limit, in metres."""

    range: float
    robots: float
    obstacles: float


SLACKS = Slacks._fields


class ConstraintData(NamedTuple):
    q: Floats  # (robots, d)
    contacts: Array  # of Contact
    links: Ints  # (links, 2), to be kept in range
    slacks: Slacks
    safe: bool
    near: Lists  # the neighbours at q, as far as the range at least
    # Where the contacts with robots, with obstacles and for sight end. Those with movers follow.
    ends: tuple[int, int, int]


@kernel
def constraint_data(
    p: Floats, v: Floats, obstacle_index: ObstacleIndex, movers: Floats, fixed: Ints, limits: Limits
) -> ConstraintData:
    """Measure one world. The links to keep are ``fixed``, or else the witness (if r > 0)."""
    n, d = p.shape
    q = np.empty((n, d))
    fastest = 0.0
    for i in range(n):
        for axis in range(d):
            q[i, axis] = p[i, axis] + limits.lead * v[i, axis]
            fastest = max(fastest, abs(v[i, axis]) if limits.lead else 0.0)
    sweep = limits.lead * fastest * np.sqrt(d)
    radius = max(limits.comm_range, limits.bodies.widest + 2 * (horizon_of(limits) + sweep))
    layout = Layout(p, q, obstacle_index, link_rule(limits))
    near = neighbor_lists(q, radius)

    links = fixed
    longest = 0.0
    if len(fixed) == 0 and limits.robustness:
        links, longest = find_witness(layout, limits.leaders, limits.robustness, radius, near)
    for k in range(len(fixed)):
        hull = hull_of(p, q, fixed[k, 0], fixed[k, 1])
        longest = max(longest, link_rank(hull, obstacle_index, layout.rule))

    between_robots = len(near.items) // 2 * (3 if limits.room_to_stop else 1)
    with_others = _most_with_obstacles(layout, links, limits) + n * plane_count(movers, d)
    contacts = np.empty(between_robots + with_others, CONTACT)
    pairs, robots = _robot_contacts(layout, near, limits, contacts)
    solid, walls = _obstacle_contacts(layout, limits, contacts, pairs)
    count = solid
    if limits.sight != THROUGH_WALLS:
        count = _sight_contacts(layout, links, limits, contacts, count)
    ends = pairs, solid, count

    if len(movers):
        count, breach = _mover_contacts(p, v, movers, limits, contacts, count)
        walls = min(walls, breach)
    slacks = Slacks(limits.comm_range - longest, robots, walls)
    clear = slacks.range > 0 and min(robots, walls) >= -ROUNDING
    # Where drag does the braking, only the proof for movers needs a bound on the speed.
    is_bounded = limits.lag > 0 or len(movers) > 0
    safe = clear and not (is_bounded and fastest > limits.top_speed * TOP_SPEED)
    return ConstraintData(q, contacts[:count], links, slacks, safe, near, ends)


@entry
def is_safe(
    p: Floats, v: Floats, obstacle_index: ObstacleIndex, movers: Floats, fixed: Ints, limits: Limits
) -> bool:
    return constraint_data(p, v, obstacle_index, movers, fixed, limits).safe


@inline
def _robot_contacts(
    layout: Layout, near: Lists, limits: Limits, contacts: Array
) -> tuple[int, float]:
    """Record the pairs whose constraint could bind. Return their count, and the least gap."""
    horizon = 2 * horizon_of(limits)
    count = 0
    least = horizon
    for i in range(len(layout.p)):
        for slot in span(near.first, i):
            j = near.items[slot]
            if j > i:
                break
            dp, dq = between(layout.p, i, j), between(layout.q, i, j)
            if limits.room_to_stop:
                hull = hull_of(layout.p, layout.q, i, j)
                plane, of_i, of_j = stopping_planes(hull, spacing_of(limits.bodies, i, j))
                least = min(least, plane.gap)
                _record(contacts[count], i, j, plane.normal, plane.room)
                _record(contacts[count + 1], i, OBSTACLE, of_i.normal, of_i.room)
                _record(contacts[count + 2], j, OBSTACLE, of_j.normal, of_j.room)
                count += 3 * (plane.gap < horizon)
            elif comes_within(dp, dq, limits.bodies.widest + horizon):
                plane = pair_plane(dp, dq, limits.bodies, i, j)
                least = min(least, plane.gap)
                _record(contacts[count], i, j, plane.normal, plane.room)
                count += plane.room < horizon
    return count, least


@inline
def _obstacle_contacts(
    layout: Layout, limits: Limits, contacts: Array, count: int
) -> tuple[int, float]:
    """Do as ``_robot_contacts`` does for the obstacles, after ``count`` earlier contacts."""
    obstacle_index = layout.obstacle_index
    horizon = horizon_of(limits)
    least = horizon
    for i in range(len(layout.p)):
        p = at(layout.p, i)
        q = at(layout.q, i)
        clearance = clearance_of(limits.bodies, i)
        for slot in range(nearby(obstacle_index, p, q, clearance + horizon)):
            plane = obstacle_plane(
                p, q, obstacle_index.table, obstacle_index.found[slot], clearance
            )
            least = min(least, plane.gap)
            _record(contacts[count], i, OBSTACLE, plane.normal, plane.room)
            count += plane.room < horizon
    return count, least


@helper
def _mover_contacts(
    p: Floats, v: Floats, movers: Floats, limits: Limits, contacts: Array, count: int
) -> tuple[int, float]:
    """Also return the worst breach."""
    breach = np.inf
    d = p.shape[1]
    for i in range(len(p)):
        robot = caution_of(at(p, i), at(v, i), d, clearance_of(limits.bodies, i), movers, limits)
        breach = min(breach, robot.breach)
        for number in range(plane_count(movers, d)):
            plane = mover_plane(number, robot, movers, limits)
            _record(contacts[count], i, OBSTACLE, plane.normal, plane.room)
            count += plane.room < horizon_of(limits)
    return count, breach


@inline
def _sight_contacts(
    layout: Layout, links: Ints, limits: Limits, contacts: Array, count: int
) -> int:
    """Keep both ends of each link behind the plane that parts it from a near obstacle."""
    obstacle_index = layout.obstacle_index
    enough = limits.sight + horizon_of(limits)
    for link in range(len(links)):
        hull = hull_of(layout.p, layout.q, links[link, 0], links[link, 1])
        for slot in range(near_hull(obstacle_index, hull, enough)):
            k = obstacle_index.found[slot]
            normal, gap = parting_plane(hull, obstacle_index.table, k, enough)
            for end in range(2 if gap < enough else 0):
                i = links[link, end]
                room = dot(normal, at(layout.q, i)) - reach_along(obstacle_index.table, k, normal)
                _record(contacts[count], i, OBSTACLE, normal, room - limits.sight)
                count += room < enough
    return count


@inline
def _record(contact: Contact, robot: int, other: int, normal: Vec, room: float) -> None:
    contact.robot = robot
    contact.other = other
    contact.room = room
    store(contact.normal, normal)


@inline
def _most_with_obstacles(layout: Layout, links: Ints, limits: Limits) -> int:
    """Bound the number of contacts with obstacles; count them only if the plain bound is large."""
    p, q, obstacle_index, _ = layout
    horizon = horizon_of(limits)
    count = 0 if len(obstacle_index.tree) else len(p) * len(obstacle_index.table)
    for i in range(len(p) if len(obstacle_index.tree) else 0):
        count += nearby(obstacle_index, at(p, i), at(q, i), limits.obstacle_clearance + horizon)
    for link in range(0 if limits.sight == THROUGH_WALLS else len(links)):
        hull = hull_of(p, q, links[link, 0], links[link, 1])
        count += 2 * near_hull(obstacle_index, hull, limits.sight + horizon)
    return count
