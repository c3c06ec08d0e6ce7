import json
import pickle
import shlex

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy, make_sb3_env, scripted_policy
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.cli.overrides import recipe_keys, scenario_keys
from robust_swarm_env.train.cli.parser import build_parser
from robust_swarm_env.train.learning.launch import prepare


def test_robots_of_all_worlds_are_environments_with_their_own_seeds():
    def first(seed):
        env = make_sb3_env("corridor", 3)
        env.seed(seed)
        return env.reset()

    assert first(0).shape == (45, 54)
    assert np.array_equal(first(0), first(0))
    worlds = np.concatenate([first(0), first(1)]).reshape(6, -1)
    assert len(np.unique(worlds, axis=0)) == 6


@pytest.mark.parametrize("sharing", ["shared", "central"])
def test_a_time_out_bootstraps_and_a_success_does_not(sharing):
    for keys, timed_out in (({"max_steps": 1}, True), ({"exit_y": -5}, False)):
        env = make_sb3_env("corridor", 2, sharing=sharing, **keys)
        env.reset()
        env = pickle.loads(pickle.dumps(env))
        observations, _, dones, infos = env.step(np.ones((env.num_envs, *env.action_space.shape)))
        assert dones.all()
        assert {info["TimeLimit.truncated"] for info in infos} == {timed_out}
        # The last observation shows the robot moving, and the next one a robot at rest.
        assert infos[0]["terminal_observation"][:2].any()
        assert not observations[0, :2].any()
        assert infos[0]["status"] in ("passed", "corrected")


def test_hostile_robots_are_not_the_learner_s():
    assert make_sb3_env("corridor", 2, hostile_motion="flee").num_envs == 28


def test_a_user_s_own_sb3_model_is_evaluated(tmp_path):
    for env in (make_sb3_env("corridor", 1), gym.make("RobustSwarm/Corridor-v0")):
        model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(1)
        model.save(tmp_path / "mine.zip")
        scenario = rse.load_scenario("corridor", max_steps=10)
        live, saved = (evaluate(p, scenario, episodes=2) for p in (model, tmp_path / "mine.zip"))
        assert live == saved
        assert live.summary["unsafe"] == 0


def test_a_scripted_policy_serves_both_faces():
    zoo_env, single = rse.parallel_env("corridor"), gym.make("RobustSwarm/Corridor-v0")
    by_agent = scripted_policy("nominal", zoo_env)(zoo_env.reset(seed=0)[0])
    flat = scripted_policy("nominal", single)(single.reset(seed=0)[0])
    assert np.array_equal(np.concatenate(list(by_agent.values())), flat)
    assert flat[1::2].min() > 0.19


@pytest.mark.parametrize("name", ["corridor", "obstacles", "relay", "random", "forest"])
def test_each_shipped_policy_does_its_task(name):
    policy = load_policy(name)
    summary = evaluate(policy, episodes=20).summary
    assert summary["success"] >= 0.95
    assert summary["unsafe"] == 0
    assert policy.about["command"].startswith(f"robust-swarm train {name}")
    assert pretrained_policies()[name].stat().st_size < 1_000_000
    if name in ("corridor", "obstacles"):
        assert summary["time"] <= 6.3


@pytest.mark.parametrize(
    ("name", "shield", "most_time"),
    [
        ("corridor-local", "local", 6.85),
        ("obstacles-local", "local", 6.95),
        ("search-local", "local", 30),
        ("corridor-radio", "radio", 11),
        ("obstacles-radio", "radio", 12.5),
        ("search-radio", "radio", 30),
        ("rooms", "minimal", 15),
        ("wheeled", "certified", 45),
    ],
)
def test_the_policies_for_other_shields_and_robots_do_their_tasks(name, shield, most_time):
    summary = evaluate(load_policy(name), shield=shield, episodes=20).summary
    assert summary["success"] >= 0.95
    assert summary["time"] <= most_time
    assert summary["unsafe"] == 0


def test_the_safe_policy_needs_no_shield_in_most_episodes():
    summary = evaluate(load_policy("obstacles-safe"), shield="none", episodes=50).summary
    assert summary["success"] == 1
    assert summary["unsafe"] <= 0.12


def test_one_policy_runs_at_any_swarm_size():
    for robots in (6, 45):
        scenario = rse.load_scenario("random", robots=robots, malicious=[5])
        assert evaluate(load_policy("random"), scenario, episodes=4).summary["success"] >= 0.75


def test_bad_policy_files_and_observations_are_named(tmp_path):
    np.savez(tmp_path / "new.npz", about=json.dumps({"format": 3}))
    np.savez(tmp_path / "pickled.npz", about=np.array([{}], dtype=object))
    (tmp_path / "text.npz").write_text("hello")
    for name, message in [
        (tmp_path / "new.npz", "newer"),
        (tmp_path / "pickled.npz", "not a policy file"),
        (tmp_path / "text.npz", "not a policy file"),
        (tmp_path, "has no policy.npz"),
        ("coridor", "did you mean 'corridor'"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_policy(name)
    with pytest.raises(ValueError, match="reads 54 numbers"):
        load_policy("corridor")(rse.parallel_env("forest").reset()[0])


@pytest.mark.parametrize("name", pretrained_policies())
def test_a_shipped_policy_s_command_still_trains_its_like(name):
    policy = load_policy(name)
    args = build_parser().parse_args(shlex.split(policy.about["command"])[1:])
    given = rse.load_scenario(args.scenario, **scenario_keys(args))
    s, recipe = prepare(given, args.recipe, recipe_keys(args))
    assert [len(bias) for _, bias in policy.layers[:-1]] == list(recipe.hidden)
    assert policy.about.get("activation", "tanh") == recipe.activation
    assert policy.about.get("shield", "certified") == recipe.shield
    if not recipe.evolution.generations:
        assert policy.about["steps"] % (recipe.ppo.n_steps * recipe.worlds * s.robots) == 0
