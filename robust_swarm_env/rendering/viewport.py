"""Choose the part of a world that a picture shows."""

from collections.abc import Sequence

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.columns import AXES, END, RADIUS, START
from robust_swarm_env.world.state import World


def viewport_of(world: World, index: int, robots: bool = True) -> Floats:
    """Return two corners around the scenario's viewport, widened for the robots that left it."""
    s, table, notes = world.scenario, world.obstacles[index], world._notes
    d, p = s.dimensions, world.positions[index]
    start = start_region(s) if s.positions is None else np.array(s.positions)
    middle = notes["start"][index] if "start" in notes else start.mean(axis=0)
    points = [p if robots else p[:0], *([] if s.map or s.random_rooms else [start])]
    for ends, sign in ((START, -1), (END, 1)):
        reach = table[:, ends][:, :d] + sign * table[:, RADIUS, None]
        reach = np.where(table[:, AXES][:, :d] > 0, reach, middle)
        # A wall may be far longer than anything that happens beside it.
        points.append(
            reach if s.map else reach[np.abs(reach - middle).max(axis=1) < 100 * s.comm_range]
        )
    if s.altitude:
        points.append(np.array([[*points[-1].mean(axis=0)[:2], z] for z in s.altitude]))

    if "routes" in notes:
        points.append(_around(notes["routes"][index], s.goal_radius))
    elif "covered" in notes:
        cells = np.argwhere(notes["covered"][index]) + notes["corner"][index] + 0.5
        points.append(_around(np.c_[cells, np.tile(middle[2:], (len(cells), 1))], 0.5))
        points.append(_around(middle[None], s.arena + s.goal_radius))
    elif s.task == "relay":
        points.append(_around(np.zeros((1, d)), s.arena))
    elif s.task == "course":
        # The first robots fly on while the last come through.
        points.append(np.array([[middle[0], s.exit_y + 3.5, *middle[2:]]]))
    elif s.task == "navigate":
        points.append(notes["ends"][index])
    elif not (s.map or s.random_rooms):
        points.append(_around(middle[None], 1.2 * s.comm_range))
    viewport = _around(np.concatenate(points), 1.3 * s.robot_distance)
    if "routes" in notes and np.ptp(viewport, axis=0).max() > 25 * s.comm_range:
        # On a whole city's map the swarm would be one dot.
        return _around(np.r_[notes["routes"][index], p], 2 * s.comm_range)
    return viewport


def viewport_of_episode(worlds: Sequence[World]) -> Floats:
    """Return one viewport for all frames. In a search, robots that are lost do not widen it."""
    if "covered" in worlds[0]._notes:
        return viewport_of(worlds[-1], 0, robots=False)
    paths = _around(np.concatenate([world.positions[0] for world in worlds]), 0.4)
    return _around(np.r_[viewport_of(worlds[0], 0), paths], 0.0)


def _around(points: Floats, room: float) -> Floats:
    return np.array([points.min(axis=0) - room, points.max(axis=0) + room])
