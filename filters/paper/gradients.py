"""The gradients of the paper's barriers, by the chain rule run backward from each follower.

A follower's barrier depends only on the robots within delta hops, so its gradient is sparse.
"""

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import between, scale
from robust_swarm_env.world.neighbors import span

# Each link's weight and its slope by the squared distance; then, for each round of the recursion
# and each robot, the activation and its slope by what the robot hears.
Layers = tuple[Floats, Floats, Floats, Floats]


@kernel
def gradient_bounds(p: Floats, near: tuple[Ints, Ints], layers: Layers, leaders: int) -> Floats:
    """Bound the sum of the magnitudes in each robot's gradient, at the cost of one."""
    first, others = near
    weights, slopes, active, rates = layers
    pulls, bounds = np.zeros(len(others)), np.zeros(active.shape)
    for i in range(leaders, len(p)):
        for slot in span(first, i):
            if slopes[slot]:
                x, y, z = between(p, i, others[slot])
                pulls[slot] = 4 * abs(slopes[slot]) * (abs(x) + abs(y) + abs(z))
    for k in range(1, len(active)):
        for i in range(leaders, len(p)):
            total = 0.0
            for slot in span(first, i):
                j = np.uint64(others[slot])
                total += abs(weights[slot]) * bounds[k - 1, j] + pulls[slot] * abs(active[k - 1, j])
            bounds[k, i] = rates[k, i] * total
    return bounds[-1]


@kernel
def sparse_gradients(
    p: Floats, near: tuple[Ints, Ints], layers: Layers, leaders: int, followers: Ints
) -> tuple[Ints, Ints, Floats]:
    """Return the gradients of some followers' barriers as CSR, with robots * d columns."""
    first, others = near
    weights, slopes, active, rates = layers
    n, d = p.shape
    begins = np.zeros(len(followers) + 1, np.int64)
    columns, values = np.empty(len(followers) * 32, np.int64), np.empty(len(followers) * 32)
    # ``seen[:count]`` are the robots reached so far, and ``marks`` says by which row.
    seen, marks = np.empty(n, np.int64), np.full(n, -1)
    shares, gradient = np.zeros((2, n)), np.zeros((n, 3))
    for row in range(len(followers)):
        seen[0], count, listed = followers[row], 1, 0
        marks[seen[0]], shares[(len(active) - 1) % 2, seen[0]] = row, 1.0
        for k in range(len(active) - 1, 0, -1):
            now, before, reached = shares[k % 2], shares[1 - k % 2], count
            for place in range(reached):
                i = seen[place]
                share, now[i] = now[i] * rates[k, i], 0.0
                if i < leaders:
                    continue
                for slot in span(first, i):
                    j = others[slot]
                    if place >= listed and marks[j] != row:
                        seen[count], marks[j] = j, row
                        count += 1
                    before[j] += share * weights[slot]
                    if slopes[slot]:
                        pull = scale(between(p, i, j), 2 * share * slopes[slot] * active[k - 1, j])
                        for axis in range(3):
                            gradient[i, axis] += pull[axis]
                            gradient[j, axis] -= pull[axis]
            listed = reached

        end = begins[row]
        if end + count * d > len(values):
            columns, values = _grown(columns, values, end, 2 * (end + count * d))
        for place in range(count):
            i = seen[place]
            for axis in range(d):
                columns[end], values[end], gradient[i, axis] = i * d + axis, gradient[i, axis], 0.0
                end += values[end] != 0.0
            shares[0, i] = 0.0
        begins[row + 1] = end
    return begins, columns[: begins[-1]], values[: begins[-1]]


@kernel
def _grown(columns: Ints, values: Floats, used: int, size: int) -> tuple[Ints, Floats]:
    more_columns, more_values = np.empty(size, np.int64), np.empty(size)
    for k in range(used):
        more_columns[k], more_values[k] = columns[k], values[k]
    return more_columns, more_values
