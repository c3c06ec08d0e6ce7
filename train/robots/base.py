"""A kind of robot, with its own controller."""

from abc import ABC, abstractmethod
from typing import Any

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.types import Floats


class Robot(ABC):
    """Subclass this to evaluate on your own simulator. One object moves many robots at once.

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


def simulator_module(name: str) -> Any:
    """Import a module of the ``robots`` extra, or say how to get it."""
    return optional_module(name, "install the extra named 'robots'")
