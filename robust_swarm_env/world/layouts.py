"""Draw the random part of an episode's obstacles: boxes, rooms and discs.

Every room has a way to every other. Each disc keeps a gap, wide enough for a robot, from all
other obstacles and walls, so it closes no passage and forms no pocket. Boxes fall anywhere.
"""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.columns import (
    ALONG_X,
)
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_row, wall_rows

from .obstacles import obstacle_offsets

_TRIES = 50
_CANDIDATES = 64
_SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_ROOM_SIDES = (2.0, 6.0)
_DOORS = (0.9, 1.8)


def random_layout(scenario: Scenario, fixed: Floats, seed: int) -> Floats:
    """Return the table ``fixed`` with the scenario's random obstacles after it."""
    rng = np.random.default_rng(seed)
    if scenario.random_boxes:
        fixed = np.vstack([fixed, _boxes(scenario, rng)])
    if scenario.random_rooms:
        fixed = np.vstack([fixed, _rooms(scenario.random_rooms, rng)])
    return _with_discs(scenario, fixed, rng)


def _boxes(scenario: Scenario, rng: np.random.Generator) -> Floats:
    count = scenario.random_boxes
    low, high = np.array(scenario.obstacle_region)[:, :2]
    shortest, longest = scenario.box_sides
    centers = rng.uniform(low, high, (count, 1, 2)) @ [1, 1j]
    corners = (rng.uniform(shortest, longest, (count, 1, 2)) * _SQUARE) @ [1, 1j]
    turned = centers + corners * np.exp(2j * np.pi * rng.random((count, 1)))
    points = np.stack([turned.real, turned.imag], axis=-1)
    return wall_rows(points, np.roll(points, -1, axis=1))


def _rooms(side: int, rng: np.random.Generator) -> Floats:
    """Return ``side`` by ``side`` rooms around the origin. Each inner wall is two rows."""
    sizes = rng.uniform(*_ROOM_SIDES, (2, side))
    lines = np.c_[[0, 0], (sizes / sizes.sum(axis=1, keepdims=True)).cumsum(axis=1)]
    lines = (lines - 0.5) * rooms_width(side)
    outer = _SQUARE * rooms_width(side)
    starts = list(outer)
    ends = list(np.roll(outer, -1, axis=0))
    between = [(axis, a, b) for axis in (0, 1) for a in range(1, side) for b in range(side)]
    group = np.arange(side**2).reshape(side, side)
    # Kruskal's algorithm opens a spanning tree, and chance a few walls more.
    for axis, a, b in rng.permutation(between).tolist():
        one, other = (group.T if axis else group)[a - 1 : a + 1, b].tolist()
        low, high = lines[1 - axis, b : b + 2]
        door = min(rng.uniform(*_DOORS), high - low) if one != other or rng.random() < 0.15 else 0
        group[group == other] = one
        left = rng.uniform(low, high - door)
        for begin, end in ((low, left), (left + door, high)):
            starts.append(np.roll([lines[axis, a], begin], axis))
            ends.append(np.roll([lines[axis, a], end], axis))
    return wall_rows(np.array(starts), np.array(ends))


def rooms_width(side: int) -> float:
    """Return the width of a plan of ``side`` by ``side`` random rooms."""
    return side * sum(_ROOM_SIDES) / 2


def _with_discs(scenario: Scenario, fixed: Floats, rng: np.random.Generator) -> Floats:
    low, high = np.array(scenario.obstacle_region)
    smallest, largest = scenario.obstacle_radii
    gap = 2 * scenario.tightened.obstacle_clearance + scenario.tightened.robot_distance
    # Pillars reach the floor and the ceiling, and need no gap from them.
    relevant = fixed if len(low) == 3 else fixed[fixed[:, ALONG_X] > 0]
    for _ in range(_TRIES):
        table = relevant
        for _ in range(scenario.random_obstacles):
            centers = rng.uniform(low, high, (_CANDIDATES, len(low)))
            radii = rng.uniform(smallest, largest, _CANDIDATES)
            room = obstacle_offsets(centers, table)[1].min(axis=1, initial=np.inf)
            fitting = np.flatnonzero(room >= radii + gap)
            if not len(fitting):
                break
            center = centers[fitting[0]].tolist()
            table = np.vstack([table, obstacle_row(center, center, radii[fitting[0]])])
        else:
            return np.vstack([fixed, table[len(relevant) :]])
    raise ScenarioError(
        f"random_obstacles: {scenario.random_obstacles} obstacles with gaps of {gap:g} m did not "
        f"fit into obstacle_region in {_TRIES} tries"
    )
