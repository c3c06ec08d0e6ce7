import pickle

import gymnasium as gym
import numpy as np
import pytest
import supersuit
import torch
from torchrl.envs.libs.pettingzoo import PettingZooWrapper

import robust_swarm_env as rse
from robust_swarm_env.agents import numeric_infos, without_reset_infos
from robust_swarm_env.filters import ShieldWrapper, Status


def test_frame_skip_is_seeded_and_shielded():
    def run():
        env = supersuit.frame_skip_v0(ShieldWrapper(rse.parallel_env("corridor")), (2, 9))
        env.reset(seed=0)
        for _ in range(3):
            infos = env.step(dict.fromkeys(env.agents, np.float32([0, 1])))[4]
        return infos["robot_0"]["status"], env.unwrapped.positions.tolist()

    assert run() == run()
    assert run()[0] == "corrected"


def test_a_crash_keeps_its_cost_through_the_vector_bridge():
    bare = without_reset_infos(rse.parallel_env("corridor", end_on_violation=True))
    env = supersuit.pettingzoo_env_to_vec_env_v1(pickle.loads(pickle.dumps(bare)))
    env.reset(seed=0)
    while not (step := env.step(np.tile(np.float32([0, 1]), (15, 1))))[2].any():
        pass
    assert (
        sum(info["cost"] for info in step[4])
        == sum(any(i["violations"].values()) for i in step[4])
        > 0
    )


@pytest.mark.filterwarnings("ignore")
def test_torchrl_takes_numeric_infos():
    env = numeric_infos(rse.parallel_env("corridor"))
    batch = PettingZooWrapper(env, seed=0, categorical_actions=False).rollout(30)
    info = batch["next", "robot", "info"]
    assert info["cost"].sum() >= info["collision"].sum() > 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_numpy_to_torch_takes_numeric_infos(mode):
    batch = gym.make_vec("RobustSwarm/Random-v0", 2, max_steps=2, autoreset_mode=mode)
    env = gym.wrappers.vector.NumpyToTorch(numeric_infos(batch))
    env.reset(seed=0)
    statuses = [env.step(torch.zeros(2, 30))[4]["status"][0].item() for _ in range(3)]
    assert list(Status)[statuses[0]] in ("passed", "corrected")
    assert -1 in statuses
    single = gym.wrappers.NumpyToTorch(numeric_infos(gym.make("RobustSwarm/Random-v0")))
    single.reset(seed=0)
    assert single.step(torch.zeros(30))[4]["status"] == statuses[0]
