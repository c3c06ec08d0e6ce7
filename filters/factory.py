"""Make a shield, and fit it to an environment."""

import copy
import operator
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import is_built_in
from robust_swarm_env._support.values import is_same
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.components import checked_settings
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario

from ._names import (
    BUILT_IN_SHIELDS,
    ShieldSource,
    name_and_settings,
    shield_class,
    shield_title,
    takes_setting,
    with_settings,
)
from ._names import DEFAULT_SHIELD as DEFAULT_SHIELD
from ._names import shield_name as shield_name
from .base import Shield, ShieldSettings
from .compiling import compile_ahead

SHIELDS = tuple(BUILT_IN_SHIELDS)
# A shield may keep stricter limits than its environment, but must agree with it on the robots.
_FITS = {
    **dict.fromkeys(("robots", "dimensions", "leaders", "dynamics", "dt"), operator.eq),
    **dict.fromkeys(("max_speed", "max_acceleration"), operator.eq),
    **dict.fromkeys(("robot_distance", "obstacle_clearance"), operator.ge),
    **dict.fromkeys(("robustness", "disturbance", "line_of_sight", "tracking_error"), operator.ge),
    **dict.fromkeys(("room_to_stop", "downwash"), operator.ge),
    "radii": lambda own, other: not own or (bool(other) and all(map(operator.ge, own, other))),
    "comm_range": operator.le,
}
# The values that ask nothing of a shield, so that any shield may be given them.
_IDLE: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("gain", "margin", "rounds", "lease"), (None,)),
    "solver": ("auto",),
    "barriers": ((),),
    "disturbance": (None, 0),
}


def make_shield(name: ShieldSource, scenario: ScenarioSource, **settings: Any) -> Shield:
    """Make a shield for a scenario. It needs no environment.

    Args:
        name: certified, minimal, local, radio, paper, fixed-topology, connectivity or none. Or your
            own, as ``module:name`` or a class. Or a table with a ``name`` and settings.
        scenario: a Scenario, a built-in name or a file.
        settings: those of the shield's class; see "Settings" in the page on shields. ``limits``
            holds scenario keys that are stricter for the shield alone.
    """
    s = load_scenario(scenario)
    given = with_settings(shield_name(name, s), settings)
    kind = shield_class(given)
    settings = _without_idle(given)
    if "limits" in settings and not takes_setting(given, "limits"):
        own = load_scenario(s, **_as_table(settings["limits"]))
        _require_fit(own, s)
        shield = _make(kind, own, {k: v for k, v in settings.items() if k != "limits"})
    else:
        shield = _make(kind, s, settings)
    shield.settings = replace(shield.settings or ShieldSettings(), name=shield_title(given))
    shield._made_of = name_and_settings(given)[0], settings  # noqa: SLF001
    if is_built_in(kind):
        compile_ahead(s, partial(make_shield, kind))
    return shield


def _as_table(limits: Any) -> dict[str, Any]:
    if not isinstance(limits, dict):
        raise ValueError("limits: expected a table of scenario keys")
    return limits


def _without_idle(given: Any) -> dict[str, Any]:
    """Return a shield's settings, less those that ask nothing and that its class does not know."""
    is_ours = is_built_in(shield_class(given))
    settings = name_and_settings(given)[1]
    for key in settings.keys() & _IDLE.keys():
        is_idle = any(is_same(settings[key], idle) for idle in _IDLE[key])
        # A bound of 0 goes over the scenario's own.
        is_needed = takes_setting(given, key) and (not is_ours or is_same(settings[key], 0))
        if is_idle and not is_needed:
            del settings[key]
    return settings


def _make(kind: type[Shield], s: Scenario, settings: dict[str, Any]) -> Shield:
    _require_supported(kind, s, settings)
    if s.non_cooperative and kind.is_guaranteed and not kind.is_on_board:
        warnings.warn(
            f"the {shield_title(kind)!r} shield counts on steering every robot, so it promises "
            "nothing with a non-cooperative one, and may spend its time recovering; use 'local' or "
            "'radio'",
            SwarmWarning,
            stacklevel=3,
        )
    try:
        valid = checked_settings(kind, settings, supplied=1)
    except ValueError as error:
        raise ValueError(f"shield: {error}") from None
    try:
        return kind.assemble(s, valid)
    except TypeError as error:
        raise ValueError(f"shield: cannot make one of {kind.__name__}: {error}") from error


def _require_supported(kind: type[Shield], s: Scenario, settings: dict[str, Any]) -> None:
    name = shield_title(kind)
    refused = [key for key in kind.refused_keys if getattr(s, key)]
    if refused and refused != ["barriers"]:
        key = next(key for key in refused if key != "barriers")
        raise ValueError(f"{key}: the {name!r} shield has no constraints for it")
    for key in [*refused, *settings] if is_built_in(kind) else refused:
        others = [other for other in SHIELDS if takes_setting(other, key)]
        if others and (key in refused or not takes_setting(kind, key)):
            what = {"solver": "other solver", "barriers": "extra barriers"}.get(key, key)
            raise ValueError(f"the {name!r} shield takes no {what}; use {' or '.join(others[:2])}")


def shield_for(shield: ShieldSource, scenario: Scenario) -> Shield:
    """Return the named shield, or a private copy of a given one that fits the scenario."""
    if not isinstance(shield, Shield):
        named = make_shield(shield, scenario)
        named.remake = partial(shield_for, shield)
        return named
    _require_fit(shield.scenario, scenario)
    bound = shield.settings.disturbance if shield.settings else None
    if bound is not None and bound < scenario.disturbance:
        warnings.warn(
            f"the shield was made for a disturbance of {bound:g}, but the environment has "
            f"{scenario.disturbance:g}, so nothing is guaranteed",
            SwarmWarning,
            stacklevel=3,
        )
    own = copy.deepcopy(shield)
    own.serve(scenario)
    own.remake = partial(shield_for, copy.deepcopy(shield))
    return own


def _require_fit(own: Scenario, environment: Scenario) -> None:
    for key, fits in _FITS.items():
        if not fits(getattr(own, key), getattr(environment, key)):
            raise ValueError(
                f"the shield was made for {key} = {getattr(own, key)}, "
                f"but the environment has {getattr(environment, key)}"
            )


def as_table(shield: Any, scenario: Scenario) -> Any:
    """Return the name and the settings that make an object's like for a scenario."""
    if not isinstance(shield, Shield):
        return shield
    _require_fit(shield.scenario, scenario)
    name, settings = name_and_settings(shield)
    for key, value in settings.items():
        if not is_same(vars(shield).get(key, value), value) and not is_built_in(type(shield)):
            raise ValueError(
                f"shield: this object's {key} has changed; give its class and settings"
            )
    own = {key: getattr(shield.scenario, key) for key in _FITS}
    limits = {key: value for key, value in own.items() if value != getattr(scenario, key)}
    if "disturbance" in settings:
        limits.pop("disturbance", None)
    return with_settings(name, settings | ({"limits": limits} if limits else {}))
