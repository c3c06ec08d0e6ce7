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


# For each: its shield, the episodes, the least success, and a metric's floor or the most time.
FLOORS = {
    "corridor": ("certified", 20, 0.95, {"time": 6.3}),
    "obstacles": ("certified", 20, 0.95, {"time": 6.3}),
    "relay": ("certified", 20, 0.95, {"time": 12.5}),
    "random": ("certified", 20, 0.95, {"time": 6.5}),
    "forest": ("certified", 20, 0.95, {"time": 6.0}),
    "corridor-local": ("local", 20, 0.95, {"time": 6.85}),
    "obstacles-local": ("local", 20, 0.95, {"time": 6.95}),
    "search-local": ("local", 20, 0.95, {"cells": 135}),
    "corridor-radio": ("radio", 20, 0.95, {"time": 11}),
    "obstacles-radio": ("radio", 20, 0.95, {"time": 12.5}),
    "search-radio": ("radio", 20, 0.95, {"cells": 145}),
    "obstacles-safe": ("certified", 10, 0.9, {"time": 11}),
    "rooms": ("minimal", 20, 0.95, {"time": 15}),
    "search": ("minimal", 10, 0.9, {"cells": 195}),
    "search-v1": ("minimal", 10, 0.9, {"cells": 250}),
    "escort": ("minimal", 6, 0, {"watched": 0.7}),
    "escort-v1": ("minimal", 8, 0, {"watched": 0.54}),
    "escort-v1-unshielded": ("minimal", 8, 0, {"watched": 0.4}),
    "navigate": ("local", 6, 0.6, {"arrived": 0.98}),
    "navigate-v1": ("local", 6, 0.8, {"arrived": 0.99}),
    "doorway": ("local", 12, 0.8, {"time": 31}),
    "warehouse": ("local", 2, 0, {"goals_an_hour": 6000}),
    "crazyflie": ("certified", 20, 0.95, {"time": 14.5}),
    "wheeled": ("certified", 20, 0.9, {"time": 25}),
    "crazyflie-room-to-stop": ("certified", 20, 0.85, {"time": 23}),
    "wheeled-room-to-stop": ("certified", 20, 0.85, {"time": 32}),
    "crazyflie-radio": ("radio", 20, 0.8, {"time": 24}),
    "wheeled-radio": ("radio", 20, 0.7, {"time": 38}),
}


@pytest.mark.parametrize("name", pretrained_policies())
@pytest.mark.slow
def test_each_shipped_policy_does_its_task(name):
    (shield, episodes, success, floors), policy = FLOORS[name], load_policy(name)
    # Jams take minutes to build up.
    s = rse.load_scenario(name, max_steps=2400) if name == "warehouse" else None
    if name.endswith("-room-to-stop"):
        policy, s = "pretrained", rse.load_scenario(policy.about["scenario"], room_to_stop=True)
    summary = evaluate(policy, s, shield=shield, episodes=episodes).summary
    assert (summary["success"] >= success, summary["unsafe"]) == (True, 0), summary
    for key, floor in floors.items():
        assert summary[key] <= floor if key == "time" else summary[key] >= floor, summary
    assert pretrained_policies()[name].stat().st_size < 1_000_000


def test_the_safe_policy_needs_no_shield_in_most_episodes():
    summary = evaluate(load_policy("obstacles-safe"), shield="none", episodes=50).summary
    assert summary["success"] == 1
    assert summary["unsafe"] <= 0.12


def test_one_policy_runs_at_any_swarm_size():
    for robots in (6, 45):
        scenario = rse.load_scenario("random", robots=robots, malicious=[5])
        assert evaluate(load_policy("random"), scenario, episodes=4).summary["success"] >= 0.75


def test_bad_policy_files_and_observations_are_named(tmp_path):
    np.savez(tmp_path / "new.npz", about=json.dumps({"format": 4}))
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
