"""Lay out a scenario's obstacles as the rows of one table. ``columns`` has a row's fields.

The order is: discs, walls, floor and ceiling, the edges of polygons, of the map and of random
boxes, the walls of random rooms, and random discs. Edges have their solid on the left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Floats

from .columns import ALONG_X, COLUMNS, END_X, START_X
from .model import Scenario

# The floor and the ceiling are this thick, so that a robot beyond one is inside it.
_SLAB = 1000.0


def obstacle_row(start: Sequence[float], end: Sequence[float], radius: float) -> list[float]:
    """Return the row of an obstacle that is measured along the axes its ends have."""
    pad = [0.0] * (3 - len(start))
    return [*start, *pad, *end, *pad, *[1.0] * len(start), *pad, radius]


def wall_rows(starts: Floats, ends: Floats) -> Floats:
    """Return the rows of thin walls between points (..., 2)."""
    rows = np.zeros((starts.size // 2, COLUMNS))
    rows[:, START_X : START_X + 2] = starts.reshape(-1, 2)
    rows[:, END_X : END_X + 2] = ends.reshape(-1, 2)
    rows[:, ALONG_X : ALONG_X + 2] = 1.0
    return rows


def obstacle_table(scenario: Scenario) -> Floats:
    """Return the obstacles that are not drawn anew each episode: (obstacles, columns)."""
    s = scenario
    rows = [obstacle_row(o.center, o.center, o.radius or 0.0) for o in s.obstacles if o.center]
    rows += [obstacle_row(wall.start, wall.end, 0.0) for wall in s.walls]
    for height, side in zip(s.altitude or (), (-1, 1), strict=False):
        middle = [0, 0, height + side * _SLAB]
        along_z_alone = [0, 0, 1]
        rows.append([*middle, *middle, *along_z_alone, _SLAB])
    edges = [wall_rows(ring[:-1], ring[1:]) for ring in solid_rings(s)]
    return np.vstack([np.array(rows, dtype=float).reshape(-1, COLUMNS), *edges])


def solid_rings(scenario: Scenario) -> list[Floats]:
    """Return the closed outline of each polygon, and then those of the map."""
    rings = [np.array([*o.corners, o.corners[0]]) for o in scenario.obstacles if o.corners]
    rings = [ring if is_anticlockwise(ring) else ring[::-1] for ring in rings]
    return rings + (scenario.map.rings if scenario.map else [])


def is_anticlockwise(ring: Floats) -> bool:
    x, y = (ring - ring[0]).T
    return bool(x[:-1] @ y[1:] > x[1:] @ y[:-1])


class Solids(NamedTuple):
    """Rows ``first`` up to ``last`` of a table are the edges of solids."""

    first: int
    last: int
    outside: int  # 1 if the far outside is solid, as around a map


def solid_rows(scenario: Scenario) -> Solids:
    """Return the rows that are edges of polygons, of the map and of random boxes."""
    s = scenario
    first = sum(not o.corners for o in s.obstacles) + len(s.walls) + len(s.altitude or ())
    edges = sum(len(o.corners or ()) for o in s.obstacles) + 4 * s.random_boxes
    edges += sum(len(ring) - 1 for ring in s.map.rings) if s.map else 0
    return Solids(first, first + edges, int(s.map is not None))


def room_walls(side: int) -> int:
    """Return the number of walls in a plan of ``side`` by ``side`` random rooms."""
    return side and 4 + 4 * side * (side - 1)


def drawn_rows(scenario: Scenario) -> int:
    """Return how many rows each episode adds."""
    return scenario.random_obstacles + 4 * scenario.random_boxes + room_walls(scenario.random_rooms)


def obstacle_name(scenario: Scenario, row: int) -> str:
    """Name a row of the table as the scenario file does."""
    s = scenario
    numbered = list(enumerate(scenario.obstacles))
    names = [f"obstacles[{i}]" for i, o in numbered if o.center]
    names += [f"walls[{i}]" for i in range(len(s.walls))]
    names += ["the floor", "the ceiling"] if s.altitude else []
    names += [f"obstacles[{i}]" for i, o in numbered for _ in o.corners or ()]
    names += ["a wall of the map"] * (solid_rows(s).last - len(names) - 4 * s.random_boxes)
    names += [f"random box {edge // 4}" for edge in range(4 * s.random_boxes)]
    names += ["a wall of the random rooms"] * room_walls(s.random_rooms)
    return names[row] if row < len(names) else f"random obstacle {row - len(names)}"
