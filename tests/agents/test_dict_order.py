"""A dict's order is no part of its meaning."""

import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import Policy, load_policy, scripted_policy
from robust_swarm_env.filters import Pilot, make_shield


def central(robots):
    weight = np.random.default_rng(0).normal(0, 0.05, (54 * robots, 2 * robots))
    about = {"sharing": "central", "algorithm": "ppo", "scenario": "corridor"}
    return Policy([(weight, np.zeros(2 * robots))], about)


@pytest.mark.parametrize("shuffle", [sorted, reversed])
def test_policies_and_steps_go_by_name(shuffle):
    env, other = rse.parallel_env("corridor"), rse.parallel_env("corridor")
    seen = env.reset(seed=0)[0]
    for policy in (central(15), load_policy("corridor"), scripted_policy("nominal", env)):
        usual, found = policy(seen), policy({name: seen[name] for name in shuffle(seen)})
        assert all(np.array_equal(usual[name], found[name]) for name in seen)
    other.reset(seed=0)
    env.step(usual)
    other.step({name: usual[name] for name in shuffle(usual)})
    assert np.array_equal(env.positions, other.positions)


def test_a_pilot_goes_by_name():
    env = rse.parallel_env("crazyflie")
    actions = load_policy("crazyflie")(env.reset(seed=0)[0])
    measured = dict(zip(env.agents, env.positions, strict=True))
    usual, found = (
        Pilot(make_shield("minimal", "crazyflie"), env.positions)(
            dict(order(measured.items())), dict(order(actions.items()))
        )
        for order in (list, reversed)
    )
    assert np.array_equal(usual.at(0.1), found.at(0.1))
    assert found.errors.max() == 0


def test_a_central_policy_names_the_robot_that_it_misses():
    seen = dict.fromkeys(["robot_0", "robot_2", "robot_3"], np.zeros(54))
    with pytest.raises(ValueError, match="misses robot_1"):
        central(3)(seen)
