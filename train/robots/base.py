"""A kind of robot, with its own controller."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.types import Floats, Ints


class Robot(ABC):
    """Subclass this to train or evaluate on your own simulator. One object moves many robots.

    Its robots do not interact, since they may belong to different worlds.
    """

    rate: float = 100.0
    """The least number of steps a second that its simulator needs."""

    @abstractmethod
    def reset(self, positions: Floats, dt: float) -> None:
        """Put a robot at rest at each of (robots, dimensions). Each step will take ``dt``."""

    @abstractmethod
    def step(self, positions: Floats, velocities: Floats, accelerations: Floats) -> Floats:
        """Follow these setpoints for one step, and return the true positions."""

    def restart(self, robots: Ints, positions: Floats) -> None:
        """Put some robots at rest at new positions, and leave the others as they are.

        This is optional. Without it, each world of a training batch gets a copy of the object.
        """
        raise NotImplementedError


class OnePerWorld(Robot):
    """Lets a robot with no ``restart`` begin the episodes of its worlds apart."""

    def __init__(self, robot: Robot, worlds: int) -> None:
        self.rate = robot.rate
        self._each = [copy.deepcopy(robot) for _ in range(worlds)]

    def reset(self, positions: Floats, dt: float) -> None:
        self._dt, self._size = dt, len(positions) // len(self._each)
        self.restart(np.arange(len(positions)), positions)

    def restart(self, robots: Ints, positions: Floats) -> None:
        for first in range(0, len(robots), self._size):
            own = positions[first : first + self._size]
            self._each[robots[first] // self._size].reset(own, self._dt)

    def step(self, positions: Floats, velocities: Floats, accelerations: Floats) -> Floats:
        parts = (np.split(x, len(self._each)) for x in (positions, velocities, accelerations))
        return np.concatenate(
            [robot.step(*own) for robot, *own in zip(self._each, *parts, strict=True)]
        )


def simulator_module(name: str) -> Any:
    """Import a module of the ``robots`` extra, or say how to get it."""
    return optional_module(name, "install the extra named 'robots'")
