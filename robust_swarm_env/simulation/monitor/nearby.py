"""The monitor's own index in space: a grid of robots, and shelves of obstacles."""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import ALONG_X, END, RADIUS, START

# The robots sorted by cell, where each cell begins, each robot's cell, and the cells in a row.
Grid = tuple[Ints, Ints, Ints, int]
# Each world's obstacles, sorted so that neighbours share a shelf, and each shelf's bounding box.
Shelves = tuple[Floats, Floats]
# One world's part of that, and the space in which ``obstacles_around`` lists rows.
Walls = tuple[Floats, Floats, Ints]

_SHELF = 32
_ONE_CELL = 48


@kernel
def robot_grid(path: Floats, reach: float) -> Grid:
    """Sort the robots into cells at least ``reach`` wide, with an empty border."""
    n = len(path)
    left = right = path[0, 0, 0]
    bottom = top = path[0, 0, 1]
    for i in range(n):
        left = min(left, path[i, 0, 0])
        right = max(right, path[i, 0, 0])
        bottom = min(bottom, path[i, 0, 1])
        top = max(top, path[i, 0, 1])
    wide = right - left
    high = top - bottom
    # Larger cells keep their number in proportion to the robots'.
    size = max(reach, math.sqrt(wide * high / n), (wide + high) / n)
    divided = n > _ONE_CELL and wide + high + size < 1e100
    columns, rows = (int(wide / size) + 3, int(high / size) + 3) if divided else (3, 3)

    cells = np.empty(n, np.int64)
    begins = np.zeros(columns * rows + 2, np.int64)
    for i in range(n):
        cells[i] = columns + 1
        if divided:
            cells[i] += int((path[i, 0, 0] - left) / size)
            cells[i] += int((path[i, 0, 1] - bottom) / size) * columns
        begins[cells[i] + 2] += 1
    for cell in range(2, len(begins)):
        begins[cell] += begins[cell - 1]
    order = np.empty(n, np.int64)
    for i in range(n):
        order[begins[cells[i] + 1]] = i
        begins[cells[i] + 1] += 1
    return order, begins, cells, columns


@inline
def cell_range(grid: Grid, i: int, row: int) -> range:
    """Return the places in the order of one of the three rows of cells around robot i."""
    _, begins, cells, columns = grid
    middle = cells[i] + (row - 1) * columns
    return range(begins[middle - 1], begins[middle + 2])


def shelve(obstacles: Floats) -> Shelves:
    """Sort (worlds, obstacles, columns) into strips along x, and each strip along y."""
    if obstacles.shape[1] <= 2 * _SHELF:
        return np.require(obstacles, float, ["C", "W"]), np.empty((len(obstacles), 0, 4))
    # Worlds that share one table share its shelves.
    tables = obstacles[:1] if obstacles.strides[0] == 0 else obstacles
    count = tables.shape[1]
    middles = tables[..., START] + tables[..., END]
    strips = middles[..., 0].argsort().argsort() // (_SHELF * math.isqrt(count // _SHELF))
    tables = np.take_along_axis(tables, np.lexsort((middles[..., 1], strips))[..., None], axis=1)

    ends = tables[..., START][..., :2], tables[..., END][..., :2]
    reach = np.where(tables[..., ALONG_X] > 0, tables[..., RADIUS], np.inf)[..., None]
    begins = np.arange(0, count, _SHELF)
    low = np.minimum.reduceat(np.minimum(*ends) - reach, begins, axis=1)
    high = np.maximum.reduceat(np.maximum(*ends) + reach, begins, axis=1)
    return np.ascontiguousarray(tables), np.ascontiguousarray(np.concatenate([low, high], axis=2))


@inline
def obstacles_around(
    path: Floats, i: int, reach: float, boxes: Floats, obstacles: int, out: Ints
) -> int:
    """Put into ``out`` the obstacles that may be within ``reach`` of robot i; count them."""
    x = path[i, 0, 0]
    y = path[i, 0, 1]
    count = 0
    for shelf in range(max(len(boxes), 1)):
        if len(boxes) and (
            (x + reach < boxes[shelf, 0])
            | (y + reach < boxes[shelf, 1])
            | (x - reach > boxes[shelf, 2])
            | (y - reach > boxes[shelf, 3])
        ):
            continue
        for k in range(
            shelf * _SHELF, min((shelf + 1) * _SHELF, obstacles) if len(boxes) else obstacles
        ):
            out[count] = k
            count += 1
    return count
