"""Exact motion under a control that is held over the step, and the actuator's limits.

A double integrator's control u is an acceleration (Section III-A). With
T = max_speed / max_acceleration, its actuator keeps |u| <= max_acceleration and
|v + T u| <= max_speed on each axis, which keeps |v| <= max_speed. A single integrator's control
is its velocity.
"""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario


def limit_control(scenario: Scenario, velocities: Floats, control: Floats) -> Floats:
    """Return what the actuator makes of ``control``."""
    top = scenario.max_control
    if scenario.is_double_integrator:
        used = velocities * (top / scenario.max_speed)
        control = np.minimum(np.maximum(control, -top - used), top - used)
    return np.minimum(np.maximum(control, -top), top)


def held_motion(scenario: Scenario, velocities: Floats, control: Floats) -> tuple[Floats, Floats]:
    """Return the velocity at the start of the step, and the acceleration during it."""
    if scenario.is_double_integrator:
        return velocities, control
    return control, np.zeros_like(control)


def advance(
    positions: Floats, velocities: Floats, accelerations: Floats, dt: float
) -> tuple[Floats, Floats]:
    """Return the positions and velocities ``dt`` later."""
    change = dt * accelerations
    return positions + dt * (velocities + 0.5 * change), velocities + change


def steer(scenario: Scenario, velocities: Floats, headings: Floats) -> Floats:
    """Return the actions that fly along ``headings`` as fast as the limits allow."""
    wanted = headings / np.maximum(np.abs(headings).max(axis=-1, keepdims=True), 1e-12)
    if scenario.is_double_integrator:
        wanted = wanted - velocities / scenario.max_speed
    return np.asarray(np.clip(wanted, -1.0, 1.0))
