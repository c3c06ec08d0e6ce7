"""Choose the part of a world that a picture shows."""

from collections.abc import Sequence

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.columns import AXES, END, RADIUS, START
from robust_swarm_env.world.markers import Marker, Rings, View
from robust_swarm_env.world.state import World

from .marked import markers_of, of_kind


def view_of(markers: list[Marker]) -> View | None:
    return next(iter(of_kind(markers, View)), None)


def viewport_of(world: World, index: int, robots: bool = True) -> Floats:
    """Return two corners around the scene, widened for the robots that left it."""
    s = world.scenario
    table = world.obstacles[index]
    markers = markers_of(world, index)
    d = s.dimensions
    p = world.positions[index]
    view = view_of(markers)
    start = start_region(s) if s.positions is None else np.array(s.positions)
    middle = start.mean(axis=0)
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

    if view:
        points.append(_around(view.points, view.margin))
    else:
        points += [_around(x.centres, x.radius) for x in of_kind(markers, Rings) if len(x.centres)]
        points += [] if s.map or s.random_rooms else [_around(middle[None], 1.2 * s.comm_range)]
    viewport = _around(np.concatenate(points), 1.3 * s.robot_distance)
    if view and view.crops and np.ptp(viewport, axis=0).max() > 25 * s.comm_range:
        # On a whole city's map the swarm would be one dot.
        return _around(np.r_[view.points, p], 2 * s.comm_range)
    return viewport


def viewport_of_episode(worlds: Sequence[World]) -> Floats:
    """Return one viewport for all frames."""
    view = view_of(markers_of(worlds[0], 0))
    if view and not view.holds_robots:
        return viewport_of(worlds[-1], 0, robots=False)
    paths = _around(np.concatenate([world.positions[0] for world in worlds]), 0.4)
    return _around(np.r_[viewport_of(worlds[0], 0), paths], 0.0)


def _around(points: Floats, room: float) -> Floats:
    return np.array([points.min(axis=0) - room, points.max(axis=0) + room])
