"""How long a robot waits for a silent one."""

import math

import numpy as np

from robust_swarm_env._support.schema import brief
from robust_swarm_env.scenario.model import Scenario

# By default a lease lasts this many seconds, and at least this many steps.
_LEASE, _LEASE_STEPS = 3.0, 30
FOREVER = 2**31


def lease_steps(scenario: Scenario, lease: float | None) -> int:
    """Return a lease, which is given in seconds, in steps."""
    dt = scenario.dt
    lease = max(_LEASE, _LEASE_STEPS * dt) if lease is None else lease
    if not (isinstance(lease, int | float | np.number) and lease >= 2 * dt):
        raise ValueError(f"lease must be at least two steps, {2 * dt:g} s, got {brief(lease)}")
    return math.ceil(min(lease / dt - 1e-9, FOREVER))
