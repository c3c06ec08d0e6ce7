"""Each file of a run, cut or missing, is rebuilt or named."""

import json
import shutil
import warnings

import numpy as np
import pytest

from robust_swarm_env.agents import load_policy
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.cli import main
from robust_swarm_env.train.learning.runs import read_run

TINY = {"steps": 1440, "checkpoint_interval": 480, "worlds": 2, "validation_episodes": 1}
TINY |= {"hidden": [8], "ppo": {"n_steps": 16}, "overrides": {"max_steps": 5}, "progress": False}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return train("corridor", tmp_path_factory.mktemp("run") / "run", **TINY)


@pytest.fixture
def run(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "run")


def spoil(path, share):
    if share is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


@pytest.mark.parametrize("share", [None, 0, 0.5, 0.98])
@pytest.mark.parametrize("name", ["curve.csv", "updates.csv", "policy.npz", "tensorboard/*"])
@pytest.mark.slow
@pytest.mark.filterwarnings("default:.* rebuilt")
def test_what_the_models_hold_is_rebuilt(whole, run, name, share, capsys):
    spoil(next(run.glob(name)), share and share / (1 + ("*" in name)))
    assert main(["train", "--resume", str(run)]) == 0
    out, errors = capsys.readouterr()
    assert ("Trained 1,440" in out, f"rebuilt {name.rstrip('*')}" in errors) == (True, True)
    for file in ("curve.csv", "updates.csv"):
        assert (run / file).read_bytes() == (whole / file).read_bytes()
    assert load_policy(run).about == load_policy(whole).about
    assert np.array_equal(*(load_policy(x).predict(np.ones(54))[0] for x in (run, whole)))
    with warnings.catch_warnings(action="error"):
        train("corridor", run, resume=True, **TINY)


@pytest.mark.parametrize("share", [None, 0, 0.5, 0.98])
@pytest.mark.parametrize("name", ["run.json", "scenario.toml", "model.zip", "best_model.zip"])
@pytest.mark.filterwarnings("default:.* (rebuilt|is missing)")
def test_the_rest_is_named(whole, run, name, share, capsys):
    spoil(run / name, share)
    assert main(["train", "--resume", str(run)]) == (0 if name == "best_model.zip" else 2)
    assert name in capsys.readouterr().err
    assert (run / "policy.npz").read_bytes() == (whole / "policy.npz").read_bytes()
    if name != "best_model.zip":
        with pytest.raises(ValueError, match=name):
            train("corridor", run, resume=True, **TINY)


def test_a_scenario_that_is_cut_at_a_line_s_end_is_not_evaluated(run):
    lines = (run / "scenario.toml").read_text().splitlines(True)
    for count in range(len(lines)):
        (run / "scenario.toml").write_text("".join(lines[:count]))
        with pytest.raises(ValueError, match=r"scenario\.toml is cut short"):
            evaluate(run)


def test_a_missing_key_is_named(run):
    text = (run / "run.json").read_text()
    record = json.loads(text)
    paths = [[key] for key in record if key != "format"] + [["versions", "robust-swarm-env"]]
    paths += [["recipe", key] for key in record["recipe"]] + [["recipe", "ppo", "n_steps"]]
    for path in paths:
        table = record = json.loads(text)
        for key in path[:-1]:
            table = table[key]
        del table[path[-1]]
        (run / "run.json").write_text(json.dumps(record))
        with pytest.raises(ValueError, match=rf"run\.json: {'.'.join(path)}: is missing"):
            read_run(run)
