"""The run folder.

run.json          format, recipe, seed, command and library versions
scenario.toml     every key of the scenario, and map.* its map
attacker.npz      the learned attacker that a team met, or opponent.npz the team that attackers met
model.zip         the latest SB3 model and the run's progress; its writing ends a checkpoint
best_model.zip    the SB3 model that did best in validation, and policy.npz its actor
curve.csv         a row for each checkpoint, and tensorboard/ the same with SB3's losses
updates.csv       the learning curve: means over whole episodes, up to about a hundred times a run
"""

import csv
import json
import platform
import re
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

from robust_swarm_env import __version__
from robust_swarm_env._support.files import beside, write_json
from robust_swarm_env._support.schema import FORMAT, check_format
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.agents.policy_files import write_policy
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_whole, save_scenario

from .recipe import Recipe, load_recipe

_OPPONENT = "opponent.npz"
_LIBRARIES = ("numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch")
# The keys of a recipe that runs of earlier versions lack.
_ADDED = {
    (0, 2): "shield_rounds shield_lease",
    (0, 3): "activation encoder critic team_reward teacher teacher_steps device evolution",
    (0, 4): "opponent evolution.metric robot noise delay wind",
}


def versions() -> dict[str, str]:
    """Return the versions on which a result depends."""
    ours = {"robust-swarm-env": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES}


def require_empty(folder: Path, advice: str) -> None:
    """Refuse to write where results already lie."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} already exists and is not empty; {advice}")


def fresh_folder(stem: str) -> Path:
    """Return ``runs/<stem>``, numbered if that is taken."""
    folder, number = Path("runs") / stem.replace("/", "-"), 1
    while (numbered := folder.with_name(f"{folder.name}-{number}")).exists():
        number += 1
    return numbered


def create_run(folder: Path, scenario: Scenario, recipe: Recipe, seed: int, command: str) -> None:
    """Write a new run's settings."""
    require_empty(folder, "resume it, or choose another folder")
    save_scenario(scenario, folder)
    team = recipe.opponent and load_any(recipe.opponent, scenario)
    if isinstance(team, Policy):
        write_policy(team, folder / _OPPONENT)
    settings = recipe.model_dump(mode="json", exclude={"overrides"})
    record = {"format": FORMAT, "seed": seed, "command": command, "recipe": settings}
    write_json(folder / "run.json", record | {"versions": versions()})


def opponent_of(folder: Path, scenario: Scenario, recipe: Recipe) -> Any:
    """Return the team that a run's attackers meet: its own copy, if it is a learned policy."""
    own = folder / _OPPONENT
    return recipe.opponent and load_any(own if own.exists() else recipe.opponent, scenario)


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
    check_format(version, "run")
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
    recipe, stored = load_recipe(Recipe(), **record["recipe"]), record["recipe"]
    for key, value in recipe.model_dump(exclude={"overrides", *later}).items():
        inner = value if isinstance(value, dict) and key in stored else ()
        missing = [f"{key}.{part}" for part in inner if part not in stored[key]]
        if missing := [key] * (key not in stored) + [x for x in missing if x not in later]:
            raise ValueError(f"recipe.{missing[0]}: is missing")
    return recipe


def read_progress(path: Path) -> dict[str, Any] | None:
    """Return the progress that a run's model holds, or None if its file is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            progress: dict[str, Any] = json.loads(archive.read("data"))["swarm_progress"]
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
