"""Follow a distance along a path p + v t + a t^2 / 2.

Any piece of such a path lies in the triangle of its Bezier points. A piece is cleared when a plane
parts that triangle from the obstacle, and halved when none does, until an instant breaks the limit.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import ALONG_X, END_X, RADIUS, START_X

Point = tuple[float, float, float]
Three = tuple[Point, Point, Point]

ROUNDING = 1e-9
# A piece shorter than this share of the step is an instant.
INSTANT = 2.0**-30
# An obstacle's core is its segment's start, its end, and the axes along which it is measured.
ORIGIN = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0))


@inline
def moved(a: Point, factor: float, b: Point) -> Point:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def inner(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def masked(a: Point, axes: Point) -> Point:
    return a[0] * axes[0], a[1] * axes[1], a[2] * axes[2]


@inline
def motion(path: Floats, i: int) -> Three:
    """Return robot i's position, velocity and acceleration."""
    return (
        (path[i, 0, 0], path[i, 0, 1], path[i, 0, 2]),
        (path[i, 1, 0], path[i, 1, 1], path[i, 1, 2]),
        (path[i, 2, 0], path[i, 2, 1], path[i, 2, 2]),
    )


@inline
def relative(path: Floats, i: int, j: int) -> Three:
    """Return the motion of robot i as robot j sees it."""
    a, b = motion(path, i), motion(path, j)
    return moved(a[0], -1.0, b[0]), moved(a[1], -1.0, b[1]), moved(a[2], -1.0, b[2])


@inline
def start_square(path: Floats, i: int, j: int) -> float:
    """Return the squared distance of two robots as the step begins."""
    offset = moved(motion(path, i)[0], -1.0, motion(path, j)[0])
    return inner(offset, offset)


@inline
def place(m: Three, t: float) -> Point:
    return moved(m[0], t, moved(m[1], t / 2, m[2]))


@inline
def triangle(m: Three, begin: float, end: float) -> Three:
    """Return three points whose hull holds the path between two times."""
    start = place(m, begin)
    return start, moved(start, (end - begin) / 2, moved(m[1], begin, m[2])), place(m, end)


@inline
def lowest(points: Three, direction: Point) -> float:
    return min(
        inner(points[0], direction), inner(points[1], direction), inner(points[2], direction)
    )


@inline
def obstacle(table: Floats, k: int) -> tuple[Three, float]:
    """Return an obstacle's core and radius."""
    core = _field(table, k, START_X), _field(table, k, END_X), _field(table, k, ALONG_X)
    return core, table[k, RADIUS]


@inline
def _field(table: Floats, k: int, x: int) -> Point:
    return table[k, x], table[k, x + 1], table[k, x + 2]


@inline
def away(core: Three, point: Point) -> Point:
    """Return the shortest vector from a core to a point."""
    offset = masked(moved(point, -1.0, core[0]), core[2])
    side = moved(core[1], -1.0, core[0])
    length = inner(side, side)
    if length == 0.0:
        return offset
    return moved(offset, -min(max(inner(offset, side) / length, 0.0), 1.0), side)


@inline
def keeps_clear(m: Three, travel: float, core: Three, limit: float, dt: float) -> bool:
    """Return whether a path no longer than ``travel`` stays ``limit`` from a core."""
    offset = away(core, m[0])
    if inner(offset, offset) > (limit + travel) ** 2:
        return True
    t = 0.0
    span = dt
    least = max(limit - ROUNDING, limit / 2)
    while t < dt:
        end = min(t + span, dt)
        middle = place(m, (t + end) / 2)
        offset = away(core, middle)
        distance = math.sqrt(inner(offset, offset))
        if not distance >= least:
            return False
        room = distance + (lowest(triangle(m, t, end), offset) - inner(middle, offset)) / distance
        if room >= least or span < INSTANT * dt:
            t = end
            span = 2 * span
        else:
            span /= 2
    return True


@kernel
def crossings(points: Floats, edges: Floats) -> Ints:
    """Count the edges that pass above each point leftward, less those that pass rightward."""
    counts = np.zeros(len(points), np.int64)
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        for k in range(len(edges)):
            start, end, _ = obstacle(edges, k)[0]
            if (start[0] < x) != (end[0] < x):
                height = start[1] + (x - start[0]) * (end[1] - start[1]) / (end[0] - start[0])
                counts[i] += (height > y) * (1 if end[0] < x else -1)
    return counts
