"""The run folder.

run.json          format, recipe, seed, command and library versions
scenario.toml     every key of the scenario, and map.* its map
model.zip         the latest SB3 model and the run's progress; its writing ends a checkpoint
best_model.zip    the SB3 model that did best in validation, and policy.npz its actor
curve.csv         a row for each checkpoint, and tensorboard/ the same with SB3's losses
updates.csv       the mean reward, cost and intervention of training, about a hundred times a run
"""

import csv
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from robust_swarm_env import __version__
from robust_swarm_env._support.files import beside, write_json
from robust_swarm_env._support.schema import FORMAT, check_format
from robust_swarm_env.scenario.loading import load_scenario, save_scenario
from robust_swarm_env.scenario.model import Scenario

from .recipe import Recipe, load_recipe

_LIBRARIES = ("numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3", "torch")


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
    settings = recipe.model_dump(mode="json", exclude={"overrides"})
    record = {"format": FORMAT, "seed": seed, "command": command, "recipe": settings}
    write_json(folder / "run.json", record | {"versions": versions()})


def extend_run(folder: Path, steps: int) -> None:
    """Note that a run is to go on for more steps than it was begun with."""
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    if record["recipe"]["steps"] < steps:
        record["recipe"]["steps"] = steps
        write_json(folder / "run.json", record)


def read_run(folder: Path) -> tuple[Scenario, Recipe, dict[str, Any]]:
    """Return a run's scenario, its recipe, and all of ``run.json``."""
    try:
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"{folder} is not a run folder: it has no readable run.json") from None
    check_format(version, "run")
    return (
        load_scenario(folder / "scenario.toml"),
        load_recipe(Recipe(), **record["recipe"]),
        record,
    )


def read_curve(folder: Path, name: str = "curve.csv") -> list[dict[str, float | None]]:
    """Return the rows of a run's learning curve."""
    path = folder / name
    with (beside(path) if beside(path).exists() else path).open(
        newline="", encoding="utf-8"
    ) as file:
        return [
            {k: float(v) if v else None for k, v in row.items()} for row in csv.DictReader(file)
        ]
