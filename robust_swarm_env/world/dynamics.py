"""Exact motion under a control that is held over the step. ``scenario.dynamics`` has the robots."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario


def limit_control(scenario: Scenario, velocities: Floats, control: Floats) -> Floats:
    """Return what the actuator makes of ``control``."""
    return scenario.integrator.limit(velocities, control)


def held_motion(scenario: Scenario, velocities: Floats, control: Floats) -> tuple[Floats, Floats]:
    """Return the velocity at the start of the step, and the acceleration during it."""
    return scenario.integrator.held_motion(velocities, control)


def advance(
    positions: Floats, velocities: Floats, accelerations: Floats, dt: float
) -> tuple[Floats, Floats]:
    """Return the positions and velocities ``dt`` later."""
    change = dt * accelerations
    return positions + dt * (velocities + 0.5 * change), velocities + change


def steer(scenario: Scenario, velocities: Floats, headings: Floats) -> Floats:
    """Return the actions that fly along ``headings`` as fast as the limits allow."""
    wanted = headings / np.maximum(np.abs(headings).max(axis=-1, keepdims=True), 1e-12)
    return np.asarray(np.clip(scenario.integrator.action_for(wanted, velocities), -1.0, 1.0))
