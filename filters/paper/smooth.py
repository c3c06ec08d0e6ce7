"""The paper's smooth bootstrap percolation (Section IV), with its derivatives.

    a_ij    = sigma_{s_a, q_a}((R^2 - |p_i - p_j|^2)^exponent)  within range, else 0
    pi_i(k) = sigma_{s, q}(sum_j a_ij pi_j(k - 1) - r)          for followers; leaders stay at 1
    h_i     = pi_i(delta) - epsilon

If h >= 0 for every follower, the graph is strongly r-robust (Proposition 1).
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import between, dot, scale, store
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.neighbors import Lists, neighbor_lists, span

from .gradients import Recursion, sparse_gradients


class Smoothing(NamedTuple):
    """The paper's parameter set B, with the graph's own numbers."""

    s: float
    s_a: float
    q: float
    q_a: float
    epsilon: float
    comm_range: float
    exponent: int
    delta: int
    leaders: int
    robustness: int


# With no rounds there are no barriers.
NO_SMOOTHING = Smoothing(1.0, 1.0, 0.5, 0.5, 0.0, 1.0, 3, delta=0, leaders=0, robustness=0)


def smoothing_of(scenario: Scenario) -> Smoothing:
    """Collect a scenario's constants, or refuse r >= l as the paper does (Remark 1)."""
    s = scenario
    b = scenario.barrier
    if s.robustness >= s.leaders:
        raise ValueError(
            f"robustness: the paper's barrier needs r <= leaders - 1, but r = {s.robustness} and "
            f"leaders = {s.leaders}. Each smooth link weighs less than 1, so r leaders never "
            "activate a follower (Remark 1). Add a leader, or use the 'minimal' shield"
        )
    # The default gives a link of the same relative length the same weight at any range.
    s_a = b.s_a or {2: 1.4, 3: 0.3}[b.exponent] * (3 / s.tightened.comm_range) ** (2 * b.exponent)
    graph = (s.tightened.comm_range, b.exponent, b.delta, s.leaders, s.robustness)
    return Smoothing(b.s, s_a, b.q, b.q_a, b.epsilon, *graph)


@inline
def sigmoid(y: float, s: float, q: float) -> tuple[float, float, float]:
    """Return sigma_{s, q}(y) of Section II, and its first two derivatives."""
    rise = q / (q + math.exp(min(-s * y, 700.0)))
    slope = (1 + q) * s * rise * (1 - rise)
    return (1 + q) * rise - q, slope, s * slope * (1 - 2 * rise)


@inline
def smooth_adjacency(square: float, c: Smoothing) -> tuple[float, float, float]:
    """Return a_ij of Section IV-A for a squared distance, and two derivatives by that square."""
    z = max(c.comm_range**2 - square, 0.0)
    y, dy, ddy = (z * z, 2 * z, 2.0 * (z > 0)) if c.exponent == 2 else (z * z * z, 3 * z * z, 6 * z)
    if c.s_a * y > 45:
        # Most links are this short, where the sigmoid is 1 to the last bit.
        return 1.0, 0.0, 0.0
    value, slope, bend = sigmoid(y, c.s_a, c.q_a)
    return value, -slope * dy, bend * dy * dy + slope * ddy


@kernel
def percolate_smoothly(p: Floats, links: Lists, c: Smoothing) -> Recursion:
    """Run the recursion of Section IV-A over some links."""
    first, others = links
    n = len(p)
    # Each pair is weighed once. The lists are in order, so ``back[j]`` is j's next link back.
    a = np.empty(len(others))
    da_dsquare = np.empty(len(others))
    back = first[:n].copy()
    for i in range(n):
        for link in range(np.uint64(back[i]), np.uint64(first[i + 1])):
            j = np.uint64(others[link])
            offset = between(p, i, others[link])
            a[link], da_dsquare[link], _ = smooth_adjacency(dot(offset, offset), c)
            mirror = np.uint64(back[j])
            a[mirror] = a[link]
            da_dsquare[mirror] = da_dsquare[link]
            back[j] += 1

    sloped = Lists(np.zeros(n + 1, np.int64), np.empty(len(others), np.int64))
    da_dp = np.empty((len(others), 3))
    count = 0
    for i in range(c.leaders, n):
        for link in span(first, i):
            store(da_dp[count], scale(between(p, i, others[link]), 2 * da_dsquare[link]))
            sloped.items[count] = others[link]
            count += da_dsquare[link] != 0.0
        sloped.first[i + 1] = count

    pi, slope = np.zeros((n, c.delta + 1)), np.zeros((n, c.delta + 1))
    pi[: c.leaders] = 1.0
    for k in range(1, c.delta + 1):
        for i in range(c.leaders, n):
            heard = 0.0
            for link in span(first, i):
                heard += a[link] * pi[np.uint64(others[link]), k - 1]
            pi[i, k], slope[i, k], _ = sigmoid(heard - c.robustness, c.s, c.q)
    return Recursion(links, a, sloped, da_dp, pi, slope, c.leaders)


def robustness_barrier(p: Floats, c: Smoothing) -> tuple[Floats, Floats]:
    """Return h (followers,) of Section IV-B and its gradient (followers, robots * d)."""
    recursion = percolate_smoothly(p, neighbor_lists(p, c.comm_range), c)
    first, columns, values = sparse_gradients(recursion, np.arange(c.leaders, len(p)), p.shape[1])
    gradient = np.zeros((len(p) - c.leaders, p.size))
    gradient[np.arange(len(gradient)).repeat(np.diff(first)), columns] = values
    return recursion.pi[c.leaders :, -1] - c.epsilon, gradient


@kernel
def robustness_curvature(p: Floats, v: Floats, c: Smoothing) -> Floats:
    """Return v' (d^2 h / dp^2) v of Theorem 2, (followers,), without forming the Hessian.

    It is the second time derivative of h along p + t v, carried through the recursion.
    """
    n = len(p)
    first, others = neighbor_lists(p, c.comm_range)
    # jet[layer, i] holds pi_i and its first two time derivatives.
    jet = np.zeros((2, n, 3))
    jet[:, : c.leaders, 0] = 1.0
    for k in range(c.delta):
        old = k % 2
        new = 1 - k % 2
        for i in range(c.leaders, n):
            y = dy = ddy = 0.0
            for j in others[first[i] : first[i + 1]]:
                offset, drift = between(p, i, j), between(v, i, j)
                a, slope, bend = smooth_adjacency(dot(offset, offset), c)
                growth = 2 * dot(offset, drift)
                da = slope * growth
                dda = bend * growth**2 + slope * 2 * dot(drift, drift)
                y += a * jet[old, j, 0]
                dy += da * jet[old, j, 0] + a * jet[old, j, 1]
                ddy += dda * jet[old, j, 0] + 2 * da * jet[old, j, 1] + a * jet[old, j, 2]
            jet[new, i, 0], slope, bend = sigmoid(y - c.robustness, c.s, c.q)
            jet[new, i, 1] = slope * dy
            jet[new, i, 2] = bend * dy * dy + slope * ddy
    return jet[c.delta % 2, c.leaders :, 2].copy()
