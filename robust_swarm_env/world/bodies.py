"""The room that each robot needs.

A pair keeps the distance D, the sum of its radii. With downwash H > D it keeps out of an ellipsoid
that is D wide and H high. That is the ball of radius D once z is *squashed* by D / H. A tracking
error widens the ball, which widens the ellipsoid by at least as much.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, interpreted
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import Vec, norm
from robust_swarm_env.scenario.model import Scenario

from .neighbors import neighbor_lists


class Bodies(NamedTuple):
    distance: float  # that two of the largest robots keep, with the tracking error
    clearance: float  # that one of them keeps
    smaller: Floats  # how much less each robot's radius is
    downwash: float
    error: float
    widest: float  # no pair needs more room than this in any direction


class Spacing(NamedTuple):
    """A pair keeps its squashed offset at least ``distance`` long."""

    distance: float
    squash: float


def bodies_of(scenario: Scenario, error: float | None = None) -> Bodies:
    """Return the sizes that a shield keeps, or those for another tracking ``error``."""
    s = scenario
    e = s.tracking_error if error is None else error
    return _bodies(s.robot_distance, s.obstacle_clearance, s.radii or s.robots, s.downwash, e)


@lru_cache(maxsize=16)
def _bodies(
    distance: float, clearance: float, radii: tuple[float, ...] | int, downwash: float, e: float
) -> Bodies:
    smaller = np.zeros(radii) if isinstance(radii, int) else max(radii) - np.array(radii)
    highest = downwash * (1 + 2 * e / (distance - 2 * float(smaller.max())))
    widest = max(distance + 2 * e, highest)
    return Bodies(distance + 2 * e, clearance + e, smaller, downwash, e, widest)


def close_pairs(points: Floats, bodies: Bodies) -> tuple[Ints, Floats, Floats]:
    """Return the pairs that are too close, their squashed distances, and those that they need."""
    near = neighbor_lists(points, bodies.widest)
    pairs = np.c_[np.repeat(np.arange(len(points)), np.diff(near.first)), near.items]
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    spacings = np.reshape([interpreted(spacing_of)(bodies, *pair) for pair in pairs], (-1, 2))
    offsets = points[pairs[:, 0]] - points[pairs[:, 1]]
    offsets[:, 2:] *= spacings[:, 1:]
    apart = np.linalg.norm(offsets, axis=1)
    needed = spacings[:, 0]
    close = apart < needed - 1e-10
    return pairs[close], apart[close], needed[close]


def sized_as(scenario: Scenario, robot: int) -> Scenario:
    """Return the scenario in which all robots are as large as this one."""
    if not scenario.radii:
        return scenario
    r = scenario.radii[robot]
    return scenario.model_copy(
        update={"radii": (), "robot_distance": 2 * r, "obstacle_clearance": r}
    )


@inline
def distance_of(bodies: Bodies, i: int, j: int) -> float:
    smaller: float = bodies.smaller[np.uint64(i)] + bodies.smaller[np.uint64(j)]
    return bodies.distance - smaller


@inline
def spacing_of(bodies: Bodies, i: int, j: int) -> Spacing:
    distance = bodies.distance - (bodies.smaller[i] + bodies.smaller[j])
    true = distance - 2 * bodies.error
    return Spacing(distance, true / max(bodies.downwash, true))


@inline
def clearance_of(bodies: Bodies, i: int) -> float:
    clearance: float = bodies.clearance - bodies.smaller[np.uint64(i)]
    return clearance


@inline
def squashed(a: Vec, spacing: Spacing) -> Vec:
    return a[0], a[1], a[2] * spacing.squash


@inline
def extent(normal: Vec, spacing: Spacing) -> float:
    """Return how far the pair's ellipsoid reaches along a unit vector."""
    return spacing.distance * norm((normal[0], normal[1], normal[2] / spacing.squash))
