"""Find the obstacles near a place, in time that hardly depends on those far away.

A large table gets a tree of bounding boxes. Node 1 is its root, and node k has the children 2 k and
2 k + 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, kernel
from robust_swarm_env._support.records import dtype_of
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env._support.vectors import Vec, at, cross, norm, store, sub
from robust_swarm_env.scenario.columns import ALONG_X, COLUMNS, END, RADIUS, START
from robust_swarm_env.scenario.table import Solids

from .obstacles import offset_from, offset_of_segment, parts

FEW_OBSTACLES = 64
# A line nearer than this to an obstacle touches it.
TOUCHING = 1e-9
NO_OBSTACLE = -1


class TreeNode:
    left: float
    bottom: float
    right: float
    top: float
    row: int  # in a leaf, the obstacle's


_NODE = dtype_of(TreeNode)
_NO_TREES = np.empty((1, 0), _NODE)


class ObstacleIndex(NamedTuple):
    """One world's obstacles."""

    table: Floats
    tree: Array  # of Node; empty for a few obstacles
    found: Ints  # where ``nearby`` lists rows of the table


class ObstacleIndexes(NamedTuple):
    """The tables and trees of a batch; just one if its worlds share it."""

    tables: Floats
    trees: Array


def index_obstacles(table: Floats) -> ObstacleIndex:
    """Index one table."""
    table = np.require(table, float, ["C", "W"])
    tree = _tree(table.tobytes()) if len(table) > FEW_OBSTACLES else _NO_TREES[0]
    return ObstacleIndex(table, tree, np.empty(len(table), np.int64))


class ObstacleIndexer:
    """Indexes the tables of a batch, and renews the trees of those that have changed."""

    def __init__(self) -> None:
        self._tables = np.empty((0, 0, COLUMNS))
        self._trees = np.empty((0, 0), _NODE)

    def __call__(self, obstacles: Floats) -> ObstacleIndexes:
        if obstacles.shape[1] <= FEW_OBSTACLES:
            return ObstacleIndexes(obstacles, _NO_TREES)
        tables = obstacles[:1] if obstacles.strides[0] == 0 else obstacles
        if tables.shape != self._tables.shape:
            self._tables = np.array(tables, order="C")
            self._trees = np.array([_tree(table.tobytes()) for table in tables], _NODE)
        for index in np.flatnonzero((tables != self._tables).any(axis=(1, 2))):
            self._tables[index] = tables[index]
            self._trees[index] = _tree(tables[index].tobytes())
        return ObstacleIndexes(self._tables, self._trees)


@lru_cache(maxsize=8)
def _tree(content: bytes) -> Array:
    table = np.frombuffer(content).reshape(-1, COLUMNS)
    count = len(table)
    leaves = 1 << (len(table) - 1).bit_length()
    ends = table[:, START][:, :2], table[:, END][:, :2]
    reach = np.where(table[:, ALONG_X] > 0, table[:, RADIUS], np.inf)[:, None]
    boxes = np.tile([np.inf, np.inf, -np.inf, -np.inf, 0], (leaves, 1))
    boxes[:count] = np.c_[np.minimum(*ends) - reach, np.maximum(*ends) + reach, np.arange(count)]

    # Halve each group along its longer side. The leaves that only pad sort last.
    middles = np.r_[ends[0] + ends[1], np.full((leaves - count, 2), np.nan)]
    order = np.arange(leaves)[None]
    while order.shape[1] > 1:
        group = middles[order]
        spans = np.fmax.reduce(group, axis=1) - np.fmin.reduce(group, axis=1)
        keys = np.where(spans[:, :1] >= spans[:, 1:], group[..., 0], group[..., 1])
        order = np.take_along_axis(order, keys.argsort(kind="stable"), 1).reshape(
            2 * len(order), -1
        )

    tree = np.zeros((2 * leaves, 5))
    tree[leaves:] = boxes[order.ravel()]
    while leaves := leaves // 2:
        left = tree[2 * leaves : 4 * leaves : 2]
        right = tree[2 * leaves + 1 : 4 * leaves : 2]
        tree[leaves : 2 * leaves, :2] = np.minimum(left[:, :2], right[:, :2])
        tree[leaves : 2 * leaves, 2:4] = np.maximum(left[:, 2:4], right[:, 2:4])
    return np.rec.fromarrays(list(tree.T), _NODE).view(np.ndarray)


@kernel
def index_in(obstacle_indexes: ObstacleIndexes, world: int) -> ObstacleIndex:
    """Return the index of one world of a batch."""
    tables, trees = obstacle_indexes
    table = tables[world % len(tables)]
    tree = trees[world % len(trees)]
    return ObstacleIndex(table, tree, np.empty(len(table), np.int64))


@helper
def nearby(obstacle_index: ObstacleIndex, a: Vec, b: Vec, reach: float) -> int:
    """List in ``found`` the obstacles that may be within ``reach`` of [a, b]; count them."""
    table, tree, found = obstacle_index
    left = min(a[0], b[0]) - reach
    right = max(a[0], b[0]) + reach
    bottom = min(a[1], b[1]) - reach
    top = max(a[1], b[1]) + reach
    count = 0
    if len(tree) == 0:
        for k in range(len(table)):
            start, end, axes, radius = parts(table, k)
            found[count] = k
            count += (axes[0] == 0) | (
                (min(start[0], end[0]) - radius <= right)
                & (max(start[0], end[0]) + radius >= left)
                & (min(start[1], end[1]) - radius <= top)
                & (max(start[1], end[1]) + radius >= bottom)
            )
        return count
    node = 1
    while True:
        box = tree[node]
        if (box.left <= right) & (box.bottom <= top) & (box.right >= left) & (box.top >= bottom):
            if 2 * node < len(tree):
                node *= 2
                continue
            # A leaf that only pads is inside out, which only an endless reach overlooks.
            if box.left <= box.right:
                found[count] = box.row
                count += 1
        # Go up from each second child, and then over to the next.
        while node % 2:
            node //= 2
        if node == 0:
            return count
        node += 1


@helper
def is_clear(obstacle_index: ObstacleIndex, a: Vec, b: Vec, room: float) -> bool:
    """Return whether the segment [a, b] is more than ``room`` from every obstacle."""
    table, _, found = obstacle_index
    for slot in range(nearby(obstacle_index, a, b, room + TOUCHING)):
        k = found[slot]
        if norm(offset_of_segment(table, k, a, b)) <= table[k, RADIUS] + room + TOUCHING:
            return False
    return True


@helper
def nearest(obstacle_index: ObstacleIndex, point: Vec, reach: float) -> tuple[int, float]:
    """Return the nearest obstacle and its surface's distance, or NO_OBSTACLE and ``reach``."""
    table, _, found = obstacle_index
    best, least = NO_OBSTACLE, reach
    for slot in range(nearby(obstacle_index, point, point, reach)):
        distance = norm(offset_from(table, found[slot], point)) - table[found[slot], RADIUS]
        if distance < least:
            best, least = found[slot], distance
    return best, least


@helper
def is_inside(obstacle_index: ObstacleIndex, solids: Solids, point: Vec) -> bool:
    """Return whether a point is within a solid, by the edges' winding. See ``solid_rows``."""
    table, _, found = obstacle_index
    first, last, winding = solids
    for slot in range(
        nearby(obstacle_index, point, (np.inf, point[1], 0.0), 0.0) if first < last else 0
    ):
        start, end, _, _ = parts(table, found[slot])
        if first <= found[slot] < last and (start[1] <= point[1]) != (end[1] <= point[1]):
            side = cross(sub(end, start), sub(point, start))[2]
            if (side > 0) == (end[1] > start[1]):
                winding += 1 if side > 0 else -1
    return winding > 0


@kernel
def nearest_obstacles(points: Floats, obstacle_index: ObstacleIndex) -> tuple[Ints, Floats, Floats]:
    """Return each point's nearest obstacle, ``offset_from`` it, and its surface's distance."""
    rows = np.empty(len(points), np.int64)
    offsets = np.zeros(points.shape)
    distances = np.empty(len(points))
    for i in range(len(points)):
        reach = 1.0 if len(obstacle_index.tree) else np.inf
        while True:
            rows[i], distances[i] = nearest(obstacle_index, at(points, i), reach)
            if rows[i] != NO_OBSTACLE or reach == np.inf:
                break
            reach = 4 * reach if reach < 1e4 else np.inf
        if rows[i] != NO_OBSTACLE:
            store(offsets[i], offset_from(obstacle_index.table, rows[i], at(points, i)))
    return rows, offsets, distances


@kernel
def inside_solids(points: Floats, obstacle_index: ObstacleIndex, solids: Solids) -> Bools:
    """Return ``is_inside`` for each point."""
    inside = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        inside[i] = is_inside(obstacle_index, solids, at(points, i))
    return inside


def clearances(points: Floats, table: Floats, solids: Solids) -> Floats:
    """Return each point's distance from the obstacles, which is negative inside one."""
    points = np.ascontiguousarray(points)
    obstacle_index = index_obstacles(table)
    distances = nearest_obstacles(points, obstacle_index)[2]
    if solids.first == solids.last:
        return distances
    return np.where(inside_solids(points, obstacle_index, solids), -np.abs(distances), distances)
