"""A user's task, attack and consensus rule can do all that a built-in one can."""

import ast
import csv
import importlib
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import episodes
import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import robust_swarm_env as rse
from robust_swarm_env import tasks
from robust_swarm_env.agents import make_sb3_env, numeric_infos, scripted_policy
from robust_swarm_env.filters import make_shield
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.scenario.components import BUILT_IN, find, split
from robust_swarm_env.scenario.saving import scenario_toml
from robust_swarm_env.train import compare, evaluate, train
from robust_swarm_env.train.learning.runs import read_curve

ROOT = Path(__file__).parents[1]
BRIEF = {"steps": 1, "worlds": 1, "validation_episodes": 1, "progress": False}
MINE = """
from dataclasses import dataclass
import numpy as np
import robust_swarm_env as rse

@dataclass
class Mine(rse.Task):
    height: float = 1.0

    def episode_metrics(self, world):
        return {"<b>height": self.height + 0 * world.time}

class Shout(rse.Attack):
    def __init__(self, Loudness: float):
        self.Loudness = Loudness

    def messages(self, world):
        return self.Loudness

class Follow(rse.Consensus):
    def __init__(self, rate=1.0):
        self.rate = rate

    def update(self, own, inbox):
        return own + self.rate * (inbox.values.max(axis=2) - own)
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def load(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        return importlib.import_module(name)

    return load


def values_after(steps, scenario="spread", **keys):
    env = gym.make_vec("RobustSwarm/Custom-v0", 3, scenario=scenario, shield="none", **keys)
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape))
    return env.unwrapped.values


@pytest.mark.parametrize("case", episodes.CASES)
@pytest.mark.slow
def test_a_built_in_is_the_same_by_name_by_class_and_as_a_subclass(case):
    name, _, keys = episodes.CASES[case]
    s = rse.load_scenario(name, **keys)
    parts = {key: split(getattr(s, key)) for key in BUILT_IN}
    kinds = {key: (find(name, key), settings) for key, (name, settings) in parts.items()}
    classes = {key: {"name": kind, **own} if own else kind for key, (kind, own) in kinds.items()}
    subclasses = {key: type("Own", (kind,), {})(**own) for key, (kind, own) in kinds.items()}
    digests, frames = episodes.episode(case, max_steps=40)
    for own in (classes, subclasses):
        with warnings.catch_warnings(action="ignore"):
            found, pictures = episodes.episode(case, max_steps=40, **own)
        assert (found, np.array_equal(frames, pictures)) == (digests, True)
    with warnings.catch_warnings(action="ignore"):
        assert scenario_toml(rse.load_scenario(s, **classes)) == scenario_toml(s)


def test_a_copy_of_search_imports_only_public_names_and_does_the_same(own_module):
    text = (ROOT / "robust_swarm_env/tasks/search.py").read_text()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            assert node.module == "robust_swarm_env.tasks"
            assert {alias.name for alias in node.names} <= set(tasks.__all__)
    own_module("my_search", text.replace('"sweep"', '"my-sweep"'))
    (digests, frames), (found, pictures) = (
        episodes.episode("search", task=task) for task in ("search", "my_search:Search")
    )
    assert (found, np.array_equal(frames, pictures)) == (digests, True)
    ours, theirs = (
        evaluate(script, rse.load_scenario("search", task=task), shield="minimal", episodes=2)
        for script, task in (("sweep", "search"), ("my-sweep", "my_search:Search"))
    )
    assert ours.summary == theirs.summary


def test_no_file_but_the_registry_tests_a_component_s_name():
    names = {name for known in BUILT_IN.values() for name in known} - {"none", "random", "stop"}
    for folder in ("robust_swarm_env", "filters", "agents", "drivers", "train"):
        for file in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Compare):
                    words = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                    assert not words & names, f"{file}:{node.lineno}"


def test_reward_only_reads():
    for name in ("search", "navigate", "warehouse", "rooms"):
        env = rse.parallel_env(name)
        env.reset(seed=0)
        rewards = env.step(dict.fromkeys(env.agents, (1, 1)))[1]
        task, world = env.simulator.task, env.simulator.world
        assert (
            task.reward(world)[0].tolist() == task.reward(world)[0].tolist() == [*rewards.values()]
        )


class NumpyWmsr(rse.Consensus):
    def update(self, own, inbox):
        own, kept = own[:, :, None], inbox.heard[..., None]
        for side in (1, -1):
            beyond = np.where(kept, side * (inbox.values - own), -np.inf)
            rank = (-beyond).argsort(axis=2).argsort(axis=2)
            kept = kept & ~((beyond > 0) & (rank < inbox.max_malicious))
        return (own[:, :, 0] + (inbox.values * kept).sum(axis=2)) / (1 + kept.sum(axis=2))


def for_each_hearer(world):
    return np.arange(world.scenario.robots)[None, None, :, None] % 2


@pytest.mark.parametrize(
    "keys",
    [
        {"message_loss": 0.4, "comm_range": 2.0, "attack": for_each_hearer},
        {"scenario": "relay", "hostile_motion": "stop", "hostile_after": 1},
        {"scenario": "rooms", "consensus_interval": 0.04, "message_loss": 0.9},
    ],
)
def test_a_user_s_wmsr_gives_the_same_numbers(keys):
    ours, theirs = (values_after(20, consensus=x, **keys) for x in ("wmsr", NumpyWmsr))
    assert theirs == pytest.approx(ours, abs=1e-12)
    assert np.abs(ours - values_after(20, consensus="average", **keys)).max() > 1e-4


def test_an_attack_has_a_value_for_each_hearer_its_own_motion_and_silence():
    inboxes = []

    class Spy(rse.Consensus):
        def update(self, own, inbox):
            inboxes.append(inbox)
            return own

    class Own(rse.Attack):
        def reset(self, world, index, rng):
            self.lies = rng.random((1, 2, 14, 1))

        def messages(self, world):
            return self.lies

        def motion(self, world):
            return np.ones_like(world.positions)

        def silence(self, world):
            return world.steps[:, None] > 5

    given = Own()
    env = rse.parallel_env("spread", consensus=Spy(), attack=given)
    env.reset(seed=0)
    for _ in range(10):
        env.step({f"robot_{i}": (0, 0) for i in range(14) if i not in (5, 6)})
    assert np.flatnonzero(env.velocities.any(axis=1)).tolist() == [5, 6]
    (first, second), lies = inboxes, env.simulator.exchange.attack.lies
    hearers, slots = np.nonzero(first.senders[0] == 6)
    assert first.values[0, hearers, slots].tolist() == lies[0, 1, hearers].tolist() != []
    assert np.array_equal(second.heard, (second.senders >= 0) & ~np.isin(second.senders, (5, 6)))
    assert not hasattr(given, "lies")
    assert make_sb3_env("spread", 1, attack=given).num_envs == 12


def test_a_plain_attack_object_is_not_copied():
    class Dial:
        value = 0.0

        def __call__(self, world):
            return self.value

    env = rse.parallel_env("corridor", attack=(dial := Dial()))
    dial.value = 7.0
    env.reset()
    assert env.simulator.world.messages[0, 7] == 7


@pytest.mark.processes
def test_metrics_and_settings_reach_runs_workers_and_reports(own_module, tmp_path):
    mine = own_module("my_parts", MINE)
    keys = {"task": mine.Mine(2.5), "attack": {"name": "my_parts:Shout", "Loudness": 9}}
    s = rse.load_scenario("corridor", max_steps=6, consensus=mine.Follow(0.5), **keys)
    env = numeric_infos(rse.parallel_env(s))
    assert env.reset()[1]["robot_0"]["<b>height"] == 2.5
    assert env.step(dict.fromkeys(env.agents, (0, 0)))[4]["robot_0"]["<b>height"] == 2.5

    run = train(s, tmp_path / "run", shaping={"intervention": 1}, **BRIEF)
    assert read_curve(run)[0]["validation_<b>height"] == 2.5
    tags = EventAccumulator(str(run / "tensorboard")).Reload().Tags()["scalars"]
    assert {"validation/<b>height", "train/shaping_intervention"} <= set(tags)
    stored = rse.load_scenario(shutil.move(run, tmp_path / "moved") / "scenario.toml")
    assert (stored.format, stored.task) == (2, {"name": "my_parts:Mine", "height": 2.5})
    found = evaluate(tmp_path / "moved", episodes=51, workers=2)
    assert found == evaluate(tmp_path / "moved", s, episodes=51, workers=1)
    assert (found.summary["<b>height"], found.summary["consensus_error"] > 3) == (2.5, True)

    compare(s, tmp_path / "report", methods=[], episodes=1, workers=1, progress=False)
    assert "<th>&lt;b&gt;height</th>" in (tmp_path / "report/report.html").read_text()
    with (tmp_path / "report/results.csv").open() as file:
        assert next(csv.DictReader(file))["<b>height"] == "2.5"


def test_a_table_sets_a_built_in_s_keys_and_settings_merge():
    s = rse.load_scenario("relay", task={"name": "relay", "relay_goals": 5})
    assert (s.task, s.relay_goals, s.format) == ("relay", 5, 1)

    @dataclass
    class Two(rse.Task):
        a: int = 1
        b: int = 2

    s = rse.load_scenario(rse.load_scenario(s, task={"name": Two, "a": 5}), task={"b": 6})
    assert (rse.parallel_env(s).simulator.task, hash(s) == hash(s)) == (Two(5, 6), True)
    for table, message in (({"a": "x"}, "task: a: "), ({"aa": 1}, "did you mean 'a'")):
        with pytest.raises(rse.ScenarioError, match=message):
            rse.load_scenario(s, task=table)


@pytest.mark.parametrize(
    ("key", "base", "hook", "answer", "message"),
    [
        ("task", rse.Task, "episode_metrics", {"cost": [0]}, "'cost' is not free"),
        ("task", rse.Task, "episode_metrics", {"x": 1}, r"\['x'\] must have shape \(1,\)"),
        ("task", rse.Task, "episode_metrics", {"x": [0], "_x": [0]}, "'_x' is not free"),
        ("task", rse.Task, "goals", np.zeros(7), r"Own.goals\(\) must broadcast"),
        ("task", rse.Task, "goals", np.nan, r"Own.goals\(\) must be finite"),
        ("consensus", NumpyWmsr, "messages", np.zeros((1, 3, 1)), r"messages\(\) must have shape"),
        ("consensus", NumpyWmsr, "claim", np.zeros((1, 1, 1, 9)), r"claim\(\) must have shape"),
        ("task", rse.Task, "picture_markers", [1], "list of markers"),
        ("consensus", rse.Consensus, "update", np.zeros(3), "must have shape"),
        ("consensus", rse.Consensus, "update", np.full((1, 15, 1), np.nan), "must be finite"),
        ("attack", rse.Attack, "messages", np.zeros((1, 2, 15, 1)), "for each hearer"),
        ("attack", rse.Attack, "silence", np.zeros(3), "must broadcast"),
    ],
)
def test_a_wrong_answer_is_named(key, base, hook, answer, message):
    def method(*_):
        return answer

    method.__name__ = hook
    own = type("Own", (base,), {hook: method})
    env = rse.parallel_env(
        "corridor", render_mode="rgb_array", consensus_interval=0.1, **{key: own}
    )
    with pytest.raises(ValueError, match=message):  # noqa: PT012
        env.reset()
        env.step(dict.fromkeys(env.agents, (0, 0)))
        env.render()


def test_the_layout_names_every_column():
    env = rse.parallel_env("search-v1", observe_witness=True)
    seen, layout = env.reset(seed=0)[0], env.observation_layout
    columns = np.arange(len(seen["robot_0"]))
    assert np.concatenate([columns[part] for part in layout.values()]).tolist() == columns.tolist()
    assert [seen[f"robot_{i}"][layout["is_leader"]].item() for i in (3, 4)] == [1, 0]
    assert list(layout)[-3:] == ["witness", "place", "task"]


@pytest.mark.parametrize("name", ["minimal", "local", "radio"])
def test_a_shield_reports_violations_only_when_asked(name):
    env = rse.parallel_env("corridor")
    env.reset(seed=0)
    p, table, shield = env.positions[None], env.obstacles[None], make_shield(name, "corridor")
    given = p, 0 * p, -5 * (p - p.mean(axis=1)), table, env.movers[None]
    assert shield.filter(*given).row_violation.size == 0
    shield.report_violations()
    assert max(shield.filter(*given).row_violation.max() for _ in range(9)) > 0


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        ("corridor", "relay_goals", 5),
        ("corridor", "attack_value", 0.5),
        ("corridor", "jitter", 0.1),
        ("corridor", "box_sides", [1, 2]),
        ("corridor", "layout_seed", 1),
        ("corridor", "disturbance_kind", "scatter"),
        ("corridor", "hostile_after", 1),
        ("corridor", "message_delay", 0.2),
        ("relay", "exit_y", 1),
        ("relay", "goal", [1, 1]),
        ("search", "line_of_sight", True),
        ("navigate", "consensus", "average"),
        ("navigate", "attack", "decoy"),
        ("warehouse", "robot_distance", 1),
    ],
)
def test_a_key_with_no_effect_gets_a_warning(scenario, key, value, toml_file):
    with pytest.warns(UserWarning, match=f"{key}: has no effect"):
        rse.parallel_env(scenario, **{key: value}).reset()
    text = f"base = '{scenario}'\n{key} = {str(value).lower() if value is True else repr(value)}"
    with pytest.warns(UserWarning, match=f"{key}: has no effect"):
        rse.parallel_env(toml_file(text)).reset()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", builtin_scenarios())
def test_no_copy_of_a_built_in_scenario_gets_a_warning(name, toml_file):
    rse.load_scenario(toml_file(builtin_scenarios()[name].read_text()))
    rse.load_scenario(toml_file(scenario_toml(rse.load_scenario(name))))


def step_once(**keys):
    env = rse.parallel_env("escort", consensus_interval=0.1, **keys)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, (0, 0)))
    return env


def flip_in_place(name):
    return lambda self, world, *_: getattr(world, name).__imul__(-1)


@pytest.mark.parametrize(
    ("key", "base", "hook", "change"),
    [
        ("attack", rse.Attack, "messages", flip_in_place("values")),
        ("attack", rse.Attack, "motion", flip_in_place("positions")),
        ("attack", rse.Attack, "reset", flip_in_place("reference")),
        ("attack", rse.Attack, "silence", lambda self, world: setattr(world, "values", 0)),
        ("consensus", NumpyWmsr, "messages", flip_in_place("messages")),
        ("consensus", NumpyWmsr, "advance_state", flip_in_place("reference")),
        ("consensus", NumpyWmsr, "uncertainty", flip_in_place("values")),
        ("task", rse.Task, "reward", flip_in_place("positions")),
        ("task", rse.Task, "goals", flip_in_place("steps")),
        ("barriers", rse.Barrier, "evaluate", flip_in_place("velocities")),
    ],
)
def test_what_may_not_write_gets_read_only_arrays(key, base, hook, change):
    own = type("Own", (base,), {hook: change})
    with pytest.raises(ValueError, match="read-only"):
        step_once(**{key: [own] if key == "barriers" else own})


def test_an_attack_cannot_write_through_the_rule_s_messages():
    def in_place(world):
        return world.consensus.messages(world).__imul__(-1)

    def pure(world):
        return -world.consensus.messages(world)

    assert step_once(attack=in_place).bounds.tolist() == step_once(attack=pure).bounds.tolist()


def test_a_lie_replaces_the_start_of_a_longer_message():
    heard = []

    class Talk(rse.Consensus):
        def messages(self, world):
            return np.concatenate([world.values, np.full((1, 24, 3), 0.25)], axis=2)

        def update(self, own, inbox):
            heard.extend(
                zip(
                    np.nonzero(inbox.senders == 7)[1], inbox.values[inbox.senders == 7], strict=True
                )
            )
            return own

    step_once(consensus=Talk, attack=lambda world: 100.0 + np.arange(24)[None, None, :, None])
    assert heard
    for hearer, message in heard:
        assert message.tolist() == [100 + hearer] * 2 + [0.25] * 3


def test_a_nan_from_a_rule_is_blamed_on_its_robot():
    class Faulty(rse.Consensus):
        def update(self, own, inbox):
            own[:, [0, 9]] = np.nan
            return own

    with pytest.raises(ValueError, match=r"NaN at index \[0, 9, 0\]"):
        step_once(consensus=Faulty)


def test_with_no_slots_for_neighbours_there_is_no_robot_pressure():
    def pressure(slots):
        env = rse.parallel_env("escort", observed_neighbors=slots)
        seen, ram = env.reset(seed=0)[0], scripted_policy("ram", env)
        for _ in range(3):
            seen = env.step(ram(seen))[0]
        return np.abs([x[env.observation_layout["robot_pressure"]] for x in seen.values()]).max()

    assert pressure(0) == 0 < pressure(5)
