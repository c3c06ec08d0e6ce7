"""Find and make a scenario's components: task, attack, consensus, channel, barriers.

Each may be given as a built-in name, as ``module:name``, as a class, as an object, or as a table
``{name = ..., setting = ...}``. A component's settings are the arguments of its class, and their
annotations are checked.
"""

import copy
import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, get_type_hints

from pydantic import ConfigDict, Field, create_model

from robust_swarm_env._support.schema import Table, brief, unknown, validate
from robust_swarm_env._support.settings import spelling_in
from robust_swarm_env._support.values import decoded, is_same

from .errors import ScenarioError


def _paths(package: str, **names: str) -> dict[str, str]:
    return {name: f"robust_swarm_env.{package}{path}" for name, path in names.items()}


# The one place that knows the built-in components by name.
BUILT_IN = {
    "task": _paths(
        "tasks.",
        none="base:NoTask",
        course="course:Course",
        spread="spread:Spread",
        relay="relay:Relay",
        search="search:Search",
        travel="travel:Travel",
        navigate="navigate:Navigate",
        escort="escort:Escort",
    ),
    "attack": _paths(
        "",
        random="network.attacks:Random",
        constant="network.attacks:Constant",
        drifting="network.attacks:Drifting",
        colluding="network.attacks:Colluding",
        decoy="network.attacks:Decoy",
        splitting="network.strategies:Splitting",
        lurking="network.strategies:Lurking",
        gathering="network.strategies:Gathering",
        agent="simulation.attackers:AgentAttack",
    ),
    "consensus": _paths(
        "network.",
        wmsr="wmsr:Wmsr",
        average="wmsr:Average",
        bounds="bounds:Bounds",
        signed="_signed:Signed",
    ),
    "channel": _paths(
        "network._channels:", none="NoChannel", fading="Fading", bursty="Bursty", jammer="Jammer"
    ),
}
ATTACKER_LOADER = "robust_swarm_env.agents.attacker:load_attacker"


class Configured(dict[str, Any]):
    """A component's ``name`` and its settings. Like the scenario that holds it, it has a hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self["name"])

    def __eq__(self, other: object) -> bool:
        return is_same(self, other)

    def __ne__(self, other: object) -> bool:
        return not is_same(self, other)


def split(given: Any) -> tuple[Any, dict[str, Any]]:
    """Return what names a component, and its settings."""
    if not isinstance(given, Mapping):
        return given, {}
    return given.get("name"), {key: value for key, value in given.items() if key != "name"}


def checked(given: Any, key: str) -> Any:
    """Validate a scenario's component as far as can be done with no import of a user's module."""
    if key == "attack" and isinstance(given, list | tuple):
        return _checked_attacks(given)
    name, settings = split(given)
    if isinstance(name, str) and ":" not in name:
        name = name.strip().lower()
        if key not in BUILT_IN:
            raise ValueError(f"expected module:name, got {name!r}")
        if name not in BUILT_IN[key]:
            raise ValueError(f"{unknown(key, name, BUILT_IN[key])} (write your own as module:name)")
    elif name is None:
        raise ValueError("a table needs a name" if settings else "expected a name, got None")
    elif not (isinstance(name, str) or callable(name) or hasattr(name, "reads_scenario_keys")):
        raise ValueError(f"expected a name or your own {key}, got {type(name).__name__}")
    return Configured(name=name, **settings) if settings else name


def _checked_attacks(given: Sequence[Any]) -> tuple[Any, ...]:
    if not given or any(isinstance(x, list | tuple) for x in given):
        raise ValueError("a list needs one or more attacks, and no further list")
    attacks = tuple(checked(x, "attack") for x in given)
    if any(getattr(class_of(x, "attack", imports=False), "needs_actions", 0) for x in attacks):
        raise ValueError("attackers that are agents cannot be in a list; train them first")
    return attacks


def members(given: Any) -> tuple[Any, ...]:
    """Return the components in a list of them, or a single one."""
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def find(name: Any, key: str, built_in: Mapping[str, Any] | None = None) -> Any:
    """Return the class, function or object that a name stands for."""
    if not isinstance(name, str):
        return name
    known = BUILT_IN[key] if built_in is None else built_in
    if ":" in name:
        return import_named(name, key)
    if (found := known.get(name.strip().lower())) is None:
        raise ScenarioError(unknown(key, name, known))
    return _built_in(found) if isinstance(found, str) else found


@cache
def _built_in(path: str) -> Any:
    return import_named(path, "built-in")


def class_of(given: Any, key: str, imports: bool = True) -> Any:
    """Return a component's class, or None if it cannot be had. Making it says why."""
    name = split(given)[0]
    if isinstance(name, str) and ":" in name and not imports:
        return None
    with suppress(ScenarioError):
        found = find(name, key)
        return found if isinstance(found, type) else type(found)
    return None


def make(given: Any, key: str, base: type, built_in: Mapping[str, Any] | None = None) -> Any:
    """Return a component of one's own. An object of ``base`` is copied, and any other is not."""
    name, settings = split(given)
    found = find(name, key, built_in)
    if isinstance(found, type):
        return _construct(found, settings, key)
    if settings:
        raise ScenarioError(f"{key}: only a class takes settings, and {brief(name)} is none")
    return copy.deepcopy(found) if isinstance(found, base) else found


def _construct(kind: type, settings: dict[str, Any], key: str) -> Any:
    try:
        return kind(**checked_settings(kind, settings))
    except ValueError as error:
        raise ScenarioError(f"{key}: {error}") from None
    except TypeError as error:
        raise ScenarioError(f"{key}: cannot make one of {kind.__name__}: {error}") from error


def checked_settings(kind: type, settings: Mapping[str, Any], supplied: int = 0) -> dict[str, Any]:
    """Return copies of some settings, as a class spells them and as its annotations want them.

    The library itself gives the class its first ``supplied`` arguments.
    """
    parameters = parameters_of(kind, supplied)
    spelt = {spelling_in(name, parameters): decoded(value) for name, value in settings.items()}
    if len(spelt) < len(settings):
        raise ValueError("a setting is given twice, in different spellings")
    if not (spelt or any(p.default is p.empty for p in parameters.values())):
        return {}
    if spelt and not parameters and not takes_any(kind):
        raise ValueError(f"{next(iter(spelt))}: is no setting; {kind.__name__} has none")
    valid = validate(_settings_model(kind, supplied), spelt)
    # The fields have names of their own, since pydantic reserves some, such as `copy`.
    names = {field: info.alias for field, info in type(valid).model_fields.items()}
    found = {str(names.get(field, field)): value for field, value in valid}
    return {name: found[name] for name in spelt}


def parameters_of(kind: Any, supplied: int = 0) -> dict[str, inspect.Parameter]:
    """Return the settings that a class takes by name."""
    # Python parses the signature of a built-in anew at each call.
    if kind.__init__ is object.__init__:
        return {}
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1 + supplied :]
    return {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def takes_any(kind: Any) -> bool:
    """Return whether a class takes settings of any name."""
    is_own = kind.__init__ is not object.__init__
    return is_own and inspect.getfullargspec(kind.__init__).varkw is not None


@cache
def _settings_model(kind: Any, supplied: int) -> Any:
    class Settings(Table):
        model_config = ConfigDict(
            arbitrary_types_allowed=True, extra="allow" if takes_any(kind) else "forbid"
        )

    hints: dict[str, Any] = {}
    # An annotation that cannot be read is not checked.
    with suppress(NameError, TypeError):
        hints = get_type_hints(kind.__init__, include_extras=True)
    fields: dict[str, Any] = {}
    for name, parameter in parameters_of(kind, supplied).items():
        default = ... if parameter.default is parameter.empty else None
        fields[f"setting_{name}"] = hints.get(name, Any), Field(default, alias=name)
    return create_model(kind.__name__, __base__=Settings, **fields)


def import_named(path: str, key: str) -> Any:
    """Import the object that ``module:name`` stands for."""
    module, _, name = path.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ScenarioError(f"{key}: cannot import {path!r}: {error}{_remedy(module)}") from None


def _remedy(module: str) -> str:
    if module == "__main__":
        return "; it was defined in a script, so move it to a file of its own"
    if module.endswith(".py"):
        return "; leave out .py"
    return "" if module in sys.modules else "; run from its folder, or add that to PYTHONPATH"


def with_own_objects(scenario: Any) -> Any:
    """Import the components that are given as ``module:name``, for a worker that could not."""
    found = {key: imported(getattr(scenario, key), key) for key in BUILT_IN}
    found["barriers"] = tuple(imported(given, "barriers") for given in scenario.barriers)
    return scenario.model_copy(update=found)


def imported(given: Any, key: str) -> Any:
    """Return a component with its class in place of ``module:name``."""
    if isinstance(given, tuple):
        return tuple(imported(x, key) for x in given)
    name, settings = split(given)
    if not (isinstance(name, str) and ":" in name):
        return given
    own = import_named(name, key)
    return Configured(name=own, **settings) if settings else own


def stored_name(name: Any, built_in: Mapping[str, str]) -> str:
    """Return the name by which a file refers to a class or a function."""
    if isinstance(name, str):
        return name
    path = f"{name.__module__}:{name.__qualname__}"
    return next((short for short in built_in if built_in[short] == path), path)
