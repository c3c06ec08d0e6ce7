import pickle

import bounds_stress
import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.filters.factory import SHIELDS
from robust_swarm_env.scenario.components import BUILT_IN
from robust_swarm_env.train import evaluate


def stand(env, steps):
    for _ in range(steps):
        infos = env.step(dict.fromkeys(env.agents, (0, 0)))[4]
    return infos["robot_0"]


def test_no_attack_takes_the_truth_out_of_an_interval_or_breaks_the_deadline():
    found = bounds_stress.run(500)
    assert (found["without the truth"], found["crossed"], found["missed"]) == (0, 0, 0)
    assert found["deadlines"] > 5000
    gullible = bounds_stress.run(100, bounds_stress.Gullible)
    assert min(gullible["without the truth"], gullible["crossed"], gullible["missed"]) > 0


def test_one_hop_a_round_and_then_exact():
    line = [[0.8 * i, 0] for i in range(7)]
    keys = {"positions": line, "leaders": 3, "malicious": [1], "attack": "constant"}
    env = rse.parallel_env(keys, consensus="bounds")
    env.reset(seed=0)
    assert env.bounds.shape == (7, 2, 1)
    for known in (4, 5, 6, 7):
        info = stand(env, 5)
        is_exact = (env.bounds == env.values[0]).all(axis=(1, 2))
        assert is_exact[:known].all()
        assert (info["unbounded"] > 0) == (not np.isfinite(env.bounds).all())
    assert (info["consensus_error"], info["interval_width"], env.epochs.max()) == (0, 0, 0)


def test_too_many_liars_cross_an_interval_and_the_infos_say_so():
    env = rse.parallel_env("relay", consensus="bounds", malicious=[7, 8])
    env.reset(seed=0)
    assert stand(env, 10)["crossed"] == 1
    env.set_scenario(malicious=[7])
    env.reset()
    assert stand(env, 10)["crossed"] == 0


class Sliding(rse.Task):
    reference_noise = 0.01

    def update(self, world):
        world.reference += 0.001


def test_a_reference_that_moves_must_say_so():
    env = rse.parallel_env("corridor", consensus="bounds", task=Sliding)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="reference_speed"):
        stand(env, 30)
    with pytest.raises(ValueError, match="reference_speed: must be"):
        rse.parallel_env("corridor", task=type("Own", (Sliding,), {"reference_speed": -1}))


@pytest.mark.parametrize("rule", BUILT_IN["consensus"])
def test_the_leaders_measure_with_noise_under_every_rule(rule):
    env, errors = rse.parallel_env("corridor", consensus=rule, task=Sliding), []
    env.reset(seed=0)
    for _ in range(20):
        errors.append(env.values[:4] - env.simulator.world.reference[0])
        stand(env, 1)
    assert 0.009 < np.abs(errors).max() <= 0.01
    assert np.ptp(errors, axis=1).min() > 0


@pytest.mark.parametrize(
    ("name", "script", "shield"),
    [
        *(("relay", "guided", shield) for shield in ("certified", "local", "radio")),
        ("search", "sweep", "minimal"),
        ("forest", "sidestep", "certified"),
        ("rooms", "guided", "minimal"),
    ],
)
def test_tasks_finish_with_exact_values(name, script, shield):
    s = rse.load_scenario(name, consensus="bounds", message_loss=0.1)
    summary = evaluate(script, s, shield=shield, episodes=3).summary
    assert [summary[key] for key in ("success", "unsafe", "crossed", "consensus_error")] == [
        1,
        0,
        0,
        0,
    ]


@pytest.mark.parametrize("shield", SHIELDS)
def test_a_batch_is_its_single_worlds_behind_every_shield(shield):
    keys = {"shield": shield, "consensus": "bounds", "message_loss": 0.3}
    batch, one = (
        gym.make_vec("RobustSwarm/Relay-v0", 2, **keys),
        gym.make("RobustSwarm/Relay-v0", **keys),
    )
    batch.reset(seed=0)
    one.reset(seed=1)
    for _ in range(6):
        info, own = (env.step(np.zeros(env.action_space.shape))[4] for env in (batch, one))
        one = pickle.loads(pickle.dumps(one))
    assert np.array_equal(batch.unwrapped.bounds[1], one.unwrapped.bounds)
    assert (batch.unwrapped.epochs.shape, info["unbounded"][1]) == ((2, 15), own["unbounded"])


def test_sb3_and_aec_show_the_bounds_and_other_rules_have_none():
    env = make_sb3_env("relay", 2, consensus="bounds")
    env.reset()
    assert env.get_attr("bounds")[20].shape == (15, 2, 2)
    assert rse.env("relay", consensus="bounds").unwrapped.epochs.shape == (15,)
    assert not hasattr(rse.parallel_env("relay"), "bounds")
