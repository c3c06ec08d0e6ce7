"""The batched faces against the libraries' own loops over single environments."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import DummyVecEnv

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.filters import ShieldWrapper, make_shield

ID = "RobustSwarm/Random-v0"
# Worlds end at different steps: by a violation, or by time.
KEYS = {"max_steps": 5, "end_on_violation": True, "shield": "none", "dt": 0.075}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        for key in theirs:
            assert_same(ours[key], theirs[key])
        assert not any(np.any(ours[key]) for key in ours.keys() - theirs.keys() if key[0] == "_")
    elif isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype
        assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_batch_is_a_sync_vector_env(mode):
    ours = gym.make_vec(ID, 4, autoreset_mode=mode, **KEYS)
    theirs = gym.make_vec(ID, 4, "sync", {"autoreset_mode": mode}, **KEYS)
    assert ours.metadata == theirs.metadata
    assert ours.metadata["render_fps"] == pytest.approx(1 / 0.075)
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    ours.action_space.seed(0)
    mixed = 0
    for _ in range(20):
        actions = ours.action_space.sample()
        assert_same(step := ours.step(actions), theirs.step(actions))
        assert_same(ours.get_attr("positions"), theirs.get_attr("positions"))
        assert_same(ours.call("state"), theirs.call("state"))
        done = step[2] | step[3]
        mixed += 0 < done.sum() < 4
        if mode == AutoresetMode.DISABLED and done.any():
            assert_same(*(env.reset(options={"reset_mask": done}) for env in (ours, theirs)))
    assert mixed
    assert ours.positions.shape == (4, 15, 2)


def test_the_sb3_face_is_a_dummy_vec_env():
    ours = make_sb3_env("random", 3, sharing="central", consecutive_seeds=True, **KEYS)
    theirs = DummyVecEnv([lambda: gym.make(ID, **KEYS)] * 3)
    assert ours.metadata == theirs.metadata
    assert ours.seed(3) == theirs.seed(3)
    assert_same(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (20, 3, 30)):
        assert_same(ours.step(actions), theirs.step(actions))
        assert_same(ours.reset_infos, theirs.reset_infos)
        assert_same(ours.get_attr("positions", [2, 0]), theirs.get_attr("positions", [2, 0]))
    for env in (ours, theirs):
        env.set_attr("level", 2, indices=1)
        assert env.get_attr("level", 1) == [2]
        assert not env.has_attr("level")
    assert_same(*(env.env_method("reset", seed=9, indices=[1]) for env in (ours, theirs)))


@pytest.mark.parametrize("mask", [[0, 2, 1], [True], [True] * 4, [False] * 3])
def test_a_bad_reset_mask_is_refused(mask):
    env = gym.make_vec(ID, 3)
    with pytest.raises(RuntimeError, match="first reset"):
        env.reset(options={"reset_mask": np.array([True, False, True])})
    env.reset()
    with pytest.raises((TypeError, ValueError), match="reset_mask must"):
        env.reset(options={"reset_mask": np.array(mask)})


def test_a_curriculum_changes_the_scenario_between_episodes():
    harder = {"random_obstacles": 3, "robot_distance": 0.4, "max_steps": 4}
    zoo = ShieldWrapper(rse.parallel_env("random"))
    for env in (zoo, gym.make(ID)):
        env.reset(seed=0)
        env.unwrapped.set_scenario(**harder)
        assert env.unwrapped.scenario.max_steps == 300
        env.reset()
        assert len(env.unwrapped.obstacles) == 5
    assert zoo.shield.scenario.robot_distance == 0.4

    batch, sb3 = gym.make_vec(ID, 2), make_sb3_env("random", 2, sharing="central")
    for env, ends in ((batch, [0, 5]), (sb3, [0, 4, 8])):
        env.reset()
        env.set_attr("scenario", rse.load_scenario("random", **harder))
        done = [env.step(np.zeros((2, 30)))[3 if env is batch else 2].all() for _ in range(9)]
        assert np.flatnonzero(done).tolist() == ends
        assert env.get_attr("scenario")[1].max_steps == 4
        with pytest.raises(AttributeError, match="set_scenario"):
            env.set_attr("max_steps", 9)


def test_a_change_that_cannot_work_is_refused_at_once():
    env = gym.make(ID, shield=make_shield("certified", "random")).unwrapped
    for keys, message in [
        ({"robots": 16}, "made for robots = 15"),
        ({"observed_neighbors": 2}, "must keep the spaces"),
        ({"start_region": [[0, -3], [0.1, -2.9]]}, "no safe start"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.set_scenario(**keys)
    env.reset()
    assert env.scenario == rse.load_scenario("random")


@pytest.mark.filterwarnings("ignore:some episodes repeat")
@pytest.mark.parametrize(
    ("name", "keys"),
    [("corridor", {"robots": 48}), ("random", {"random_obstacles": 9}), ("corridor", {})],
)
@pytest.mark.slow
def test_what_resets_once_keeps_resetting(name, keys):
    # The last shield is stricter than the sampled starts.
    strict = make_shield("minimal", rse.load_scenario(name, robot_distance=0.38))
    env = ShieldWrapper(rse.parallel_env(name, **keys), "minimal" if keys else strict)
    for seed in range(100):
        with contextlib.suppress(ValueError):
            env.reset(seed=seed)
            break
    starts = set()
    for _ in range(30):
        env.reset()
        starts.add(env.positions.tobytes())
    assert len(starts) > 1


@pytest.mark.parametrize(
    "keys", [{"max_episode_steps": -1}, {"max_episode_steps": None}, {"disable_env_checker": True}]
)
def test_make_vec_takes_what_make_takes(keys):
    assert gym.make_vec("RobustSwarm/Corridor-v0", 2, **keys).scenario.max_steps == 300
