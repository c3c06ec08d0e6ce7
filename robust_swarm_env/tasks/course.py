"""Cross an obstacle course: every robot must pass ``exit_y`` (Section VI-A, 2)."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.columns import END_X, START_X
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import markers
from robust_swarm_env.world.regions import regions_of
from robust_swarm_env.world.state import World

from .base import Task


class Course(Task):
    """The reward is the time that a robot loses against flying along y at top speed."""

    reads_scenario_keys = ("goal", "exit_y")

    @classmethod
    def default_start_area(cls, scenario: Scenario, pitch: float) -> list[list[float]]:
        # A queue of fixed width before the course, as long as the swarm needs.
        length = max(2.4, scenario.robots * pitch**2 / 4)
        return [[-2.0, -1.5 - length], [2.0, -1.5]]

    def goals(self, world: World) -> Floats:
        s = world.scenario
        height = [sum(s.altitude or ()) / 2] * (s.dimensions - 2)
        return np.array(s.goal or [0.0, s.exit_y + 6.0, *height])

    def reward(self, world: World) -> Floats:
        gained = world.positions[..., 1] - world.previous_positions[..., 1]
        return gained / world.scenario.max_speed - world.scenario.dt

    def done(self, world: World) -> Bools:
        through = world.positions[..., 1] > world.scenario.exit_y
        return np.asarray((through | ~world.is_awaited).all(axis=1))

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        s = world.scenario
        beyond = np.mean(s.positions or start_region(s), axis=0)
        # The first robots fly on while the last come through.
        beyond[1] = s.exit_y + 3.5
        return [markers.FinishLine(s.exit_y, "exit"), markers.View(beyond[None], is_narrow=True)]

    def feasibility_problems(self, world: World) -> list[str]:
        s = world.scenario
        p = world.positions[0]
        x = np.r_[p[0, 0], world.obstacles[0][:, [START_X, END_X]].ravel()]
        beyond = np.linspace(x.min() - 1, x.max() + 1, 500)[:, None] * [1, 0] + [0, s.exit_y]
        regions = regions_of(
            np.r_[p[:, :2], beyond], world.obstacles[0], s.tightened.obstacle_clearance
        )
        shut_in = ~np.isin(regions[: s.robots], regions[s.robots :]) & (p[:, 1] <= s.exit_y)
        problems = [
            f"exit_y: no route leads robot {i} to that goal" for i in np.flatnonzero(shut_in)
        ]
        if (steps := (s.exit_y - p[:, 1].min()) / (s.max_speed * s.dt)) > s.max_steps:
            problems.append(f"max_steps: even at max_speed, the goal is {steps:.0f} steps away")
        return problems[:1]
