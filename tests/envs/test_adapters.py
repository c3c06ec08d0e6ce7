import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo import test as zoo
from pettingzoo.utils import parallel_to_aec
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldWrapper

IDS = [name for name in gym.registry if name.startswith("RobustSwarm/")]
ZOO_IDS = [name for name in pettingzoo.parallel_registry if name.startswith("RobustSwarm/")]


def keywords(env_id):
    return {"scenario": "paper/crazyflie-gap", "dt": 0.1} if "Custom" in env_id else {}


def test_every_scenario_is_registered():
    assert set(IDS) - set(ZOO_IDS) == {"RobustSwarm/Custom-v0"}
    assert len(ZOO_IDS) == 15


@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.slow
def test_gymnasium_and_sb3_checks(env_id):
    check_env(gym.make(env_id, **keywords(env_id)).unwrapped)
    env_checker.check_env(gym.make(env_id, **keywords(env_id)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ZOO_IDS)
@pytest.mark.slow
def test_pettingzoo_checks(env_id):
    # Some checks play an episode to its end.
    aec, parallel = (
        partial(pettingzoo.make, kind, env_id, max_cycles=20) for kind in ("aec", "parallel")
    )
    zoo.api_test(aec(max_cycles=8), num_cycles=10)
    zoo.seed_test(aec, num_cycles=5)
    zoo.state_test(aec(), parallel())
    # It draws a frame for every agent's turn, which takes long in a large swarm.
    if len(parallel().possible_agents) < 16:
        zoo.render_test(aec)
    for make in (parallel, lambda: ShieldWrapper(parallel())):
        zoo.parallel_api_test(make(), num_cycles=20)
        zoo.parallel_seed_test(make, num_cycles=20)
    zoo.api_test(parallel_to_aec(ShieldWrapper(parallel())), num_cycles=5)


def test_plain_ppo_trains():
    model = PPO("MlpPolicy", gym.make("RobustSwarm/Corridor-v0"), n_steps=64, seed=0)
    before = model.policy.action_net.weight.detach().clone()
    assert not model.learn(128).policy.action_net.weight.equal(before)


@pytest.mark.parametrize("shield", ["certified", "fixed-topology", "paper", "local"])
def test_faces_pickle_in_mid_episode(shield):
    zoo_env = ShieldWrapper(
        rse.parallel_env("relay", disturbance=0.2 * (shield != "local")), shield
    )
    single = gym.make("RobustSwarm/Random-v0", shield=shield)
    vector = gym.make_vec("RobustSwarm/Random-v0", num_envs=3, shield=shield)
    by_agent = {agent: np.ones(2) for agent in zoo_env.possible_agents}
    for env, action in ((zoo_env, by_agent), (single, np.ones(30)), (vector, np.ones((3, 30)))):
        env.reset(seed=1)
        env.step(action)
        twin = pickle.loads(pickle.dumps(env))
        for _ in range(6):
            assert data_equivalence(env.step(action)[:4], twin.step(action)[:4], exact=True)


def test_aec_pickles_and_refuses_a_bad_action_on_its_turn():
    env = rse.env("corridor")
    env.reset(seed=0)
    env.step(np.zeros(2))
    env = pickle.loads(pickle.dumps(env))
    with pytest.raises(ValueError, match="robot_1"):
        env.step([np.nan, 0])
    assert env.agent_selection == "robot_1"


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"robot_3": [np.nan, 0]}, "robot_3 must be finite"),
        ({"robot_3": [np.inf, 0]}, "robot_3 must be finite"),
        ({"robot_3": [0, 0, 0]}, r"robot_3 must have shape \(2,\)"),
        ({"robot_3": 0.5}, "robot_3 must have shape"),
        ({"robot_3": ["a", "b"]}, "robot_3 must be numbers"),
        ({"robot_3": None}, "missing action for robot_3"),
        ({"robot_99": [0, 0]}, "unknown agent robot_99"),
    ],
)
def test_a_bad_action_changes_nothing(bad, cause):
    env, twin = (ShieldWrapper(rse.parallel_env("corridor")) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    good = dict.fromkeys(env.agents, np.ones(2))
    with pytest.raises(ValueError, match=cause):
        env.step({agent: a for agent, a in (good | bad).items() if a is not None})
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize("action", [np.full(30, np.nan), np.zeros(29), np.zeros((30, 1)), None])
def test_gymnasium_refuses_a_bad_action(action):
    env = gym.make("RobustSwarm/Corridor-v0").unwrapped
    env.reset(seed=0)
    state = env.state()
    with pytest.raises(ValueError, match="the action must"):
        env.step(action)
    assert np.array_equal(env.state(), state)


def test_actions_are_clipped():
    env = gym.make("RobustSwarm/Corridor-v0", shield="none")
    env.reset(seed=0)
    info = env.step(np.full(30, 7.0))[4]
    assert (info["applied_action"] == 1).all()
    assert np.allclose(env.unwrapped.velocities, 0.5)


@pytest.mark.parametrize("name", ["Random", "Relay", "Forest"])
def test_a_world_in_a_batch_is_that_world_alone(name):
    # 70 worlds take the threaded path, and 12 steps cross an automatic reset.
    options = {"max_steps": 7, "attack": "random", "disturbance": 0.2}
    batch = gym.make_vec(f"RobustSwarm/{name}-v0", num_envs=70, **options)
    alone = gym.make(f"RobustSwarm/{name}-v0", **options)
    batch.action_space.seed(0)
    assert np.array_equal(batch.reset(seed=10)[0][50], alone.reset(seed=60)[0])
    over = False
    for _ in range(12):
        actions = batch.action_space.sample()
        observations, rewards, _, truncated, infos = batch.step(actions)
        if over:
            assert np.array_equal(observations[50], alone.reset()[0])
            assert (rewards[50], infos["status"][50]) == (0, "")
            over = False
            continue
        observation, reward, _, over, info = alone.step(actions[50])
        assert np.array_equal(observations[50], observation)
        assert rewards[50] == pytest.approx(reward, abs=1e-15)
        assert (truncated[50], infos["consensus_error"][50]) == (over, info["consensus_error"])


def test_reset_takes_a_state_and_arrays_are_copies(open_field):
    env = rse.parallel_env(open_field)
    p, v = np.arange(16.0).reshape(8, 2) / 4, np.full((8, 2), 0.25)
    env.reset(options={"positions": p, "velocities": v})
    env.positions[:] = 0
    assert np.array_equal(env.positions, p)
    assert np.array_equal(env.velocities, v)
    with pytest.raises(ValueError, match=r"positions must have shape \(8, 2\)"):
        env.reset(options={"positions": p[:3]})


def test_stepping_needs_a_running_episode():
    env = rse.parallel_env("corridor", max_steps=1)
    actions = dict.fromkeys(env.possible_agents, np.zeros(2))
    with pytest.raises(RuntimeError, match="reset"):
        env.step(actions)
    env.reset()
    assert all(env.step(actions)[3].values())
    with pytest.raises(RuntimeError, match="reset"):
        env.step(actions)


def test_pictures_keep_their_size_and_show_the_robots_move():
    env = gym.make("RobustSwarm/Spread-v0", render_mode="rgb_array", shield="none")
    env.reset(seed=0)
    first = env.render()
    for _ in range(50):
        env.step(np.ones(28))
    assert env.render().shape == first.shape
    assert (env.render() != first).any(axis=2).mean() > 0.01
