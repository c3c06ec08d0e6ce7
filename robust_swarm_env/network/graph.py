"""The true communication graph, and its strong robustness by bootstrap percolation."""

from bisect import bisect_left
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.ground import Ground
from robust_swarm_env.world.neighbors import pair_distances

from .links import link_lists, true_sight

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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


def true_links(scenario: Scenario, points: Floats, ground: Ground) -> "csr_array":
    """Return a scenario's true graph as a sparse (robots, robots) matrix."""
    from scipy.sparse import csr_array

    first, others = link_lists(points, scenario.comm_range, ground, true_sight(scenario))
    return csr_array((np.ones(len(others)), others, first), shape=(len(points),) * 2)


def reached(links: "csr_array", leaders: int, r: int) -> Bools:
    """Do as ``percolate`` does, on one sparse graph."""
    active = np.arange(links.shape[0]) < leaders
    while (fresh := ~active & (links @ active >= r)).any():
        active |= fresh
    return active


def true_robustness(scenario: Scenario, points: Floats, ground: Ground) -> int:
    """Return ``strong_robustness`` for a scenario's true graph."""
    links, leaders = true_links(scenario, points, ground), scenario.leaders
    failing = bisect_left(
        range(leaders + 1), True, key=lambda r: not reached(links, leaders, r).all()
    )
    return failing - 1
