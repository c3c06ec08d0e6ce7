"""The two baselines of the paper's Table I (Section VI-A, 3), on the other shields' constraints."""

from typing import Any

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.network.graph import percolate
from robust_swarm_env.network.links import LinkRule, hull_of, link_rank
from robust_swarm_env.simulation.shielding import BatchResult
from robust_swarm_env.world.obstacle_index import ObstacleIndex, index_obstacles

from .base import UnsafeStartError
from .certified import NO_LINKS, QPShield
from .pipeline import Problem

_EDGE_PROBABILITY = 0.3
_LINK_GAIN = 0.5
_STEEPNESS = 6.0
_EIGENVALUES = 12


class FixedTopologyShield(QPShield):
    """Baseline 1: keep every edge of one random, strongly r-robust graph in range."""

    def _adapt(self) -> None:
        self._limits = self._limits._replace(link_gain=min(_LINK_GAIN, 1 / self.scenario.dt))
        self._topologies: dict[int, Ints] = {}

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        previous = self._topologies.pop(index, NO_LINKS)
        try:
            super().start(index, p, v, obstacles, seed)
        except UnsafeStartError:
            self._topologies[index] = previous
            raise
        self._draw(index, p, v, obstacles, seed)

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        # A stand-alone shield draws its graph from the first robust state that it sees.
        for index in range(len(p)):
            if not len(self._links(index)):
                self._draw(index, p[index], v[index], obstacles[index], seed=index)
        return super().filter(p, v, desired, obstacles, movers)

    def _links(self, index: int) -> Ints:
        return self._topologies.get(index, NO_LINKS)

    def _all_links(self, worlds: int) -> tuple[Ints, Ints]:
        links = [self._links(index) for index in range(worlds)]
        return np.concatenate(links), np.cumsum([0, *map(len, links)])

    def _draw(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        s = self.scenario
        limits = self._limits
        rule = LinkRule(limits.comm_range, limits.sight)
        possible = _keepable(p, p + limits.lead * v, index_obstacles(obstacles), rule)
        if percolate(possible, s.leaders, s.robustness).all():
            self._topologies[index] = random_topology(possible, s.leaders, s.robustness, seed)


@kernel
def _keepable(p: Floats, q: Floats, obstacle_index: ObstacleIndex, rule: LinkRule) -> Bools:
    links = np.zeros((len(p), len(p)), np.bool_)
    for i in range(len(p)):
        for j in range(i):
            rank = link_rank(hull_of(p, q, i, j), obstacle_index, rule)
            links[i, j] = links[j, i] = rank < rule.comm_range
    return links


def random_topology(possible: Any, leaders: int, r: int, seed: int) -> Ints:
    """Draw a strongly r-robust Erdos-Renyi subgraph of ``possible``; return its edges (k, 2).

    Where the paper's edge probability gives none (a large r, say), the probability grows.
    """
    rng = np.random.default_rng(seed)
    n = len(possible)
    batch = max(1, 100_000 // n**2)
    for attempt in range(1000):
        probability = _EDGE_PROBABILITY + 0.01 * max(attempt - 50, 0)
        upper = np.triu(possible) & (rng.random((batch, n, n), dtype=np.float32) < probability)
        graphs = upper | upper.swapaxes(1, 2)
        graphs = graphs[(graphs[:, leaders:].sum(axis=2) >= r).all(axis=1)]
        robust = graphs[percolate(graphs, leaders, r).all(axis=1)]
        if len(robust):
            return np.ascontiguousarray(np.argwhere(np.triu(robust[0])))
    raise ValueError(f"the links in range are not strongly {r}-robust")


class ConnectivityShield(QPShield):
    """Baseline 2: keep lambda_2 above 2 (r - 1), for r-robustness, but not the strong kind."""

    is_guaranteed = False
    refused_keys = ("line_of_sight",)

    def _adapt(self) -> None:
        self._limits = self._limits._replace(robustness=0)
        self._all_compiled = False

    def _with_own_constraints(self, problem: Problem) -> tuple[Problem, dict[str, Any]]:
        s = self.scenario
        q = problem.state.q
        # The next eigenvalues have constraints too, or lambda_3 would fall past lambda_2 unseen.
        eigenvalues, gradients = laplacian_spectrum(q, self._limits.comm_range)
        h = eigenvalues - 2 * (s.robustness - 1) - 0.01
        rows = gradients.reshape(len(h), q.size), s.composition.connectivity_gain * h
        return self._with_constraints(problem, *rows), {"connectivity": h.min(initial=np.inf)}


def laplacian_spectrum(p: Floats, comm_range: float) -> tuple[Floats, Floats]:
    """Return the sigmoid-weighted Laplacian's eigenvalues from lambda_2 on, and their gradients."""
    offsets = p[:, None] - p[None]
    distances = np.linalg.norm(offsets, axis=-1)
    weights = 0.5 * (1 + np.tanh(0.5 * _STEEPNESS * (comm_range - distances)))
    eigenvalues, eigenvectors = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
    modes = eigenvectors.T[1 : 1 + _EIGENVALUES]
    slopes = -_STEEPNESS * weights * (1 - weights) / np.maximum(distances, 1e-12)
    pulls = slopes * (modes[:, :, None] - modes[:, None]) ** 2
    return eigenvalues[1 : 1 + _EIGENVALUES], np.einsum("mij,ijk->mik", pulls, offsets)
