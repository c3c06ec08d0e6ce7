"""Write a scenario as a file, and check one that was written."""

import pickle
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from robust_swarm_env._support.files import replacing, write_text
from robust_swarm_env._support.settings import folded, plain
from robust_swarm_env._support.text import read_text
from robust_swarm_env._support.toml import (
    MAX_BYTES,
)
from robust_swarm_env._support.values import encoded, is_same

from ._formats import NEWER_KEYS, ONLY_NAMED, format_of, only_named
from ._sources import keys_of
from .components import BUILT_IN, class_of, members, parameters_of, split, stored_name
from .errors import ScenarioError
from .map_files import save_map
from .model import Scenario


def scenario_toml(scenario: Scenario, map_file: str = "") -> str:
    """Write every key, so that the file means the same whatever the defaults become."""
    keys = keys_of(scenario)
    notes = ""
    if scenario.map:
        keys["map"] = map_file or str(scenario.map.source)
    for key in BUILT_IN:
        keys[key], note = _written(keys[key], key)
        notes += note
    for key, default in NEWER_KEYS.items():
        if keys[key] == default:
            del keys[key]
    del keys["barriers"]
    if barriers := [_written(given, "barriers") for given in scenario.barriers]:
        # First, since the file's last key shows that it is whole.
        keys = {"barriers": [entry for entry, _ in barriers]} | keys
        notes += "".join(note for _, note in barriers)
    return notes + tomli_w.dumps(keys | {"format": format_of(keys)})


def _written(given: Any, key: str) -> tuple[Any, str]:
    """Return a component as a file holds it, and a note if that is only its name."""
    if isinstance(given, list):
        named = [name or attack for attack, name in zip(given, _file_names(given), strict=True)]
        entries, notes = zip(*(_written(attack, key) for attack in named), strict=True)
        return list(entries), "".join(notes)
    settings: dict[str, Any] | None
    name, settings = split(given)
    # A learned component is a file beside this one.
    name = getattr(name, "stored_name", name)
    if not (isinstance(name, str) or hasattr(name, "__qualname__")):
        settings = _settings_of(name)
        name = type(name)
    path = stored_name(name, BUILT_IN.get(key, {}))
    written = None
    if settings is not None and "name" not in settings:
        with suppress(TypeError):
            written = encoded(_without_default_nones(name, settings))
    if written is None:
        return path, f"{ONLY_NAMED}{key} was an object with settings of its own.\n"
    return ({"name": path, **written} if written else path), ""


def _file_names(attack: Any) -> list[str]:
    """Name the file of each learned attacker in an attack. Other attacks have none."""
    names = [getattr(member, "stored_name", "") for member in members(attack)]
    if isinstance(attack, list | tuple):
        return [name.replace(".", f"_{number}.") for number, name in enumerate(names)]
    return names


def attacker_files(scenario: Scenario) -> dict[str, bytes]:
    """Return the content of each learned attacker, by the name of its file."""
    named = zip(_file_names(scenario.attack), members(scenario.attack), strict=True)
    return {name: attack.content for name, attack in named if name}


def _without_default_nones(name: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out a None that is the default anyway, so that older versions can read the file."""
    parameters = parameters_of(name) if isinstance(name, type) else {}
    idle = [key for key, parameter in parameters.items() if parameter.default is None]
    return {key: value for key, value in settings.items() if value is not None or key not in idle}


def is_same_scenario(first: Scenario, second: Scenario) -> bool:
    """Return whether two scenarios would be stored alike, whichever version stored one of them."""
    return is_same(_as_stored(first), _as_stored(second))


def _as_stored(scenario: Scenario) -> dict[str, Any]:
    keys: dict[str, Any] = plain(tomllib.loads(scenario_toml(scenario)))
    for key in BUILT_IN:
        keys[key] = [_comparable(given, key) for given in members(keys.get(key, []))]
    keys["barriers"] = [_comparable(given, "barriers") for given in keys.get("barriers", ())]
    return keys | {"format": None, "map": scenario.map, "attackers": attacker_files(scenario)}


def _comparable(given: Any, key: str) -> tuple[Any, dict[str, Any]]:
    name, settings = split(given)
    if settings:
        settings = _without_default_nones(class_of(name, key), settings)
    return name, {folded(setting): value for setting, value in settings.items()}


def save_scenario(scenario: Scenario, folder: Path) -> None:
    """Write ``scenario.toml`` into a folder, with copies of its map and its learned attacker."""
    map_file = save_map(scenario.map, folder) if scenario.map else ""
    for name, content in attacker_files(scenario).items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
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
    if keys := only_named(path):
        cause = f"the {keys[0]} was an object with settings of its own"
        raise ScenarioError(f"{path}: {cause}. Pass the scenario itself, in Python")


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
    made = vars(kind(**settings))
    own = vars(component)
    return made.keys() == own.keys() and all(
        pickle.dumps(made[key]) == pickle.dumps(own[key]) for key in own
    )
