"""A value that a user gave is used, or refused, and a run folder gives it back."""

import itertools
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from own_parts import Echo

import robust_swarm_env as rse
from robust_swarm_env._support.values import encoded
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.train.cli.overrides import recipe_keys, scenario_keys, variants
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.learning.launch import prepare
from robust_swarm_env.train.learning.runs import create_run, read_run

ECHO = "own_parts:Echo"
WORDS = st.sampled_from(["Dock-A", "dock_a", "NAME", "a.b", "task", "é", ""])
SCALARS = st.none() | st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False) | WORDS
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.tuples(inner)
        | st.dictionaries(WORDS | st.integers(0, 3), inner, max_size=2)
    ),
    max_leaves=4,
)
# From the weakest to the strongest.
SOURCES = ("file", "recipe", "python", "set", "vary")


def as_text(value):
    """Write a value as the command line takes it."""
    if isinstance(value, dict):
        return "{" + ",".join(f'"{key}"={as_text(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(as_text, value)) + "]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def received(scenario):
    return rse.parallel_env(scenario).simulator.task.settings


@given(
    st.dictionaries(
        st.sampled_from(["first", "Second", "copy"]),
        st.dictionaries(st.sampled_from(SOURCES), VALUES, min_size=1),
    ),
    st.sampled_from(["file", "set"]),
    st.randoms(),
)
@settings(max_examples=80)
@pytest.mark.filterwarnings("ignore:.* is given twice")
def test_a_component_and_its_run_folder_get_what_was_given(chosen, named_in, random):
    # A name starts a new table, so weaker sources can have no settings for it.
    usable = SOURCES if named_in == "file" else ("recipe", "set", "vary")
    by_source = {
        source: {key: own[source] for key, own in chosen.items() if source in own.keys() & usable}
        for source in SOURCES
    }
    expected = {key: value for source in SOURCES for key, value in by_source[source].items()}
    texts = {
        source: [f"task.{key}={as_text(encoded(value))}" for key, value in own.items()]
        for source, own in by_source.items()
    }
    if named_in == "set":
        texts["set"].append(f"task={ECHO}")
    random.shuffle(texts["set"])
    ((_, args),) = variants(Namespace(set=texts["set"], vary=texts["vary"], tune=[]))
    with tempfile.TemporaryDirectory() as folder:
        task = {"name": ECHO, **encoded(by_source["file"])} if named_in == "file" else "relay"
        file, recipe, run = (Path(folder, name) for name in ("s.toml", "r.toml", "run"))
        file.write_text(tomli_w.dumps({"base": "relay", "task": task}))
        recipe.write_text(tomli_w.dumps({"overrides": {"task": encoded(by_source["recipe"])}}))
        source = rse.load_scenario(file, task=by_source["python"])
        source = rse.load_scenario(source, **scenario_keys(args))
        scenario, plan = prepare(source, recipe, recipe_keys(args))
        create_run(run, scenario, plan, 0, "")
        for found in (received(scenario), received(read_run(run)[0])):
            assert {key: repr(found[key]) for key in found} == {
                key: repr(expected[key]) for key in expected
            }


def test_arrays_sets_and_paths_come_back_too(tmp_path):
    table = {"first": np.eye(2, dtype=np.float32), "Second": {Path("a"): {1, 2}}}
    scenario, plan = prepare(rse.load_scenario("relay", task={"name": Echo, **table}), None, {})
    create_run(tmp_path / "run", scenario, plan, 0, "")
    stored = read_run(tmp_path / "run")[0]
    assert stored.format == 3
    assert repr(received(stored)) == repr(received(scenario)) == repr(table)


def test_a_setting_that_no_file_can_hold_is_never_replaced_by_its_default(tmp_path, capsys):
    scenario = rse.load_scenario("relay", task={"name": ECHO, "first": print})
    create_run(tmp_path / "run", *prepare(scenario, None, {}), 0, "")
    assert main(["train", "--resume", str(tmp_path / "run")]) == 2
    assert "Pass the scenario itself" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="the task had settings that the file lacks"):
        rse.load_scenario(tmp_path / "run/scenario.toml")


def test_a_name_and_dotted_keys_join_in_any_order():
    texts = [f"task={ECHO}", "task.first={Dock-A=1}", "task.first.Dock-B=2", "TASK.second=3"]
    for order in itertools.permutations(texts):
        scenario = rse.load_scenario("escort", **scenario_keys(Namespace(set=list(order))))
        assert received(scenario) == {"first": {"Dock-A": 1, "Dock-B": 2}, "Second": 3}
    scenario = rse.load_scenario(scenario, **{"task.first.Dock-A": 5})
    assert received(scenario)["first"] == {"Dock-A": 5, "Dock-B": 2}


def test_no_value_replaces_another_without_a_word():
    with pytest.warns(UserWarning, match=r"dt: is given twice; 0\.2 is used"):
        assert scenario_keys(Namespace(set=["dt=0.1", "dt=0.2"])) == {"dt": 0.2}
    with pytest.warns(UserWarning, match="steps: is given twice; 5 is used"):
        assert recipe_keys(Namespace(tune=["steps=7"], steps=5)) == {"steps": 5}
    assert recipe_keys(Namespace(noise=0.0)) == {"noise": 0}
    ((_, args),) = variants(Namespace(set=[], vary=["task.sight=1", "task={sight=2}"]))
    with pytest.raises(ValueError, match=r"task\.sight: another key replaces its value by 2"):
        scenario_keys(args)
    with pytest.raises(ValueError, match=r"also given as task\.relay_goals"):
        rse.load_scenario("relay", relay_goals=4, task={"relay_goals": 5})
    with pytest.warns(UserWarning, match="100 does not divide a rollout, so 96 is used"):
        prepare("corridor", None, {"ppo.batch_size": 100})


def test_a_recipe_changes_a_file_s_keys_but_no_keyword():
    assert prepare("warehouse", "jams", {})[0].max_steps == 1800
    short = rse.load_scenario("warehouse", max_steps=20)
    assert prepare(short, "jams", {})[0].max_steps == 20
    with pytest.raises(ValueError, match=r"also given as overrides\.max_steps"):
        prepare(short, None, {"overrides": {"max_steps": 30}})


@pytest.mark.parametrize("name", builtin_scenarios())
def test_every_built_in_scenario_can_be_a_base(name):
    assert rse.load_scenario({"base": name, "name": name}) == rse.load_scenario(name)
