"""Travel: the swarm follows one route to a goal, through whatever stands in the way.

Robots with routes of their own would pass an obstacle on both sides, and hold each other back.
"""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world import markers
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.routes import aim_along, draw_route, plan_route, route_lengths
from robust_swarm_env.world.state import World

from .base import Task
from .feasibility import goal_problems
from .goals import all_at

# How far ahead a robot aims, in metres.
LOOK_AHEAD = 2.0


class Travel(Task):
    """A robot's goal is a point ahead on the route. Its reward is the time that it loses."""

    reads_scenario_keys = ("goal", "goal_radius", "route_length")
    metric_styles = {"route_length": MetricStyle(".1f", "route, m")}
    is_drawn_around_start = True

    @classmethod
    def baseline_script_name(cls, scenario: Scenario) -> str:
        return "guided"

    def prepare_batch(self, world: World) -> None:
        # By world: the route's points, and how much of it remains at each.
        self.routes: dict[int, Floats] = {}
        self._lengths: dict[int, Floats] = {}
        self._aims = 0 * world.positions
        self._ends = 0 * world.positions[:, :1]
        self._remaining, self._before = np.zeros((2, *world.positions.shape[:2]))

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s = world.scenario
        table = world.obstacles[index]
        start = middle_robot(world.positions[index])
        given = self.given_goal_points
        goal = given[0] if given is not None else None if s.goal is None else np.array(s.goal)
        route = (
            draw_route(s, table, start, rng) if goal is None else plan_route(s, table, start, goal)
        )
        if route is None:
            raise ScenarioError(_why_no_route(world, index, start, goal))
        self._ends[index] = route[-1] if goal is None else goal
        self.routes[index] = route
        self._lengths[index] = route_lengths(route)
        self._follow(world, index)

    def goals(self, world: World) -> Floats:
        return self._aims

    def advance_state(self, world: World) -> None:
        self._before = self._remaining.copy()
        for index in range(len(world.steps)):
            self._follow(world, index)

    def reward(self, world: World) -> Floats:
        s = world.scenario
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = (self._before - self._remaining) / (s.max_speed * np.sqrt(s.dimensions))
        return np.asarray(gained - s.dt)

    def done(self, world: World) -> Bools:
        return all_at(world, self._ends, world.is_awaited)

    def given_goal_count(self, scenario: Scenario) -> int:
        return 1

    def feasibility_problems(self, world: World) -> list[str]:
        return goal_problems(world, self._ends[0].repeat(world.scenario.robots, axis=0), "goal")

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        return {"route_length": np.array([self._lengths[k][0] for k in range(len(world.steps))])}

    def route_remaining(self, world: World) -> Floats:
        return self._remaining

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        route = self.routes[index]
        radius = world.scenario.goal_radius
        legs = np.stack([route[:-1], route[1:]], axis=1)
        return [
            markers.Lines(legs, "route", markers.ROUTE, 8, on_floor=True),
            markers.Rings(route[-1:], radius, "goal"),
            markers.View(route, radius, crops=True),
        ]

    def _follow(self, world: World, index: int) -> None:
        route = self.routes[index]
        p = world.positions[index]
        room = world.scenario.obstacle_clearance / 2
        aims = aim_along(route, p, world.obstacle_index(index), LOOK_AHEAD, room)
        self._aims[index] = ahead = route[aims]
        self._remaining[index] = self._lengths[index][aims] + np.sqrt(
            ((ahead - p) ** 2).sum(axis=1)
        )


def _why_no_route(world: World, index: int, start: Floats, goal: Floats | None) -> str:
    table = world.obstacles[index]
    solids = solid_rows(world.scenario)
    if (buried := clearances(world.positions[index], table, solids) < 0).any():
        return f"positions: robot {buried.argmax()} is inside a wall or an obstacle"
    where = "any place beyond 2 goal_radius" if goal is None else goal.tolist()
    cause = f"goal: no route leads from {start.round(2).tolist()} to {where}"
    if goal is not None and clearances(goal[None], table, solids)[0] <= 0:
        cause += ", which is inside a wall or an obstacle, or to within goal_radius of it"
    if goal is not None and world.scenario.map:
        cause += f"; the map has {world.scenario.map.extent()}"
    return cause


def middle_robot(points: Floats) -> Floats:
    """Return the place of the robot nearest the swarm's centre, which may itself be in a wall."""
    return np.array(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
