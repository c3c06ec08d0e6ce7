"""The gradients of the paper's barriers, by the chain rule run backward from each follower.

A follower's barrier depends only on the robots within delta hops, so its gradient is sparse.
Those of LANES followers are found together, one in each lane of a row.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.lanes import LANES, blend
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.world.neighbors import span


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
    # Row k n + i of ``shares`` is robot i in round k; row i d + axis of ``gradient`` is its axis.
    shares, gradient = np.zeros(((rounds + 1) * n, LANES)), np.zeros((n * d, LANES))
    for row in range(0, len(followers), LANES):
        block = followers[row : row + LANES]
        _reach(near, leaders, block, seen, hops, marks)
        for lane in range(len(block)):
            shares[rounds * n + block[lane], lane] = 1.0
        _backward(near, layers, leaders, seen, hops, shares)
        _pull(layers, seen[: hops[rounds - 1]], shares, gradient, d)
        end, most = begins[row], len(block) * hops[rounds] * d
        if end + most > len(values):
            columns, values = _grown(columns, values, end, 2 * (end + most))
        for lane in range(len(block)):
            for place in range(hops[rounds]):
                for column in range(seen[place] * d, seen[place] * d + d):
                    slot, value = np.uint64(end), gradient[np.uint64(column), lane]
                    columns[slot], values[slot] = column, value
                    end += value != 0.0
            begins[row + lane + 1] = end
        for place in range(hops[rounds]):
            for column in range(seen[place] * d, seen[place] * d + d):
                blend(0.0, gradient, column, 0.0, gradient, column)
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
    """``shares`` becomes the barriers' slopes by what each robot hears in each round."""
    rounds, n = len(hops) - 1, len(layers.active)
    for k in range(rounds, 0, -1):
        for place in range(hops[rounds - k]):
            i = seen[place]
            own = k * n + i
            blend(layers.rates[i, k], shares, own, 0.0, shares, own)
            if k > 1 and i >= leaders:
                for slot in span(near[0], i):
                    heard = (k - 1) * n + near[1][slot]
                    blend(1.0, shares, heard, layers.weights[slot], shares, own)


@inline
def _pull(layers: Layers, robots: Ints, shares: Floats, gradient: Floats, d: int) -> None:
    """Add up what moving each long link does, and clear ``shares``. Its round 0 is scratch."""
    n, rounds = len(layers.active), layers.active.shape[1] - 1
    for i in robots:
        for slot in span(layers.first, i):
            j = layers.others[slot]
            blend(0.0, shares, i, layers.active[np.uint64(j), 0], shares, n + i)
            for k in range(1, rounds):
                blend(1.0, shares, i, layers.active[np.uint64(j), k], shares, (k + 1) * n + i)
            for axis in range(d):
                blend(1.0, gradient, i * d + axis, layers.pulls[slot, axis], shares, i)
                blend(1.0, gradient, j * d + axis, -layers.pulls[slot, axis], shares, i)
        for k in range(1, rounds + 1):
            blend(0.0, shares, k * n + i, 0.0, shares, k * n + i)


@kernel
def _grown(columns: Ints, values: Floats, used: int, size: int) -> tuple[Ints, Floats]:
    more_columns, more_values = np.empty(size, np.int64), np.empty(size)
    for k in range(used):
        more_columns[k], more_values[k] = columns[k], values[k]
    return more_columns, more_values
