"""Run a policy behind the shield that it trained with, or tell the user that this is another."""

import json
import os
import shlex
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.values import is_same
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import is_model_file, load_any
from robust_swarm_env.filters._names import (
    checked_shield,
    is_default,
    is_unshielded,
    name_and_settings,
    shield_in,
    shield_label,
    shield_name,
    shield_title,
    stored_shield,
)
from robust_swarm_env.scenario.model import Scenario


def shields_for_policy(policy: Any, scenario: Scenario, asked: Sequence[Any]) -> list[Any]:
    """Return the shields to run behind. The default one gets the settings of the training."""
    shields = [shield_name(shield, scenario) for shield in asked]
    own = training_shield_of(policy, scenario)
    if own is None or is_unshielded(own):
        return shields
    for number, (given, shield) in enumerate(zip(asked, list(shields), strict=True)):
        has_settings = bool(name_and_settings(given)[1])
        if shield_title(shield) != shield_title(own):
            if is_default(given):
                _warn(own)
        elif is_default(given) and not has_settings:
            shields[number] = own
        elif not has_settings and not any(_is_like(other, own) for other in shields):
            _warn(own)
    return shields


def shields_for_seeds(
    policies: Sequence[Any], scenario: Scenario, asked: Sequence[Any]
) -> list[Any]:
    """Do so for the seeds of one method, which must all come to the same shields."""
    first, *others = (shields_for_policy(policy, scenario, asked) for policy in policies)
    if not all(_is_like(a, b) for other in others for a, b in zip(first, other, strict=True)):
        raise ValueError("shield: these policies learned behind different ones, so name one")
    return first


def training_shield_of(policy: Any, scenario: Scenario) -> Any:
    """Return the shield that a policy learned behind, with its settings, if that is known."""
    file = None
    if isinstance(policy, str | os.PathLike) and is_model_file(policy):
        is_a_run_s = Path(policy).name in ("model.zip", "best_model.zip")
        file = Path(policy).with_name("run.json") if is_a_run_s else None
    elif isinstance(loaded := load_any(policy, scenario), Policy):
        policy = loaded
        file = loaded.scenario.with_name("run.json") if isinstance(loaded.scenario, Path) else None
    # The policies of earlier versions hold only the name.
    if file:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return checked_shield(shield_in(json.loads(file.read_bytes())["recipe"]))
    about = policy.about if isinstance(policy, Policy) else {}
    return about.get("shield_table", about.get("shield"))


def _is_like(first: Any, second: Any) -> bool:
    is_named_alike = shield_title(first) == shield_title(second)
    return is_named_alike and is_same(name_and_settings(first)[1], name_and_settings(second)[1])


def _warn(own: Any) -> None:
    advice = f"add --shield {shield_argument(own)}, or give that as shield= in Python"
    warnings.warn(
        f"this policy learned behind {shield_label(own)!r}; {advice}", SwarmWarning, stacklevel=4
    )


def shield_argument(shield: Any) -> str:
    """Write a shield as ``--shield`` takes it."""
    stored = stored_shield(shield)
    return shlex.quote(stored if isinstance(stored, str) else _inline_toml(stored))


def _inline_toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = {
            key: key if key.isidentifier() and key.isascii() else json.dumps(key) for key in value
        }
        return "{" + ",".join(f"{keys[key]}={_inline_toml(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_inline_toml, value)) + "]"
    return json.dumps(value)
