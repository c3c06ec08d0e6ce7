"""The gradients of the paper's barriers, by the chain rule run backward from each follower.

A follower's barrier depends only on the robots within delta hops, so its gradient is sparse.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.world.neighbors import span

# So many followers' gradients are found together, four at a time, which shares the indexing.
_LANES = 16


class Layers(NamedTuple):
    """The recursion's numbers. Only long links have a slope, and those are listed apart."""

    weights: Floats  # of each link of ``near``
    first: Ints  # robot i's long links are first[i]:first[i + 1] of the next two
    others: Ints
    pulls: Floats  # (long links, 3): the weight's gradient by the robot's own position
    active: Floats  # (robots, rounds + 1)
    rates: Floats  # the same: the slope of each activation by what the robot hears


@kernel
def gradient_bounds(near: tuple[Ints, Ints], layers: Layers, leaders: int) -> Floats:
    """Bound the sum of the magnitudes in each robot's gradient, at the cost of one."""
    weights, first, others, pulls, active, rates = layers
    bounds = np.zeros((active.shape[1], len(active)))
    for k in range(1, len(bounds)):
        for i in range(leaders, len(active)):
            total = 0.0
            for slot in span(near[0], i):
                total += abs(weights[slot]) * bounds[k - 1, np.uint64(near[1][slot])]
            for slot in span(first, i):
                size = abs(pulls[slot, 0]) + abs(pulls[slot, 1]) + abs(pulls[slot, 2])
                total += 2 * size * abs(active[np.uint64(others[slot]), k - 1])
            bounds[k, i] = rates[i, k] * total
    final: Floats = bounds[-1]
    return final


@kernel
def sparse_gradients(
    near: tuple[Ints, Ints], layers: Layers, leaders: int, followers: Ints, d: int
) -> tuple[Ints, Ints, Floats]:
    """Return the gradients of some followers' barriers as CSR, with robots * d columns."""
    n, rounds = len(layers.active), layers.active.shape[1] - 1
    begins = np.zeros(len(followers) + 1, np.int64)
    columns, values = np.empty(len(followers) * 48, np.int64), np.empty(len(followers) * 48)
    # ``seen[:hops[k]]`` are the robots within k hops, and ``marks`` says for which block.
    seen, hops, marks = np.empty(n + 1, np.int64), np.empty(rounds + 1, np.int64), np.full(n, -1)
    lanes = min((len(followers) + 3) // 4 * 4, _LANES)
    shares, gradient = np.zeros((rounds + 1, n, lanes)), np.zeros((d, n, lanes))
    for row in range(0, len(followers), _LANES):
        block = followers[row : row + _LANES]
        _reach(near, leaders, block, seen, hops, marks)
        for lane in range(len(block)):
            shares[rounds, block[lane], lane] = 1.0
        _backward(near, layers, leaders, seen, hops, shares)
        _pull(layers, seen[: hops[rounds - 1]], shares, gradient)
        end, most = begins[row], len(block) * hops[rounds] * d
        if end + most > len(values):
            columns, values = _grown(columns, values, end, 2 * (end + most))
        for lane in range(len(block)):
            for place in range(hops[rounds]):
                for axis in range(d):
                    i, slot = np.uint64(seen[place]), np.uint64(end)
                    columns[slot], values[slot] = seen[place] * d + axis, gradient[axis, i, lane]
                    end += values[slot] != 0.0
                    gradient[axis, i, lane] = 0.0
            begins[row + lane + 1] = end
    return begins, columns[: begins[-1]], values[: begins[-1]]


@inline
def _reach(
    near: tuple[Ints, Ints], leaders: int, block: Ints, seen: Ints, hops: Ints, marks: Ints
) -> None:
    count, done, mark = len(block), 0, block[0]
    for place in range(count):
        seen[place], marks[block[place]] = block[place], mark
    hops[0] = count
    for k in range(1, len(hops)):
        while done < hops[k - 1] and count < len(marks):
            if seen[done] >= leaders:
                for slot in span(near[0], seen[done]):
                    j = seen[count] = near[1][slot]
                    count += marks[j] != mark
                    marks[j] = mark
            done += 1
        hops[k] = count


@inline
def _backward(
    near: tuple[Ints, Ints], layers: Layers, leaders: int, seen: Ints, hops: Ints, shares: Floats
) -> None:
    """``shares[k, i]`` becomes the barriers' slopes by what robot i hears in round k."""
    rounds = len(hops) - 1
    for k in range(rounds, 0, -1):
        for place in range(hops[rounds - k]):
            i = seen[place]
            own, rate = shares[k, i], layers.rates[i, k]
            for lane in range(len(own)):
                own[lane] *= rate
            if k == 1 or i < leaders:
                continue
            for x in range(0, len(own), 4):
                a, b, c, d = _four(own, x)
                for slot in span(near[0], i):
                    _add(
                        shares[k - 1, np.uint64(near[1][slot])], x, layers.weights[slot], a, b, c, d
                    )


@inline
def _pull(layers: Layers, robots: Ints, shares: Floats, gradient: Floats) -> None:
    """Add up what moving each long link does, and clear ``shares``."""
    for i in robots:
        for slot in span(layers.first, i):
            j = np.uint64(layers.others[slot])
            for x in range(0, shares.shape[2], 4):
                a = b = c = d = 0.0
                for k in range(len(shares) - 1):
                    (e, f, g, h), heard = _four(shares[k + 1, i], x), layers.active[j, k]
                    a, b, c, d = a + heard * e, b + heard * f, c + heard * g, d + heard * h
                for axis in range(len(gradient)):
                    _add(gradient[axis, i], x, layers.pulls[slot, axis], a, b, c, d)
                    _add(gradient[axis, j], x, -layers.pulls[slot, axis], a, b, c, d)
        for k in range(len(shares)):
            for lane in range(shares.shape[2]):
                shares[k, i, lane] = 0.0


@inline
def _four(row: Floats, x: int) -> tuple[float, float, float, float]:
    return row[np.uint64(x)], row[np.uint64(x + 1)], row[np.uint64(x + 2)], row[np.uint64(x + 3)]


@inline
def _add(row: Floats, x: int, factor: float, a: float, b: float, c: float, d: float) -> None:
    e, f, g, h = _four(row, x)
    row[np.uint64(x)], row[np.uint64(x + 1)] = e + factor * a, f + factor * b
    row[np.uint64(x + 2)], row[np.uint64(x + 3)] = g + factor * c, h + factor * d


@kernel
def _grown(columns: Ints, values: Floats, used: int, size: int) -> tuple[Ints, Floats]:
    more_columns, more_values = np.empty(size, np.int64), np.empty(size)
    for k in range(used):
        more_columns[k], more_values[k] = columns[k], values[k]
    return more_columns, more_values
