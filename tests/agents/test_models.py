import json
import threading

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
from processes import python
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy, make_sb3_env
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.cli import main

SHORT = rse.load_scenario("corridor", max_steps=8)
SCRIPT = """
import robust_swarm_env as rse
from robust_swarm_env.train import evaluate, train

class Drift(rse.Task):
    def __init__(self, axis=0):
        self.axis = axis
    def reward(self, world):
        return world.velocities[..., self.axis]

def run(task):
    scenario = rse.load_scenario("spread", task=task, max_steps=5)
    return train(scenario, steps=1, worlds=1, validation_episodes=1, progress=False)

folder = run(Drift)
print(evaluate(folder, workers=1) == evaluate(folder, workers=2))
print(rse.load_scenario(run(Drift(1)) / "scenario.toml").task)
task = Drift()
task.note = "not one of its arguments"
try:
    evaluate(run(task))
except ValueError as error:
    print(error)
"""


def score(policy, **options):
    return evaluate(policy, SHORT, episodes=1, **options).summary["return"]


def by_hand(model, scale=lambda x: x):
    state = None

    def act(observations):
        nonlocal state
        seen = scale(np.stack(list(observations.values())))
        actions, state = model.predict(seen, state, deterministic=True)
        return dict(zip(observations, actions, strict=True))

    return pytest.approx(score(act), abs=1e-6)


def test_a_normalized_model_gets_its_true_score(tmp_path, capsys):
    env = VecNormalize(make_sb3_env(SHORT, 1))
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(1)
    true = by_hand(model, env.normalize_obs)
    assert score(model) == true != score(model.policy)
    model.save(saved := tmp_path / "model.zip")
    env.save(statistics := tmp_path / "statistics.pkl")
    assert score(saved, vec_normalize=statistics) == true
    line = f"evaluate {saved} --scenario corridor --set max_steps=8 --episodes 1 --workers 1 --json"
    assert main(f"{line} --vec-normalize {statistics}".split()) == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["return"] == true
    with pytest.raises(ValueError, match="give its VecNormalize file"):
        score(saved)
    with pytest.raises(ValueError, match="is not a VecNormalize"):
        score(saved, vec_normalize=saved)


@pytest.mark.parametrize(
    ("algorithm", "network", "options"),
    [
        (sb3_contrib.RecurrentPPO, "MlpLstmPolicy", {}),
        (sb3_contrib.TQC, "MlpPolicy", {}),
        (sb3_contrib.ARS, "LinearPolicy", {"zero_policy": False}),
        (PPO, "MlpPolicy", {"use_sde": True}),
        (TD3, "MlpPolicy", {}),
    ],
)
def test_each_kind_of_model_gets_its_true_score(tmp_path, algorithm, network, options):
    model = algorithm(network, gym.make("RobustSwarm/Corridor-v0"), seed=0, **options)
    model.save(tmp_path / "model.zip")

    class Central:
        def predict(self, seen, state, deterministic):
            actions, state = model.predict(seen.ravel(), state, deterministic=deterministic)
            return actions.reshape(15, 2), state

    assert score(model) == score(tmp_path / "model.zip") == by_hand(Central())


def test_a_job_holds_no_replay_buffer():
    model = SAC("MlpPolicy", make_sb3_env(SHORT, 1), buffer_size=100_000)
    assert len(cloudpickle.dumps(load_any(model, SHORT))) < 3e6


@pytest.mark.slow
def test_a_trained_model_scores_alike_on_two_workers():
    model = PPO("MlpPolicy", VecNormalize(make_sb3_env(SHORT, 1)), n_steps=64).learn(1)
    one, two = (evaluate(model, SHORT, episodes=51, workers=n).summary for n in (1, 2))
    assert one == pytest.approx(two)


def test_wrappers_that_are_not_applied_are_named():
    for env, name in [
        (VecFrameStack(make_sb3_env(SHORT, 1), 15), "VecFrameStack"),
        (gym.wrappers.NormalizeObservation(gym.make("RobustSwarm/Corridor-v0")), "NormalizeObs"),
    ]:
        with pytest.raises(ValueError, match=f"trained behind {name}"):
            score(PPO("MlpPolicy", env))


@pytest.mark.processes
def test_what_cannot_travel_runs_here():
    lock = threading.Lock()
    with pytest.warns(UserWarning, match="cannot be sent to a worker"):
        found = evaluate(
            lambda seen: lock and dict.fromkeys(seen, (0, 1)), SHORT, episodes=51, workers=2
        )
    assert len(found.episodes) == 51


@pytest.mark.processes
def test_a_task_from_a_script_reaches_the_workers(tmp_path):
    same, saved, refusal = python("-c", SCRIPT, cwd=tmp_path).splitlines()
    assert (same, saved) == ("True", "{'name': '__main__:Drift', 'axis': 1}")
    assert "the task was an object with settings of its own" in refusal


def test_evaluate_policy_sees_every_world_at_the_documented_count():
    env, ends = make_sb3_env(SHORT, 3), set()

    def note(names, _):
        if names["done"]:
            ends.add(names["info"]["consensus_error"])

    evaluate_policy(load_policy("corridor"), env, 2 * env.num_envs, callback=note, warn=False)
    assert len(ends) == 6


class Counting(VecEnvWrapper):
    costs = 0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        self.costs += 1 + infos[0]["cost"]
        return observations, 2 * rewards, dones, infos


class Halving(Counting):
    def step_async(self, actions):
        self.venv.step_async(actions / 2)


class Blinding(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation * (observation > 0), *rest


def test_a_user_s_wrapper_is_refused_only_if_it_changes_what_the_model_sees_or_does():
    env = Counting(make_sb3_env(SHORT, 1))
    assert score(PPO("MlpPolicy", env)) < env.costs == 0
    for env in (Halving(make_sb3_env(SHORT, 1)), Blinding(gym.make("RobustSwarm/Corridor-v0"))):
        with pytest.raises(ValueError, match=f"trained behind {type(env).__name__}"):
            score(PPO("MlpPolicy", env))


@pytest.mark.processes
def test_wrappers_are_found_in_subprocesses():
    def make(wrapper):
        return lambda: wrapper(gym.make("robust_swarm_env:RobustSwarm/Corridor-v0"))

    plain, scaled = (
        SubprocVecEnv([make(wrapper)], "fork")
        for wrapper in (gym.wrappers.ClipAction, gym.wrappers.NormalizeObservation)
    )
    plain.action_space = scaled.action_space
    assert score(PPO("MlpPolicy", plain)) < 0
    with pytest.raises(ValueError, match="trained behind NormalizeObservation"):
        score(PPO("MlpPolicy", scaled))
    plain.close()
    scaled.close()


def test_a_central_policy_is_refused_for_another_number_of_robots(tmp_path):
    small = rse.load_scenario(SHORT, robots=8)
    brief = {"steps": 1, "worlds": 1, "validation_episodes": 1, "progress": False}
    policy = load_policy(train(small, tmp_path, recipe="central", **brief))
    with pytest.raises(ValueError, match="of one whole swarm"):
        policy(rse.parallel_env(small, robots=16).reset(seed=0)[0])
    with pytest.raises(ValueError, match=r"a swarm of 8 robots, not 16$"):
        evaluate(policy, rse.load_scenario(small, robots=16), episodes=1)
    with pytest.warns(UserWarning, match="trained with dynamics = double_integrator"):
        evaluate(policy, rse.load_scenario(small, dynamics="single_integrator"), episodes=1)
