import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.agents.attacker import LearnedAttack, load_attacker
from robust_swarm_env.filters import Pilot, RobotPilot, ShieldWrapper, make_shield
from robust_swarm_env.scenario.saving import is_same_scenario, save_scenario
from robust_swarm_env.train import evaluate

LINE = [[0.0, 0.0], [1.0, 0.0], [2.5, 0.0], [5.0, 0.0]]


class Counting(rse.Task):
    reading_size = 1

    def shared_readings(self, world):
        return np.arange(world.scenario.robots)[:, None] / 10


class TwoFaced(rse.Attack):
    def forge_shared(self, world, honest):
        return np.array([1e9, 0, np.nan, -0.25])[:, None]


KEYS = {"positions": LINE, "leaders": 1, "max_malicious": 0, "task": Counting, "message_size": 1}


def slots(actions=None, **keys):
    env = rse.parallel_env(KEYS, message_slots=3, **keys)
    env.reset(seed=0)
    said = {f"robot_{i}": [0, 0, -i / 10] for i in range(4) if f"robot_{i}" in env.agents}
    seen = env.step(said | (actions or {}))[0]
    place, shape = env.observation_layout["messages"], env.observation_shapes["messages"]
    return env, {name: x[place].reshape(shape) for name, x in seen.items()}


def test_readings_and_messages_reach_those_in_range_nearest_first():
    env, heard = slots()
    expected = [[-1.5 / 3, 0, 0.1, -0.1, 1], [-2.5 / 3, 0, 0, 0, 1], [2.5 / 3, 0, 0.3, -0.3, 1]]
    assert np.allclose(heard["robot_2"], expected)
    assert env.slot_masks["messages"].sum(axis=1).tolist() == [2, 2, 3, 1]
    assert env.slot_masks["neighbors"].sum(axis=1).tolist() == env.links.sum(axis=1).tolist()
    assert np.flatnonzero(env.links[3]).tolist() == [2]


def test_a_lost_message_leaves_only_the_sensed_offset():
    assert np.allclose(slots(message_loss=1.0)[1]["robot_0"][0], [1 / 3, 0, 0, 0, 0])


def test_a_wall_blocks_messages():
    wall = {"start": [1.7, -1], "end": [1.7, 1]}
    env, _ = slots(walls=[wall], line_of_sight=True, leaders=4)
    assert env.slot_masks["messages"].sum(axis=1).tolist() == [1, 1, 1, 1]


def test_a_script_forges_them_for_each_hearer():
    _, heard = slots(malicious=[2], attack=TwoFaced)
    assert heard["robot_0"][1, 2:].tolist() == [1, 1, 1]
    assert heard["robot_3"][0, 2:].tolist() == [-0.25, -0.25, 1]


@pytest.mark.parametrize(
    ("liar", "hearer", "slot", "keys", "lie"),
    [
        (2, 3, 0, {"attack": "constant", "attack_value": 0.4}, 0.4),
        (2, 3, 0, {"attack": "splitting"}, -1),
        (3, 2, 2, {"attack": "splitting"}, 1),
        (2, 3, 0, {"attack": [TwoFaced, TwoFaced]}, -0.25),
    ],
)
def test_built_in_attacks_and_lists_forge_them(liar, hearer, slot, keys, lie):
    _, heard = slots(malicious=[liar], **keys)
    assert heard[f"robot_{hearer}"][slot, 2:] == pytest.approx([lie, lie, 1])


def test_an_agent_forges_them_for_each_hearer():
    # Its motion, its silence, two changes of the value, and two of what it shares.
    action = [0, 0, 0, 0, 0, 0, 0, 0.5, -0.5]
    _, heard = slots({"attacker_0": action}, malicious=[2], attack={"name": "agent", "hearers": 1})
    assert np.allclose(heard["robot_1"][1, 2:4], [0.7, -0.5])
    assert np.allclose(heard["robot_3"][0, 2:4], [0.2, 0.0])


@pytest.mark.parametrize("name", ["escort", "forest"])
def test_every_adapter_takes_the_longer_actions(name):
    s = rse.load_scenario(name, message_size=2, max_steps=5)
    parallel_api_test(ShieldWrapper(rse.parallel_env(s), make_shield("minimal", s)), 10)
    single = gym.make("RobustSwarm/Custom-v0", scenario=s)
    for env in (single, gym.make_vec("RobustSwarm/Custom-v0", 2, scenario=s)):
        env.reset(seed=0)
        assert env.action_space.shape[-1] == s.robots * (s.dimensions + 2)
        assert env.step(env.action_space.sample())[0] in env.observation_space
    batch = make_sb3_env(s, 2)
    batch.reset()
    seen = batch.step(np.full((batch.num_envs, s.dimensions + 2), 0.5))[0]
    assert (seen == 0.5).sum(axis=1).max() >= 2
    assert evaluate("nominal", s, episodes=2, workers=1).summary["unsafe"] == 0


def test_pilots_carry_them_while_they_fit_a_beacon():
    s = rse.load_scenario(KEYS, tracking_error=0.05, message_slots=3, observed_neighbors=0)
    pilots, air = [RobotPilot(s, i, LINE[i]) for i in range(4)], []
    for k in range(30):
        air = [x(LINE[i], [0, 0, -i / 10], air, now=k / 10).beacon for i, x in enumerate(pilots)]
    place = rse.parallel_env(s).observation_layout["messages"]
    assert np.allclose(pilots[3].observation()[place][2:5], [0.2, -0.2, 1])
    central = Pilot(make_shield("minimal", s), LINE)
    central(LINE, [[0, 0, -i / 10] for i in range(4)])
    assert np.allclose(central.observations()["robot_3"][place][2:5], [0.2, -0.2, 1])
    with pytest.raises(ValueError, match="message_size: a beacon has room for 17"):
        RobotPilot(rse.load_scenario(s, message_size=17), 0, LINE[0])


@pytest.mark.parametrize("keys", [{"message_size": 3}, {"observed_neighbors": 4}, {"robots": 12}])
def test_the_shipped_attacker_faces_a_team_that_observes_otherwise(keys):
    s = rse.load_scenario("escort", attack="pretrained", max_steps=5, **keys)
    assert evaluate("surround", s, episodes=2, workers=1).summary["unsafe"] == 0


def test_a_user_may_subclass_a_learned_attack():
    class Own(LearnedAttack):
        def motion(self, world):
            return super().motion(world)

    shipped = load_attacker("pretrained/escort")
    found = [
        evaluate("surround", rse.load_scenario("escort", attack=x, max_steps=5), episodes=1).summary
        for x in (shipped, Own(shipped.policy))
    ]
    assert found[1]["return"] == pytest.approx(found[0]["return"])


def test_each_episode_draws_one_of_a_list_of_attacks(tmp_path):
    attacks = ["constant", "decoy", "pretrained"]
    s = rse.load_scenario("escort", attack=attacks, attack_value=9.0, max_steps=6)
    env = gym.make_vec("RobustSwarm/Custom-v0", 60, scenario=s)
    env.reset(seed=0)
    for _ in range(5):
        env.step(np.zeros(env.action_space.shape))
    assert 8 < (env.unwrapped.simulator.world.messages[:, 7, 0] == 9).sum() < 35
    save_scenario(s, tmp_path)
    assert is_same_scenario(rse.load_scenario(tmp_path / "scenario.toml"), s)
