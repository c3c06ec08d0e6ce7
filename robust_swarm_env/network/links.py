"""What a link is: two robots closer than the range, with a clear line between them if need be.

``sight`` is the room that such a line must keep from every obstacle, or -1 if nothing blocks it.
"""

import numpy as np

from robust_swarm_env._support.jit import helper, inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import Vec, at, cross, dot, norm, scale, sub, unit
from robust_swarm_env.scenario.columns import RADIUS
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.ground import TOUCHING, Ground, is_clear, nearby
from robust_swarm_env.world.neighbors import neighbor_lists
from robust_swarm_env.world.obstacles import offset_of_segment, parts, reach_along

# The two ends of a link now, and then at their stop points.
Hull = tuple[Vec, Vec, Vec, Vec]

# A link this many times nearer to an obstacle than another is to the range counts as long as that.
_SIGHT_WEIGHT = 3.0


def true_sight(scenario: Scenario) -> float:
    """Return the ``sight`` of the true graph."""
    return 0.0 if scenario.line_of_sight else -1.0


@kernel
def link_lists(
    points: Floats, comm_range: float, ground: Ground, sight: float
) -> tuple[Ints, Ints]:
    """Return ``first, others``: robot i is linked with ``others[first[i]:first[i + 1]]``."""
    first, others = neighbor_lists(points, comm_range)
    if sight < 0:
        return first, others
    begin = kept = 0
    for i in range(len(points)):
        for slot in range(begin, first[i + 1]):
            j = others[kept] = others[slot]
            # Both ends must come to the same answer, to the last bit.
            kept += is_clear(ground, at(points, min(i, j)), at(points, max(i, j)), sight)
        begin, first[i + 1] = first[i + 1], kept
    return first, others[:kept]


@inline
def hull_of(p: Floats, q: Floats, i: int, j: int) -> Hull:
    return at(p, i), at(p, j), at(q, i), at(q, j)


@inline
def near_hull(ground: Ground, hull: Hull, reach: float) -> int:
    """Do as ``nearby`` does, for a link's hull."""
    return nearby(ground, hull[2], hull[3], reach + _sweep(hull))


@inline
def _sweep(hull: Hull) -> float:
    return max(norm(sub(hull[0], hull[2])), norm(sub(hull[1], hull[3])))


@helper
def link_rank(hull: Hull, ground: Ground, comm_range: float, sight: float) -> float:
    """Return a link's length, or more if it nears an obstacle. Below the range, it can be kept."""
    length = max(norm(sub(hull[0], hull[1])), norm(sub(hull[2], hull[3])))
    if sight < 0 or length >= comm_range:
        return length
    least = sight + (comm_range - length) / _SIGHT_WEIGHT + 2 * TOUCHING
    for slot in range(near_hull(ground, hull, least)):
        least = min(least, parting_plane(hull, ground[0], ground[2][slot], least)[1])
        if least <= sight + TOUCHING:
            return comm_range + length
    return max(length, comm_range - _SIGHT_WEIGHT * (least - sight))


@helper
def parting_plane(hull: Hull, table: Floats, k: int, enough: float) -> tuple[Vec, float]:
    """Return the direction that best parts obstacle ``k`` from a hull, and the gap along it.

    Where the gap is plainly ``enough``, it returns just that.
    """
    offset = offset_of_segment(table, k, hull[2], hull[3])
    if norm(offset) - table[k, RADIUS] - _sweep(hull) >= enough:
        return offset, enough
    _, _, axes, radius = parts(table, k)
    best, widest = (1.0, 0.0, 0.0), -np.inf
    # The hull is nearest along one of its edges or, for a ball, on one of its faces.
    for a, b in ((2, 3), (0, 1), (0, 2), (1, 3), (0, 3), (1, 2)):
        offset = offset_of_segment(table, k, hull[a], hull[b])
        if norm(offset) > 1e-12:
            normal = scale(offset, 1 / norm(offset))
            gap = _gap(hull, table, k, normal)
            if gap >= norm(offset) - radius - 1e-12:
                return normal, gap
            best, widest = (normal, gap) if gap > widest else (best, widest)
    is_ball = axes[0] == 1 and axes[2] == 1
    for side in range(8 if is_ball else 2 * int(axes[0])):
        corner = hull[side // 2]
        if is_ball:
            edges = sub(hull[(side // 2 + 1) % 4], corner), sub(hull[(side // 2 + 2) % 4], corner)
        else:
            # This serves a blocked link: it leads round the nearer end of the obstacle.
            edges = sub(hull[3], hull[2]), (0.0, 0.0, 1.0)
        normal = scale(unit(cross(edges[0], edges[1])), 1.0 if side % 2 else -1.0)
        gap = _gap(hull, table, k, normal)
        best, widest = (normal, gap) if gap > widest else (best, widest)
    return best, widest


@inline
def _gap(hull: Hull, table: Floats, k: int, normal: Vec) -> float:
    nearer = min(dot(normal, hull[0]), dot(normal, hull[1]))
    return min(nearer, dot(normal, hull[2]), dot(normal, hull[3])) - reach_along(table, k, normal)
