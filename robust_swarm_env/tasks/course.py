"""Cross an obstacle course: every robot must pass ``exit_y`` (Section VI-A, 2)."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.world.state import World

from .base import Task


class Course(Task):
    """The reward is the time that a robot loses against flying along y at top speed."""

    def goals(self, world: World) -> Floats:
        s = world.scenario
        height = [np.mean(s.altitude or 0.0)] * (s.dimensions - 2)
        return np.array(s.goal or [0.0, s.exit_y + 6.0, *height])

    def reward(self, world: World) -> Floats:
        gained = world.positions[..., 1] - world.previous_positions[..., 1]
        return gained / world.scenario.max_speed - world.scenario.dt

    def done(self, world: World) -> Bools:
        through = world.positions[..., 1] > world.scenario.exit_y
        return np.asarray((through | ~world.is_controlled).all(axis=1))
