"""The position controllers of the Crazyflie's firmware, on a point mass.

The gains are the defaults in ``controller_mellinger.c``, ``position_controller_pid.c``,
``position_controller_indi.c`` and ``platform_defaults_cf2.h``. The other controllers use a
setpoint's velocity and acceleration as Mellinger does, and are taken for it.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Floats

GRAVITY = 9.81
PID = 1
INDI = 3
_FULL_THRUST = 65535


class Airframe(NamedTuple):
    """The true mass and the one that the firmware assumes, in kg, and the most thrust, in N."""

    mass: float = 0.029
    assumed_mass: float = 0.029
    thrust: float = 0.48


class Controllers:
    """They share one memory, which is cleared while the motors are off."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._height_integral = 0.0
        self._climb_integral = 0.0

    def acceleration(
        self, number: int, airframe: Airframe, target: Floats, estimate: Floats, dt: float
    ) -> Floats:
        """Return what the controller of this number asks for, given a setpoint's three rows."""
        error = target[0] - estimate[0]
        velocity = estimate[1]
        self._height_integral += dt * error[2]
        if number == INDI:
            return np.asarray(5 * (error - velocity))
        if number == PID:
            wanted, command = self._pid(error, velocity, dt)
        else:
            wanted, command = self._mellinger(airframe, target, error, velocity)
        force = airframe.thrust * min(max(command / _FULL_THRUST, 0), 1)
        wanted[2] = force / airframe.mass - GRAVITY
        return wanted

    def _pid(self, error: Floats, velocity: Floats, dt: float) -> tuple[Floats, float]:
        speeds = 2 * error + [0, 0, 0.5 * self._height_integral]
        slow = speeds.clip(-1.1, 1.1) - velocity
        self._climb_integral += dt * slow[2]
        tilts = np.radians((25 * slow).clip(-20, 20))
        command = 36_000 + 25_000 * slow[2] + 15_000 * self._climb_integral
        return GRAVITY * np.tan(tilts), max(command, 20_000)

    def _mellinger(
        self, airframe: Airframe, target: Floats, error: Floats, velocity: Floats
    ) -> tuple[Floats, float]:
        self._height_integral = min(max(self._height_integral, -0.4), 0.4)
        forces = np.array([0.4, 0.4, 1.25]) * error + [0.2, 0.2, 0.4] * (target[1] - velocity)
        forces += airframe.assumed_mass * target[2]
        lift = forces[2] + airframe.assumed_mass * GRAVITY + 0.05 * self._height_integral
        # Sideways, only the direction of the force counts.
        return GRAVITY * forces / max(lift, airframe.assumed_mass), 132_000 * lift
