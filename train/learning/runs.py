"""The run folder.

run.json          format, recipe, seed, command and library versions
scenario.toml     every key of the scenario, and map.* its map
attacker.npz      the learned attacker that a team met
opponent.*        the team that attackers met, or teacher.* the policy that a run began from
model.zip         the latest SB3 model and the run's progress; its writing ends a checkpoint
best_model.zip    the SB3 model that did best in validation, and policy.npz its actor
curve.csv         a row for each checkpoint, and tensorboard/ the same with SB3's losses
updates.csv       the learning curve: means over whole episodes, up to about a hundred times a run
"""

import csv
import json
import os
import platform
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from robust_swarm_env import __version__
from robust_swarm_env._support.files import beside, write_json
from robust_swarm_env._support.schema import FORMAT, Table, check_format
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import is_model_file, load_any
from robust_swarm_env.agents.policy_files import write_policy
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_whole, save_scenario

from ._encoder import is_extractor
from ._progress import STORED_AS
from .recipe import NEWEST_FORMAT, Recipe, load_recipe, stored_recipe

_LOCK = ".lock"
_STAGE = ".partial-run"
_STATISTICS = "vec_normalize.pkl"
_LIBRARIES = ("numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch")
# The keys of a recipe that runs of earlier versions lack.
_ADDED = {
    (0, 2): "shield_rounds shield_lease",
    (0, 3): "activation encoder critic team_reward teacher teacher_steps device evolution",
    (0, 4): "opponent evolution.metric robot noise delay wind",
    (0, 5): "vec_normalize conditions",
}


def versions() -> dict[str, str]:
    """Return the versions on which a result depends."""
    ours = {"robust-swarm-env": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}


def require_empty(folder: Path, advice: str) -> None:
    """Refuse to write where results already lie."""
    if not folder.exists():
        return
    # A start that failed leaves no more than these.
    if not folder.is_dir() or {entry.name for entry in folder.iterdir()} - {_LOCK, _STAGE}:
        raise FileExistsError(f"{folder} already exists and is not empty; {advice}")


def fresh_folder(stem: str) -> Path:
    """Make ``runs/<stem>-N`` with the lowest free N. Jobs that start together get one each."""
    number = 0
    while True:
        number += 1
        folder = Path("runs", f"{stem.replace('/', '-')}-{number}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


@contextmanager
def output_folder(out: str | os.PathLike[str] | None, stem: str) -> Iterator[Path]:
    """Yield ``out``, or else a fresh folder, which is removed again if nothing is put into it."""
    if out is not None:
        yield Path(out)
        return
    folder = fresh_folder(stem)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def create_run(folder: Path, scenario: Scenario, recipe: Recipe, seed: int, command: str) -> None:
    """Write a new run's settings, and copies of the policies that it needs: all of them or none."""
    require_empty(folder, "resume it, or choose another folder")
    keys = stored_recipe(recipe)
    has_table = dict in map(type, (keys["shield"], keys["validation_shield"]))
    is_newer = (
        has_table or recipe.vec_normalize or recipe.conditions or is_extractor(recipe.encoder)
    )
    record = {"format": NEWEST_FORMAT if is_newer else FORMAT, "seed": seed, "command": command}
    stage = folder / _STAGE
    shutil.rmtree(stage, ignore_errors=True)
    try:
        save_scenario(scenario, stage)
        _copy_policies(stage, scenario, recipe)
        write_json(stage / "run.json", record | {"recipe": keys, "versions": versions()})
        # With run.json, the folder counts as a run.
        for file in sorted(stage.iterdir(), key=lambda file: file.name == "run.json"):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _copy_policies(folder: Path, scenario: Scenario, recipe: Recipe) -> None:
    for role, source in (("opponent", recipe.opponent), ("teacher", recipe.teacher)):
        if source and is_model_file(source):
            shutil.copyfile(source, folder / f"{role}.zip")
        elif source and isinstance(policy := load_any(source, scenario), Policy):
            write_policy(policy, folder / f"{role}.npz")
    if recipe.vec_normalize:
        shutil.copyfile(recipe.vec_normalize, folder / _STATISTICS)


def with_own_copies(folder: Path, recipe: Recipe) -> Recipe:
    """Return a run's recipe with the folder's copies in place of the files that it names."""
    files = {f"{role}.{kind}": role for role in ("opponent", "teacher") for kind in ("npz", "zip")}
    files[_STATISTICS] = "vec_normalize"
    copies = {key: str(folder / name) for name, key in files.items() if (folder / name).exists()}
    return recipe.model_copy(update=copies)


def extend_run(folder: Path, steps: int) -> None:
    """Note that a run is to go on for more steps than it was begun with."""
    record = read_run(folder)[2]
    if record["recipe"]["steps"] < steps:
        record["recipe"]["steps"] = steps
        write_json(folder / "run.json", record)


def read_run(folder: Path) -> tuple[Scenario, Recipe, dict[str, Any]]:
    """Return a run's scenario, its recipe, and all of ``run.json``."""
    path = folder / "run.json"
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"{folder} is not a run folder: it has no readable run.json") from None
    check_format(version, "run", NEWEST_FORMAT)
    try:
        recipe = _recipe_in(record)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    require_whole(folder / "scenario.toml")
    return load_scenario(folder / "scenario.toml"), recipe, record


def _recipe_in(record: dict[str, Any]) -> Recipe:
    """A key that is missing must not quietly take its default."""
    for key, kind in {"seed": int, "command": str, "recipe": dict, "versions": dict}.items():
        if not isinstance(record.get(key), kind):
            raise ValueError(f"{key}: is missing, or is no {kind.__name__}")
    written_by = record["versions"].get("robust-swarm-env")
    if not isinstance(written_by, str):
        raise ValueError("versions.robust-swarm-env: is missing")
    number = tuple(map(int, re.findall(r"\d+", written_by)))
    later = [key for version, keys in _ADDED.items() if version > number for key in keys.split()]
    recipe = load_recipe(Recipe(), **record["recipe"])
    stored = record["recipe"]
    for key, value in recipe.model_dump(exclude={"overrides", *later}).items():
        inner = value if isinstance(getattr(recipe, key), Table) and key in stored else ()
        missing = [f"{key}.{part}" for part in inner if part not in stored[key]]
        if missing := ([key] if key not in stored else []) + [x for x in missing if x not in later]:
            raise ValueError(f"recipe.{missing[0]}: is missing")
    return recipe


def read_progress(path: Path) -> dict[str, Any] | None:
    """Return the progress that a run's model holds, or None if its file is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            progress: dict[str, Any] = json.loads(archive.read("data"))[STORED_AS]
            return None if archive.testzip() else progress
    except Exception:
        return None


def read_curve(folder: Path, name: str = "curve.csv") -> list[dict[str, float | None]]:
    """Return the rows of a run's learning curve."""
    path = folder / name
    try:
        text = (beside(path) if beside(path).exists() else path).read_text(encoding="utf-8")
        rows = csv.DictReader(text.splitlines())
        return [{k: float(v) if v else None for k, v in row.items()} for row in rows]
    except (OSError, ValueError, TypeError):
        raise ValueError(f"{path} is missing or damaged; resuming the run rebuilds it") from None
