"""Find the robots near each robot, in time and memory that grow with the number of links."""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import between, dot

# Up to this many robots, testing every pair is faster than a grid.
_FEW = 48


@inline
def span(first: Ints, i: int) -> range:
    """Return ``range(first[i], first[i + 1])``, unsigned so that indexing with it is faster."""
    return range(np.uint64(first[i]), np.uint64(first[i + 1]))


@inline
def bucket(x: int, y: int, buckets: int) -> int:
    return (x * 73856093 + y * 19349663) % buckets


@inline
def cell_of(points: Floats, i: int, size: float) -> tuple[int, int]:
    x, y = min(max(points[i, 0] / size, -1e9), 1e9), min(max(points[i, 1] / size, -1e9), 1e9)
    return math.floor(x), math.floor(y)


@kernel
def neighbor_lists(points: Floats, radius: float) -> tuple[Ints, Ints]:
    """Return ``first, others``: ``others[first[i]:first[i + 1]]`` are within ``radius`` of i."""
    n = len(points)
    first = np.zeros(n + 1, np.int64)
    if n > _FEW:
        # The first pass only counts.
        _scan_grid(points, radius, first, np.empty(0, np.int64))
        others = np.empty(first[n], np.int64)
        _scan_grid(points, radius, first, others)
        return first, others
    others = np.empty(n * n, np.int64)
    found = 0
    for i in range(n):
        for j in range(n):
            offset = between(points, i, j)
            others[found] = j
            found += (i != j) & (dot(offset, offset) < radius * radius)
        first[i + 1] = found
    return first, others[:found]


@inline
def sort_lists(first: Ints, others: Ints) -> int:
    """Put each list of ``neighbor_lists`` in rising order, and return the length of the longest."""
    longest = 0
    for i in range(len(first) - 1):
        longest = max(longest, first[i + 1] - first[i])
        for slot in range(first[i] + 1, first[i + 1] if len(first) > _FEW + 1 else 0):
            j, place = others[slot], slot
            while place > first[i] and others[place - 1] > j:
                others[place] = others[place - 1]
                place -= 1
            others[place] = j
    return longest


@kernel
def _scan_grid(points: Floats, radius: float, first: Ints, others: Ints) -> None:
    """Look in the nine cells around each robot. Cells are hashed, so empty space is free."""
    n = len(points)
    cells = np.empty((n, 2), np.int64)
    head = np.full(2 * n + 1, -1)
    following = np.empty(n, np.int64)
    for i in range(n):
        cells[i, 0], cells[i, 1] = cell_of(points, i, radius)
        chain = bucket(cells[i, 0], cells[i, 1], len(head))
        following[i], head[chain] = head[chain], i

    found = 0
    for i in range(n):
        for x in range(cells[i, 0] - 1, cells[i, 0] + 2):
            for y in range(cells[i, 1] - 1, cells[i, 1] + 2):
                j = head[bucket(x, y, len(head))]
                while j >= 0:
                    offset = between(points, i, j)
                    near = (i != j) & (dot(offset, offset) < radius * radius)
                    if found < len(others):
                        others[found] = j
                    found += near & (cells[j, 0] == x) & (cells[j, 1] == y)
                    j = following[j]
        first[i + 1] = found


def pair_distances(points: Floats) -> Floats:
    """Return (..., robots, robots) distances, with infinity on the diagonal."""
    offsets = points[..., :, None, :] - points[..., None, :, :]
    distances: Floats = np.sqrt(np.einsum("...k,...k->...", offsets, offsets))
    index = np.arange(points.shape[-2])
    distances[..., index, index] = np.inf
    return distances


def nearest_robots(points: Floats) -> tuple[Ints, Floats]:
    """Return each robot's nearest other one and their distance: (worlds, robots) each."""
    if points.shape[1] <= 4 * _FEW:
        distances = pair_distances(points)
        return distances.argmin(axis=2), distances.min(axis=2)
    from scipy.spatial import KDTree

    apart, found = np.array([KDTree(p).query(p, 2) for p in points]).swapaxes(0, 1)
    # Of two robots in one place, either may come first.
    others = np.where(found[..., 1] == np.arange(points.shape[1]), found[..., 0], found[..., 1])
    return others.astype(np.int64), apart[..., 1]
