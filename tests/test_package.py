import json
import re
import shlex
import shutil
import subprocess
import tomllib
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from processes import python

from robust_swarm_env import load_scenario
from robust_swarm_env._support.settings import path_of, value_at
from robust_swarm_env.filters._names import shield_class
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.train.cli.overrides import toml_value
from robust_swarm_env.train.cli.parser import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "control_loop": ([], r"\Aclosest pair: 0\.3\d m"),
    "geofence": ([], r"certified: .* in 0% of episodes\nnone: .* in 100%"),
    "own_attack": ([], r"wmsr: consensus error 0\.00\naverage: consensus error 0\.[1-9]"),
    "udp_swarm": (
        ["kill"],
        r"5 of 5 live robots finished\nclosest pair: 0\.[3-8].* robustness: [234]",
    ),
    "own_shield": ([], r"potential field: .*, unsafe [1-9]\d+%\nminimal: .*, unsafe 0%"),
    "own_simulator": ([], r"minimal: 0 unsafe steps\nnone: \d\d unsafe"),
    "mpe2_ppo": (["1", "1", "3"], r"minimal, seed 0: return -\d.*\nnone, seed 0"),
    "own_network": (["1"], r"20 episodes\nsuccess"),
    "source_seeking": (["1", "1", "1", "8"], r"trimmed +\d.*\nleast squares +0\.\d+ +0\.\d"),
    "own_task": ([], r"success: 100%, unsafe: 0%"),
    "torchrl_ppo": (
        ["4"],
        r"round 0: reward -0\.0[89].*\n.*\n.*\nround 3: reward -0\.0[0-6]\d+, cost 0\n",
    ),
}
BLOCK = r"(.*?)^```(\w+)\n(.*?)^```"
BRIEF = "--steps 1 --tune worlds=1 --tune validation_episodes=1 --set max_steps=10"
BRIEF += " --tune teacher_steps=100 --tune evolution.generations=0"
# Added to the docs' commands, so that they take seconds.
SHORTER = {
    "train": BRIEF,
    "compare": f"{BRIEF} --seeds 1 --episodes 1 --workers 1 --methods shielded",
    "evaluate": "--episodes 1 --workers 1",
    "attack": BRIEF,
    "simulate": "--set max_steps=20",
    "fly": "--set max_steps=25",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
@pytest.mark.processes
def test_examples(path, tmp_path):
    arguments, expected = EXAMPLES[path.stem]
    assert re.search(expected, python(path, *arguments, cwd=tmp_path))


def pairs_after(flag, words):
    return [words[k + 1].split("=", 1) for k, word in enumerate(words) if word == flag]


def check_what_it_did(words, result):
    """A command's files exist, and its results are of the settings that it was given."""
    for k, word in enumerate(words):
        if word in ("--out", "--video", "--csv", "--log", "--picture"):
            assert Path(words[k + 1]).exists()
    if "run" in result:
        stored = tomllib.loads(Path(result["run"], "scenario.toml").read_text())
        for key, text in dict(pairs_after("--set", words)).items():
            found = value_at(stored, path_of(key))
            if found == "attacker.npz":
                copy = Path(result["run"], found)
                assert copy.read_bytes() == Path(text, "policy.npz").read_bytes()
                continue
            found = len(found) if key == "malicious" else found
            assert (found["name"] if isinstance(found, dict) else found) == toml_value(text), key
    for key, values in pairs_after("--vary", words):
        assert {str(row[key]) for row in result["rows"]} == set(values.split(","))
    for row in result.get("rows", ()):
        assert row["unsafe"] == 0 or not shield_class(row["shield"]).is_guaranteed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(teacher_steps|evolution.generations|max_steps). ")
@pytest.mark.filterwarnings("default:tracking_error is 0")
def test_the_docs_snippets_run_and_their_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    for before, language, code in re.findall(BLOCK, text, re.DOTALL | re.MULTILINE):
        saved = re.search(r"Save this one as `([\w.]+)`", before)
        file = Path(saved[1] if saved else f"snippet.{language}")
        file.write_text(code)
        if language == "python":
            # Each block runs by itself.
            exec(code, {"__name__": "snippet"})
        elif language == "toml":
            assert load_scenario(file).robots > 0
    for line in re.findall(r"^ *robust-swarm ([^#\n]+)", text, re.MULTILINE):
        words = shlex.split(f"{line} {SHORTER.get(line.split()[0], '')} --json")
        # These two have tests of their own.
        if words[0] in ("reproduce", "ros"):
            assert build_parser().parse_args(words)
            continue
        capsys.readouterr()
        assert main(words) == 0, line
        check_what_it_did(words, json.loads(capsys.readouterr().out))
    for file in re.findall(
        r"`((?:robust_swarm_env|filters|agents|drivers|train|tests)/[\w/.-]*)`", text
    ):
        assert (ROOT / file).exists(), file
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.processes
def test_the_wheel_holds_one_package_and_trains_elsewhere(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    skipped = shutil.ignore_patterns(".*", "build", "runs", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=skipped, symlinks=True)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    expected = {
        f"robust_swarm_env/{path.relative_to(source).as_posix().removeprefix('robust_swarm_env/')}"
        for folder in ("robust_swarm_env", "filters", "agents", "drivers", "train")
        for path in (source / folder).rglob("*.*")
    }
    assert names == expected
    program = """
from robust_swarm_env.train import train
train("corridor", "run", steps=1, worlds=1, validation_episodes=1, progress=False)
print(train.__code__.co_filename)
"""
    assert python("-c", program, cwd=tmp_path, PYTHONPATH=str(site)).startswith(str(site))
    assert (tmp_path / "run/policy.npz").exists()
    # Compiled code goes to the user's cache, so the install may be read-only.
    assert not list(site.rglob("*.nb[ic]"))


@pytest.mark.processes
@pytest.mark.parametrize("folder", ["file", ""], ids=["in a file", "with no home"])
def test_it_works_with_nowhere_to_cache(folder, tmp_path):
    (tmp_path / "file").touch()
    program = """
import os, pwd
pwd.getpwuid = lambda number: {}[number]
for name in ("HOME", "XDG_CACHE_HOME"):
    os.environ.pop(name, None)
from robust_swarm_env.tasks import kernel
print(kernel(lambda x: x + 1)(1))
"""
    assert python("-c", program, cwd=tmp_path, NUMBA_CACHE_DIR=folder) == "2\n"
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


@pytest.mark.processes
def test_a_shield_a_pilot_and_a_policy_need_only_the_small_set(tmp_path):
    """The venv gets links to what requirements-core.txt would install, and to nothing else."""
    venv.create(tmp_path)
    (site,) = tmp_path.glob("lib/*/site-packages")
    lines = (ROOT / "requirements-core.txt").read_text().splitlines()
    wanted = [Requirement(line) for line in lines if line and not line.startswith("#")]
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(wanted) <= set(map(Requirement, declared))
    for requirement in wanted:
        found = metadata.distribution(requirement.name)
        needs = map(Requirement, found.requires or ())
        wanted += [x for x in needs if x not in wanted and (not x.marker or x.marker.evaluate())]
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(found.locate_file(top))
    program = """
import importlib.util, numpy as np
from robust_swarm_env.agents import load_policy
from robust_swarm_env.filters import RobotPilot, make_shield
assert not any(map(importlib.util.find_spec, ["torch", "matplotlib", "rosbags", "PIL"]))
p = np.array([[x, y] for y in (-2.0, -2.7) for x in (-1.2, -0.4, 0.4, 1.2)])
print(make_shield("minimal", "crazyflie")(p, 0 * p, -p).status)
pilot = RobotPilot("crazyflie", 0, p[0])
print(pilot(p[0], load_policy("crazyflie-radio").predict(pilot.observation())[0], [], 0.0).status)
"""
    command = [tmp_path / "bin/python", "-c", program]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["passed", "joining"], done.stderr


@pytest.mark.processes
def test_a_checkout_without_links_runs(tmp_path):
    for folder in ("robust_swarm_env", "filters", "agents", "drivers", "train"):
        shutil.copytree(ROOT / folder, tmp_path / folder, symlinks=True)
    for link in filter(Path.is_symlink, (tmp_path / "robust_swarm_env").iterdir()):
        target = str(link.readlink())
        link.unlink()
        link.write_text(target)
    program = "import robust_swarm_env.filters.smooth as old; print(old.smoothing_of.__code__)"
    assert str(tmp_path / "filters/paper/smooth.py") in python("-c", program, cwd=tmp_path)


def test_the_gallery_shows_every_built_in_scenario_and_the_pictures_stay_small():
    gallery = (ROOT / "docs/gallery.md").read_text()
    assert [x for x in builtin_scenarios() if f"/{x.replace('/', '-')}.gif)" not in gallery] == []
    assert sum(file.stat().st_size for file in ROOT.glob("docs/figures/*.*")) < 5e6


def test_only_two_imports_by_string_go_up_the_layers():
    upward = re.compile(r'"robust_swarm_env\.(?:agents|drivers|train)[\w.]*:\w+"')
    files = (ROOT / "robust_swarm_env").rglob("*.py")
    found = sorted(path.name for path in files for _ in upward.findall(path.read_text()))
    assert found == ["adapter.py", "components.py"]
