"""The leash, by which the others know where a silent robot is.

Each beacon announces a box that holds the robot's hull. The hull stays in every box that the robot
has announced since the last that all undropped robots have acknowledged, that one included. So
whoever stops acknowledging it knows a box that it never leaves: the last one heard.

A box reaches at most L from the beacon's anchor, on each axis, and L is more than a hull's length.
It reaches that far only ahead, because the others must get round it if the robot is dropped.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.records import StoredVec
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import Vec, add, at, dot, load, norm, scale, store, sub, unit
from robust_swarm_env.filters.qp.limits import Limits

# A box lets the stop point move this many steps at full speed, any way.
_STEPS = 4
_REMEMBERED = 32
# From this share of max_speed on, a box reaches all of L ahead.
_UNDER_WAY = 0.2
_MOST_TRIM = 2**15 - 1


# A robot's path until its step begins, then p, q and the next q.
LinkHull = tuple[Vec, Vec, Vec, Vec, Vec]


class Box(NamedTuple):
    low: Vec
    high: Vec


class Leashed:
    """A robot's announced boxes."""

    count: int  # of its beacons so far
    # The corners of that of beacon k, at k modulo the size.
    recent: Annotated[Floats, ("<f8", (_REMEMBERED, 2, 3))]
    # What those up to beacon ``merged`` share, which no longer fit but may still count.
    merged: int
    low: StoredVec
    high: StoredVec


@inline
def length_of(limits: Limits) -> float:
    """Return L."""
    return limits.max_speed * (limits.lead + _STEPS * limits.dt)


@inline
def write_trims(
    hull: LinkHull, v: Vec, anchor: Vec, limits: Limits, lattice: float, trims: Ints
) -> None:
    """Write how far short of L the box ends, below and above, in units of the lattice."""
    slack = _STEPS * limits.max_speed * limits.dt
    step = sub(hull[4], hull[3])
    for k in range(3):
        for end in range(2):
            sign = 2.0 * end - 1.0
            reach = sign * (hull[4][k] - anchor[k]) + slack
            for point in hull:
                reach = max(reach, sign * (point[k] - anchor[k]))
            speed = max(sign * v[k], sign * step[k] / limits.dt, 0.0) / limits.max_speed
            trim = max(length_of(limits) - reach, 0.0) * max(1 - speed / _UNDER_WAY, 0.0)
            trims[end, k] = min(math.floor(trim / lattice), _MOST_TRIM)


@inline
def box_of(anchor: Vec, trims: Ints, length: float, lattice: float) -> Box:
    """Return the box of a beacon. A negative trim is none, and the box always holds the anchor."""
    whole = (length, length, length)
    none = (0.0, 0.0, 0.0)
    below = _least(_most(add(whole, _row(trims, 0), -lattice), none), whole)
    above = _least(_most(add(whole, _row(trims, 1), -lattice), none), whole)
    return Box(sub(anchor, below), add(anchor, above, 1.0))


@inline
def _row(trims: Ints, end: int) -> Vec:
    return float(trims[end, 0]), float(trims[end, 1]), float(trims[end, 2])


@inline
def announce(robot: Leashed, box: Box, acknowledged: int) -> None:
    """Note the box of the next beacon. All have heard beacon ``acknowledged``, or a later."""
    robot.count += 1
    oldest = robot.count - _REMEMBERED
    slot = robot.recent[robot.count % _REMEMBERED]
    if oldest >= max(acknowledged, 1):
        is_first = robot.merged < max(acknowledged, 1)
        store(robot.low, at(slot, 0) if is_first else _most(load(robot.low), at(slot, 0)))
        store(robot.high, at(slot, 1) if is_first else _least(load(robot.high), at(slot, 1)))
        robot.merged = oldest
    store(slot[0], box.low)
    store(slot[1], box.high)


@inline
def allowed_box(robot: Leashed, acknowledged: int) -> Box:
    """Return the box that the leash leaves."""
    low = (-np.inf, -np.inf, -np.inf)
    high = (np.inf, np.inf, np.inf)
    first = max(acknowledged, 1)
    if robot.merged >= first:
        low, high = load(robot.low), load(robot.high)
    for count in range(max(first, robot.count - _REMEMBERED + 1), robot.count + 1):
        slot = robot.recent[count % _REMEMBERED]
        low, high = _most(low, at(slot, 0)), _least(high, at(slot, 1))
    return Box(low, high)


@helper
def box_plane(p: Vec, q: Vec, box: Box, cut: Vec, edge: float) -> tuple[Vec, float]:
    """Return a plane that faces [p, q], with the part cut . x <= edge of a box behind it.

    For any normal n and any pull >= 0, n . x <= (n - pull cut) . x + pull edge in that part. So the
    offset is safe, and the search for the nearest point only makes the plane a good one.
    """
    # The part always keeps a corner, so that it has a nearest point.
    point = q
    way = sub(q, p)
    edge = max(edge, -reach_of(box, scale(cut, -1.0)))
    for _ in range(3):
        share = dot(sub(_nearest(point, box, cut, edge)[0], p), way) / max(dot(way, way), 1e-300)
        point = add(p, way, min(max(share, 0.0), 1.0))
    nearest, shift = _nearest(point, box, cut, edge)
    n = unit(sub(point, nearest))
    pull = shift / max(norm(sub(point, nearest)), 1e-9)
    return n, reach_of(box, add(n, cut, -pull)) + pull * edge


@helper
def _nearest(point: Vec, box: Box, cut: Vec, edge: float) -> tuple[Vec, float]:
    """Return the nearest point of that part, and its Lagrange multiplier, by bisection."""
    low, high = 0.0, 0.0
    if dot(cut, into_box(point, box)) > edge:
        high = 8 * (norm(sub(point, box.low)) + norm(sub(box.high, box.low)))
        for _ in range(40):
            shift = (low + high) / 2
            is_short = dot(cut, into_box(add(point, cut, -shift), box)) > edge
            low, high = (shift, high) if is_short else (low, shift)
    return into_box(add(point, cut, -high), box), high


@inline
def reach_of(box: Box, way: Vec) -> float:
    """Return the most of way . x in a box."""
    most = 0.0
    for k in range(3):
        most += max(way[k] * box.low[k], way[k] * box.high[k])
    return most


@inline
def into_box(point: Vec, box: Box) -> Vec:
    return _least(_most(point, box.low), box.high)


@inline
def _least(a: Vec, b: Vec) -> Vec:
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])


@inline
def _most(a: Vec, b: Vec) -> Vec:
    return max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])
