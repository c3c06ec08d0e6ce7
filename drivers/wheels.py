"""A differential drive follows a setpoint with a point ahead of its axle."""

import numpy as np

from robust_swarm_env._support.types import Floats

# That point's distance in m, and the gain on its error in 1/s.
AHEAD, GAIN = 0.07, 6.0


def twist(pose: Floats, positions: Floats, velocities: Floats) -> Floats:
    """Return the speed and the turn (robots, 2) for poses x, y, heading (robots, 3)."""
    heading = np.c_[np.cos(pose[:, 2]), np.sin(pose[:, 2])]
    wanted = velocities + GAIN * (positions - pose[:, :2] - AHEAD * heading)
    sideways = heading[:, 0] * wanted[:, 1] - heading[:, 1] * wanted[:, 0]
    return np.asarray(np.c_[(heading * wanted).sum(axis=1), sideways / AHEAD])
