import judge
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.simulation.monitor import KINDS, find_violations


def kinds(s, p, v):
    p, v = np.array([p], float), np.array([v], float)
    found = find_violations(s, p, v, 0 * v, 0 * v, obstacle_table(s)[None])
    return {kind for kind, flags in zip(KINDS, found[0].T, strict=True) if flags.any()}


@pytest.mark.parametrize(("gap", "expected"), [(1e-6, {"robustness"}), (-1e-6, set())])
def test_the_briefest_loss_in_a_handover_counts(open_field, gap, expected):
    p = [[0.0777 - 3, 0], [0.0777 + gap + 3, 0], [0, 0]]
    s = rse.load_scenario(open_field, positions=p, leaders=2, max_malicious=0)
    assert kinds(s, p, [[0, 0], [0, 0], [1.5, 0]]) == expected


@pytest.mark.parametrize(("depth", "expected"), [(1e-7, {"collision", "obstacle"}), (-1e-7, set())])
def test_the_slightest_graze_counts(open_field, depth, expected):
    p = [[0, 0], [0.0777, 0.3 - depth]]
    disc = {"center": [0.0333, depth - 0.2], "radius": 0.1}
    s = rse.load_scenario(open_field, positions=p, leaders=1, max_malicious=0, obstacles=[disc])
    assert kinds(s, p, [[1.5, 0], [0, 0]]) == expected


@pytest.mark.parametrize("seed", range(4))
def test_the_index_misses_nothing_in_a_large_world(open_field, seed):
    rng = np.random.default_rng(seed)
    p, ends = rng.uniform(0, 18, (300, 2)), rng.uniform(0, 18, (200, 2))
    walls = [{"start": end, "end": end + rng.normal(size=2)} for end in ends]
    s = rse.load_scenario(open_field, positions=p, walls=walls, leaders=60, comm_range=1.7 + seed)
    found = find_violations(s, p[None], *np.zeros((3, 1, 300, 2)), obstacle_table(s)[None])[0]
    assert found[:, 0].all() != judge.robust(p, s)
    assert np.array_equal(found[:, 1], (judge.distances(p) < 0.3).sum(axis=1) > 1)
    assert found[:, 2].tolist() == [judge.clearance(point, s) < 0.1 for point in p]
