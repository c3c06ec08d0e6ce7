import csv
import hashlib
import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents.attacker import SHIPPED
from robust_swarm_env.train import compare, evaluate, record, train
from robust_swarm_env.train._suite_files import builtin_suites, load_suite
from robust_swarm_env.train.cli import main
from robust_swarm_env.train.learning.recipe import builtin_recipes, load_recipe
from robust_swarm_env.train.learning.runs import read_curve

ROOT = Path(__file__).parents[2]
S = rse.load_scenario("escort", max_steps=12)
SHORT = {"steps": 1, "worlds": 1, "validation_episodes": 2, "progress": False}
SUITE = """format = 1
episodes = 3
seed = 4
[conditions.short]
comm_range = 2.5
[conditions."=<b>"]
channel = "bursty"
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [train(S, folder / str(seed), seed=seed, **SHORT) for seed in range(2)]


def test_a_suite_gives_each_condition_the_mean_and_the_worst(runs, toml_file, tmp_path):
    found = evaluate(runs, suite=toml_file(SUITE), out=tmp_path / "out", workers=1)
    rows = {row["condition"]: row for row in found.rows}
    short = rse.load_scenario(S, comm_range=2.5)
    each = [evaluate(x, short, episodes=3, seed=4, workers=1).summary["watched"] for x in runs]
    assert rows["short"]["watched"] == pytest.approx(np.mean(each))
    assert rows["short"]["watched_interval"] == pytest.approx(sorted(each))
    both = [rows[name]["watched"] for name in ("short", "=<b>")]
    assert rows["mean"]["watched"] == pytest.approx(np.mean(both))
    assert rows["worst"]["watched"] == min(both)
    assert "=<b>" not in (found.folder / "report.html").read_text()
    assert "'=<b>" in (found.folder / "results.csv").read_text()
    (tasks,) = json.loads((found.folder / "marl-eval.json").read_text()).values()
    assert list(*tasks["short"].values()) == ["seed_0", "seed_1"]
    assert len(repr(found).splitlines()) == 5
    assert found.plot().width > 500


def test_a_condition_that_cannot_run_is_shown_and_leaves_no_mean(runs, toml_file, tmp_path, capsys):
    suite = toml_file(SUITE + "[conditions.wide]\nobserved_neighbors = 2\n")
    out = tmp_path / "out"
    words = ["evaluate", *map(str, runs), "--suite", str(suite), "--out", str(out), "--workers=1"]
    assert main(words) == 0
    assert "cannot run: the policy reads" in capsys.readouterr().out
    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    assert {row["watched"] for row in rows if row["condition"] in ("wide", "mean", "worst")} == {""}
    stored = {file: file.stat().st_mtime_ns for file in out.glob("points/*")}
    assert main([*words, "--resume"]) == 0
    assert {file: file.stat().st_mtime_ns for file in out.glob("points/*")} == stored
    assert main([*words, "--resume", "--set", "comm_range=2.0"]) == 2
    assert "the suite sets this itself" in capsys.readouterr().err


@pytest.mark.slow
def test_compare_takes_a_suite_and_fresh_attackers_count_in_the_worst(
    toml_file, tmp_path, monkeypatch
):
    brief = toml_file('base = "default"\nsteps = 1\nworlds = 1\n', "attack.toml")
    recipes = builtin_recipes() | {"attack": brief}
    monkeypatch.setattr("robust_swarm_env.train.learning.recipe.builtin_recipes", lambda: recipes)
    s = rse.load_scenario(S, max_steps=2, robots=8)
    keys = {"suite": toml_file(SUITE), "fresh_attackers": 1, "episodes": 2, "workers": 1}
    rows = compare(s, tmp_path / "out", methods=[], progress=False, **keys)["suite"]["rows"][:5]
    assert [row["condition"] for row in rows[2:]] == ["fresh attackers", "mean", "worst"]
    assert rows[4]["watched"] == min(row["watched"] for row in rows[:3])
    assert len(list(tmp_path.glob("out/suite/attackers/*/*/policy.npz"))) == 2


def test_resilience_v1_is_frozen_and_no_recipe_trains_on_it():
    files = [builtin_suites()["resilience-v1"], *sorted(SHIPPED.glob("resilience-v1-*.npz"))]
    content = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    assert hashlib.sha256(content).hexdigest()[:16] == "6595ad580b35f5db"
    held_out = [pair for x in load_suite("resilience-v1").conditions.values() for pair in x.items()]
    for recipe in map(load_recipe, builtin_recipes()):
        for keys in (recipe.overrides, *recipe.conditions):
            assert not any(pair in held_out for pair in keys.items())


def test_several_runs_are_seeds_alone_and_over_a_grid(runs, tmp_path):
    found = evaluate(runs, episodes=2, workers=1)
    assert [episode["run"] for episode in found.episodes] == [0, 0, 1, 1]
    low, high = found.intervals["watched"]
    assert low < found.summary["watched"] < high
    assert len(repr(found)) < 600
    grid = evaluate(runs, vary={"comm_range": [3.0, 2.5]}, episodes=2, workers=1, out=tmp_path)
    assert grid.rows[0]["watched_interval"] == pytest.approx([low, high])
    assert grid.rows[1]["comm_range"] == 2.5


def test_a_recipe_trains_across_its_conditions_in_turn(tmp_path):
    conditions = [{"comm_range": 4.0}, {"attack": ["random", "splitting"], "channel": "bursty"}]
    keys = SHORT | {"steps": 1400, "checkpoint_interval": 700, "shield": "none"}
    curves = [
        read_curve(train(S, tmp_path / str(k), conditions=own, **keys))
        for k, own in enumerate([conditions, conditions[:1]])
    ]
    first, second = (
        [row["train_consensus_error"] for row in rows] for rows in zip(*curves, strict=True)
    )
    assert first[0] == first[1]
    assert second[0] != second[1]
    with pytest.raises(ValueError, match="conditions: all must have the same"):
        train(S, tmp_path / "other", conditions=[{}, {"robots": 12}], **keys)


def test_record_gives_an_episode_s_arrays(runs, tmp_path):
    episode = record(runs[0], seed=3)
    episode.save_npz(tmp_path / "episode.npz")
    with np.load(tmp_path / "episode.npz") as file:
        assert file["observations"].shape[:2] == file["positions"].shape[:2] == (13, 24)
        distances = np.linalg.norm(
            file["positions"][:, None] - file["positions"][:, :, None], axis=3
        )
        assert np.array_equal(file["links"], (distances > 0) & (distances < S.comm_range))
        total = file["rewards"].mean(axis=1).sum()
    assert total == pytest.approx(evaluate(runs[0], episodes=1, seed=3).summary["return"])
    assert episode._repr_html_().startswith('<img alt="an episode" src="data:image/gif')


def layout(info):
    return {key: layout(x) if isinstance(x, dict) else np.shape(x) for key, x in info.items()}


@pytest.mark.parametrize("name", ["Escort-v1", "Random-v0", "Warehouse-v0"])
def test_a_reset_has_the_info_keys_of_a_step_as_minari_needs(name):
    env = gym.make(f"RobustSwarm/{name}")
    assert layout(env.reset(seed=0)[1]) == layout(env.step(env.action_space.sample())[4])


def test_the_notebook_is_the_tutorial_whose_code_the_tests_run():
    made = runpy.run_path(str(ROOT / "docs/notebook.py"))["notebook"]()
    assert (ROOT / "docs/tutorial.ipynb").read_text() == made
