"""Build the table of obstacles, and measure from it. ``scenario.columns`` has its layout."""

from collections.abc import Sequence

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import Vec, at, nearest_to_origin, norm, sub, times
from robust_swarm_env.scenario.columns import (
    ALONG_X,
    COLUMNS,
    END_X,
    RADIUS,
    START_X,
)
from robust_swarm_env.scenario.model import Scenario

# The floor and the ceiling are this thick, so that a robot beyond one is inside it.
_SLAB = 1000.0


def obstacle_row(start: Sequence[float], end: Sequence[float], radius: float) -> list[float]:
    """Return the row of an obstacle that is measured along the axes its ends have."""
    pad = [0.0] * (3 - len(start))
    return [*start, *pad, *end, *pad, *[1.0] * len(start), *pad, radius]


def obstacle_table(scenario: Scenario) -> Floats:
    """Return the fixed obstacles, then the walls, floor and ceiling: (obstacles, 10)."""
    rows = [obstacle_row(o.center, o.center, o.radius) for o in scenario.obstacles]
    rows += [obstacle_row(wall.start, wall.end, 0.0) for wall in scenario.walls]
    for height, side in zip(scenario.altitude or (), (-1, 1), strict=False):
        z = height + side * _SLAB
        rows.append([0, 0, z, 0, 0, z, 0, 0, 1, _SLAB])
    return np.array(rows, dtype=float).reshape(-1, COLUMNS)


def obstacle_name(scenario: Scenario, row: int) -> str:
    """Name a row of the table as the scenario file does."""
    names = [f"obstacles[{i}]" for i in range(len(scenario.obstacles))]
    names += [f"walls[{i}]" for i in range(len(scenario.walls))]
    names += ["the floor", "the ceiling"] if scenario.altitude else []
    return names[row] if row < len(names) else f"random obstacle {row - len(names)}"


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


@kernel
def obstacle_offsets(points: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Return ``offset_from`` (points, obstacles, dimensions), and distances to each surface."""
    offsets = np.empty((len(points), len(table), points.shape[1]))
    distances = np.empty((len(points), len(table)))
    for i in range(len(points)):
        for k in range(len(table)):
            offset = offset_from(table, k, at(points, i))
            distances[i, k] = norm(offset) - table[k, RADIUS]
            for axis in range(points.shape[1]):
                offsets[i, k, axis] = offset[axis]
    return offsets, distances


def directions(vectors: Floats) -> Floats:
    """Scale each vector along the last axis to unit length; zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.maximum(lengths, 1e-12))


def pair_distances(points: Floats) -> Floats:
    """Return (..., robots, robots) distances, with infinity on the diagonal."""
    offsets = points[..., :, None, :] - points[..., None, :, :]
    distances: Floats = np.sqrt(np.einsum("...k,...k->...", offsets, offsets))
    index = np.arange(points.shape[-2])
    distances[..., index, index] = np.inf
    return distances
