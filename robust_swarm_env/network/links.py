"""What a link is: two robots closer than the range, with a clear line between them if need be.

A shield can keep a link that is in range at both p and q, and whose hull H, of p and q of both
robots, a plane parts from each obstacle. With c the least such gap, the link's *rank* is

    max(|dp|, |dq|, R - 3 c),

which is below R exactly when it can be kept.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import Vec, at, cross, dot, norm, scale, sub, unit
from robust_swarm_env.scenario.columns import RADIUS
from robust_swarm_env.scenario.model import THROUGH_WALLS, Scenario
from robust_swarm_env.world.neighbors import Lists, neighbor_lists
from robust_swarm_env.world.obstacle_index import TOUCHING, ObstacleIndex, is_clear, nearby
from robust_swarm_env.world.obstacles import offset_of_segment, parts, reach_along

# A link this many times nearer to an obstacle than another is to the range counts as long as that.
_SIGHT_WEIGHT = 3.0


class LinkRule(NamedTuple):
    """What two robots need for a link."""

    comm_range: float
    sight: float  # the room that their line keeps from obstacles, or THROUGH_WALLS


class LinkHull(NamedTuple):
    """The two ends of a link, now and at their stop points."""

    p_i: Vec
    p_j: Vec
    q_i: Vec
    q_j: Vec


def true_rule(scenario: Scenario) -> LinkRule:
    """Return the rule of the true graph."""
    return LinkRule(scenario.comm_range, 0.0 if scenario.line_of_sight else THROUGH_WALLS)


@kernel
def link_lists(points: Floats, obstacle_index: ObstacleIndex, rule: LinkRule) -> Lists:
    """List for each robot those that it is linked with."""
    first, others = neighbor_lists(points, rule.comm_range)
    if rule.sight == THROUGH_WALLS:
        return Lists(first, others)
    begin = kept = 0
    for i in range(len(points)):
        for slot in range(begin, first[i + 1]):
            j = others[kept] = others[slot]
            # Both ends must come to the same answer, to the last bit.
            kept += is_clear(
                obstacle_index, at(points, min(i, j)), at(points, max(i, j)), rule.sight
            )
        begin = first[i + 1]
        first[i + 1] = kept
    return Lists(first, others[:kept])


@inline
def hull_of(p: Floats, q: Floats, i: int, j: int) -> LinkHull:
    return LinkHull(at(p, i), at(p, j), at(q, i), at(q, j))


@inline
def near_hull(obstacle_index: ObstacleIndex, hull: LinkHull, reach: float) -> int:
    """Do as ``nearby`` does, for a link's hull."""
    return nearby(obstacle_index, hull.q_i, hull.q_j, reach + _sweep(hull))


@inline
def _sweep(hull: LinkHull) -> float:
    return max(norm(sub(hull.p_i, hull.q_i)), norm(sub(hull.p_j, hull.q_j)))


@helper
def link_rank(hull: LinkHull, obstacle_index: ObstacleIndex, rule: LinkRule) -> float:
    """Return a link's length, or more if it nears an obstacle. Below the range, it can be kept."""
    comm_range, sight = rule
    length = max(norm(sub(hull.p_i, hull.p_j)), norm(sub(hull.q_i, hull.q_j)))
    if sight == THROUGH_WALLS or length >= comm_range:
        return length
    least = sight + (comm_range - length) / _SIGHT_WEIGHT + 2 * TOUCHING
    for slot in range(near_hull(obstacle_index, hull, least)):
        _, gap = parting_plane(hull, obstacle_index.table, obstacle_index.found[slot], least)
        least = min(least, gap)
        if least <= sight + TOUCHING:
            return comm_range + length
    return max(length, comm_range - _SIGHT_WEIGHT * (least - sight))


@helper
def parting_plane(hull: LinkHull, table: Floats, k: int, enough: float) -> tuple[Vec, float]:
    """Return the direction that best parts obstacle ``k`` from a hull, and the gap along it.

    Where the gap is plainly ``enough``, it returns just that.
    """
    offset = offset_of_segment(table, k, hull.q_i, hull.q_j)
    if norm(offset) - table[k, RADIUS] - _sweep(hull) >= enough:
        return offset, enough
    _, _, axes, radius = parts(table, k)
    best = (1.0, 0.0, 0.0)
    widest = -np.inf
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
            edges = sub(hull.q_j, hull.q_i), (0.0, 0.0, 1.0)
        normal = scale(unit(cross(edges[0], edges[1])), 1.0 if side % 2 else -1.0)
        gap = _gap(hull, table, k, normal)
        best, widest = (normal, gap) if gap > widest else (best, widest)
    return best, widest


@inline
def _gap(hull: LinkHull, table: Floats, k: int, normal: Vec) -> float:
    nearer = min(dot(normal, hull.p_i), dot(normal, hull.p_j))
    nearer = min(nearer, dot(normal, hull.q_i), dot(normal, hull.q_j))
    return nearer - reach_along(table, k, normal)
