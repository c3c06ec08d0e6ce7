"""Write a scenario as a file, and check one that was written."""

import pickle
import re
from pathlib import Path
from typing import Any

import tomli_w

from robust_swarm_env._support.files import write_text
from robust_swarm_env._support.text import read_text
from robust_swarm_env._support.toml import (
    MAX_BYTES,
)

from .errors import ScenarioError
from .loading import keys_of
from .map_files import save_map
from .model import Scenario

_PARTIAL = "# Only named here: "


def scenario_toml(scenario: Scenario, map_file: str = "") -> str:
    """Write every key, so that the file means the same whatever the defaults become."""
    keys, notes = keys_of(scenario), ""
    if scenario.map:
        keys["map"] = map_file or str(scenario.map.source)
    for key in ("task", "attack"):
        if not isinstance(keys[key], str):
            own = keys[key] if hasattr(keys[key], "__qualname__") else type(keys[key])
            if own is not keys[key] and not _is_default(keys[key]):
                notes += f"{_PARTIAL}{key} was an object with settings of its own.\n"
            keys[key] = f"{own.__module__}:{own.__qualname__}"
    return notes + tomli_w.dumps(keys)


def save_scenario(scenario: Scenario, folder: Path) -> None:
    """Write ``scenario.toml`` into a folder, with a copy of its map."""
    map_file = save_map(scenario.map, folder) if scenario.map else ""
    write_text(folder / "scenario.toml", scenario_toml(scenario, map_file))


def require_whole(path: Path) -> None:
    """Refuse a written scenario, or the copy of its map, that has lost its end."""
    for file in (path, *path.parent.glob("map.yaml")):
        if not file.is_file():
            raise ScenarioError(f"{file} is missing")
        text = read_text(file, MAX_BYTES)[0]
        # Every version has ended these files so.
        ending = r"(?s)\[composition\.eta\].*obstacles =" if file == path else "resolution:"
        if not (re.search(ending, text) and text.endswith("\n")):
            raise ScenarioError(f"{file} is cut short: it lacks its last key or its last line end")


def require_rebuildable(path: Path) -> None:
    """Refuse a written scenario whose task or attack would come back with other settings."""
    first = path.read_bytes().decode(errors="replace").partition("\n")[0].strip()
    if first.startswith(_PARTIAL):
        raise ScenarioError(f"{path}: the {first.removeprefix(_PARTIAL)} Pass the scenario itself")


def _is_default(value: Any) -> bool:
    """Return whether an object's class, called with no arguments, makes its like."""
    try:
        return pickle.dumps(vars(type(value)())) == pickle.dumps(vars(value))
    except Exception:
        return False
