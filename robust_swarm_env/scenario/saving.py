"""Write a scenario as a file, and check one that was written."""

import pickle
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from robust_swarm_env._support.files import replacing, write_text
from robust_swarm_env._support.text import read_text
from robust_swarm_env._support.toml import (
    MAX_BYTES,
    plain,
)

from .components import BUILT_IN, parameters_of, split
from .errors import ScenarioError
from .loading import format_of, keys_of
from .map_files import save_map
from .model import Scenario

_PARTIAL = "# Only named here: "


def scenario_toml(scenario: Scenario, map_file: str = "") -> str:
    """Write every key, so that the file means the same whatever the defaults become."""
    keys, notes = keys_of(scenario), ""
    if scenario.map:
        keys["map"] = map_file or str(scenario.map.source)
    for key in BUILT_IN:
        keys[key], note = _written(keys[key], key)
        notes += note
    del keys["barriers"]
    if barriers := [_written(given, "barriers") for given in scenario.barriers]:
        # First, since the file's last key shows that it is whole.
        keys = {"barriers": [entry for entry, _ in barriers]} | keys
        notes += "".join(note for _, note in barriers)
    return notes + tomli_w.dumps(keys | {"format": format_of(keys)})


def _written(given: Any, key: str) -> tuple[Any, str]:
    """Return a component as a file holds it, and a note if that is only its name."""
    settings: dict[str, Any] | None
    name, settings = split(given)
    # A learned component is a file beside this one.
    name = getattr(name, "stored_name", name)
    if not (isinstance(name, str) or hasattr(name, "__qualname__")):
        name, settings = type(name), _settings_of(name)
    written = _as_toml(settings)
    if not isinstance(name, str):
        path, known = f"{name.__module__}:{name.__qualname__}", BUILT_IN.get(key, {})
        name = next((short for short in known if known[short] == path), path)
    note = f"{_PARTIAL}{key} was an object with settings of its own.\n" * (written is None)
    return {"name": name, **written} if written else name, note


def save_scenario(scenario: Scenario, folder: Path) -> None:
    """Write ``scenario.toml`` into a folder, with copies of its map and its learned attacker."""
    map_file = save_map(scenario.map, folder) if scenario.map else ""
    if name := getattr(scenario.attack, "stored_name", ""):
        with replacing(folder / name) as scratch:
            scratch.write_bytes(scenario.attack.content)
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


def _settings_of(component: Any) -> dict[str, Any] | None:
    """Return the arguments that make an object's like, if it keeps them under their own names."""
    kind = type(component)
    with suppress(Exception):
        if _is_like(kind, {}, component):
            return {}
    with suppress(Exception):
        settings = {name: getattr(component, name) for name in parameters_of(kind)}
        if _is_like(kind, settings, component):
            return settings
    return None


def _is_like(kind: type, settings: dict[str, Any], component: Any) -> bool:
    made, own = vars(kind(**settings)), vars(component)
    return made.keys() == own.keys() and all(
        pickle.dumps(made[key]) == pickle.dumps(own[key]) for key in own
    )


def _as_toml(settings: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return settings as a file would give them back, or None if it could not hold them."""
    if settings is None or "name" in settings:
        return None
    given = {name: plain(value) for name, value in settings.items() if value is not None}
    try:
        tomli_w.dumps(given)
    except TypeError:
        return None
    return given
