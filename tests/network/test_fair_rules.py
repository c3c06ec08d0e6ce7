import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents.policies import BatchPolicy, batch_policy
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.evaluation.episodes import play


@pytest.mark.parametrize("name", ["obstacles", "relay", "search", "rooms", "navigate"])
def test_a_traitor_at_large_cannot_veto_success(name):
    s = rse.load_scenario(name, malicious=[7], hostile_obeys=False, comm_range=30.0)
    script, is_honest = batch_policy("guided", s), np.arange(s.robots)[:, None] != 7
    simulator = shielded_simulator(s, 1, "none")
    simulator.reset([0])
    steps = list(play(simulator, BatchPolicy(lambda x: script.act(x) * is_honest)))
    assert steps[-1][0].success[0]


def test_a_central_shield_says_that_it_cannot_hold_a_robot_at_large():
    s = rse.load_scenario("relay", max_steps=60, hostile_motion="flee", hostile_obeys=False)
    with pytest.warns(UserWarning, match="promises nothing with a non-cooperative one"):
        assert evaluate("pretrained", s, episodes=2).summary["recovering"] > 0.3
