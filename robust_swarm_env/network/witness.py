"""The witness: r links for each follower that prove the graph strongly r-robust.

Percolate from the leaders, always activating the follower whose r-th shortest link to active
robots is shortest, as Prim's algorithm would. The longest link chosen is the *critical range*:
the graph is strongly r-robust exactly for ranges above it. With line of sight, a link near an
obstacle counts as longer (``link_rank``), and a blocked one as out of range.
"""

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import between, dot
from robust_swarm_env.scenario.columns import COLUMNS
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.ground import Ground, ground_of
from robust_swarm_env.world.neighbors import neighbor_lists

from .links import hull_of, link_rank, true_sight

# The obstacles, the range, and the ``sight`` of ``links``.
View = tuple[Ground, float, float]
_OPEN_GROUND = ground_of(np.empty((0, COLUMNS)))


@kernel
def find_witness(
    p: Floats, q: Floats, leaders: int, r: int, radius: float, near: tuple[Ints, Ints], view: View
) -> tuple[Ints, float]:
    """Return the witness links (links, 2) as (follower, parent), and the critical range.

    A link's length is the larger of its lengths at ``p`` and at ``q``, both (robots, dimensions).
    ``near`` is ``neighbor_lists(q, radius)``; the search widens if that is not enough.
    """
    parents, critical = _percolate(p, q, leaders, r, near, view)
    while critical >= radius and radius < 1e12:
        radius *= 2
        parents, critical = _percolate(p, q, leaders, r, neighbor_lists(q, radius), view)
    links = np.empty(((len(p) - leaders) * r, 2), np.int64)
    for k in range(len(links)):
        links[k, 0] = leaders + k // r
        links[k, 1] = parents[leaders + k // r, k % r]
    return links, critical


@kernel
def _percolate(
    p: Floats, q: Floats, leaders: int, r: int, near: tuple[Ints, Ints], view: View
) -> tuple[Ints, float]:
    n = len(p)
    first, others = near
    ground, comm_range, sight = view
    parents = np.zeros((n, r), np.int64)
    squares = np.full((n, r), np.inf)
    active = np.zeros(n, np.bool_)
    # A tournament tree: leaf n + i holds follower i's key, and each node the least below it.
    tree = np.full(2 * n, np.inf)
    critical = 0.0
    for turn in range(n):
        i = turn
        if turn >= leaders:
            critical = max(critical, tree[1])
            if critical == np.inf:
                break
            i = _pop_least(tree, n)
        active[i] = True
        for slot in range(first[i], first[i + 1]):
            j = others[slot]
            if active[j] or j < leaders:
                continue
            now, stopped = between(p, i, j), between(q, i, j)
            square = max(dot(now, now), dot(stopped, stopped))
            k = r - 1
            if sight >= 0 and square < squares[j, k]:
                square = link_rank(hull_of(p, q, i, j), ground, comm_range, sight) ** 2
            if square >= squares[j, k]:
                continue
            while k > 0 and squares[j, k - 1] > square:
                squares[j, k], parents[j, k] = squares[j, k - 1], parents[j, k - 1]
                k -= 1
            squares[j, k], parents[j, k] = square, i
            node = n + j
            while node > 0 and tree[node] > squares[j, r - 1]:
                tree[node] = squares[j, r - 1]
                node //= 2
    return parents, np.sqrt(critical)


@inline
def _pop_least(tree: Floats, n: int) -> int:
    node = 1
    while node < n:
        node = 2 * node + (tree[2 * node + 1] < tree[2 * node])
    least = node - n
    tree[node] = np.inf
    while node > 1:
        node //= 2
        tree[node] = min(tree[2 * node], tree[2 * node + 1])
    return least


def witness_at(
    points: Floats,
    leaders: int,
    r: int,
    comm_range: float,
    ground: Ground = _OPEN_GROUND,
    sight: float = -1.0,
) -> tuple[Ints, float]:
    """Return ``find_witness`` for robots at rest."""
    near = neighbor_lists(points, comm_range)
    return find_witness(points, points, leaders, r, comm_range, near, (ground, comm_range, sight))


def true_witness(scenario: Scenario, points: Floats, ground: Ground) -> tuple[Ints, float]:
    """Return ``witness_at`` for a scenario's true graph."""
    s = scenario
    return witness_at(points, s.leaders, s.robustness, s.comm_range, ground, true_sight(s))
