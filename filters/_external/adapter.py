"""What a shield must know of another simulator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from robust_swarm_env._support.types import Floats

# The remedy for a simulator that the proof does not cover.
USE_PILOT = "steer such robots with a Pilot, which bounds their tracking error"


@dataclass(frozen=True, kw_only=True)
class PointMasses:
    """Round robots that move as p' = p + a v + b f and v' = c v + e f under a force f.

    Robots that are commanded by velocity have ``b=dt``, and zero for a, c and e. An array gives a
    value for each robot.

    Attributes:
        dt: the seconds of a step.
        a, c: the same for all robots, with 0 <= c < 1. So a robot that is left alone comes to rest.
        max_force: the most on each axis.
        max_speed: a cap that the simulator puts on the length of v, if any.
        max_axis_speed: one that it puts on each axis of v, if any.
        contact_range: the gap between two bodies from which a contact force acts.
    """

    dt: float
    a: float
    b: ArrayLike
    c: float
    e: ArrayLike
    radii: ArrayLike
    max_force: ArrayLike
    max_speed: ArrayLike = math.inf
    max_axis_speed: ArrayLike = math.inf
    contact_range: float = 0.0


class SimulatorAdapter(ABC):
    """Tells a shield about a simulator. Arrays are (robots, dimensions), with the leaders first.

    Attributes:
        env: the environment that is wrapped.
        can_be_pushed: whether a mover pushes a robot that is in its way.
    """

    can_be_pushed = False

    def __init__(self, env: Any) -> None:
        self.env = env

    @abstractmethod
    def dynamics(self) -> PointMasses:
        """Say how the robots move. It is asked again after each reset."""

    @abstractmethod
    def state(self) -> tuple[ArrayLike, ArrayLike]:
        """Return the true positions and velocities."""

    @abstractmethod
    def forces(self, action: Any) -> ArrayLike:
        """Return the forces that an action of the environment asks for."""

    @abstractmethod
    def action(self, forces: Floats, proposed: Any) -> Any:
        """Return the action that gives ``forces``, and is otherwise like the ``proposed`` one."""

    def obstacles(self) -> Floats | Sequence[Mapping[str, Any]]:
        """List what stands still: discs {"center", "radius"} and walls {"start", "end"}."""
        return []

    def movers(self) -> Floats | Sequence[Mapping[str, Any]]:
        """List the discs that move by themselves: {"center", "radius", "speed", "velocity"}."""
        return []

    def bounds(self) -> Sequence[float]:
        """Return how far from the origin the simulator lets a robot go, on each axis."""
        return ()

    def agents(self) -> Sequence[str]:
        """For PettingZoo, name the agent of each robot."""
        return list(self.env.possible_agents)
