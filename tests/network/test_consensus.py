import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.network.consensus import consensus_round
from robust_swarm_env.train import evaluate

ATTACKS = ["random", "constant", "drifting", "colluding"]


def summary(shield="certified", name="spread", **keys):
    scenario = rse.load_scenario(name, **{"max_steps": 300} | keys)
    return evaluate("nominal", scenario, shield=shield, episodes=8)


@pytest.mark.parametrize(
    ("consensus", "own", "expected"),
    [("wmsr", 0.5, (0.2 + 0.6 + 0.5) / 3), ("wmsr", 0.0, 0.9 / 4), ("average", 0.5, 2.3 / 5)],
)
def test_one_round_by_hand(open_field, consensus, own, expected):
    world = rse.World(rse.load_scenario(open_field, robots=6, consensus=consensus), 1)
    world.positions[0, 5] = 10
    world.values[0, :, 0] = world.messages[0, :, 0] = [0.1, 0.2, 0.6, 0.9, own, 0.7]
    consensus_round(world, np.array([True]))
    assert world.values[0, :, 0] == pytest.approx([0.1, 0.2, 0.6, 0.9, expected, 0.7])


@pytest.mark.parametrize("dt", [0.025, 0.1, 0.2, 0.3])
def test_rounds_come_every_half_second(open_field, dt):
    env = rse.parallel_env(open_field, dt=dt)
    env.reset(seed=0)
    changes = 0
    for _ in range(round(3 / dt)):
        before = env.values
        env.step(dict.fromkeys(env.agents, np.zeros(2)))
        changes += not np.array_equal(before, env.values)
    assert changes == 6


@pytest.mark.parametrize("attack", [*ATTACKS, lambda world: np.nan, lambda world: -np.inf])
def test_wmsr_behind_the_shield_withstands_each_attack(attack):
    assert max(e["consensus_error"] for e in summary(attack=attack).episodes) < 0.01


def test_consensus_fails_without_the_shield_or_without_wmsr():
    assert summary("none", attack="constant").summary["consensus_error"] > 0.02
    assert summary(name="corridor", consensus="average").summary["consensus_error"] > 0.02


def test_too_many_liars_are_reported():
    assert summary(max_steps=3, malicious=[5, 6, 7]).summary["not_f_local"] == 1
    assert summary(max_steps=3).summary["not_f_local"] == 0


def test_an_attack_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"attack: returned shape \(3,\)"):
        rse.parallel_env("corridor", attack=lambda world: np.zeros(3)).reset()
    with pytest.raises(ValueError, match="attack: must return numbers, got None"):
        rse.parallel_env("corridor", attack=lambda world: None).reset()
