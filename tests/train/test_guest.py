"""The ways in which people run us: in pools and threads, and under a scheduler that kills."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from filelock import FileLock
from processes import python

from robust_swarm_env.train import train
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.learning.runs import read_curve, read_run

pytestmark = pytest.mark.processes

BRIEF = {"worlds": 1, "validation_episodes": 1}

POOL = """
import multiprocessing
from robust_swarm_env.train import evaluate

def work(seed):
    return len(evaluate("full-speed", "corridor", episodes=51, workers=2, seed=seed).episodes)

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(work, [0]))
"""

KILLED = """
import pathlib, time
from filelock import FileLock
from robust_swarm_env.train.jobs import run_jobs

def hold():
    with FileLock("lock"):
        pathlib.Path("held").touch()
        time.sleep(60)

run_jobs([hold, hold], workers=2)
"""


def test_evaluating_in_a_pool_s_worker(tmp_path):
    assert python("-c", POOL, cwd=tmp_path) == "[51]\n"


def test_workers_end_with_a_killed_parent(tmp_path):
    parent = subprocess.Popen(
        [sys.executable, "-c", KILLED], cwd=tmp_path, stderr=subprocess.DEVNULL
    )
    while not (tmp_path / "held").exists() and parent.poll() is None:
        time.sleep(0.05)
    parent.kill()
    parent.wait()
    with FileLock(tmp_path / "lock", timeout=30):
        assert (tmp_path / "held").exists()


def test_training_in_threads_repeats_and_leaves_the_process_as_it_was(tmp_path):
    def state():
        return (
            sys.stdout,
            sys.stderr,
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),  # noqa: NPY002
        )

    before = state()
    with ThreadPoolExecutor(2) as pool:
        runs = list(
            pool.map(lambda name: train("corridor", tmp_path / name, steps=1, **BRIEF), "ab")
        )
    assert read_curve(runs[0]) == read_curve(runs[1])
    assert state() == before


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_finished_run_is_trained_on(tmp_path, capsys, algorithm):
    run = train("corridor", tmp_path, steps=900, algorithm=algorithm, progress=False, **BRIEF)
    before = read_curve(run)
    assert main(["train", "--resume", str(run), "--steps", "1900"]) == 0
    assert read_curve(run)[:-1] == before
    assert read_curve(run)[-1]["steps"] >= read_run(run)[1].steps == 1900
    assert main(["train", "--resume", str(run), "--steps", "1000"]) == 2
    assert "they count from its start" in capsys.readouterr().err
