"""Spread out: each leader heads its own way, against the network (Section VI-A, 1)."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World

from .base import Task, progress


class Spread(Task):
    """Every robot is rewarded with the leaders' mean progress. Followers have no goal."""

    reads_scenario_keys = ("leader_goals",)

    @classmethod
    def check_scenario_keys(cls, scenario: Scenario) -> None:
        if len(scenario.leader_goals) not in (0, scenario.leaders):
            raise ValueError(
                f"leader_goals: needs a row for each of the {scenario.leaders} leaders"
            )

    def goals(self, world: World) -> Floats:
        s = world.scenario
        goals = world.positions.copy()
        if s.leader_goals:
            goals[:, : s.leaders] = s.leader_goals
        else:
            turn = 2 * np.pi * np.arange(s.leaders) / s.leaders
            goals[:, : s.leaders, :2] = 100 * np.stack([np.cos(turn), np.sin(turn)], axis=1)
        return goals

    def reward(self, world: World) -> Floats:
        shared = progress(world, world.goals)[:, world.is_leader].mean(axis=1, keepdims=True)
        return np.repeat(shared, world.scenario.robots, axis=1)
