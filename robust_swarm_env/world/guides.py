"""A route of its own for each robot of a batch, and the point ahead on it to head for."""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env._support.vectors import at, norm, store, sub

from .bodies import bodies_of, sized_as
from .obstacle_index import ObstacleIndexes, index_in
from .routes import TINY, aim_along, plan_route, route_lengths
from .state import World

# How far ahead a robot aims, in units of robot_distance.
_LOOK_AHEAD = 2.0 / 0.3


class _Routes(NamedTuple):
    points: Floats  # (worlds, robots, most, dimensions)
    left: Floats  # the length that remains at each
    counts: Ints  # 0 where there is no way
    is_lost: Bools  # the robot sees no point of it


class Guides:
    def __init__(self, world: World) -> None:
        shape = world.positions.shape
        self._planned_for = np.full(shape, np.inf)
        counts = np.zeros(shape[:2], np.int64)
        is_lost = np.zeros(shape[:2], bool)
        self._routes = _Routes(
            np.zeros((*shape[:2], 0, shape[2])), np.zeros((*shape[:2], 0)), counts, is_lost
        )

    def forget(self, worlds: int | Bools) -> None:
        self._planned_for[worlds] = np.inf

    def follow(
        self, world: World, goals: Floats, worlds: int | Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Return each robot's aim and the length of its way. Plan for ``worlds``, or for all."""
        s = world.scenario
        stale = np.zeros_like(self._routes.is_lost)
        moved = np.abs(self._planned_for - goals).max(axis=2) > s.goal_radius / 2
        stale[worlds] = (moved | self._routes.is_lost)[worlds]
        # On board, a search from where a liar claims to be could take seconds.
        for index, robot in np.argwhere(stale & world.is_observing).tolist():
            self._plan(world, index, robot, goals[index, robot])
        aims = np.array(goals)
        lengths = np.linalg.norm(goals - world.positions, axis=2)
        smaller = bodies_of(s).smaller
        widths = s.robot_distance - 2 * smaller
        # A tiny robot must still see beyond its next step.
        widths = np.maximum(widths, min(TINY / 2, s.dt * s.max_speed))
        sizes = _LOOK_AHEAD * widths, (s.obstacle_clearance - smaller) / 2
        _aim(world.positions, world.obstacle_indexes, self._routes, *sizes, aims, lengths)
        return aims, lengths

    def _plan(self, world: World, index: int, robot: int, goal: Floats) -> None:
        s = sized_as(world.scenario, robot)
        start = world.positions[index, robot]
        route = plan_route(s, world.obstacles[index], start, goal, swarm=False)
        points, left, counts, _ = self._routes
        self._planned_for[index, robot] = goal
        counts[index, robot] = 0 if route is None else len(route)
        if route is None:
            return
        if len(route) > left.shape[2]:
            more = [(0, 0), (0, 0), (0, 2 * len(route) - left.shape[2])]
            points = np.pad(points, [*more, (0, 0)])
            left = np.pad(left, more)
            self._routes = self._routes._replace(points=points, left=left)
        points[index, robot, : len(route)] = route
        left[index, robot, : len(route)] = route_lengths(route)


@entry
def _aim(
    p: Floats,
    obstacle_indexes: ObstacleIndexes,
    routes: _Routes,
    reach: Floats,
    room: Floats,
    aims: Floats,
    lengths: Floats,
) -> None:
    """``aims`` and ``lengths`` hold those of the straight way, which end a route too."""
    for w in range(len(p)):
        obstacle_index = index_in(obstacle_indexes, w)
        for i in range(p.shape[1]):
            count = routes.counts[w, i]
            routes.is_lost[w, i] = False
            if count:
                route = routes.points[w, i, :count]
                k = aim_along(route, p[w, i : i + 1], obstacle_index, reach[i], room[i])[0]
                routes.is_lost[w, i] = k < 0
                if k != count - 1:
                    aim = at(route, k % count)
                    store(aims[w, i], aim)
                    lengths[w, i] = routes.left[w, i, k % count] + norm(sub(aim, at(p[w], i)))
