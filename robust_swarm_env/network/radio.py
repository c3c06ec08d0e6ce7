"""Which messages get lost. It depends only on the episode's seed, as ``World.noise`` does."""

import numpy as np

from robust_swarm_env._support.jit import inline


@inline
def chance(key: int, step: int, exchange: int, sender: int, receiver: int) -> float:
    """Return a number, uniform in [0, 1), for one message."""
    bits = _mix(
        _mix(np.uint64(key) + np.uint64(step * 1024 + exchange))
        + np.uint64(sender * 65536 + receiver)
    )
    return float(bits >> np.uint64(11)) * 2.0**-53


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
