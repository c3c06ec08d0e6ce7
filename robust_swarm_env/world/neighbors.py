"""Find the robots near each robot, in time and memory that grow with the number of links."""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import between, dot

# Up to this many robots, testing every pair is faster than a grid.
_FEW = 48
NO_GROUP = -1
# A cell and half of those around it; the other half look this way in their turn.
_HALF_AROUND = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))


class Lists(NamedTuple):
    """Lists of integers, end to end: list i is ``items[first[i]:first[i + 1]]``."""

    first: Ints
    items: Ints


@inline
def span(first: Ints, i: int) -> range:
    """Return ``range(first[i], first[i + 1])``, unsigned so that indexing with it is faster."""
    return range(np.uint64(first[i]), np.uint64(first[i + 1]))


@kernel
def items_of(lists: Lists, i: int) -> Ints:
    return lists.items[lists.first[i] : lists.first[i + 1]]


@inline
def bucket(x: int, y: int, buckets: int) -> int:
    return (x * 73856093 + y * 19349663) % buckets


@inline
def cell_of(points: Floats, i: int, size: float) -> tuple[int, int]:
    x = min(max(points[i, 0] / size, -1e9), 1e9)
    y = min(max(points[i, 1] / size, -1e9), 1e9)
    return math.floor(x), math.floor(y)


@kernel
def neighbor_lists(points: Floats, radius: float) -> Lists:
    """List for each robot those within ``radius`` of it, in rising order."""
    n = len(points)
    if n > _FEW:
        return _lists_of(_close_pairs(points, radius), n)
    first = np.zeros(n + 1, np.int64)
    others = np.empty(n * n, np.int64)
    found = 0
    for i in range(n):
        for j in range(n):
            offset = between(points, i, j)
            # With no branch this is faster. The entry stays only if ``found`` moves past it.
            others[found] = j
            found += (i != j) & (dot(offset, offset) < radius * radius)
        first[i + 1] = found
    return Lists(first, others[:found])


@inline
def longest_list(first: Ints) -> int:
    """Return the length of the longest list of ``neighbor_lists``."""
    longest = 0
    for i in range(len(first) - 1):
        longest = max(longest, first[i + 1] - first[i])
    return longest


@kernel
def _close_pairs(points: Floats, radius: float) -> Array:
    """Return each close pair once: (pairs, 2). Cells are hashed, so empty space is free."""
    n = len(points)
    chains = np.empty(n, np.int64)
    for i in range(n):
        x, y = cell_of(points, i, radius)
        chains[i] = bucket(x, y, 2 * n + 1)
    begins, order = sort_by_group(chains, 2 * n + 1)
    places = np.empty(points.shape)
    cells = np.empty((n, 2), np.int64)
    most = 0
    for a in range(n):
        for axis in range(points.shape[1]):
            places[a, axis] = points[order[a], axis]
        cells[a, 0], cells[a, 1] = cell_of(places, a, radius)
        for dx, dy in _HALF_AROUND:
            most += len(span(begins, bucket(cells[a, 0] + dx, cells[a, 1] + dy, 2 * n + 1)))

    pairs = np.empty((most, 2), np.int32)
    found = 0
    for a in range(n):
        for dx, dy in _HALF_AROUND:
            x, y = cells[a, 0] + dx, cells[a, 1] + dy
            chain = bucket(x, y, 2 * n + 1)
            for b in range(begins[chain] if dx or dy else a + 1, begins[chain + 1]):
                offset = between(places, a, b)
                near = dot(offset, offset) < radius * radius
                pairs[found, 0] = order[a]
                pairs[found, 1] = order[b]
                found += near & (cells[b, 0] == x) & (cells[b, 1] == y)
    return pairs[:found]


@kernel
def _lists_of(pairs: Array, n: int) -> Lists:
    ends = pairs.reshape(-1)
    first, slots = sort_by_group(ends, n)
    # Telling each robot's neighbours of it, robot by robot, leaves every list in order.
    others = np.empty(len(ends), np.int64)
    filled = first[:n].copy()
    for i in range(n):
        for slot in span(first, i):
            j = ends[_other_end(slots[slot])]
            others[filled[j]] = i
            filled[j] += 1
    return Lists(first, others)


@inline
def _other_end(slot: int) -> int:
    """The two ends of a pair lie at an even place and the next."""
    return slot ^ 1


@kernel
def sort_by_group(groups: Array, count: int) -> Lists:
    """List the members of each group, given the group of each. ``NO_GROUP`` is left out."""
    first = np.zeros(count + 2, np.int64)
    members = np.empty(len(groups), np.int64)
    for group in groups:
        first[group + 2] += group != NO_GROUP
    for group in range(count):
        first[group + 2] += first[group + 1]
    for k, group in enumerate(groups):
        if group != NO_GROUP:
            members[first[group + 1]] = k
            first[group + 1] += 1
    return Lists(first[: count + 1], members)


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
