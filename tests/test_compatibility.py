"""What released programs and stored files rely on. Add to these; never take away."""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import episodes
import gymnasium as gym
import numpy as np
import pytest
import trajectories
from processes import python

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.filters import RobotPilot, RobotShield
from robust_swarm_env.train import compare, evaluate, train
from robust_swarm_env.train.cli.parser import build_parser, main
from robust_swarm_env.train.learning.launch import prepare
from robust_swarm_env.train.learning.recipe import Recipe, load_recipe
from robust_swarm_env.train.learning.runs import read_curve, read_run

FIXTURES = Path(__file__).parent / "fixtures"
STORED = FIXTURES / "format-1"
PINNED = json.loads(trajectories.FILE.read_text())
EPISODES = json.loads(episodes.FILE.read_text())


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def public_surface():
    """Return a line for each public name, member, key, flag and id, with its defaults."""
    lines = [f"id {name}" for name in gym.registry if name.startswith("RobustSwarm/")]
    for package in ("", ".filters", ".agents", ".train"):
        module = importlib.import_module("robust_swarm_env" + package)
        for name in module.__all__:
            value = getattr(module, name)
            value = getattr(value, "py_func", value)
            called = inspect.isfunction(value) or name.endswith("ShieldWrapper")
            lines.append(f"{module.__name__}.{name}{signature(value) if called else ''}")
            if not called and name != "Scenario":
                if inspect.isfunction(made := vars(value).get("__init__")):
                    lines.append(f"{name}.__init__{signature(made)}")
                members = {**vars(value), **getattr(value, "__annotations__", {})}
                lines += [
                    f"{name}.{key}{signature(member) if inspect.isfunction(member) else ''}"
                    for key, member in members.items()
                    if key == "__call__" or not key.startswith("_")
                    if name != "Shield" or key not in ("start", "filter", "refit", "tighten")
                ]
    lines += [f"tasks.{name}" for name in importlib.import_module("robust_swarm_env.tasks").__all__]
    for kind, model in (("scenario", rse.Scenario), ("recipe", Recipe)):
        for key, field in model.model_fields.items():
            lines.append(f"{kind} key {key} = {field.get_default(call_default_factory=True)}")
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        lines += [
            f"robust-swarm {name} {(a.option_strings or [a.dest])[-1]} = {a.default}"
            for a in parser._actions
        ]
    return sorted(lines)


def fingerprint(env_id):
    """Sum up a few observations and rewards from a seeded start."""
    env = gym.make(env_id, shield="none")
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (12, *env.action_space.shape)):
        observation, reward, *_ = env.step(action)
    return [len(observation), float(observation @ np.cos(np.arange(len(observation)))), reward]


# The stored runs were cut down, and have no logs for TensorBoard.
pytestmark = pytest.mark.filterwarnings("ignore:.* rebuilt tensorboard")


def test_the_public_surface_is_pinned():
    assert public_surface() == (FIXTURES / "public_surface.txt").read_text().splitlines()


def test_each_id_keeps_its_observations_and_rewards():
    for env_id, expected in json.loads((FIXTURES / "environments.json").read_text()).items():
        assert fingerprint(env_id) == pytest.approx(expected, abs=1e-4), env_id


@pytest.mark.parametrize("case", PINNED)
def test_each_id_keeps_its_trajectory_under_each_shield(case):
    statuses, *digests = trajectories.trajectory(case)
    assert statuses == PINNED[case][0]
    # Each sums thousands of numbers, and another processor's rounding moves it by up to 1e-3.
    assert digests == pytest.approx(PINNED[case][1:], abs=5e-3)


@pytest.mark.parametrize("case", episodes.CASES)
def test_each_task_keeps_its_whole_episode(case):
    (digests, frames), (pinned, picture) = episodes.episode(case), EPISODES[case]
    assert {key: digests[key] for key in pinned} == pytest.approx(pinned, abs=1e-4)
    assert episodes.thumbnail(frames[-1]) == pytest.approx(picture, abs=0.5)


def test_every_released_module_imports_with_its_names():
    for line in (FIXTURES / "released_modules.txt").read_text().splitlines():
        path, *names = line.split()
        if path.endswith("benchmarl"):
            continue
        module = importlib.import_module(path)
        assert [name for name in names if not hasattr(module, name)] == [], path


def test_old_paths_work_as_attributes_and_with_a_star():
    names = {}
    exec("from robust_swarm_env.graph import *; from robust_swarm_env.world import *", names)
    assert names["strong_robustness"] is rse.graph.strong_robustness is rse.strong_robustness
    assert names["World"] is rse.World
    assert not hasattr(rse.scenario, "absent")


def test_a_stored_scenario_and_recipe_open():
    scenario = rse.load_scenario(STORED / "scenario.toml")
    assert (scenario.robots, scenario.robustness, scenario.obstacles[0].radius) == (6, 3, 0.5)
    assert load_recipe(STORED / "recipe.toml").ppo.n_steps == 16


def test_a_stored_policy_acts_as_it_did():
    expected = json.loads((STORED / "actions.json").read_text())
    actions = load_policy(STORED / "run").predict(np.linspace(-1, 1, 54))[0]
    assert actions == pytest.approx(expected, abs=1e-6)
    for policy in (STORED / "run", STORED / "run/best_model.zip"):
        assert evaluate(policy, STORED / "scenario.toml", episodes=1).summary["unsafe"] == 0


def test_a_stored_run_resumes(tmp_path):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    before = read_curve(run)
    assert main(["train", "--resume", str(run)]) == 0
    assert read_curve(run)[: len(before)] == before
    assert len(read_curve(run)) == len(before) + 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* keeps its recipe")
def test_a_stored_run_keeps_its_recipe_when_a_program_resumes_it(tmp_path):
    run = shutil.copytree(STORED / "run", tmp_path / "shielded-0")
    scenario, recipe, record = read_run(run)
    with pytest.warns(UserWarning, match="keeps its recipe"):
        train(scenario, run, seed=record["seed"], resume=True, progress=False)
    assert read_curve(run)[-1]["steps"] >= recipe.steps
    with pytest.raises(ValueError, match="another gamma"):
        train(scenario, run, seed=record["seed"], resume=True, gamma=0.5)
    found = compare(
        scenario, tmp_path, methods=["shielded"], seeds=2, episodes=1, workers=1, resume=True
    )
    assert not found["lost"]
    assert read_run(tmp_path / "shielded-1")[1] == recipe


@pytest.mark.parametrize("name", ["search", "sweep", "local", "radio", "warehouse", "fan"])
def test_a_user_s_names_are_not_taken_over_by_newer_built_ins(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED / "run", name)
    assert evaluate(name, episodes=1) == evaluate(STORED / "run", episodes=1)
    assert prepare(rse.load_scenario("corridor", name=name), None, {})[1] == load_recipe("default")


@pytest.mark.filterwarnings("default:.* rebuilt")
def test_a_stored_run_with_a_map_opens_and_resumes(tmp_path):
    run = shutil.copytree(STORED / "run-with-map", tmp_path / "run")
    assert rse.load_scenario(run / "scenario.toml").map.is_free(
        [[0.5, 0.5], [4.5, 4.5]]
    ).tolist() == [True, False]
    assert evaluate(run, shield="minimal", episodes=1).summary["unsafe"] == 0
    assert main(["train", "--resume", str(run), "--steps", "192"]) == 0
    assert read_curve(run)[-1]["steps"] == 192


def test_a_beacon_of_version_1_is_written_and_read_as_released():
    released = bytes.fromhex("013eb405000000000000000080010000000000000000072e30a0")
    robot, other = RobotShield("corridor", 5), RobotShield("corridor", 0)
    assert robot([0, -3], [0, 0], [0, 2], {0: ([1, -3], [0, 0])}).beacon == released
    for inbox in ([], [released]):
        other([1, -3], [0, 0], [0, 0], {5: ([0, -3], [0, 0])}, inbox)
    assert not other.ignored


def test_a_run_of_version_0_3_opens_and_resumes(tmp_path):
    run = shutil.copytree(STORED / "run-0.3", tmp_path / "run")
    expected = json.loads((STORED / "run-0.3.json").read_text())
    for policy in (run, run / "best_model.zip"):
        (found,) = evaluate(policy, run / "scenario.toml", shield="minimal", episodes=1).episodes
        assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    before = read_curve(run, "updates.csv")
    assert main(["train", "--resume", str(run), "--steps", "480"]) == 0
    assert read_curve(run)[-1]["steps"] == 480
    assert before[0].items() <= read_curve(run, "updates.csv")[0].items()


@pytest.mark.processes
@pytest.mark.filterwarnings("default:links are not judged")
def test_a_stored_flight_log_replays_and_does_so_converted(tmp_path, capsys):
    log = str(STORED / "flight.mcap")
    assert main(["replay", log, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["unsafe"], result["statuses"]) == (False, {"passed": 20})
    assert (result["closest_pair"], result["needed_tracking_error"]) == pytest.approx((1, 0.05))
    python("-m", "rosbags.convert", "--src", log, "--dst", "bag", cwd=tmp_path)
    assert main(["replay", str(tmp_path / "bag")]) == 2
    assert main(["replay", str(tmp_path / "bag"), "--scenario", "crazyflie"]) == 3


def test_a_beacon_of_version_2_is_written_and_read_as_released():
    released = [bytes.fromhex(line) for line in (STORED / "beacons.txt").read_text().split()]
    s = rse.load_scenario("relay", robots=2, leaders=1, malicious=[], max_malicious=0)
    pilots = [RobotPilot(s, i, [i, 0], boot=1) for i in (0, 1)]
    for k, beacon in enumerate(released):
        assert pilots[k % 2]([k % 2, 0], [0, 0], released[:k][-1:], k // 2 / 10).beacon == beacon
    assert not pilots[0].ignored
    assert pilots[1].value == pytest.approx(pilots[0].value, abs=0.2)


@pytest.mark.filterwarnings("default:.* rebuilt")
def test_the_files_of_format_2_open(tmp_path):
    stored = FIXTURES / "format-2"
    run = shutil.copytree(stored / "run", tmp_path / "run")
    scenario, recipe, _ = read_run(run)
    assert (scenario.format, scenario.task["radius"]) == (2, 5.0)
    returns = [
        evaluate(policy, scenario, episodes=2, workers=1).summary["return"]
        for policy in (run, stored / "policy.onnx")
    ]
    assert returns == pytest.approx([float((stored / "return.txt").read_text())] * 2, abs=1e-3)
    assert main(["train", "--resume", str(run), "--steps", str(2 * recipe.steps)]) == 0
    assert len(read_curve(run)) == 2
    pilot = RobotPilot(rse.load_scenario("crazyflie", consensus="bounds"), 0, [0, -3], key="secret")
    pilot([0, -3], [0, 0], [bytes.fromhex((stored / "beacon.txt").read_text())], now=0.0)
    assert not pilot.ignored
    assert pilot._memory.peers["heard"][1] == 1
