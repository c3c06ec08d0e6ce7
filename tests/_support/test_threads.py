import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import robust_swarm_env as rse
from robust_swarm_env.agents import learned, load_policy
from robust_swarm_env.train import evaluate


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    with threadpool_limits(2, "blas"):
        yield
        assert (blas_threads(), torch.get_num_threads()) == ({2}, 2)
    torch.set_num_threads(before)


def test_a_policy_multiplies_on_one_thread(two_threads, monkeypatch):
    forward, seen = learned.forward, []
    monkeypatch.setattr(learned, "forward", lambda *x: seen.append(blas_threads()) or forward(*x))
    load_policy("corridor").predict(np.zeros((750, 54)))
    assert seen == [{1}]


def test_a_user_s_policy_gets_the_threads_that_it_would_in_a_worker(two_threads):
    seen = []

    def policy(observations):
        seen.append((blas_threads(), torch.get_num_threads()))
        return dict.fromkeys(observations, (0, 0))

    evaluate(policy, rse.load_scenario("corridor", max_steps=1), shield="none", episodes=1)
    assert seen == [({1}, 1)]
