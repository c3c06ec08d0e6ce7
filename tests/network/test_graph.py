import judge
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robust_swarm_env as rse
from robust_swarm_env.network.graph import adjacency, percolate
from robust_swarm_env.network.witness import witness_at
from robust_swarm_env.world.neighbors import neighbor_lists

seeds = st.integers(0, 2**32)


@settings(max_examples=200)
@given(seeds, st.integers(1, 4), st.integers(1, 4))
def test_percolation_is_the_definition(seed, leaders, r):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((9, 9)) < rng.uniform(0.3, 0.95), 1)
    links = upper | upper.T
    assert percolate(links, leaders, r).all() == judge.robust_by_definition(links, leaders, r)


@given(seeds, st.sampled_from([2, 3]))
def test_strong_robustness_is_the_largest_r(seed, d):
    p = np.random.default_rng(seed).uniform(0, 4, (9, d))
    links = adjacency(p, 3.0)
    expected = max(r for r in range(5) if judge.robust_by_definition(links, 4, r))
    assert rse.strong_robustness(p, 4, 3.0) == expected


def test_a_link_needs_less_than_the_range():
    assert rse.strong_robustness([[0, 0], [3, 0]], 1, 3.0) == 0
    assert rse.strong_robustness([[0, 0], [2.999, 0]], 1, 3.0) == 1


@given(seeds, st.sampled_from([5, 12, 70]), st.integers(1, 4))
def test_the_witness_gives_the_critical_range(seed, n, r):
    p = np.random.default_rng(seed).uniform(0, 8, (n, 2))
    links, critical = witness_at(p, 4, r, 1.0)
    assert percolate(adjacency(p, critical + 1e-9), 4, r).all()
    assert not percolate(adjacency(p, critical - 1e-9), 4, r).all()
    alone = np.zeros((n, n), dtype=bool)
    alone[*links.T] = True
    assert percolate(alone, 4, r).all()


@pytest.mark.parametrize(("n", "d"), [(10, 2), (300, 2), (300, 3)])
@pytest.mark.slow
def test_neighbor_lists_match_all_pairs(n, d):
    p = np.random.default_rng(n).normal(0, 4, (n, d))
    first, others = neighbor_lists(p, 1.5)
    for i, row in enumerate(adjacency(p, 1.5)):
        assert others[first[i] : first[i + 1]].tolist() == np.flatnonzero(row).tolist()
