"""The witness: r links for each follower that prove the graph strongly r-robust.

Percolate from the leaders, always activating the follower whose r-th shortest link to active
robots is shortest, as Prim's algorithm would. Those r links lead to its *parents*. The longest link
chosen is the *critical range*: the graph is strongly r-robust exactly for ranges above it. A link's
length here is its rank (see ``links``).

This is the one percolation of the shields, the starts and the pictures. The monitor has its own.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env._support.vectors import between, dot
from robust_swarm_env.scenario.columns import COLUMNS
from robust_swarm_env.scenario.model import THROUGH_WALLS, Scenario
from robust_swarm_env.world.neighbors import Lists, neighbor_lists, span
from robust_swarm_env.world.obstacle_index import ObstacleIndex, index_obstacles

from .links import LinkRule, hull_of, link_rank, true_rule

NO_OBSTACLES = index_obstacles(np.empty((0, COLUMNS)))


class Layout(NamedTuple):
    """What gives each link its rank."""

    p: Floats
    q: Floats
    obstacle_index: ObstacleIndex
    rule: LinkRule


class Percolation(NamedTuple):
    active: Bools  # (robots,)
    parents: Ints  # (robots, r), of the active followers
    critical_range: float  # infinite unless all are active


class Witness(NamedTuple):
    links: Ints  # (links, 2): a follower and one of its parents
    critical_range: float


@kernel
def find_witness(layout: Layout, leaders: int, r: int, radius: float, near: Lists) -> Witness:
    """``near`` is ``neighbor_lists(q, radius)``; the search widens if that is not enough."""
    found = percolate_by_rank(layout, leaders, r, near)
    while found.critical_range >= radius and radius < 1e12:
        radius *= 2
        found = percolate_by_rank(layout, leaders, r, neighbor_lists(layout.q, radius))
    links = np.empty(((len(layout.p) - leaders) * r, 2), np.int64)
    for k in range(len(links)):
        follower = leaders + k // r
        links[k, 0] = follower
        links[k, 1] = found.parents[follower, k % r]
    return Witness(links, found.critical_range)


@kernel
def percolate_by_rank(layout: Layout, leaders: int, r: int, near: Lists) -> Percolation:
    """Percolate over the links ``near``."""
    p, q, obstacle_index, rule = layout
    n = len(p)
    # Each follower's r shortest links to active robots so far, in order, and their squared ranks.
    parents = np.zeros((n, r), np.int64)
    squares = np.full((n, r), np.inf)
    active = np.zeros(n, np.bool_)
    waiting = np.full(2 * n, np.inf)
    critical = 0.0
    if r == 0:
        active[:] = True
        return Percolation(active, parents, 0.0)
    for turn in range(n):
        i = turn
        if turn >= leaders:
            critical = max(critical, _least_key(waiting))
            if critical == np.inf:
                break
            i = _pop_least(waiting)
        active[i] = True
        for slot in span(near.first, i):
            j = near.items[slot]
            if active[j] or j < leaders:
                continue
            now, stopped = between(p, i, j), between(q, i, j)
            square = max(dot(now, now), dot(stopped, stopped))
            k = r - 1
            if rule.sight != THROUGH_WALLS and square < squares[j, k]:
                square = link_rank(hull_of(p, q, i, j), obstacle_index, rule) ** 2
            if square >= squares[j, k]:
                continue
            while k > 0 and squares[j, k - 1] > square:
                squares[j, k] = squares[j, k - 1]
                parents[j, k] = parents[j, k - 1]
                k -= 1
            squares[j, k] = square
            parents[j, k] = i
            _lower_key(waiting, j, squares[j, r - 1])
    return Percolation(active, parents, np.sqrt(critical))


# The waiting followers are a tournament tree: leaf n + i holds follower i's key, and each other
# node k the lesser of nodes 2 k and 2 k + 1.


@inline
def _least_key(tree: Floats) -> float:
    least: float = tree[1]
    return least


@inline
def _lower_key(tree: Floats, i: int, key: float) -> None:
    node = len(tree) // 2 + i
    while node > 0 and tree[node] > key:
        tree[node] = key
        node //= 2


@inline
def _pop_least(tree: Floats) -> int:
    n = len(tree) // 2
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
    ground: ObstacleIndex = NO_OBSTACLES,
    sight: float = THROUGH_WALLS,
) -> Witness:
    """Return the witness of robots at rest."""
    layout = Layout(points, points, ground, LinkRule(float(comm_range), sight))
    return find_witness(layout, leaders, r, comm_range, neighbor_lists(points, comm_range))


def true_witness(scenario: Scenario, points: Floats, ground: ObstacleIndex) -> Witness:
    """Return ``witness_at`` for a scenario's true graph."""
    comm_range, sight = true_rule(scenario)
    return witness_at(points, scenario.leaders, scenario.robustness, comm_range, ground, sight)
