import json
import os
import subprocess
import sys

import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.learning import training_loop, validation
from robust_swarm_env.train.learning.recipe import builtin_recipes, load_recipe
from robust_swarm_env.train.learning.runs import read_curve

TINY = {
    "steps": 1440,
    "checkpoint_interval": 480,
    "worlds": 2,
    "validation_episodes": 2,
    "hidden": [16],
    "ppo": {"n_steps": 16},
    "sac": {"learning_starts": 60, "gradient_steps": 1, "batch_size": 16},
    "overrides": {"max_steps": 12},
    "progress": False,
}
pytestmark = pytest.mark.filterwarnings("ignore:(ppo|sac).*has no effect")
EVOLUTION = {"generations": 2, "checkpoint_interval": 1, "pairs": 2}


def weights(folder, algorithm=PPO):
    return algorithm.load(folder / "model.zip").policy.parameters_to_vector()


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (PPO, {"imitation": 1, "shielded_share": 0.5}),
        (PPO, {"objective": "lagrangian", "shield": "none"}),
        (PPO, {"encoder": "pooling", "critic": "swarm", "team_reward": 0.5}),
        (PPO, {"teacher": "full-speed", "teacher_steps": 200, "evolution": EVOLUTION}),
        (SAC, {"algorithm": "sac"}),
    ],
)
@pytest.mark.slow
def test_a_resumed_run_is_the_uninterrupted_one(tmp_path, monkeypatch, algorithm, settings):
    whole = train("corridor", tmp_path / "whole", **TINY | settings)
    interval = training_loop._train_interval

    def interrupted(model, *rest):
        interval(model, *rest)
        if model.num_timesteps > 480:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(training_loop, "_train_interval", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train("corridor", tmp_path / "cut", **TINY | settings)
    assert len(read_curve(tmp_path / "cut")) == 1
    cut = train("corridor", tmp_path / "cut", resume=True, **TINY | settings)
    assert np.array_equal(weights(cut, algorithm), weights(whole, algorithm))
    assert read_curve(cut) == read_curve(whole)
    assert not list(cut.glob("replay*"))


@pytest.mark.processes
def test_a_killed_run_goes_on(tmp_path):
    settings = TINY | {"steps": 2400}
    # It kills itself within its second checkpoint, so that the load has no say in when.
    program = f"""
import os
from robust_swarm_env.train import train
replace = os.replace
def fatal(source, target):
    if target.name == "model.zip" and target.exists():
        os.kill(os.getpid(), 9)
    replace(source, target)
os.replace = fatal
train("corridor", "run", **{settings})
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -9
    assert len(read_curve(tmp_path / "run")) == 2
    train("corridor", tmp_path / "run", resume=True, **settings)
    assert [row["steps"] for row in read_curve(tmp_path / "run")] == list(range(480, 2401, 480))


def test_a_run_folder_is_whole_and_never_overwritten(tmp_path):
    run = train("corridor", tmp_path / "run", seed=3, **TINY)
    record = json.loads((run / "run.json").read_text())
    assert (record["format"], record["seed"], record["recipe"]["steps"]) == (1, 3, 1440)
    assert "stable-baselines3" in record["versions"]
    tags = EventAccumulator(str(run / "tensorboard")).Reload().Tags()["scalars"]
    assert {"train/cost", "train/intervention", "train/consensus_error"} <= set(tags)
    before = weights(run)
    with pytest.raises(FileExistsError, match="resume"):
        train("corridor", run, **TINY)
    with pytest.raises(ValueError, match="another seed"):
        train("corridor", run, resume=True, **TINY)
    assert np.array_equal(weights(run), before)
    assert not np.array_equal(weights(train("corridor", tmp_path / "other", **TINY)), before)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("sharing", ["shared", "central"])
def test_the_exported_policy_is_the_best_model(tmp_path, algorithm, sharing):
    settings = {"algorithm": algorithm.__name__, "sharing": sharing, "steps": 96}
    run = train("forest", tmp_path / "run", **TINY | settings)
    observations = rse.parallel_env("forest").reset(seed=0)[0]
    model = algorithm.load(run / "best_model.zip")
    stacked = np.array(list(observations.values())).reshape(-1, *model.observation_space.shape)
    expected = model.predict(stacked, deterministic=True)[0].reshape(15, 3)
    assert list(load_policy(run)(observations).values()) == pytest.approx(expected, abs=1e-5)
    assert evaluate(run, episodes=1).episodes[0]["steps"] == 12


def test_training_learns_and_stays_safe(tmp_path):
    settings = {"steps": 120_000, "checkpoint_interval": 120_000, "validation_episodes": 8}
    (row,) = read_curve(train("corridor", tmp_path / "run", progress=False, **settings))
    assert row["validation_success"] >= 0.5
    assert row["train_cost"] == 0


@pytest.mark.parametrize("name", builtin_recipes())
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this policy was trained with observe_route")
def test_every_recipe_trains(tmp_path, name):
    settings = TINY | {"steps": 30, "overrides": load_recipe(name).overrides | {"max_steps": 5}}
    settings |= {"teacher_steps": 100} if load_recipe(name).teacher else {}
    settings |= {"evolution": EVOLUTION} if load_recipe(name).evolution.generations else {}
    own = {"random-rooms": "rooms", "escort-evolved": "escort", "attack": "escort"}
    own["escort-robust"] = "escort-v1"
    scenario = name if name in builtin_scenarios() else own.get(name, "obstacles")
    settings |= {"opponent": "pretrained"} if name == "attack" else {}
    if name == "navigate-v1":
        with pytest.raises(ValueError, match=r"hidden: .* must be \[128, 128\]"):
            train(scenario, tmp_path / "small", recipe=name, **settings)
        settings["hidden"] = [128, 128]
    assert read_curve(train(scenario, tmp_path / "run", recipe=name, **settings))[0]["steps"] >= 30


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stepz": 1}, "did you mean 'steps'"),
        ({"shield": "nope"}, "unknown shield"),
        ({"seed": -1}, "seed must be"),
        ({"recipe": "absent"}, "unknown recipe"),
        ({"algorithm": "sac", "imitation": 1}, "imitation"),
        ({"sharing": "central", "critic": "swarm"}, "critic: needs"),
        ({"teacher": "fann"}, "did you mean 'fan'"),
        ({"device": "cuda:99"}, "device: cannot use"),
    ],
)
def test_bad_settings_leave_no_folder(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        train("corridor", tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


def test_a_curve_that_is_open_in_excel_costs_no_checkpoint(tmp_path, monkeypatch):
    replace = os.replace

    def locked(source, target):
        if os.path.basename(target) == "curve.csv" and os.path.exists(target):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", locked)
        with pytest.warns(UserWarning, match="cannot replace"):
            run = train("corridor", tmp_path / "run", **TINY)
    assert PPO.load(run / "model.zip").num_timesteps == read_curve(run)[-1]["steps"] == 1440
    train("corridor", run, resume=True, **TINY)
    assert [file.read_text().count("\n") for file in run.glob("curve*")] == [4]


def test_a_pooling_actor_ignores_the_order_of_neighbours_and_the_critic_s_view(tmp_path):
    run = train("forest", tmp_path / "run", **TINY, encoder="pooling", critic="swarm")
    seen = np.array(list(rse.parallel_env("forest").reset(seed=0)[0].values()))
    shuffled = seen.copy()
    shuffled[:, 11:51] = np.roll(seen[:, 11:51], 16, axis=1)
    expected = PPO.load(run / "best_model.zip").predict(seen, deterministic=True)[0]
    assert np.ptp(expected) > 1e-3
    assert load_policy(run).predict(shuffled)[0] == pytest.approx(expected, abs=1e-5)
    assert evaluate(run / "best_model.zip", "forest", episodes=1).summary["unsafe"] == 0


def test_a_teacher_hands_on_its_skill_and_evolution_improves_a_policy(tmp_path):
    keys = {"steps": 1, "worlds": 8, "validation_episodes": 8, "progress": False}
    s = rse.load_scenario("corridor", obstacles=[], robots=8, max_steps=70)
    taught = train(s, tmp_path / "a", teacher="full-speed", teacher_steps=8000, **keys)
    assert read_curve(taught)[0]["validation_success"] == 1
    evolution = {"generations": 6, "pairs": 12, "deviation": 0.1, "rate": 0.5, "horizon": 15}
    before, after = read_curve(train(s, tmp_path / "b", evolution=evolution, **keys))
    assert after["validation_return"] > before["validation_return"] + 0.5


@pytest.mark.parametrize(
    ("keys", "is_priced"),
    [({}, False), ({"objective": "lagrangian"}, True), ({"shaping": {"cost": 1.0}}, True)],
)
def test_a_learner_that_pays_for_violations_keeps_its_safer_checkpoint(keys, is_priced):
    episode = {
        "success": True,
        "unsafe": True,
        "return": 0,
        "robustness": 0,
        "obstacle": 0,
        "control": 0,
    }
    reckless, careful = (
        validation._score(
            [episode | {"time": time, "collision": steps}], load_recipe(None, **keys), 1
        )
        for time, steps in ((5.5, 40), (7.0, 2))
    )
    assert (careful > reckless) == is_priced


class Late(rse.Task):
    """Every episode returns the same, whatever the policy does."""

    def reward(self, world):
        return np.broadcast_to(-world.time[:, None], world.positions.shape[:2])


@pytest.mark.parametrize("interval", [240, 2400])
def test_the_learning_curve_does_not_show_the_phase_of_the_episodes(tmp_path, interval):
    s = rse.load_scenario("corridor", task=Late)
    keys = TINY | {"steps": 4800, "checkpoint_interval": interval, "ppo": {"n_steps": 8}}
    rows = read_curve(train(s, tmp_path / "run", **keys), "updates.csv")
    assert len(rows) >= 12
    assert np.ptp([row["reward"] for row in rows]) < 1e-9
    assert rows[-1]["return"] == (pytest.approx(-7.8) if interval > 360 else None)
