"""Read a scenario's keys from any source, and lay one set of keys over another."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robust_swarm_env._support.settings import folded, keywords, merge, plain
from robust_swarm_env._support.toml import builtin_files, over_base, read_layered
from robust_swarm_env._support.values import is_same

from ._derived import is_attacker_file
from ._formats import (
    NEWEST_FORMAT,
    as_list,
)
from .components import (
    BUILT_IN,
    class_of,
    split,
)
from .maps import Map
from .model import Scenario

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def builtin_scenarios() -> dict[str, Path]:
    """Return the file of each built-in scenario, by name."""
    return builtin_files(Path(__file__).parent / "builtin")


def keys_of(source: ScenarioSource) -> dict[str, Any]:
    if isinstance(source, Scenario):
        keys: dict[str, Any] = plain(vars(source))
        components = {key: keys.pop(key) for key in BUILT_IN}
        return dict(_given(keys)) | {"barriers": keys["barriers"]} | components
    builtin = builtin_scenarios()
    if isinstance(source, Mapping):
        return over_base(keywords(source), builtin, "scenario", overridden, NEWEST_FORMAT)
    try:
        keys = read_layered(source, builtin, "scenario", overridden, NEWEST_FORMAT)
    except ValueError as error:
        file = Path(source) if isinstance(source, str | os.PathLike) else Path()
        if file.suffix.lower() in (".yaml", ".yml", ".map") and os.path.isfile(file):
            raise ValueError(f'{error}. A map goes in a scenario, as map = "{file.name}"') from None
        if os.path.isfile(file / "run.json"):
            raise ValueError(
                f"is a run; give {file / 'scenario.toml'}, and the run as the policy"
            ) from None
        raise
    name = str(source).strip().lower()
    if isinstance(keys.get("map"), str):
        keys["map"] = builtin.get(name, Path(source)).parent / os.path.expanduser(keys["map"])
    folder = builtin.get(name, Path(source)).parent
    if "attack" in keys:
        keys["attack"] = attack_beside(keys["attack"], folder)
    return {"name": name if name in builtin else Path(source).stem} | keys


def attack_beside(attack: Any, folder: Path) -> Any:
    """Look for an attacker's file beside the scenario's."""
    if isinstance(attack, list):
        return [attack_beside(each, folder) for each in attack]
    is_there = is_attacker_file(attack, folder) and os.path.exists(folder / attack)
    return folder / attack if is_there else attack


def _given(value: Any) -> Any:
    """Leave out the keys that are None, at every depth."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_given(item) for item in value]
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return value


def overridden(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    merged = _lifted(base)
    # Settings with no name are for the component that is there.
    components = {
        key: merged.get(key, Scenario.model_fields[key].default)
        for key in BUILT_IN
        if key in overrides
    }
    overrides = _lifted(merge(components, overrides))
    # A crowd with no followers has none at any size.
    is_crowd = getattr(class_of(base.get("task"), "task", imports=False), "is_for_crowds", False)
    if is_crowd and base.get("leaders") == base.get("robots"):
        merged["leaders"] = "all"
    if isinstance(overrides.get("map"), Map):
        merged.pop("map_cell", None)
    # The two ways to give a start replace each other.
    if overrides.get("positions") is not None:
        for key in ("robots", "dimensions", "start_region", "jitter"):
            merged.pop(key, None)
    elif "robots" in overrides and overrides["robots"] != len(as_list(base.get("positions"))):
        merged.pop("positions", None)
    return merge(merged, overrides)


def _lifted(keys: dict[str, Any]) -> dict[str, Any]:
    """Move the scenario's own keys out of the tables of the components that read them."""
    lifted = dict(keys)
    for key in BUILT_IN:
        name, settings = split(keys.get(key))
        shared = {folded(setting): setting for setting in settings}
        if not shared.keys() & Scenario.model_fields.keys():
            continue
        reads = getattr(class_of(name, key), "reads_scenario_keys", None) or ()
        for field in shared.keys() & set(reads):
            value = plain(settings.pop(shared[field]))
            if field in keys and not is_same(keys[field], value):
                raise ValueError(f"{field}: is also given as {key}.{field}, with another value")
            lifted[field] = value
        lifted[key] = {"name": name, **settings}
    return lifted
