"""Follow the graph's robustness through a step.

A piece of the step is cleared when the links that surely hold throughout it percolate. Otherwise
it is halved, until an instant is found at which the true graph does not.
"""

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Bools, Floats

from .nearby import Grid, Walls, cell_range, obstacles_around
from .paths import INSTANT, inner, relative, start_square, triangle
from .sight import stays_in_sight

# The number of leaders, r, whether obstacles block links, and the robots that count.
Graph = tuple[int, int, bool, Bools]


@kernel
def stays_robust(
    path: Floats,
    travel: Floats,
    grid: Grid,
    walls: Walls,
    dt: float,
    comm_range: float,
    graph: Graph,
) -> bool:
    """Return whether the graph is strongly r-robust at every instant."""
    t = 0.0
    span = dt
    while t < dt:
        end = min(t + span, dt)
        if span < INSTANT * dt or _percolates(path, travel, grid, walls, t, end, comm_range, graph):
            t = end
            span = 2 * span
            continue
        middle = (t + end) / 2
        if not _percolates(path, travel, grid, walls, middle, middle, comm_range, graph):
            return False
        span /= 2
    return True


@kernel
def _percolates(
    path: Floats,
    travel: Floats,
    grid: Grid,
    walls: Walls,
    begin: float,
    end: float,
    comm_range: float,
    graph: Graph,
) -> bool:
    leaders, r, blocking, counted = graph
    table, boxes, around = walls
    n = len(path)
    # queue[:active] are the active robots; those before ``done`` have told their neighbours.
    queue, missing = np.empty(n, np.int64), np.empty(n, np.int64)
    done = active = total = 0
    for i in range(n):
        queue[active] = i
        missing[i] = r if i >= leaders and counted[i] else 0
        active += counted[i] and missing[i] == 0
        total += counted[i]
    while done < active < total:
        i = queue[done]
        done += 1
        reach = comm_range + travel[i]
        near = obstacles_around(path, i, reach, boxes, len(table), around) if blocking else 0
        for row in range(3):
            for slot in cell_range(grid, i, row):
                j = grid[0][slot]
                if (
                    missing[j]
                    and _in_range(path, travel, i, j, begin, end, comm_range)
                    and (near == 0 or stays_in_sight(path, i, j, begin, end, walls, near))
                ):
                    missing[j] -= 1
                    if missing[j] == 0:
                        queue[active] = j
                        active += 1
    return active == total


@inline
def _in_range(
    path: Floats, travel: Floats, i: int, j: int, begin: float, end: float, comm_range: float
) -> bool:
    square = start_square(path, i, j)
    both = travel[i] + travel[j]
    if square > (comm_range + both) ** 2:
        return False
    if square < max(comm_range - both, 0.0) ** 2:
        return True
    a, b, c = triangle(relative(path, i, j), begin, end)
    return max(inner(a, a), inner(b, b), inner(c, c)) < comm_range**2
