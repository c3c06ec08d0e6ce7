"""The gradient of follower f's barrier h = pi_f(delta) - epsilon, by the chain rule run backward.

In round k, follower i hears y_i(k) = sum_j a_ij pi_j(k - 1) - r, and pi_i(k) = sigma(y_i(k)); see
``smooth``, where delta is the number of rounds and p the points that h is taken at.
Write m_i(k) for the *adjoint* dh / dy_i(k). Then

    (1)  m_f(delta) = sigma'(y_f(delta))
    (2)  m_j(k - 1) = sigma'(y_j(k - 1)) sum_i a_ij m_i(k)
    (3)  dh / da_ij = sum_k m_i(k) pi_j(k - 1)
    (4)  each link adds (dh / da_ij) (da_ij / dp_i) to dh / dp_i, and takes it from dh / dp_j.

Only robots within delta hops of f have a part in this, so the gradient is sparse. A *block* of up
to LANES followers is done at once: each number above is an array, with a lane for each follower.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.lanes import LANES, add_scaled, clear, multiply
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.world.neighbors import Lists, span


class Recursion(NamedTuple):
    """The numbers of the smooth percolation at one state."""

    links: Lists
    a: Floats  # a_ij, for each entry of ``links``
    sloped: Lists  # for each follower i, the j whose link is long enough for a_ij to vary
    da_dp: Floats  # (entries of ``sloped``, 3): da_ij / dp_i
    pi: Floats  # (robots, delta + 1)
    slope: Floats  # (robots, delta + 1): sigma'(y_i(k)), and 0 for a leader
    leaders: int


class Gradients(NamedTuple):
    """A matrix in CSR form, with a row for each follower and a column for each coordinate."""

    first: Ints
    columns: Ints
    values: Floats


class _Reach(NamedTuple):
    """The robots that a block's barriers depend on, nearest first."""

    robots: Ints  # with a spare place, since each candidate is written before it is counted
    within: Ints  # the first ``within[k]`` of them are at most k hops from the block
    is_listed: Bools  # by robot


@kernel
def gradient_bounds(recursion: Recursion) -> Floats:
    """Bound from above the 1-norm of each robot's gradient, by the triangle inequality.

    One forward pass does so for all robots, and shows whose gradient is too small to matter:

        bound_i(k) = sigma' sum_j (|a_ij| bound_j(k - 1) + 2 |da_ij / dp_i| |pi_j(k - 1)|),

    where the 2 counts both ends of the link.
    """
    links, a, sloped, da_dp, pi, slope, leaders = recursion
    bounds = np.zeros((pi.shape[1], len(pi)))  # by round, and robot
    for k in range(1, len(bounds)):
        for i in range(leaders, len(pi)):
            total = 0.0
            for link in span(links.first, i):
                total += abs(a[link]) * bounds[k - 1, np.uint64(links.items[link])]
            for link in span(sloped.first, i):
                size = abs(da_dp[link, 0]) + abs(da_dp[link, 1]) + abs(da_dp[link, 2])
                total += 2 * size * abs(pi[np.uint64(sloped.items[link]), k - 1])
            bounds[k, i] = slope[i, k] * total
    last_round: Floats = bounds[-1]
    return last_round


@kernel
def sparse_gradients(recursion: Recursion, followers: Ints, d: int) -> Gradients:
    """Return the gradients of some followers' barriers, in d dimensions."""
    n = len(recursion.pi)
    delta = recursion.pi.shape[1] - 1
    guess = 48 * len(followers)  # entries; there is more room when it is needed
    out = Gradients(
        np.zeros(len(followers) + 1, np.int64), np.empty(guess, np.int64), np.empty(guess)
    )
    reach = _Reach(np.empty(n + 1, np.int64), np.empty(delta + 1, np.int64), np.zeros(n, np.bool_))
    # Both are zero between blocks.
    adjoint = np.zeros((delta + 1, n, LANES))
    dh_dp = np.zeros((n, d, LANES))
    dh_da = np.empty(LANES)
    for row in range(0, len(followers), LANES):
        block = followers[row : row + LANES]
        _find_reach(recursion, block, reach)
        _propagate_adjoints(recursion, block, reach, adjoint)
        # Robots within delta - 1 hops hear, and those within delta are heard.
        for place in range(reach.within[delta - 1]):
            _add_links_of(reach.robots[place], recursion, adjoint, dh_da, dh_dp)
        reached = reach.robots[: reach.within[delta]]
        needed = out.first[row] + len(block) * len(reached) * d
        if needed > len(out.values):
            out = _enlarged(out, out.first[row], 2 * needed)
        for lane in range(len(block)):
            _write_constraint(out, row + lane, dh_dp, lane, reached)
        _clear_block(reached, reach, adjoint, dh_dp)
    end = out.first[-1]
    return Gradients(out.first, out.columns[:end], out.values[:end])


@inline
def _find_reach(recursion: Recursion, block: Ints, reach: _Reach) -> None:
    """Search breadth first from the block. A leader hears no one, so no path leads through it."""
    robots, within, is_listed = reach
    count = len(block)
    done = 0
    for place in range(count):
        robots[place] = block[place]
        is_listed[block[place]] = True
    within[0] = count
    for hops in range(1, len(within)):
        while done < within[hops - 1] and count < len(is_listed):
            if robots[done] >= recursion.leaders:
                for link in span(recursion.links.first, robots[done]):
                    j = robots[count] = recursion.links.items[link]
                    count += not is_listed[j]
                    is_listed[j] = True
            done += 1
        within[hops] = count


@inline
def _propagate_adjoints(recursion: Recursion, block: Ints, reach: _Reach, adjoint: Floats) -> None:
    """Equations (1) and (2): fill ``adjoint[k, i]`` with m_i(k), from the last round back."""
    links = recursion.links
    delta = len(adjoint) - 1
    for lane in range(len(block)):
        adjoint[delta, block[lane], lane] = 1.0
    for k in range(delta, 0, -1):
        for place in range(reach.within[delta - k]):
            i = np.uint64(reach.robots[place])
            # So far this row holds dh / dpi_i(k).
            multiply(adjoint[k, i], recursion.slope[i, k])
            if k > 1 and reach.robots[place] >= recursion.leaders:
                for link in span(links.first, reach.robots[place]):
                    j = np.uint64(links.items[link])
                    add_scaled(adjoint[k - 1, j], recursion.a[link], adjoint[k, i])


@inline
def _add_links_of(
    robot: int, recursion: Recursion, adjoint: Floats, dh_da: Floats, dh_dp: Floats
) -> None:
    """Equations (3) and (4), for the links by which a robot hears."""
    for link in span(recursion.sloped.first, robot):
        i, j = np.uint64(robot), np.uint64(recursion.sloped.items[link])
        clear(dh_da)
        for k in range(1, len(adjoint)):
            add_scaled(dh_da, recursion.pi[j, k - 1], adjoint[k, i])
        for axis in range(dh_dp.shape[1]):
            add_scaled(dh_dp[i, axis], recursion.da_dp[link, axis], dh_da)
            add_scaled(dh_dp[j, axis], -recursion.da_dp[link, axis], dh_da)


@inline
def _write_constraint(out: Gradients, row: int, dh_dp: Floats, lane: int, robots: Ints) -> None:
    """Append one lane's gradient. An entry that is zero is overwritten by the next."""
    end = out.first[row]
    d = dh_dp.shape[1]
    for place in range(len(robots)):
        for axis in range(d):
            value = dh_dp[np.uint64(robots[place]), axis, lane]
            out.columns[np.uint64(end)] = robots[place] * d + axis
            out.values[np.uint64(end)] = value
            end += value != 0.0
    out.first[row + 1] = end


@inline
def _clear_block(robots: Ints, reach: _Reach, adjoint: Floats, dh_dp: Floats) -> None:
    for place in range(len(robots)):
        i = np.uint64(robots[place])
        reach.is_listed[i] = False
        for k in range(1, len(adjoint)):
            clear(adjoint[k, i])
        for axis in range(dh_dp.shape[1]):
            clear(dh_dp[i, axis])


@kernel
def _enlarged(out: Gradients, used: int, size: int) -> Gradients:
    larger = Gradients(out.first, np.empty(size, np.int64), np.empty(size))
    for k in range(used):
        larger.columns[k] = out.columns[k]
        larger.values[k] = out.values[k]
    return larger
