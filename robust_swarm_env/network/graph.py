"""The true communication graph, and its strong robustness by bootstrap percolation."""

from bisect import bisect_left
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.model import THROUGH_WALLS, Scenario
from robust_swarm_env.world.neighbors import Lists, pair_distances
from robust_swarm_env.world.obstacle_index import ObstacleIndex

from .links import LinkRule, link_lists, true_rule
from .witness import NO_OBSTACLES, Layout, percolate_by_rank

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def adjacency(positions: ArrayLike, comm_range: float) -> Bools:
    """Link the robots that are closer than ``comm_range`` (Section III-A): (robots, robots)."""
    return pair_distances(np.asarray(positions, dtype=float)) < comm_range


def percolate(links: "Bools | csr_array", leaders: int, r: int) -> Bools:
    """Return the robots that bootstrap percolation activates (Section III-E).

    ``links`` is (..., robots, robots), and row i marks those that robot i hears. All are activated
    exactly when the graph is strongly r-robust with respect to the first ``leaders`` (Lemma 1).
    """
    n = links.shape[-1]
    graphs = int(np.prod(links.shape[:-2]))
    if r < 1:
        return np.ones(links.shape[:-1], dtype=bool)
    # The graphs are percolated as one, in which robot i of graph g is number i * graphs + g.
    rows, heard = links.reshape((graphs * n, n)).nonzero()
    graph, hearer = np.divmod(rows.astype(np.int64), n)
    senders = heard * graphs + graph
    hearers = hearer * graphs + graph
    first = np.append(0, np.bincount(senders, minlength=n * graphs).cumsum())
    # With all robots in one place, all links rank the same.
    place = np.zeros((n * graphs, 2))
    layout = Layout(place, place, NO_OBSTACLES, LinkRule(1.0, THROUGH_WALLS))
    found = percolate_by_rank(layout, leaders * graphs, r, Lists(first, hearers[senders.argsort()]))
    return found.active.reshape(n, graphs).T.reshape(links.shape[:-1])


def strong_robustness(positions: ArrayLike, leaders: int, comm_range: float) -> int:
    """Return the largest r for which the robots' graph is strongly r-robust, at most ``leaders``.

    ``positions`` is (robots, dimensions), leaders first.
    """
    return _largest_r(adjacency(positions, comm_range), leaders)


def true_links(scenario: Scenario, points: Floats, ground: ObstacleIndex) -> "csr_array":
    """Return a scenario's true graph as a sparse (robots, robots) matrix."""
    from scipy.sparse import csr_array

    first, others = link_lists(points, ground, true_rule(scenario))
    return csr_array((np.ones(len(others)), others, first), shape=(len(points),) * 2)


def true_robustness(scenario: Scenario, points: Floats, ground: ObstacleIndex) -> int:
    """Return ``strong_robustness`` for a scenario's true graph."""
    return _largest_r(true_links(scenario, points, ground), scenario.leaders)


def _largest_r(links: "Bools | csr_array", leaders: int) -> int:
    return bisect_left(
        range(1, leaders + 1), True, key=lambda r: not percolate(links, leaders, r).all()
    )
