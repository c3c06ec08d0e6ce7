"""The true communication graph, and its strong robustness by bootstrap percolation."""

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.types import Bools
from robust_swarm_env.world.obstacles import pair_distances


def adjacency(positions: ArrayLike, comm_range: float) -> Bools:
    """Link the robots that are closer than ``comm_range`` (Section III-A): (robots, robots)."""
    return pair_distances(np.asarray(positions, dtype=float)) < comm_range


def percolate(links: Bools, leaders: int, r: int) -> Bools:
    """Return the robots that bootstrap percolation activates (Section III-E).

    ``links`` is (..., robots, robots). All are activated exactly when the graph is strongly
    r-robust with respect to the first ``leaders`` robots (Lemma 1).
    """
    active = np.zeros(links.shape[:-1], dtype=bool)
    active[..., :leaders] = True
    while True:
        grown = active | ((links & active[..., None, :]).sum(axis=-1) >= r)
        if np.array_equal(grown, active):
            return active
        active = grown


def strong_robustness(positions: ArrayLike, leaders: int, comm_range: float) -> int:
    """Return the largest r for which the robots' graph is strongly r-robust, at most ``leaders``.

    ``positions`` is (robots, dimensions), leaders first.
    """
    links = adjacency(positions, comm_range)
    return next(r for r in range(leaders, -1, -1) if percolate(links, leaders, r).all())
