import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.filters import ShieldWrapper
from robust_swarm_env.train import evaluate

AGENTS = {"attack": "agent", "malicious": [2, 7], "max_steps": 30}


def still(env):
    return {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}


@pytest.mark.parametrize("knows", ["everything", "local"])
def test_attackers_pass_pettingzoo_s_tests(knows):
    keys = AGENTS | {"attack": {"name": "agent", "knows": knows}}
    env = ShieldWrapper(rse.parallel_env("escort", **keys))
    assert env.possible_agents[-3:] == ["robot_23", "attacker_0", "attacker_1"]
    assert not {"robot_2", "robot_7"} & set(env.possible_agents)
    parallel_api_test(env, num_cycles=40)
    parallel_seed_test(lambda: rse.parallel_env("escort", **keys), num_cycles=10)
    # It warns that the two groups have different spaces.
    with warnings.catch_warnings(action="ignore"):
        api_test(rse.env("escort", **keys), num_cycles=40)


def test_an_attacker_moves_and_earns_the_team_s_loss():
    env = rse.parallel_env("escort", **AGENTS)
    env.reset(seed=0)
    actions = still(env)
    actions["attacker_1"][0] = 1
    _, rewards, *_ = env.step(actions)
    assert np.flatnonzero(env.simulator.world.velocities[0, :, 0]).tolist() == [7]
    team = np.mean([reward for agent, reward in rewards.items() if agent.startswith("robot")])
    assert team != 0
    assert rewards["attacker_0"] == rewards["attacker_1"] == pytest.approx(-team)
    with pytest.raises(ValueError, match="the action of attacker_0"):
        env.step(actions | {"attacker_0": np.zeros(2)})


class Listening(rse.Consensus):
    def update(self, own, inbox):
        self.from_liar = np.where(inbox.heard & (inbox.senders == 7), inbox.values[..., 0], 0).sum(
            2
        )
        return own


def test_an_attacker_tells_each_hearer_its_own_value_or_nothing():
    env = rse.parallel_env("escort", attack="agent", consensus=Listening, consensus_interval=0.1)
    env.reset(seed=0)
    world, actions = env.simulator.world, still(env)
    nearest = np.linalg.norm(world.positions[0] - world.positions[0, 7], axis=1).argsort()[1:4]
    # After motion and silence: a change for all hearers, and then one for each of the nearest.
    actions["attacker_0"][[3, 5, 7]] = 0.1, 0.5, -0.5
    env.step(actions)
    assert world.consensus.from_liar[0, nearest] == pytest.approx([0.76, 0.26, 0.51])
    actions["attacker_0"][2] = 1
    env.step(actions)
    assert not world.consensus.from_liar.any()


def test_defenders_cannot_see_who_lies():
    seen = [
        rse.parallel_env("obstacles", attack="agent", malicious=[liar]).reset(seed=0)[0]
        for liar in (6, 7)
    ]
    shared = [agent for agent in seen[0] if agent.startswith("robot") and agent in seen[1]]
    assert len(shared) == 13
    assert all(np.array_equal(seen[0][agent], seen[1][agent]) for agent in shared)


def test_a_local_attacker_knows_nothing_of_what_is_out_of_range():
    changed = {}
    for knows in ("local", "everything"):
        env = rse.parallel_env("escort", attack={"name": "agent", "knows": knows})
        env.reset(seed=0)
        world, attackers = env.simulator.world, env.simulator.attackers
        before = attackers.observe(world)
        world.reference += 0.05
        changed[knows] = not np.array_equal(before, attackers.observe(world))
    assert changed == {"local": False, "everything": True}


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("RobustSwarm/Escort-v0", attack="agent"),
        lambda: gym.make_vec("RobustSwarm/Escort-v0", 2, attack="agent"),
        lambda: make_sb3_env("escort", 1, attack="agent"),
        lambda: evaluate("surround", rse.load_scenario("escort", attack="agent"), episodes=1),
    ],
)
def test_adapters_with_one_group_refuse_them(make):
    with pytest.raises(ValueError, match="nothing acts for the attackers"):
        make()


@pytest.mark.parametrize(
    ("shield", "keys"),
    [
        ("minimal", {}),
        ("minimal", {"dynamics": "single_integrator"}),
        ("minimal", {"start_region": [[-2, -2, 1], [2, 2, 2]], "dimensions": 3}),
        ("local", {"hostile_obeys": False, "robots": 12, "leaders": 6}),
    ],
)
@pytest.mark.slow
def test_within_f_random_attackers_break_no_promise(shield, keys):
    env = ShieldWrapper(rse.parallel_env("escort", attack="agent", max_steps=60, **keys), shield)
    env.reset(seed=1)
    world, rng = env.unwrapped.simulator.world, np.random.default_rng(0)
    while env.agents:
        infos = env.step({a: rng.uniform(-1, 1, x.shape) for a, x in still(env).items()})[4]
        assert (infos["robot_0"]["cost"], infos["robot_0"]["crossed"]) == (0, 0)
    low, high = np.moveaxis(env.unwrapped.bounds[~world.is_malicious], 1, 0)
    assert ((low <= world.reference) & (world.reference <= high)).all()
