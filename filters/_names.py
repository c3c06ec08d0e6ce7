"""The ways to give a shield: a name, ``module:name``, a class, a table with settings, or an object.

This is the one place that knows the built-in shields by name.
"""

from collections.abc import Mapping
from typing import Any

from robust_swarm_env._support.schema import brief, unknown
from robust_swarm_env._support.settings import merge, plain
from robust_swarm_env._support.values import encoded, is_same
from robust_swarm_env.scenario.components import (
    Configured,
    import_named,
    imported,
    parameters_of,
    split,
    stored_name,
    takes_any,
)
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.tasks.base import task_class

from .base import NoShield, Shield
from .baselines import ConnectivityShield, FixedTopologyShield
from .certified import CertifiedShield, QPShield
from .local.swarm import LocalShield
from .paper.controller import PaperShield
from .radio.swarm import RadioShield

ShieldSource = str | type[Shield] | Mapping[str, Any] | Shield
NO_SHIELD = "none"
BUILT_IN_SHIELDS: dict[str, type[Shield]] = {
    "certified": CertifiedShield,
    "minimal": QPShield,
    "paper": PaperShield,
    "fixed-topology": FixedTopologyShield,
    "connectivity": ConnectivityShield,
    NO_SHIELD: NoShield,
    "local": LocalShield,
    "radio": RadioShield,
}
_PATHS = {name: stored_name(kind, {}) for name, kind in BUILT_IN_SHIELDS.items()}
# A recipe's keys `shield_gain` and so on stand for these settings.
ALIASES = ("gain", "margin", "rounds", "lease")


class _Default(str):
    """Stands for the task's own shield, which is ``certified`` for most."""


DEFAULT_SHIELD: str = _Default("certified")


def is_default(given: Any) -> bool:
    return isinstance(name_and_settings(given)[0], _Default)


def name_and_settings(given: Any) -> tuple[Any, dict[str, Any]]:
    """Return what names a shield, and its settings. A table with no name is for the default."""
    if isinstance(given, Shield):
        kind, settings = given._made_of  # noqa: SLF001
        return kind, dict(settings)
    if isinstance(given, Mapping):
        return split({"name": DEFAULT_SHIELD} | plain({"shield": given})["shield"])
    return given, {}


def checked_shield(given: Any) -> Any:
    """Validate a shield as far as can be done with no scenario, and no import of a user's."""
    name, settings = name_and_settings(given)
    if isinstance(name, str) and ":" not in name:
        name = name if isinstance(name, _Default) else name.strip().lower()
    if not (isinstance(name, str) and ":" in name):
        shield_class(name)
    return Configured(name=name, **settings) if settings else name


def shield_class(given: Any) -> type[Shield]:
    """Return the class of a shield, or raise a ValueError of one line."""
    found = name_and_settings(given)[0]
    if isinstance(found, str) and ":" in found:
        found = import_named(found, "shield")
    elif isinstance(found, str) or found is None:
        # None must not pass for "none".
        name = found.strip().lower() if found else f"<{found}>"
        if name not in BUILT_IN_SHIELDS:
            advice = "(write your own as module:name)"
            raise ValueError(f"{unknown('shield', name, BUILT_IN_SHIELDS)} {advice}")
        found = BUILT_IN_SHIELDS[name]
    if not (isinstance(found, type) and issubclass(found, Shield)):
        raise ValueError(f"shield: {brief(found)} is no subclass of filters.Shield")
    return found


def takes_setting(given: Any, setting: str) -> bool:
    kind = shield_class(given)
    return setting in parameters_of(kind, supplied=1) or takes_any(kind)


def is_unshielded(given: Any) -> bool:
    """Return whether this stands for no shield at all."""
    return shield_title(given) == NO_SHIELD


def shield_name(name: Any, scenario: Scenario) -> Any:
    """Return ``name``, with the task's own shield in place of DEFAULT_SHIELD."""
    if not is_default(name):
        return name
    own = task_class(scenario).default_shield_name
    settings = name_and_settings(name)[1]
    return with_settings(own, settings) if settings else own


def shield_that_suits(scenario: Scenario) -> tuple[str, str]:
    """Name the strictest central shield that a scenario allows, and any advice on that."""
    if scenario.robustness < scenario.leaders:
        return "certified", ""
    return (
        "minimal",
        "With robustness = leaders, use the minimal shield: certified needs a leader more.",
    )


def with_settings(given: Any, settings: Mapping[str, Any]) -> Any:
    """Add settings to a shield. Refuse one that it already has, with another value."""
    name, own = name_and_settings(given)
    for key in settings.keys() & own.keys():
        if not is_same(own[key], settings[key]):
            raise ValueError(f"shield: {key} is given twice, as {own[key]} and as {settings[key]}")
    table = merge({"shield": {"name": name, **own}}, {"shield": dict(settings)})["shield"]
    return Configured(table) if len(table) > 1 else name


def shield_in(recipe: Mapping[str, Any]) -> Any:
    """Return the shield that the keys of a recipe give, with all its settings."""
    aliases = {key: recipe.get(f"shield_{key}") for key in ALIASES}
    return with_settings(recipe["shield"], {k: v for k, v in aliases.items() if v is not None})


def for_a_worker(given: Any) -> Any:
    """Import a shield that is given as ``module:name``, for a worker that could not."""
    return given if isinstance(given, Shield) else imported(given, "shield")


def shield_title(given: Any) -> str:
    """Return the name of a shield, without its settings."""
    name = name_and_settings(given)[0]
    if isinstance(name, str) and ":" not in name:
        return name.strip().lower()
    return stored_name(name, _PATHS)


def shield_label(given: Any) -> str:
    """Return the name of a shield with its settings, as results show it."""
    settings = name_and_settings(given)[1]
    shown = ", ".join(f"{key}={_shown(value)}" for key, value in settings.items())
    return f"{shield_title(given)}({shown})" if shown else shield_title(given)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    # A function's address is no part of it.
    return str(getattr(value, "__name__", value))


def stored_shield(given: Any) -> Any:
    """Return a shield as a file holds it. Refuse settings that no file can hold."""
    try:
        settings = encoded(name_and_settings(given)[1])
    except TypeError as error:
        raise ValueError(f"shield: a run stores its settings, but {error}") from None
    return {"name": shield_title(given), **settings} if settings else shield_title(given)
