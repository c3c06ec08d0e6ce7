"""Setpoints straight up and down, for a take-off and a landing."""

import math

from robust_swarm_env._support.types import Floats

# In m/s: the speed up and down, and at the touchdown. In m/s^2: its change.
SPEED, _TOUCHDOWN, _ACCELERATION = 0.5, 0.25, 1.0
# In m: how near the floor a drone has landed.
NEAR_FLOOR = 0.15


def climb(state: Floats, height: float, dt: float) -> bool:
    """Move a setpoint (position, velocity, acceleration) up. Return whether it is there."""
    left = height - state[0, 2]
    _move(state, math.copysign(min(SPEED, math.sqrt(_ACCELERATION * abs(left))), left), dt)
    if abs(left) > 0.005:
        return False
    state[:, 2] = height, 0.0, 0.0
    return True


def descend(state: Floats, floor: float, dt: float) -> None:
    """Move a setpoint down. It does not stop at the floor, whose height may be wrong."""
    _move(state, -(SPEED if state[0, 2] > floor + 2 * NEAR_FLOOR else _TOUCHDOWN), dt)


def _move(state: Floats, wanted: float, dt: float) -> None:
    change = min(max(wanted - state[1, 2], -_ACCELERATION * dt), _ACCELERATION * dt)
    state[1:, :2] = 0.0
    state[2, 2] = 0.0
    state[1, 2] += change
    state[0, 2] += state[1, 2] * dt
