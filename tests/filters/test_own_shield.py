"""A user's shield goes wherever a built-in one does."""

import ast
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from own_parts import Slow

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.filters import (
    BatchResult,
    Pilot,
    Shield,
    ShieldWrapper,
    WrappingShield,
    make_shield,
)
from robust_swarm_env.filters.factory import SHIELDS
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.cli.parser import main

ROOT = Path(__file__).parents[2]
SHORT = rse.load_scenario("corridor", max_steps=8)
BRIEF = {"steps": 1, "worlds": 1, "validation_episodes": 1, "progress": False}
FIFTH = {"name": "own_parts:Slow", "share": 0.2}


def first_step(shield):
    env = gym.make("RobustSwarm/Corridor-v0", shield=shield)
    env.reset(seed=0)
    return env.step(np.ones(env.action_space.shape))[4]


@pytest.mark.parametrize(
    "given",
    [
        FIFTH,
        {"name": Slow, "Share": 0.2},
        Slow(rse.load_scenario("corridor"), 0.2),
        make_shield("own_parts:Slow", "corridor", share=0.2),
    ],
)
def test_it_is_given_in_any_way_and_may_return_a_bare_control(given):
    info = first_step(given)
    assert info["applied_action"] == pytest.approx(0.2)
    assert (info["status"], info["intervention"]) == ("corrected", pytest.approx(0.8 * 2**0.5))
    env = ShieldWrapper(rse.parallel_env("corridor"), given)
    assert (env.shield.share, env.shield.is_guaranteed) == (0.2, False)
    assert make_sb3_env("corridor", 2, shield=given).simulator.shield.share == 0.2


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda p: p[0], r"control from Own.filter\(\) must have shape"),
        (lambda p: p * np.nan, r"control from Own.filter\(\) must be finite"),
        (lambda p: None, r"control from Own.filter\(\) must be numbers"),
        (lambda p: BatchResult(p, p, [99]), r"Own.filter\(\) must give a Status"),
        (lambda p: BatchResult(p, p[0], ["passed"]), r"correction from Own.filter\(\)"),
        (lambda p: p.__iadd__(1), "read-only"),
    ],
)
def test_a_wrong_answer_is_blamed_on_that_shield(answer, message):
    with pytest.raises(ValueError, match=message):
        first_step(type("Own", (Shield,), {"filter": lambda self, p, *_: answer(p)}))


def test_bad_settings_are_refused():
    for given, message in (
        (FIFTH | {"shar": 1}, "did you mean 'share'"),
        (FIFTH | {"share": "x"}, "share: should be a valid number"),
        ("own_parts:Echo", "no subclass of filters.Shield"),
        ({"name": "minimal", "limits": {"comm_range": 9}}, "made for comm_range = 9"),
    ):
        with pytest.raises(ValueError, match=message):
            make_shield(given, "corridor")
    with pytest.raises(ValueError, match="share is given twice"):
        make_shield(FIFTH, "corridor", share=0.3)


@pytest.mark.slow
def test_one_may_wrap_a_built_in_shield_and_steer_a_pilot():
    class Gentle(WrappingShield):
        def __init__(self, scenario):
            super().__init__(scenario, make_shield("minimal", scenario))

        def filter(self, p, v, desired, obstacles, movers):
            return super().filter(p, v, desired / 2, obstacles, movers)

    assert evaluate("ram", SHORT, shield=Gentle, episodes=2).summary["unsafe"] == 0
    places = np.array([[x, y] for y in (-2.0, -2.7) for x in (-1.2, -0.4, 0.4, 1.2)])
    setpoint = Pilot(make_shield(Gentle, "crazyflie"), places)(places, 0 * places + [0, -1])
    assert setpoint.at(0.05)[2][:, 1] == pytest.approx(-0.5)


@pytest.mark.parametrize("name", ["minimal", "certified", "paper", "none", Slow])
def test_a_batch_is_the_single_calls(name):
    env = gym.make_vec("RobustSwarm/Random-v0", 3, shield="none")
    env.reset(seed=0)
    core, shield = env.unwrapped, make_shield(name, "random")
    state = core.positions, core.velocities, np.random.default_rng(0).normal(0, 5, (3, 15, 2))
    whole = shield.batch(*state, obstacles=core.obstacles)
    for k in range(3):
        one = shield(*(x[k] for x in state), obstacles=core.obstacles[k])
        assert whole.control[k] == pytest.approx(one.control, abs=1e-9)
        assert whole.status[k] == one.status
        assert whole.intervention[k] == pytest.approx(one.intervention, abs=1e-9)
    with pytest.raises(ValueError, match=r"velocities must have shape \(3, 15, 2\)"):
        shield.batch(state[0], state[1][0], state[2], obstacles=[])
    with pytest.raises(ValueError, match="desired must be finite"):
        shield.batch(*state[:2], state[2] * np.nan, obstacles=[])


@pytest.mark.slow
def test_a_run_keeps_its_shield_and_is_evaluated_behind_it_or_says_so(tmp_path):
    def score(policy, **keys):
        return evaluate(policy, SHORT, episodes=2, workers=1, **keys).summary["intervention"]

    run = train(SHORT, tmp_path / "own", shield=Slow(SHORT, 0.2), **BRIEF)
    assert json.loads((run / "run.json").read_text())["recipe"]["shield"] == FIFTH
    assert main(["train", "--resume", str(run), "--steps", "600"]) == 0
    with pytest.warns(UserWarning, match=r"learned behind 'own_parts:Slow\(share=0.2\)'"):
        score(run)

    run = train(SHORT, tmp_path / "gain", shield_gain=0.3, **BRIEF)
    own = score(run, shield={"name": "certified", "gain": 0.3})
    assert score(run) == pytest.approx(own)
    assert score(run / "best_model.zip") == pytest.approx(own, rel=1e-3)
    with pytest.warns(UserWarning, match="gain=0.3"):
        assert score(run, shield="certified") != pytest.approx(own, rel=0.01)

    strict = make_shield("minimal", rse.load_scenario(SHORT, comm_range=2.8), gain=2)
    run = train(SHORT, tmp_path / "strict", shield=strict, **BRIEF)
    stored = json.loads((run / "run.json").read_text())["recipe"]["shield"]
    assert stored == {"name": "minimal", "gain": 2, "limits": {"comm_range": 2.8}}


@pytest.mark.processes
def test_compare_trains_and_runs_several_side_by_side(tmp_path, capsys):
    line = "compare --shield minimal own_parts:Slow corridor --set max_steps=5 --steps 1 --seeds 1"
    line += " --episodes 2 --methods shielded --tune worlds=1 --tune validation_episodes=1 --json"
    assert main([*line.split(), "--workers", "2", "--out", str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    policies = "behind minimal", "behind own_parts:Slow", "full-speed"
    shields = "minimal", "own_parts:Slow", "none"
    assert [(x["policy"], x["shield"]) for x in rows] == [(p, s) for p in policies for s in shields]
    assert (
        rows[-2]["intervention"] > 0.2 > rows[-3]["intervention"] >= rows[-1]["intervention"] == 0
    )
    runs = [json.loads(file.read_text()) for file in sorted(tmp_path.glob("*/run.json"))]
    assert tuple(run["recipe"]["shield"] for run in runs) == shields[:2]


def test_no_file_outside_filters_tests_a_shield_s_name():
    for folder in ("robust_swarm_env", "agents", "drivers", "train"):
        for file in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Compare) and "shield" in ast.unparse(node).lower():
                    words = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                    assert not words & set(SHIELDS), f"{file}:{node.lineno}"
