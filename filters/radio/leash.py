"""The leash, by which the others know where a silent robot is.

A robot's hull stays within L, on each axis, of every position that it has announced since the last
that all undropped robots have acknowledged, that one included. So whoever stops acknowledging it
knows a box that it never leaves: the last position heard, give or take L.

L is more than a hull's length, so a new position never breaks the leash.
"""

from typing import Annotated

import numpy as np

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.records import StoredVec
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import Vec, add, at, dot, load, store, sub, unit

_REMEMBERED = 32


class Leashed:
    """A robot's announced positions."""

    count: int  # of its beacons so far
    recent: Annotated[Floats, ("<f8", (_REMEMBERED, 3))]  # that of beacon k, at k modulo the size
    # The bounds of those up to beacon ``merged``, which no longer fit but may still count.
    merged: int
    low: StoredVec
    high: StoredVec


@inline
def announce(robot: Leashed, position: Vec, acknowledged: int) -> None:
    """Note the position of the next beacon. All have heard beacon ``acknowledged``, or a later."""
    robot.count += 1
    oldest, slot = robot.count - _REMEMBERED, robot.recent[robot.count % _REMEMBERED]
    if oldest >= max(acknowledged, 1):
        is_first = robot.merged < max(acknowledged, 1)
        store(robot.low, load(slot) if is_first else _least(load(robot.low), load(slot)))
        store(robot.high, load(slot) if is_first else _most(load(robot.high), load(slot)))
        robot.merged = oldest
    store(slot, position)


@inline
def allowed_box(robot: Leashed, acknowledged: int, length: float) -> tuple[Vec, Vec]:
    """Return the lowest and the highest corner of the box that the leash leaves."""
    low, high, first = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf), max(acknowledged, 1)
    if robot.merged >= first:
        low, high = load(robot.low), load(robot.high)
    for count in range(max(first, robot.count - _REMEMBERED + 1), robot.count + 1):
        position = at(robot.recent, count % _REMEMBERED)
        low, high = _least(low, position), _most(high, position)
    return add(high, (1.0, 1.0, 1.0), -length), add(low, (1.0, 1.0, 1.0), length)


@inline
def box_plane(p: Vec, q: Vec, centre: Vec, length: float) -> tuple[Vec, float]:
    """Return a plane that touches a dropped robot's box and faces [p, q]: its normal and offset.

    Any normal would be safe. This one is nearly the best, by a few alternating projections.
    """
    point, way = q, sub(q, p)
    for _ in range(3):
        nearest = _into_box(point, centre, length)
        share = dot(sub(nearest, p), way) / max(dot(way, way), 1e-300)
        point = add(p, way, min(max(share, 0.0), 1.0))
    n = unit(sub(point, _into_box(point, centre, length)))
    return n, dot(n, centre) + length * (abs(n[0]) + abs(n[1]) + abs(n[2]))


@inline
def _into_box(point: Vec, centre: Vec, length: float) -> Vec:
    ones = (1.0, 1.0, 1.0)
    return _least(_most(point, add(centre, ones, -length)), add(centre, ones, length))


@inline
def _least(a: Vec, b: Vec) -> Vec:
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])


@inline
def _most(a: Vec, b: Vec) -> Vec:
    return max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])
