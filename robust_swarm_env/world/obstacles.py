"""Measure from the obstacles of a table. ``scenario.columns`` has its layout."""

import numpy as np

from robust_swarm_env._support.jit import helper, inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import (
    Vec,
    at,
    cross,
    dot,
    nearest_to_origin,
    norm,
    store,
    sub,
    times,
)
from robust_swarm_env.scenario.columns import (
    ALONG_X,
    END_X,
    RADIUS,
    START_X,
)


@inline
def parts(table: Floats, k: int) -> tuple[Vec, Vec, Vec, float]:
    """Return the start, end, axes and radius of obstacle ``k``."""
    start, end = _three(table, k, START_X), _three(table, k, END_X)
    return start, end, _three(table, k, ALONG_X), table[k, RADIUS]


@inline
def _three(table: Floats, k: int, x: int) -> Vec:
    return table[k, x], table[k, x + 1], table[k, x + 2]


@inline
def offset_from(table: Floats, k: int, point: Vec) -> Vec:
    """Return the shortest vector from the segment of obstacle ``k`` to ``point``."""
    start, end, axes, _ = parts(table, k)
    seen = times(point, axes)
    if start == end:
        return sub(seen, start)
    return nearest_to_origin(sub(seen, start), sub(seen, end))


@helper
def offset_of_segment(table: Floats, k: int, p: Vec, q: Vec) -> Vec:
    """Return the shortest vector from the segment of obstacle ``k`` to the segment [p, q]."""
    start, end, axes, _ = parts(table, k)
    p, q = times(p, axes), times(q, axes)
    nearest = nearest_to_origin(sub(p, start), sub(q, start))
    if start == end:
        return nearest
    if _straddles(p, q, start, end) and _straddles(start, end, p, q):
        return 0.0, 0.0, 0.0
    # Two segments of a plane that do not cross are nearest at an end of one of them.
    for other in (
        nearest_to_origin(sub(p, end), sub(q, end)),
        nearest_to_origin(sub(p, start), sub(p, end)),
        nearest_to_origin(sub(q, start), sub(q, end)),
    ):
        if dot(other, other) < dot(nearest, nearest):
            nearest = other
    return nearest


@inline
def _straddles(a: Vec, b: Vec, start: Vec, end: Vec) -> bool:
    """Return whether a and b lie on opposite sides of the line through start and end."""
    line = sub(end, start)
    return cross(line, sub(a, start))[2] * cross(line, sub(b, start))[2] < 0


@inline
def reach_along(table: Floats, k: int, direction: Vec) -> float:
    """Return how far obstacle ``k`` reaches along a unit direction within its axes."""
    start, end, _, radius = parts(table, k)
    return max(dot(direction, start), dot(direction, end)) + radius


@kernel
def obstacle_offsets(points: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Return ``offset_from`` (points, obstacles, dimensions), and distances to each surface."""
    offsets = np.empty((len(points), len(table), points.shape[1]))
    distances = np.empty((len(points), len(table)))
    for i in range(len(points)):
        for k in range(len(table)):
            offset = offset_from(table, k, at(points, i))
            distances[i, k] = norm(offset) - table[k, RADIUS]
            store(offsets[i, k], offset)
    return offsets, distances


def directions(vectors: Floats) -> Floats:
    """Scale each vector along the last axis to unit length; zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, 1e-12))
