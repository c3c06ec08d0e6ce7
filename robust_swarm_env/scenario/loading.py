"""Load a scenario, validate it, and warn of what a user may not have meant."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import check_format, validate
from robust_swarm_env._support.settings import keywords, merge, plain
from robust_swarm_env._support.toml import (
    read_toml,
)

from ._derived import needed_robustness, with_attacker, with_derived, with_map
from ._formats import (
    NEWEST_FORMAT,
    only_named,
)
from ._sources import ScenarioSource, builtin_scenarios, keys_of, overridden
from .components import (
    BUILT_IN,
    Configured,
    class_of,
    make,
    members,
)
from .errors import ScenarioError
from .model import Scenario, keywords_of, note_keywords
from .unused_keys import require_read, warn_of_unfitting_region, warn_of_unused

_VALID: WeakValueDictionary[int, Scenario] = WeakValueDictionary()


def load_scenario(scenario: ScenarioSource, **overrides: Any) -> Scenario:
    """Load a built-in name, a TOML file, a dict of keys or a Scenario; keywords override its keys.

    Raises ScenarioError, whose one line names the key and the cause.
    """
    # ``model_copy`` and ``model_construct`` make a Scenario that no one has validated.
    if isinstance(scenario, Scenario) and not overrides and _VALID.get(id(scenario)) is scenario:
        return scenario
    try:
        given = keywords(overrides)
        keys = overridden(keys_of(scenario), given)
        check_format(keys.get("format", 1), "scenario", NEWEST_FORMAT)
        loaded = validate(Scenario, with_attacker(with_map(with_derived(keys))))
        _check_components(loaded)
    except ValueError as error:
        raise ScenarioError(
            f"{_label(scenario)}: {error}{_origin(scenario, overrides, error)}"
        ) from None
    _VALID[id(loaded)] = loaded
    earlier = keywords_of(scenario) if isinstance(scenario, Scenario) else {}
    note_keywords(loaded, merge(earlier, given))
    _warn_of_lost_settings(scenario, given)
    needed = needed_robustness(vars(loaded), imports=False)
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
