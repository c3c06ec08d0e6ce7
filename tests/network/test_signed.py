import numpy as np
import pytest
import signed_stress

import robust_swarm_env as rse
from robust_swarm_env.simulation.simulator import Simulator

CLUSTER = [[x / 2, y / 2] for x in range(3) for y in range(3)]
KEYS = {"positions": CLUSTER, "leaders": 3, "consensus": "signed", "consensus_interval": 0.1}


def stand(s, steps, attackers=None):
    simulator = Simulator(s, 2)
    simulator.reset([0, 1])
    for _ in range(steps):
        step = simulator.step(0 * simulator.world.positions, attackers)
    return simulator, step


def test_no_number_of_lying_followers_takes_the_truth_from_an_interval():
    found = signed_stress.run(300)
    assert found["intervals"] > 50_000
    assert found["deadlines"] > 500
    assert found["without the truth"] == found["missed"] == found["crossed"] == 0


def test_the_stress_breaks_a_rule_that_trusts_one_leader_too_few():
    assert signed_stress.run(100, signed_stress.Gullible)["without the truth"] > 100


@pytest.mark.parametrize(("lying_leaders", "needed"), [(None, 5), (0, 3), (1, 4)])
def test_the_robustness_follows_the_lying_leaders(lying_leaders, needed):
    rule = {"name": "signed", "malicious_leaders": lying_leaders}
    assert rse.load_scenario(KEYS, consensus=rule, max_malicious=2, leaders=5).robustness == needed


@pytest.mark.filterwarnings("ignore:robustness")
@pytest.mark.parametrize("keys", [{}, {"robustness": 1}])
def test_too_few_leaders_are_refused(keys):
    with pytest.raises(rse.ScenarioError, match="leaders"):
        rse.parallel_env(KEYS, leaders=2, **keys)


@pytest.mark.parametrize(("malicious", "shown"), [([0, 5, 6], 0), ([0, 1], 1)])
def test_an_info_shows_too_many_lying_leaders(malicious, shown):
    _, step = stand(rse.load_scenario(KEYS, malicious=malicious), 1)
    assert step.metrics["too_many_lying_leaders"].tolist() == [shown, shown]


class Relenting(rse.Attack):
    def messages(self, world):
        is_over = world.steps[0] > 10
        return world.consensus.messages(world) if is_over else 1e6


def test_intervals_close_within_the_deadline_once_a_wall_of_liars_stops():
    line = [[0.8 * k, 0.0] for k in range(10)]
    s = rse.load_scenario(KEYS, positions=line, malicious=[4, 5, 6], attack=Relenting)
    blocked, _ = stand(s, 10)
    assert np.isinf(blocked.world.consensus.bounds[:, 7:]).all()
    _, step = stand(s, 10 + 7)
    assert step.consensus_error.max() == 0


@pytest.mark.parametrize(("action", "is_informed"), [(-0.5, False), (0.1, True)])
def test_an_attacker_agent_withholds_or_replays(action, is_informed):
    line = [[0.8 * k, 0.0] for k in range(8)]
    s = rse.load_scenario(KEYS, positions=line, malicious=[4, 5, 6], attack="agent")
    actions = np.zeros((2, 3, Simulator(s).attacker_sizes[1]))
    actions[..., 3] = action
    world = stand(s, 8, actions)[0].world
    assert np.isfinite(world.consensus.bounds[:, 7]).all() == is_informed
    assert np.allclose(world.values[:, 7], world.reference) == is_informed
