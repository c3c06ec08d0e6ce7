import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldWrapper
from robust_swarm_env.train import Robot, compare
from robust_swarm_env.train.learning.runs import read_curve, read_run


class Sluggish(Robot):
    rate = 20.0

    def reset(self, positions, dt):
        self.positions = positions

    def step(self, positions, velocities, accelerations):
        self.positions = self.positions + 0.1 * (positions - self.positions)
        return self.positions


@pytest.mark.parametrize(
    ("scenario", "robot"),
    [("crazyflie", "crazyflie"), ("wheeled", "differential-drive"), ("wheeled", Sluggish)],
)
def test_a_world_that_resets_alone_flies_as_if_new_and_disturbs_no_other(scenario, robot):
    def errors(env):
        actions = np.full(env.action_space.shape, 0.6)
        return np.array([env.step(actions)[4]["largest_error"] for _ in range(4)])

    keys = {"scenario": scenario, "robot": robot, "delay": 0.02, "noise": 0.002}
    env, plain = (gym.make_vec("RobustSwarm/Custom-v0", 2, **keys) for _ in range(2))
    for each in (env, plain):
        each.reset(seed=0)
        first = errors(each)
    env.reset(seed=[0, None], options={"reset_mask": np.array([True, False])})
    second = errors(env)
    assert first.min() > 0
    assert second[:, 0] == pytest.approx(first[:, 0], abs=1e-6)
    assert second[:, 1] == pytest.approx(errors(plain)[:, 1], abs=1e-6)


def test_pettingzoo_takes_a_robot_with_and_without_a_shield():
    parallel_api_test(rse.parallel_env("wheeled", robot=Sluggish), num_cycles=5)
    env = ShieldWrapper(rse.parallel_env("wheeled", robot=Sluggish))
    env.reset(seed=0)
    infos = [env.step(dict.fromkeys(env.agents, np.ones(2)))[4]["robot_0"] for _ in range(30)]
    assert "lagging" in {info["status"] for info in infos}
    with pytest.raises(ValueError, match="noise needs a robot"):
        rse.parallel_env("wheeled", noise=0.1)


def test_compare_trains_and_evaluates_on_the_robot(tmp_path):
    s = rse.load_scenario("wheeled", max_steps=4)
    small = {"steps": 60, "worlds": 2, "validation_episodes": 1, "seeds": 1, "episodes": 2}
    small |= {"ppo": {"n_steps": 8}, "methods": ["shielded"], "workers": 1}
    results = compare(s, tmp_path, robot="differential-drive", delay=0.02, **small)
    assert all(row["largest_error"] > 0 for row in results["rows"])
    assert read_curve(tmp_path / "shielded-0")[0]["validation_largest_error"] > 0
    assert read_run(tmp_path / "shielded-0")[1].delay == 0.02
