"""Judge whether obstacles come between two robots."""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Floats

from .nearby import Walls
from .paths import (
    Point,
    Three,
    away,
    inner,
    lowest,
    masked,
    motion,
    moved,
    obstacle,
    place,
    triangle,
)

_TOUCHING = 1e-12


@helper
def stays_in_sight(
    path: Floats, i: int, j: int, begin: float, end: float, walls: Walls, count: int
) -> bool:
    """Return whether two robots surely see each other between two times; exactly, at one time."""
    table, _, listed = walls
    one, other = motion(path, i), motion(path, j)
    a = place(one, (begin + end) / 2)
    b = place(other, (begin + end) / 2)
    ours, theirs = triangle(one, begin, end), triangle(other, begin, end)
    left = min(lowest(ours, (1.0, 0.0, 0.0)), lowest(theirs, (1.0, 0.0, 0.0)))
    right = -min(lowest(ours, (-1.0, 0.0, 0.0)), lowest(theirs, (-1.0, 0.0, 0.0)))
    for slot in range(count):
        core, radius = obstacle(table, listed[slot])
        beside = (
            min(core[0][0], core[1][0]) - radius > right
            or max(core[0][0], core[1][0]) + radius < left
        )
        if beside and core[2][0]:
            continue
        offset = _to_line(core, masked(a, core[2]), masked(b, core[2]))
        distance = math.sqrt(inner(offset, offset))
        if not distance > radius + _TOUCHING:
            return False
        # The line stays within the hull of both triangles, which must lie beyond the obstacle.
        gap = min(lowest(ours, offset), lowest(theirs, offset))
        gap -= max(inner(core[0], offset), inner(core[1], offset))
        if begin < end and not gap > radius * distance:
            return False
    return True


@inline
def _to_line(core: Three, a: Point, b: Point) -> Point:
    """Return the shortest vector from a core to the segment [a, b]."""
    if _turn(a, b, core[0]) * _turn(a, b, core[1]) < 0 and (
        _turn(core[0], core[1], a) * _turn(core[0], core[1], b) < 0
    ):
        return 0.0, 0.0, 0.0
    line = (a, b, core[2])
    zero = (0.0, 0.0, 0.0)
    best = away(core, a)
    for offset in (
        away(core, b),
        moved(zero, -1.0, away(line, core[0])),
        moved(zero, -1.0, away(line, core[1])),
    ):
        best = offset if inner(offset, offset) < inner(best, best) else best
    return best


@inline
def _turn(a: Point, b: Point, c: Point) -> float:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
