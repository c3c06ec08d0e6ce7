"""What a contract looks like: how a robot draws one, reads one, and obeys one.

A robot *obeys* a convex set that holds its hull, and so its path through the step and its braking.

    apart    a plane; each robot keeps half of the pair's distance from it, on its own side
    linked   two points a and b, which stand for the ball of diameter R around their middle. With
             line of sight, a plane for each near obstacle cuts off what lies beyond that obstacle,
             as seen from the segment [a, b].

Two robots in one such set are in range, and no obstacle touches the line between them.
"""

import math
from typing import NamedTuple

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Ints
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
)
from robust_swarm_env.filters.onboard.constraints import add_constraint, plane_constraint
from robust_swarm_env.filters.qp.geometry import (
    allowance,
    horizon_of,
    parting,
    wedge_face,
    wedge_slope,
)
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network import links
from robust_swarm_env.scenario.model import THROUGH_WALLS
from robust_swarm_env.world.bodies import Spacing, extent, squashed
from robust_swarm_env.world.obstacle_index import ObstacleIndex, nearby
from robust_swarm_env.world.obstacles import offset_of_segment, reach_along

from .beacon import NO_LINK, Entry
from .contracts import APART, LINKED, Contract
from .leash import LinkHull
from .memory import Peer, Settings

# The largest entry of a plane's normal, as it is sent.
_AXIS = 127
# A new contract leaves room for this many steps at the robots' present velocities.
_FORESIGHT = 2.0
# After this many steps without an answer, planes are parallel, so that they wall no robot in.
_UNANSWERED = 2


class Twin(NamedTuple):
    """A robot's ideal state at the start of the step that it plans."""

    p: Vec
    v: Vec
    q: Vec
    # If that step has not begun yet, these two and p hold the path until it does. Else they are p.
    early: tuple[Vec, Vec]


@inline
def hull_of(twin: Twin, next_q: Vec) -> LinkHull:
    return twin.early[0], twin.early[1], twin.p, twin.q, next_q


@inline
def lowest(hull: LinkHull, normal: Vec) -> float:
    least = min(dot(normal, hull[0]), dot(normal, hull[1]), dot(normal, hull[2]))
    return min(least, dot(normal, hull[3]), dot(normal, hull[4]))


@inline
def plane_room(contract: Contract, hull: LinkHull) -> float:
    """Return how far a hull is inside its side of a plane."""
    return lowest(hull, load(contract.normal)) - contract.offset


@helper
def ball_room(
    contract: Contract, hull: LinkHull, obstacle_index: ObstacleIndex, limits: Limits
) -> float:
    """Return how far a hull is inside the set of a link."""
    a = load(contract.a)
    b = load(contract.b)
    centre = _centre(contract)
    room = limits.comm_range / 2
    for point in hull:
        room = min(room, limits.comm_range / 2 - norm(sub(point, centre)))
    for slot in range(_near_ball(contract, obstacle_index, limits) if room > 0 else 0):
        normal, offset = _sight_plane(
            a, b, centre, obstacle_index, obstacle_index.found[slot], limits
        )
        room = min(room, lowest(hull, normal) - offset)
    return room


@helper
def ball_constraints(
    constraints: Array,
    count: int,
    contract: Contract,
    q: Vec,
    obstacle_index: ObstacleIndex,
    c: Settings,
) -> int:
    """Keep the stop point in the set of a link. A ball is kept as a link of half the size is."""
    limits = c.limits
    centre = _centre(contract)
    room = limits.comm_range / 2 - norm(sub(q, centre))
    kappa = wedge_slope(limits)
    could_bind = room < (1 + 2 * kappa) * horizon_of(limits)
    for face in range(2 * (c.dimensions - 1) if could_bind else 0):
        normal = wedge_face(sub(q, centre), kappa, face, c.dimensions)
        count = add_constraint(constraints, count, normal, allowance(room, limits.gain, limits))
    a, b = load(contract.a), load(contract.b)
    for slot in range(_near_ball(contract, obstacle_index, limits)):
        normal, offset = _sight_plane(
            a, b, centre, obstacle_index, obstacle_index.found[slot], limits
        )
        count = plane_constraint(constraints, count, normal, dot(normal, q) - offset, limits)
    return count


@inline
def _centre(contract: Contract) -> Vec:
    return scale(add(load(contract.a), load(contract.b), 1.0), 0.5)


@inline
def _near_ball(contract: Contract, obstacle_index: ObstacleIndex, limits: Limits) -> int:
    """List the obstacles that may block a line within the ball, and count them."""
    if limits.sight == THROUGH_WALLS:
        return 0
    return nearby(
        obstacle_index, _centre(contract), _centre(contract), limits.comm_range / 2 + limits.sight
    )


@inline
def _sight_plane(
    a: Vec, b: Vec, centre: Vec, obstacle_index: ObstacleIndex, k: int, limits: Limits
) -> tuple[Vec, float]:
    """Return the side normal . x >= offset that has [a, b], and not obstacle k."""
    away = offset_of_segment(obstacle_index.table, k, a, b)
    if norm(away) < 1e-9:
        # The obstacle is on the segment, so nothing obeys this link.
        return (0.0, 0.0, 0.0), limits.comm_range
    normal = scale(away, 1 / norm(away))
    return normal, reach_along(obstacle_index.table, k, normal) + limits.sight


@inline
def read_offer(entry: Entry, anchor: Ints, offer: Contract, peer: Peer, c: Settings) -> None:
    """Turn another's proposal into a contract."""
    axis = (-float(entry.axis[0]), -float(entry.axis[1]), -float(entry.axis[2]))
    level = -(entry.level + _whole_dot(entry.axis, anchor))
    _set_plane(offer, axis, level, peer, c)
    offer.is_ball = entry.ends[0, 0] != NO_LINK
    for k in range(3):
        offer.a[k] = c.unit * (anchor[k] + entry.ends[0, k])
        offer.b[k] = c.unit * (anchor[k] + entry.ends[1, k])


@inline
def write_offer(peer: Peer, anchor: Ints, entry: Entry) -> None:
    """Put our newest proposal into a beacon."""
    entry.level = peer.level - _whole_dot(peer.axis, anchor)
    for k in range(3):
        entry.axis[k] = peer.axis[k]
        for end in range(2):
            entry.ends[end, k] = peer.ends[end, k] - anchor[k] if peer.has_ends else NO_LINK


@inline
def _whole_dot(axis: Ints, point: Ints) -> int:
    return int(axis[0] * point[0] + axis[1] * point[1] + axis[2] * point[2])


@inline
def _set_plane(contract: Contract, axis: Vec, level: int, peer: Peer, c: Settings) -> None:
    """Set our side of the plane axis . x = level, on the lattice."""
    length = max(norm(axis), 1.0)
    store(contract.normal, scale(axis, 1 / length))
    contract.offset = level * c.unit / length + pair_extent(peer, load(contract.normal)) / 2


@inline
def pair_extent(peer: Peer, normal: Vec) -> float:
    """Return the distance that a pair keeps along a unit vector."""
    return max(extent(normal, Spacing(peer.distance, peer.squash)), peer.distance)


@inline
def foreseen(peer: Peer, limits: Limits) -> tuple[Vec, Vec]:
    """Return the p and q with which another will judge a proposal, if it flies on as it does."""
    p = add(load(peer.p), load(peer.v), limits.dt)
    return p, add(p, load(peer.v), limits.lead)


@inline
def draw_plane(peer: Peer, hull: LinkHull, v: Vec, contract: Contract, c: Settings) -> None:
    """Draw a plane that ``hull`` obeys, and that the other will if there is room for both."""
    limits = c.limits
    their_p, their_q = foreseen(peer, c.limits)
    spacing = Spacing(peer.distance, peer.squash)
    away = squashed(parting(links.LinkHull(hull[2], their_p, hull[4], their_q), spacing), spacing)
    if norm(away) < 1e-9:
        away = add(sub(hull[2], load(peer.p)), (1e-12, 0.0, 0.0), 1.0)
    if peer.outstanding > 0 and peer.absent >= _UNANSWERED:
        away = (float(peer.axis[0]), float(peer.axis[1]), float(peer.axis[2]))
    size = _AXIS / max(abs(away[0]), abs(away[1]), abs(away[2]))
    axis = (_rounded(size * away[0]), _rounded(size * away[1]), _rounded(size * away[2]))
    n = scale(axis, 1 / norm(axis))
    kept = pair_extent(peer, n) / 2 + limits.margin
    ours = lowest(hull, n) - kept
    theirs = max(dot(n, their_p), dot(n, their_q)) + kept
    drift = _FORESIGHT * limits.dt * (dot(n, v) + dot(n, load(peer.v))) / 2
    # A far robot needs no more room than the leash lets it use.
    place = min(ours, max((ours + theirs) / 2 + drift, theirs, ours - 8 * c.leash))
    peer.level = math.floor(place * norm(axis) / c.unit)
    peer.axis[0] = int(axis[0])
    peer.axis[1] = int(axis[1])
    peer.axis[2] = int(axis[2])
    _set_plane(contract, axis, peer.level, peer, c)


@helper
def draw_standoff(peer: Peer, twin: Twin, c: Settings) -> None:
    """Put into the base the plane that keeps the pair's whole distance from a robot that stands."""
    there = load(peer.p)
    spacing = Spacing(peer.distance, peer.squash)
    away = squashed(parting(links.LinkHull(twin.p, there, twin.q, there), spacing), spacing)
    normal = scale(away, 1 / norm(away)) if norm(away) > 1e-9 else (1.0, 0.0, 0.0)
    store(peer.bases[APART].normal, normal)
    # The rest covers the lattice, and leaves room for a contract.
    spare = 3 * c.unit + 2 * c.limits.margin
    peer.bases[APART].offset = dot(normal, there) + pair_extent(peer, normal) + spare


@inline
def _rounded(x: float) -> float:
    return float(math.floor(x + 0.5))


@helper
def draw_link(
    peer: Peer,
    hull: LinkHull,
    v: Vec,
    contract: Contract,
    obstacle_index: ObstacleIndex,
    c: Settings,
) -> None:
    """Draw a link that ``hull`` obeys: one that looks ahead, or one that does not, or the base."""
    limits = c.limits
    their_p, their_q = foreseen(peer, c.limits)
    base = peer.bases[LINKED]
    ours = scale(add(hull[2], hull[4], 1.0), 0.5)
    theirs = scale(add(their_p, their_q, 1.0), 0.5)
    for attempt in range(4):
        ahead = limits.dt * _FORESIGHT * (1 - attempt) / 2
        a, b = add(ours, v, ahead), add(theirs, load(peer.v), ahead)
        if attempt == 3:
            a, b = load(base.a), load(base.b)
        for k in range(3):
            peer.ends[0, k] = _rounded(a[k] / c.unit)
            peer.ends[1, k] = _rounded(b[k] / c.unit)
            contract.a[k] = c.unit * peer.ends[0, k]
            contract.b[k] = c.unit * peer.ends[1, k]
        if attempt == 3:
            contract.is_ball = base.is_ball
        elif ball_room(contract, hull, obstacle_index, limits) >= limits.margin / 2:
            contract.is_ball = True
            return
