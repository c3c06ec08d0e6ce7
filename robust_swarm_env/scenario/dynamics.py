"""The two kinds of robot, and their actuators. Limits are per axis.

A double integrator's control u is an acceleration (Section III-A). With the lag
T = max_speed / max_acceleration, its actuator keeps |u| <= max_acceleration and
|v + T u| <= max_speed, which keeps |v| <= max_speed. A single integrator's control is its velocity.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from robust_swarm_env._support.types import Floats


@dataclass(frozen=True)
class SingleIntegrator:
    """It stops at once.

    Attributes:
        max_control: the control that an action of 1 asks for.
        lag: the time T with which the velocity follows a wanted one.
        lead: the time at its velocity from a robot to where it would stop.
    """

    max_speed: float
    max_control: float
    lag: float = 0.0
    lead: float = 0.0

    def limit(self, velocities: Floats, control: Floats) -> Floats:
        """Return what the actuator makes of ``control``."""
        return np.minimum(np.maximum(control, -self.max_control), self.max_control)

    def held_motion(self, velocities: Floats, control: Floats) -> tuple[Floats, Floats]:
        """Return the velocity at the start of the step, and the acceleration during it."""
        return control, np.zeros_like(control)

    def action_for(self, wanted: Floats, velocities: Floats) -> Floats:
        """Return the action, not yet clipped, toward a velocity given as a share of max_speed."""
        return wanted


@dataclass(frozen=True)
class DoubleIntegrator(SingleIntegrator):
    def limit(self, velocities: Floats, control: Floats) -> Floats:
        top = self.max_control
        used = velocities * (top / self.max_speed)
        return super().limit(velocities, np.minimum(np.maximum(control, -top - used), top - used))

    def held_motion(self, velocities: Floats, control: Floats) -> tuple[Floats, Floats]:
        return velocities, control

    def action_for(self, wanted: Floats, velocities: Floats) -> Floats:
        return wanted - velocities / self.max_speed


@lru_cache(maxsize=32)
def integrator(is_double: bool, dt: float, speed: float, acceleration: float) -> SingleIntegrator:
    lag = speed / acceleration
    if is_double:
        return DoubleIntegrator(speed, acceleration, lag, lag - dt / 2)
    return SingleIntegrator(speed, speed)
