"""Find, read and write scenario files."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import FORMAT, brief, check_format, validate
from robust_swarm_env._support.settings import folded, keywords, merge, plain
from robust_swarm_env._support.toml import (
    builtin_files,
    over_base,
    read_layered,
    read_toml,
)
from robust_swarm_env._support.values import encoded, has_marks, is_same

from .components import (
    ATTACKER_LOADER,
    BUILT_IN,
    Configured,
    class_of,
    import_named,
    make,
    members,
    split,
)
from .errors import ScenarioError
from .map_files import is_moving_ai, load_map
from .maps import Map
from .model import Scenario, keywords_of, note_keywords
from .parts import MAX_ROBOTS
from .unused_keys import require_read, warn_of_unfitting_region, warn_of_unused

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

# Format 2 adds barriers and components with settings. Format 3 adds the values that TOML lacks, a
# list of attacks, and these keys, which are written only where they differ from their defaults.
NEWER_KEYS = {"channel": "none", "message_size": 0, "message_slots": 8}
WITH_TABLES = 2
NEWEST_FORMAT = 3
# A stored scenario begins so if it could not hold all the settings of a component.
ONLY_NAMED = "# Only named here: "
_VALID: WeakValueDictionary[int, Scenario] = WeakValueDictionary()


def format_of(keys: Mapping[str, Any]) -> int:
    """Return the oldest format that holds these keys."""
    has_newer_key = any(not is_same(keys.get(key, x), x) for key, x in NEWER_KEYS.items())
    if has_newer_key or isinstance(keys.get("attack"), list):
        return NEWEST_FORMAT
    barriers = _rows(keys.get("barriers"))
    components = [*barriers, *(keys.get(key) for key in BUILT_IN)]
    settings = [split(component)[1] for component in components]
    with suppress(TypeError):
        if has_marks(encoded(settings)):
            return NEWEST_FORMAT
    return WITH_TABLES if barriers or any(settings) else FORMAT


def builtin_scenarios() -> dict[str, Path]:
    """Return the file of each built-in scenario, by name."""
    return builtin_files(Path(__file__).parent / "builtin")


def load_scenario(scenario: ScenarioSource, **overrides: Any) -> Scenario:
    """Load a built-in name, a TOML file, a dict of keys or a Scenario; keywords override its keys.

    Raises ScenarioError, whose one line names the key and the cause.
    """
    # ``model_copy`` and ``model_construct`` make a Scenario that no one has validated.
    if isinstance(scenario, Scenario) and not overrides and _VALID.get(id(scenario)) is scenario:
        return scenario
    try:
        given = keywords(overrides)
        keys = _merge(keys_of(scenario), given)
        check_format(keys.get("format", 1), "scenario", NEWEST_FORMAT)
        loaded = validate(Scenario, _with_attacker(_with_map(_with_derived(keys))))
        _check_components(loaded)
    except ValueError as error:
        raise ScenarioError(
            f"{_label(scenario)}: {error}{_origin(scenario, overrides, error)}"
        ) from None
    _VALID[id(loaded)] = loaded
    earlier = keywords_of(scenario) if isinstance(scenario, Scenario) else {}
    note_keywords(loaded, merge(earlier, given))
    _warn_of_lost_settings(scenario, given)
    needed = _needed_robustness(vars(loaded), imports=False)
    # With r = 0 and no liar, a user wants no more than to prevent collisions.
    if loaded.robustness < needed and (loaded.robustness or loaded.malicious):
        formula = "2F + 1 = " if needed == 2 * loaded.max_malicious + 1 else ""
        warnings.warn(
            f"robustness: r = {loaded.robustness} is below {formula}{needed}, so consensus is not "
            "guaranteed",
            SwarmWarning,
            stacklevel=2,
        )
    warn_of_unused(loaded, [*_own_keys(scenario), *given])
    warn_of_unfitting_region(loaded)
    return loaded


def _warn_of_lost_settings(source: ScenarioSource, given: dict[str, Any]) -> None:
    if not isinstance(source, str | os.PathLike) or str(source) in builtin_scenarios():
        return
    for key in only_named(Path(source)):
        if key not in given:
            warnings.warn(
                f"{source}: the {key} had settings that the file lacks, and gets its defaults",
                SwarmWarning,
                stacklevel=3,
            )


def only_named(path: Path) -> list[str]:
    """Return the components of a stored scenario whose settings it could not hold."""
    if not os.path.isfile(path):
        return []
    lines = path.read_bytes().decode(errors="replace").splitlines()
    return [
        line.removeprefix(ONLY_NAMED).split()[0] for line in lines if line.startswith(ONLY_NAMED)
    ]


def _check_components(s: Scenario) -> None:
    """Check those that need no import. The simulator checks the others."""
    for key in BUILT_IN:
        for given in members(getattr(s, key)):
            if isinstance(given, Configured) and class_of(given, key, imports=False):
                make(given, key, object)
    if hasattr(task := class_of(s.task, "task", imports=False), "check_scenario_keys"):
        require_read(s, task)
        task.check_scenario_keys(s)


def _own_keys(source: ScenarioSource) -> list[str]:
    """Return the keys that a user's file or dict has, and no built-in scenario gave it."""
    if isinstance(source, Scenario) or str(source).strip().lower() in builtin_scenarios():
        return []
    own = keywords(source) if isinstance(source, Mapping) else read_toml(Path(source))
    # A file that we wrote has every key.
    return (
        [] if own.keys() >= {"saturate", "ease_start", "attack_value", "composition"} else list(own)
    )


def _label(source: ScenarioSource) -> str:
    if isinstance(source, Scenario):
        return source.name
    return str(source) if isinstance(source, str | os.PathLike) else "scenario"


def _origin(source: ScenarioSource, overrides: dict[str, Any], error: ValueError) -> str:
    """Say so if the key at fault is one that a user's file takes from its base."""
    key = str(error).partition(":")[0]
    if isinstance(source, str | os.PathLike) and key not in overrides:
        with suppress(ValueError, OSError):
            own = read_toml(Path(source))
            if key not in own and "base" in own and key in keys_of(own["base"]):
                return f" (it comes from base = {own['base']!r})"
    return ""


def with_obstacles(scenario: Scenario, obstacles: Any) -> Scenario:
    """Replace a scenario's obstacles, and validate only those."""
    keys = {
        key: getattr(scenario, key) for key in ("robots", "leaders", "robustness", "dimensions")
    }
    try:
        checked = validate(Scenario, keys | {"obstacles": plain(obstacles)})
    except ValueError as error:
        raise ScenarioError(f"{scenario.name}: {error}") from None
    return scenario.model_copy(update={"obstacles": checked.obstacles})


def keys_of(source: ScenarioSource) -> dict[str, Any]:
    if isinstance(source, Scenario):
        keys: dict[str, Any] = plain(vars(source))
        components = {key: keys.pop(key) for key in BUILT_IN}
        return dict(_given(keys)) | {"barriers": keys["barriers"]} | components
    builtin = builtin_scenarios()
    if isinstance(source, Mapping):
        return over_base(keywords(source), builtin, "scenario", _merge, NEWEST_FORMAT)
    try:
        keys = read_layered(source, builtin, "scenario", _merge, NEWEST_FORMAT)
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
    is_there = _is_attacker_file(attack, folder) and os.path.exists(folder / attack)
    return folder / attack if is_there else attack


def _given(value: Any) -> Any:
    """Leave out the keys that are None, at every depth."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_given(item) for item in value]
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return value


def _merge(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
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
    elif "robots" in overrides and overrides["robots"] != len(_rows(base.get("positions"))):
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


def _needed_robustness(keys: Mapping[str, Any], imports: bool) -> int:
    """Return the r that the consensus rule asks for, or 1 if that cannot be told."""
    given, most = keys.get("consensus", "wmsr"), keys.get("max_malicious", 1)
    is_count = isinstance(most, int | float) and most in range(10_000)
    if is_count and hasattr(class_of(given, "consensus", imports), "needed_robustness"):
        needed = make(given, "consensus", type(None)).needed_robustness(int(most))
        is_whole = isinstance(needed, float) and needed.is_integer()
        return whole_number(int(needed) if is_whole else needed, "needed_robustness()", 0, 2**62)
    return 2 * int(most) + 1 if is_count and imports else 1


def _with_attacker(keys: dict[str, Any]) -> dict[str, Any]:
    """Read the learned attacker that a path names, so that it travels with the scenario."""
    return (
        keys | {"attack": _read_attacker(keys["attack"], keys.get("name"))}
        if "attack" in keys
        else keys
    )


def _read_attacker(given: Any, scenario_name: Any) -> Any:
    if isinstance(given, list):
        return [_read_attacker(each, scenario_name) for each in given]
    given = f"pretrained/{scenario_name}" if given == "pretrained" else given
    if not _is_attacker_file(given):
        return given
    try:
        return import_named(ATTACKER_LOADER, "attack")(given)
    except ValueError as error:
        raise ValueError(f"attack: {error}") from None


def _is_attacker_file(given: Any, folder: Path = Path()) -> bool:
    if not isinstance(given, str) or given.strip().lower() in BUILT_IN["attack"]:
        return isinstance(given, os.PathLike)
    looks_so = ":" not in given and (len(Path(given).parts) > 1 or given.endswith(".npz"))
    return looks_so or os.path.exists(folder / given)


def _with_map(keys: dict[str, Any]) -> dict[str, Any]:
    """Read the map that a path names, and give a Moving AI map its ``map_cell``."""
    plan, cell = keys.get("map"), keys.get("map_cell")
    if plan is None:
        return keys
    if not isinstance(plan, str | os.PathLike | Map):
        raise ValueError(f"map: expected the name of a file, got {brief(plan)}")
    try:
        plan = plan if isinstance(plan, Map) else load_map(plan)
    except ValueError as error:
        raise ValueError(f"map: {error}") from None
    if not is_moving_ai(plan.source):
        return keys | {"map": plan}
    if isinstance(cell, int | float) and 0 < cell != plan.resolution:
        plan = dataclasses.replace(plan, resolution=float(cell))
    return {"map_cell": plan.resolution} | keys | {"map": plan}


def _with_derived(keys: dict[str, Any]) -> dict[str, Any]:
    """Fill in the keys whose defaults follow from others. Validation judges them all after."""
    derived: dict[str, Any] = {"robustness": _needed_robustness(keys, "robustness" not in keys)}
    if keys.get("positions") is not None:
        derived["robots"] = min(max(len(_rows(keys["positions"])), 1), MAX_ROBOTS)
    points = _rows(keys.get("positions") or keys.get("start_region"))
    if points and len(_rows(points[0])) == 3:
        derived["dimensions"] = 3
    keys = derived | keys | {"format": format_of(keys)}
    radii = _rows(keys.get("radii"))
    if radii and all(isinstance(r, int | float) and 0 < r < 1e8 for r in radii):
        # Whatever needs one size for all robots gets the largest.
        keys |= {"robot_distance": 2 * max(radii), "obstacle_clearance": max(radii)}
    # TOML has no None, so this is how an override takes a start away.
    if keys.get("start_region") == []:
        del keys["start_region"]
    if str(keys.get("leaders")).strip().lower() == "all":
        keys["leaders"] = keys.get("robots", 1)
    count, first, robots = (keys.get(key, "") for key in ("malicious", "leaders", "robots"))
    if all(type(x) in (int, float) and abs(x) < 1e9 for x in (count, first, robots)):
        first, followers = int(first), int(robots - first)
        if count not in range(min(max(followers, 0), MAX_ROBOTS) + 1):
            raise ValueError(
                f"malicious: a count must be from 0 to the {followers} followers, got {count}"
            )
        keys["malicious"] = list(range(first, first + int(count)))
    return keys


def _rows(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
