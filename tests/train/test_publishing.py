import json
import shutil

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.train import compare, train
from robust_swarm_env.train.evaluation.ranking import rank

SMALL = {"steps": 30, "worlds": 1, "validation_episodes": 1, "progress": False}


def test_ranks_ignore_outliers_and_keep_strata_apart():
    a, b = [1, 2, 3, 4, 5, 6, 7, 1000], [0, 2, 2, 3, 9]
    found = rank({("a", "on"): [a], ("b", "on"): [b], ("script", "on"): [[4.0]]})
    assert [row["iqm"] for row in found["iqm"]] == pytest.approx([4.5, 7 / 3, 4])
    assert found["iqm"][2]["iqm_interval"] is None
    first = found["improvement"][0]
    assert first["probability"] == pytest.approx(mannwhitneyu(a, b).statistic / 40)
    assert (
        first["probability_interval"][0] < first["probability"] < first["probability_interval"][1]
    )
    # Resampled across strata, these would spread over the whole range.
    (row,) = rank({("a", "on"): [[0] * 4, [10] * 4]})["iqm"]
    assert row["iqm_interval"] == [5, 5]


def test_compare_writes_what_a_paper_needs(tmp_path):
    s, name = rse.load_scenario("corridor", max_steps=3), "[a]_50% & \\input{x}"
    options = {"seeds": 2, "first_seed": 7, "episodes": 2, "methods": ["shielded"], "workers": 1}
    results = compare(s, tmp_path, policies={name: "nominal"}, **options, **SMALL)
    assert r"{[a]\_50\% \& \textbackslash{}input\{x\}}" in (tmp_path / "results.tex").read_text()
    assert (tmp_path / "tradeoff.pdf").read_bytes().startswith(b"%PDF")
    runs = json.loads((tmp_path / "marl-eval.json").read_text())["robust-swarm"]["corridor"]
    assert list(runs["shielded"]) == ["seed_7", "seed_8"]
    assert list(runs["shielded"]["seed_7"]) == ["step_1", "absolute_metrics"]
    means = [np.mean(run["absolute_metrics"]["return"]) for run in runs["shielded"].values()]
    assert results["iqm"][0]["iqm"] == pytest.approx(np.mean(means))


@pytest.mark.parametrize("teacher", ["corridor", "pretrained/corridor", "pretrained"])
def test_a_shipped_teacher_has_the_names_of_any_shipped_policy(tmp_path, teacher):
    s = rse.load_scenario("corridor", max_steps=3)
    run = train(s, tmp_path, teacher=teacher, teacher_steps=30, **SMALL)
    copied = load_policy(run / "teacher.npz")
    assert np.array_equal(copied.layers[0][0], load_policy("corridor").layers[0][0])


@pytest.mark.parametrize("encoder", ["flat", "pooling"])
def test_a_run_with_a_swarm_critic_teaches_another_scenario(tmp_path, encoder):
    settings = SMALL | {"critic": "swarm", "encoder": encoder}
    first = train(rse.load_scenario("corridor", max_steps=3), tmp_path / "First", **settings)
    other, taught = rse.load_scenario("obstacles", max_steps=3), load_policy(first)
    second = train(other, tmp_path / "second", teacher=first, seed=1, **settings)
    # The critic learns first, so the actor is still its teacher's.
    assert np.array_equal(load_policy(second).layers[0][0], taught.layers[0][0])
    shutil.rmtree(first)
    train(other, second, teacher=first, seed=1, resume=True, **settings | {"steps": 600})
