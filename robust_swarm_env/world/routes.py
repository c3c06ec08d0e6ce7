"""Plan a route through the obstacles, by A* on a grid that prefers the middle of a passage."""

import heapq
import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, kernel, lean_kernel
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env._support.vectors import Vec, at, norm, sub
from robust_swarm_env.scenario.columns import ALONG_X, END, RADIUS, START
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows

from .obstacle_index import ObstacleIndex, clearances, index_obstacles, is_clear, nearest

_NO_CELL = -1
_MOST_CELLS = 16_000_000
_QUICK_CELLS = 100_000
# A robot_distance below half of this, in metres, is first planned for as if it were this large.
TINY = 0.1
# In units of robot_distance: a cell, the clearance beyond which a place is no better, and what a
# swarm needs beyond one robot's clearance. By default that makes doors of about 0.8 m.
_CELL, _COMFORT, _ROOMY = 1 / 3, 3.0, 0.85


class _Search(NamedTuple):
    """Each cell's clearance, its cost and length from the start, and its parent; 0 if unknown."""

    corner: Floats
    cell: float
    columns: int
    room: Array
    cost: Array
    length: Array
    parent: Array


def plan_route(
    scenario: Scenario,
    obstacles: Floats,
    start: Floats,
    goal: Floats,
    swarm: bool = True,
    longest: float = np.inf,
) -> Floats | None:
    """Return (points, dimensions) from ``start`` to ``goal``, or None if there is no way.

    A swarm takes a narrow passage only where no wide one leads there. If no robot fits at the goal,
    the route ends at the nearest place within ``goal_radius`` where one does.
    """
    s = scenario
    obstacle_index = index_obstacles(_upright(obstacles))
    ends = np.r_[obstacle_index.table[:, START], obstacle_index.table[:, END]][:, :2]
    reach = np.tile(obstacle_index.table[:, RADIUS], 2)[:, None]
    stage = np.r_[ends - reach, ends + reach, [start[:2], goal[:2]]]
    margin = 2 * _COMFORT * s.robot_distance
    low, high = stage.min(axis=0) - margin, stage.max(axis=0) + margin
    box = np.maximum(low, start[:2] - longest), np.minimum(high, start[:2] + longest)
    # A tiny robot's own grid is huge, and only a tiny gap needs it.
    coarse = min(_CELL * TINY, math.sqrt(np.prod(box[1] - box[0]) / _QUICK_CELLS))
    for least, roomy in product(
        ([coarse] if coarse > 2 * _CELL * s.robot_distance else []) + [0.0],
        (True, False) if swarm else (False,),
    ):
        found, last = _search(s, obstacle_index, start, goal, box, roomy, longest, least)
        if last != _NO_CELL:
            return _trace(found, last, start, goal)

    cells = np.flatnonzero(found.cost)
    places = np.c_[_places(found, cells), np.tile(goal[2:], (len(cells), 1))]
    away = np.linalg.norm(places - goal, axis=1)
    is_buried = clearances(goal[None], obstacles, solid_rows(s))[0] <= 0
    for k in away.argsort()[: (away < s.goal_radius).sum()].tolist():
        if is_buried or _sees(obstacle_index, np.array([places[k], goal])):
            return (
                plan_route(s, obstacles, start, places[k])
                if swarm
                else _trace(found, cells[k], start, places[k])
            )
    return None


@lean_kernel
def _sees(obstacle_index: ObstacleIndex, ends: Floats) -> bool:
    return is_clear(obstacle_index, at(ends, 0), at(ends, 1), 0.0)


def _places(found: _Search, cells: Array) -> Floats:
    rows, columns = np.divmod(cells, found.columns)
    return np.asarray(found.corner[:2] + found.cell * np.c_[columns, rows])


def draw_route(
    scenario: Scenario, obstacles: Floats, start: Floats, rng: np.random.Generator
) -> Floats | None:
    """Return a route of ``route_length`` to an open place; with none so far, one of the longest."""
    shortest, longest = scenario.route_length
    obstacle_index = index_obstacles(_upright(obstacles))
    box = start[:2] - longest - 1, start[:2] + longest + 1
    # Smoothing takes the grid's zigzag, up to 8%, out of a length.
    least = min(1.09 * shortest, (shortest + longest) / 2)
    choice = None
    for roomy in (True, False):
        found = _search(scenario, obstacle_index, start, None, box, roomy, longest)[0]
        cells = np.flatnonzero(found.length > 2 * scenario.goal_radius)
        if scenario.map:
            cells = cells[scenario.map.is_seen(_places(found, cells))]
        if not len(cells):
            continue
        room = found.room[cells]
        cells = cells[room >= min(scenario.goal_radius / 3, 0.8 * room.max())]
        lengths = found.length[cells]
        if lengths.max() >= least:
            choice = found, cells[lengths >= least]
            break
        choice = choice or (found, cells[lengths >= 0.8 * lengths.max()])
    return _trace(choice[0], int(rng.choice(choice[1])), start, None) if choice else None


def route_lengths(route: Floats) -> Floats:
    """Return how much of a route remains at each of its points."""
    steps = np.linalg.norm(np.diff(route, axis=0), axis=1)
    return np.append(steps[::-1].cumsum()[::-1], 0.0)


def _upright(obstacles: Floats) -> Floats:
    """Leave out the floor and the ceiling, since a route is planned at one height."""
    return np.asarray(obstacles[obstacles[:, ALONG_X] > 0])


def _search(
    s: Scenario,
    obstacle_index: ObstacleIndex,
    start: Floats,
    goal: Floats | None,
    box: tuple[Floats, Floats],
    roomy: bool,
    longest: float,
    least_cell: float = 0.0,
) -> tuple[_Search, int]:
    distance, clearance, *_ = s.tightened
    size = max(s.robot_distance, least_cell / _CELL)
    cell = max(_CELL * size, math.sqrt(np.prod(box[1] - box[0]) / _MOST_CELLS))
    # The start is a cell's centre.
    before, after = (np.ceil(np.abs(edge - start[:2]) / cell).astype(int) + 1 for edge in box)
    columns, rows = (before + after + 1).tolist()
    corner = np.array([*(start[:2] - before * cell), start[2] if len(start) == 3 else 0.0])
    room, cost, length = np.zeros((3, columns * rows), np.float32)
    found = _Search(corner, cell, columns, room, cost, length, np.zeros(columns * rows, np.int32))
    # No wall fits between two neighbouring cells that both have this much room.
    least = max(clearance, 0.71 * cell)
    needs = (
        least,
        max(least, roomy * (clearance + _ROOMY * distance)),
        _COMFORT * size,
    )
    target = (np.nan, np.nan, 0.0) if goal is None else (float(goal[0]), float(goal[1]), corner[2])
    first = int(before[1] * columns + before[0])
    return found, _spread(found, obstacle_index, first, target, needs, float(longest))


@helper
def _centre(found: _Search, index: int) -> Vec:
    x, y, z = found.corner[0], found.corner[1], found.corner[2]
    return x + index % found.columns * found.cell, y + index // found.columns * found.cell, z


@kernel
def _spread(
    found: _Search,
    obstacle_index: ObstacleIndex,
    first: int,
    goal: Vec,
    needs: tuple[float, float, float],
    longest: float,
) -> int:
    """Search outward from cell ``first``. Return the cell that reaches the goal, if any."""
    least, wanted, comfort = needs
    _, cell, columns, room, cost, length, parent = found
    has_goal = not math.isnan(goal[0])
    start = _centre(found, first)
    cost[first] = 1e-6
    waiting: list[tuple[Any, int, Any]] = [(0.0, first, cost[first])]
    while waiting:
        _, index, paid = heapq.heappop(waiting)
        here = _centre(found, index)
        if paid > cost[index]:
            continue
        if norm(sub(here, goal)) < 2 * cell and is_clear(obstacle_index, here, goal, 0.0):
            return index
        if not (columns <= index < len(cost) - columns and 0 < index % columns < columns - 1):
            continue
        for turn in range(9):
            other = index + turn % 3 - 1 + (turn // 3 - 1) * columns
            there = _centre(found, other)
            step = cell * (1.0 if turn % 2 else math.sqrt(2))
            if room[other] == 0:
                room[other] = max(nearest(obstacle_index, there, max(comfort, 2 * wanted))[1], 1e-9)
            # The two ends may lie in a tight spot.
            left = norm(sub(there, goal)) if has_goal else np.inf
            need = least if min(norm(sub(there, start)), left) < comfort else wanted
            # With the compiler off, NumPy would do this sum in float32, and break ties otherwise.
            weight = max(1.0, (comfort / np.float64(room[other])) ** 2 / 4 + 0.75)
            price = np.float32(np.float64(paid) + step * weight)
            if (
                room[other] >= need
                and (cost[other] == 0 or price < cost[other])
                and length[index] + step <= longest
                and (index != first or is_clear(obstacle_index, here, there, 0.0))
            ):
                cost[other] = price
                length[other] = length[index] + step
                parent[other] = index
                heapq.heappush(
                    waiting, (np.float64(price) + (left if has_goal else 0.0), other, price)
                )
    return _NO_CELL


def _trace(found: _Search, last: int, start: Floats, goal: Floats | None) -> Floats:
    cells = [last]
    while found.parent[cells[-1]]:
        cells.append(int(found.parent[cells[-1]]))
    points = _places(found, np.array(cells[::-1]))
    points = np.r_[points, [points[-1] if goal is None else goal[:2]]]
    for _ in range(6):
        # A point in a tight spot stays where it is.
        loose = np.flatnonzero(found.room[cells[::-1]][1:] > 2 * found.cell) + 1
        points[loose] = (points[loose - 1] + points[loose] + points[loose + 1]) / 3
    points = np.r_[points[:-1:2], points[-1:]]
    heights = np.linspace(start[2:], start[2:] if goal is None else goal[2:], len(points))
    return np.ascontiguousarray(np.c_[points, heights])


@kernel
def aim_along(
    route: Floats, points: Floats, obstacle_index: ObstacleIndex, reach: float, room: float
) -> Array:
    """Return for each robot the last point of a route within ``reach`` that it can head for.

    A robot with none gets the nearest that it sees, or else the nearest, less the route's length.
    """
    aims = np.full(len(points), -1)
    for i in range(len(points)):
        here = at(points, i)
        closest = 0
        least = np.inf
        for k in range(len(route) - 1, -1, -1):
            distance = norm(sub(at(route, k), here))
            if distance < least:
                closest = k
                least = distance
            if distance <= reach and is_clear(obstacle_index, here, at(route, k), room):
                aims[i] = k
                break
        if aims[i] < 0:
            aims[i] = closest - len(route)
            least = 3 * reach
            for k in range(len(route)):
                distance = norm(sub(at(route, k), here))
                if distance < least and is_clear(obstacle_index, here, at(route, k), 0.0):
                    aims[i] = k
                    least = distance
    return aims
