import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.world.obstacle_index import index_obstacles, nearest_obstacles
from robust_swarm_env.world.obstacles import obstacle_offsets


def test_the_tree_finds_the_nearest_obstacle():
    rng = np.random.default_rng(0)
    walls = [{"start": a, "end": a + rng.normal(size=2)} for a in rng.uniform(-30, 30, (300, 2))]
    table = obstacle_table(rse.load_scenario("forest", walls=walls, altitude=[-20, 20]))
    points = rng.uniform(-45, 45, (500, 3)) * [1, 1, 0.4]
    expected = obstacle_offsets(points, table)[1]
    rows, _, distances = nearest_obstacles(points, index_obstacles(table))
    assert np.array_equal(rows, expected.argmin(axis=1))
    assert distances == pytest.approx(expected.min(axis=1))


@pytest.mark.parametrize("name", ["Corridor", "Random", "Rooms"])
def test_far_walls_change_nothing(name):
    far = [{"start": [100 + k, 0], "end": [100 + k, 1]} for k in range(200)]
    walls = [*rse.load_scenario(name.lower()).walls, *far]
    envs = [
        gym.make_vec(f"RobustSwarm/{name}-v0", 3, max_steps=12, **k) for k in ({}, {"walls": walls})
    ]
    for env in envs:
        env.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (30, *envs[0].action_space.shape)):
        few, many = (env.step(actions)[0] for env in envs)
        assert few == pytest.approx(many, abs=1e-5)
