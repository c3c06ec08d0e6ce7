import csv
import json
from pathlib import Path

import pytest

from robust_swarm_env.train.evaluation import evaluating
from robust_swarm_env.train.reports.figures import short_labels

EVALUATE = "evaluate surround --scenario escort --set max_steps=20 --episodes 4 --json"


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_each_point_is_what_evaluate_gives_with_an_interval(run):
    grid = "--vary malicious=0,[4,5] --vary consensus=average,bounds --out g --csv e.csv"
    rows = run(f"{EVALUATE} {grid} --workers 2")["rows"]
    alone = run(f"{EVALUATE} --set malicious=2 --set consensus=average --workers 1")["rows"]
    assert [row["watched"] for row in rows[4:6]] == [row["watched"] for row in alone]
    saved = table("g/results.csv")
    assert [list(row.values())[:2] for row in saved[::2]] == [
        [liars, rule] for liars in ("0", "[4,5]") for rule in ("average", "bounds")
    ]
    assert all(
        float(x["watched_low"]) < float(x["watched"]) < float(x["watched_high"]) for x in saved
    )
    assert len(table("e.csv")) == 32
    assert Path("g/report.html").read_text().count("data:image/png") == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("default:robustness. r = 2")
def test_a_grid_resumes_and_keeps_no_result_of_other_settings(run, monkeypatch):
    line = f"{EVALUATE} --shield minimal --workers 1 --out g --vary robustness=2,3"
    first = run(line)["rows"]
    # The share of episodes that lost robustness keeps its column.
    assert (first[0]["set_robustness"], first[0]["robustness"]) == (2, 0)
    assert "resume" in run(line, 2)
    played, play = [], evaluating.run_episodes
    monkeypatch.setattr(evaluating, "run_episodes", lambda *x: played.append(x[1]) or play(*x))
    next(Path("g/points").iterdir()).write_text("{")
    assert (run(f"{line},4 --resume")["rows"][:2], len(played)) == (first, 2)
    run(f"{line} --resume --set task.sight=2")
    assert len(played) == 4


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ("malicious=1,99", "with malicious=99"),
        ("malicious=1,1", "distinct"),
        ("dt=0.1 --vary dt=0.2", "twice"),
        ("gamma=0.9,0.99", "use compare"),
        ("consensus=wmsr,WMSR", "come to the same settings"),
        (
            " --vary ".join(
                f"{k}={','.join(map(str, range(1, 99)))}" for k in ("dt", "arena", "jitter")
            ),
            "the most is 10,000",
        ),
        ("atack=decoy", "did you mean 'attack'"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(run, vary, cause):
    assert cause in run(f"{EVALUATE} --out g --vary {vary}", 2)
    assert not Path("g").exists()


@pytest.mark.slow
def test_compare_varies_scenario_and_recipe_keys(run):
    line = (
        "compare corridor --set max_steps=5 --steps 1 --seeds 1 --episodes 3 --methods shielded "
        "--tune worlds=1 --tune validation_episodes=1 --workers 1 --out g --json "
    )
    assert "with gamma=2" in run(line + "--vary gamma=0.9,2", 2)
    rows = run(line + "--vary gamma=0.9,0.5 --vary max_speed=1")["rows"]
    assert [(x["gamma"], x["max_speed"]) for x in rows[::4]] == [(0.9, 1), (0.5, 1)]
    assert all(row["return_interval"] for row in rows)
    (stored,) = Path("g").glob("gamma-0.5*/shielded-0/run.json")
    assert '"gamma": 0.5' in stored.read_text()


COMPARE = (
    "compare corridor --set max_steps=5 --steps 1 --seeds 1 --episodes 2 --workers 1 --out g "
    "--tune worlds=1 --tune validation_episodes=1 --json"
)


@pytest.mark.slow
def test_each_point_trains_with_its_own_price_and_has_its_own_task_name(run):
    rows = run(f"{COMPARE} --methods penalty --vary shaping.cost=1,100")["rows"]
    stored = [json.loads(x.read_text()) for x in sorted(Path("g").glob("*/penalty-0/run.json"))]
    assert sorted(x["recipe"]["shaping"]["cost"] for x in stored) == [1, 100]
    assert {row["shaping.cost"] for row in rows} == {1, 100}
    files = [json.loads(x.read_text())["robust-swarm"] for x in Path("g").rglob("marl-eval.json")]
    assert len({task for file in files for task in file}) == 2


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--vary imitation=0,1", "the method 'unshielded' sets imitation itself"),
        ("--vary ppo.batch_size=5000,6000 --methods shielded", "come to the same settings"),
        ("--methods penalty --vary shaping.cost=0,1", "needs a price above 0"),
        ("--tune shield.gain=1 --vary shield_gain=2,3", "gain is given twice"),
    ],
)
@pytest.mark.filterwarnings("ignore:ppo.batch_size")
def test_no_row_gets_the_label_of_a_setting_that_is_not_used(run, more, cause):
    assert cause in run(f"{COMPARE} {more}", 2)
    assert not Path("g").exists()


@pytest.mark.slow
def test_a_user_s_names_collide_with_none_of_ours(run):
    line = "evaluate random --scenario relay --set task=own_parts:Speeds --set max_steps=3"
    line += " --episodes 2 --workers 1 --shield minimal --out g"
    run(f"{line} --vary consensus_interval=0.1001,0.1002 --vary robustness=3")
    row = table("g/results.csv")[0]
    expected = {"set_consensus_interval": 0.1001, "set_set_robustness": 3, "speed_low": 1}
    expected |= {"speed_interval_low": 5, "consensus_low": 2}
    assert {key: float(row[key]) for key in expected} == expected
    assert "0.1002" in Path("g/results.tex").read_text()
    found = run("simulate corridor --set task=own_parts:Speeds --set max_steps=3 --json")
    assert found["clearance"] == 4 != found["true_clearance"]


def test_long_values_get_labels_of_their_own():
    values = [f"{'x' * 60}{k}{'y' * 60}{j}" for k in range(2) for j in range(2)]
    labels = short_labels(values).values()
    assert len(set(labels)) == 4
    assert max(map(len, labels)) < 50
