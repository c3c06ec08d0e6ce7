import csv
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.reproduce import flights, simulations, stress, table_one


@pytest.mark.slow
def test_the_demo_then_evaluate_and_resume(run):
    result = run("demo --steps 1 --episodes 2 --json")
    assert [row["unsafe"] for row in result["rows"][::2]] == [0, 0]
    assert result["training_violations"] == 0
    with Image.open(Path(result["run"]) / "demo.gif") as video:
        assert video.n_frames > 10
    assert "certified" in run(f"evaluate {result['run']} --episodes 2 --workers 1")
    assert run(f"train --resume {result['run']} --json")["steps"] == result["steps"]


def test_simulate_exports_a_state_that_a_drone_can_track(run):
    run("simulate paper/crazyflie-gap --set max_steps=20 --csv out/a.csv --video out/a.gif")
    with Path("out/a.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["time", "robot", "x", "y", "vx", "vy", "ax", "ay"]
    p, v, a = np.split(np.array(rows, dtype=float).reshape(21, 8, 8)[..., 2:], 3, axis=2)
    assert p[1:] == pytest.approx(p[:-1] + 0.025 * v[:-1] + 0.025**2 / 2 * a[:-1])
    assert np.abs(a).max() > 0.5


def test_copy_check_and_list(run):
    assert "forest" in run("list --json")["scenarios"]
    run("copy corridor my.toml")
    assert "# F of W-MSR" in Path("my.toml").read_text()
    assert "to spare" in run("check my.toml")
    assert Path("my.start.png").exists()
    assert "already exists" in run("copy relay my.toml", 2)
    Path("line.toml").write_text("leaders = 1\nmax_malicious = 0\npositions = [[0, 0], [2, 0]]")
    result = run("check line.toml --json")
    assert (result["robustness"], result["spare_range"]) == (1, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check paper/corridor", "robots .* are 0.283 m apart"),
        ("check corridor --set dt=1", "dt: 1 s is above"),
        ("check corridor --set disturbance=4", "disturbance|start"),
        ("check absent.toml", "cannot read"),
        ("check corridor --set dt", "KEY=VALUE"),
        ("check corridor --set task=absent:Task", "task: cannot import.*run from its folder"),
        ("check corridor --set task=absent.py:Task", "leave out .py"),
        ("check corridor --set task=__main__:Absent", "move it to a file"),
        ("check corridor --set task=Mine", "your own as module:name"),
        ("simulate corridor --policy nomnal", "did you mean 'nominal'"),
        ("simulate corridor --video a.mp4", "must end in .gif"),
        ("simulate forest --policy corridor", "the policy reads"),
        ("evaluate nominal", "name a scenario"),
        ("simulate corridor --set scenario=x", "unknown key 'scenario'"),
        ("compare corridor --tune seeds=2", "unknown key 'seeds'"),
        ("simulate spread --policy pretrained", "none is shipped for 'spread'"),
        ("simulate corridor --lease 5", "belong to --shield local"),
        ("simulate corridor --shield local --lease 0", "lease must be"),
        ("simulate corridor --robot robust_swarm_env.train:Robot", "cannot make one"),
        ("check paper/crazyflie-gap --set tracking_error=0.3", "tightened by tracking_error"),
        ("train", "give a scenario"),
        ("train --resume .", "not a run folder"),
        ("compare corridor --policy runs/absent", "no file or run folder"),
    ],
)
def test_a_mistake_is_one_line(run, line, message):
    error = run(line, 2)
    assert re.fullmatch(f"error: .*({message}).*\n", error)


@pytest.mark.slow
def test_reproduce_writes_one_self_contained_report(run, monkeypatch):
    # The full command takes minutes; this keeps one item of each part.
    monkeypatch.setattr(simulations, "EXPERIMENTS", {"crazyflie-gap": "In simulation"})
    monkeypatch.setattr(flights, "EXPERIMENTS", ("crazyflie-gap",))
    monkeypatch.setattr(flights, "_LIMITS", flights._LIMITS | {"max_steps": 40})
    monkeypatch.setattr(table_one, "ENVIRONMENTS", ("corridor",))
    monkeypatch.setattr(stress, "STRESS", ["ram"])
    result = run("reproduce --out paper --topologies 1 --episodes 1 --workers 1 --json")
    unsafe = {row["shield"]: row["unsafe"] for row in result["stress"]}
    assert (unsafe["certified"], unsafe["minimal"], unsafe["paper"], unsafe["none"]) == (0, 0, 1, 1)
    times = {row["controller"]: row["time"] for row in result["table_1"]}
    assert times["certified"] < times["paper"]
    page = Path("paper/report.html").read_text()
    assert page.count('src="data:image') == page.count("src=") == 5
    assert [row["shield"] for row in result["flights"]] == ["paper", "certified"]
    assert "No hardware was flown" in page
    assert "no drone flew" in page


@pytest.mark.parametrize(("dt", "steps"), [(0.033, 30), (0.025, 10), (0.007, 58)])
def test_a_video_plays_in_real_time(run, dt, steps):
    run(f"simulate corridor --set dt={dt} --set max_steps={steps} --video a.gif")
    with Image.open("a.gif") as video:
        durations = [frame.info["duration"] for frame in ImageSequence.Iterator(video)][:-1]
    assert sum(durations) == pytest.approx(1000 * dt * steps, abs=5)
    assert min(durations) >= 20


@pytest.mark.filterwarnings("default:this policy learned behind")
def test_a_policy_names_the_shield_that_it_learned_behind(capsys):
    line = "simulate search --policy pretrained --set max_steps=2"
    for more, hints in (("", 1), ("--shield minimal", 0)):
        assert main(f"{line} {more}".split()) == 0
        assert capsys.readouterr().err.count("add --shield minimal") == hints


@pytest.mark.filterwarnings("default:.* counts on steering")
def test_simulate_counts_contact_with_a_hostile_robot(run):
    line = "simulate corridor --policy ram --set hostile_motion=stop --set max_steps=40 --json"
    assert run(f"{line} --shield minimal")["hostile_contact_steps"] > 0
    assert run(f"{line} --shield local")["hostile_contact_steps"] == 0


def test_a_map_given_as_a_scenario_is_named(run):
    Path("a.yaml").write_text("image: a.pgm\n")
    assert 'as map = "a.yaml"' in run("check a.yaml", 2)


def test_simulate_plays_an_episode_of_an_evaluation_again(run):
    run("evaluate full-speed --scenario random --shield minimal --episodes 3 --csv all.csv")
    first, _, last = csv.DictReader(Path("all.csv").read_text().splitlines())
    again = run(
        f"simulate random --policy full-speed --shield minimal --episode {last['seed']} --json"
    )
    assert again["time"] == pytest.approx(float(last["time"]))
    assert again["time"] != pytest.approx(float(first["time"]))


def test_a_broken_task_fails_check_and_leaves_no_run_folder(run):
    Path("flat_task.py").write_text(
        "from robust_swarm_env import Task\n"
        "class Flat(Task):\n"
        "    def reward(self, world): return world.time\n"
    )
    for command in ("check", "train --out run"):
        assert "axes are worlds, robots" in run(f"{command} spread --set task=flat_task:Flat", 2)
    assert not Path("run").exists()


def test_mistakes_in_files_of_one_s_own_say_where_to_look(run):
    Path("few.toml").write_text('base = "crazyflie"\nrobots = 5')
    assert re.search("malicious: .*comes from base = 'crazyflie'", run("check few.toml", 2))
    Path("run").mkdir()
    Path("run/run.json").touch()
    assert "and the run as the policy" in run("simulate run", 2)
    Path("hall.map").write_text("type octile\nheight 6\nwidth 20\nmap\n" + ("." * 20 + "\n") * 6)
    Path("hall.toml").write_text('map = "hall.map"\ntask = "travel"\nrobots = 6\nleaders = 4')
    assert "x from 0.0 to 20.0, and y from 0.0 to 6.0" in run("check hall.toml")
    assert "the map has x from 0.0 to 20.0" in run("check hall.toml --set goal=[40,3]", 2)
