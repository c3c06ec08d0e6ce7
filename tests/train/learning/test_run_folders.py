"""A run folder holds all that it needs, and an error's advice can be followed."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env, numeric_infos
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.train import compare, train
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.learning import runs

SHORT = rse.load_scenario("corridor", max_steps=8)
BRIEF = {"steps": 1, "worlds": 1, "validation_episodes": 1, "progress": False}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.processes
def test_jobs_that_start_together_get_a_folder_each():
    program = """
from robust_swarm_env.train.learning.runs import fresh_folder
print(flush=True)
input()
print(*(fresh_folder("x") for _ in range(100)))
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen([sys.executable, "-c", program], **pipes) for _ in range(2)]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        print(file=job.stdin, flush=True)
    assert len({name for job in jobs for name in job.communicate()[0].split()}) == 200


def test_a_start_that_fails_leaves_nothing_in_the_way(monkeypatch):
    with pytest.raises(ValueError, match="teacher"):
        train(SHORT, teacher="nobody", **BRIEF)
    assert not list(Path("runs").iterdir())

    def full_disk(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_json", full_disk)
        with pytest.raises(OSError, match="no space"):
            train(SHORT, "run", **BRIEF)
    assert (train(SHORT, "run", seed=np.int64(1), **BRIEF) / "policy.npz").exists()


@pytest.mark.slow
def test_attackers_keep_a_copy_of_a_normalized_team(capsys):
    env = VecNormalize(make_sb3_env("corridor", 1))
    PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(100).save("team.zip")
    env.save("statistics.pkl")
    line = "attack corridor --policy team.zip --steps 16 --set max_steps=8 --tune worlds=1 --out a"
    line += " --tune evolution.generations=0 --tune validation_episodes=1"
    assert main(line.split()) == 2
    assert "--vec-normalize" in capsys.readouterr().err
    assert main([*line.split(), "--vec-normalize", "statistics.pkl"]) == 0
    advice = capsys.readouterr().out.partition("Next: robust-swarm ")[2]
    assert main([*advice.split(), "--episodes", "1"]) == 0
    for file in ("team.zip", "statistics.pkl"):
        Path(file).write_text("overwritten")
    assert main(["train", "--resume", "a", "--steps", "200"]) == 0


def test_a_compiled_actor_loads_and_other_misfits_are_named():
    model = SAC("MlpPolicy", make_sb3_env("corridor", 1), buffer_size=100)
    seen = model.observation_space.sample()
    expected = model.predict(seen, deterministic=True)[0]
    model.policy.actor = torch.compile(model.policy.actor, backend="eager")
    model.save("compiled.zip")
    found = load_any("compiled.zip", None).predict(seen, deterministic=True)[0]
    assert found == pytest.approx(expected, abs=1e-6)
    model.policy.extra = torch.nn.Linear(1, 1)
    model.save("other.zip")
    with pytest.raises(ValueError, match=r"other\.zip does not fit its own class: .*extra"):
        load_any("other.zip", None)


def test_numpy_s_integers_are_counts():
    counts = dict(zip(("episodes", "seeds", "first_seed", "workers"), np.ones(4, int), strict=True))
    compare(SHORT, "c", methods=[], progress=False, **counts)
    assert json.loads(Path("c/results.json").read_text())["episodes"] == 1
    with pytest.raises(ValueError, match="episodes must be an integer"):
        compare(SHORT, "d", methods=[], episodes=1.5)


def test_numeric_infos_is_made_again_from_its_spec():
    again = gym.make(numeric_infos(gym.make("RobustSwarm/Corridor-v0")).spec)
    again.reset(seed=0)
    assert isinstance(again.step(again.action_space.sample())[4]["status"], int)
