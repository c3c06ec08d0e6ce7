"""Read the scenario and recipe keys given on the command line."""

import copy
import re
import tomllib
from argparse import Namespace
from itertools import product
from typing import Any

from robust_swarm_env._support.schema import Table, unknown
from robust_swarm_env._support.toml import merge
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.learning.recipe import Recipe


def scenario_keys(args: Namespace) -> dict[str, Any]:
    """Return the scenario keys given with ``--set``."""
    return _pairs(args.set, Scenario)


def recipe_keys(args: Namespace) -> dict[str, Any]:
    """Return the recipe keys given on the command line."""
    names = ("steps", "algorithm", "sharing", "shield", "opponent")
    flags = {key: getattr(args, key, None) for key in names}
    given = {key: value for key, value in flags.items() if value is not None}
    given |= {k: x for k in ("robot", "noise", "delay", "wind") if (x := getattr(args, k, None))}
    return merge(_pairs(getattr(args, "tune", []), Recipe), given)


def variants(args: Namespace) -> list[tuple[dict[str, Any], Namespace]]:
    """Return each combination of the values given with ``--vary``, and the arguments for it."""
    axes: dict[str, list[str]] = {}
    for text in args.vary:
        key, listed = _split(text)
        if key in axes:
            raise ValueError(f"--vary: {key} is given twice")
        axes[key] = _items(listed)
        if "" in axes[key] or len(set(axes[key])) < len(axes[key]):
            raise ValueError(f"--vary: expected KEY=A,B,C with distinct values, got {text!r}")
    is_set = {key: key.partition(".")[0] in Scenario.model_fields for key in axes}
    for key in (key.partition(".")[0] for key in axes if not is_set[key]):
        if key not in Recipe.model_fields:
            raise ValueError(unknown("key", key, [*Scenario.model_fields, *Recipe.model_fields]))
        if "tune" not in args:
            advice = "give --shield several names" if key == "shield" else "use compare"
            raise ValueError(f"--vary: {key} is a recipe key, and nothing is trained; {advice}")
        if getattr(args, key, None):
            raise ValueError(f"--vary: {key} is also given as --{key}")
    found = []
    for values in product(*axes.values()):
        own, chosen = copy.copy(args), dict(zip(axes, values, strict=True))
        own.set = args.set + [f"{k}={v}" for k, v in chosen.items() if is_set[k]]
        tuned = [f"{k}={v}" for k, v in chosen.items() if not is_set[k]]
        own.tune = getattr(args, "tune", []) + tuned
        numbers = {k: _value(v) for k, v in chosen.items() if type(_value(v)) in (int, float)}
        found.append((chosen | numbers, own))
    return found


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""" "[^"]*" | '[^']*' | . """, text, re.VERBOSE):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _split(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ValueError(f"expected KEY=VALUE, got {text!r}")
    return key.strip().lower().replace("-", "_"), value


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _pairs(texts: list[str], table: type[Table]) -> dict[str, Any]:
    """Read KEY=VALUE pairs of ``table`` as TOML. A bare word is a string."""
    keys: dict[str, Any] = {}
    for text in texts:
        key, value = _split(text)
        parsed, path = _value(value), key.split(".")
        if path[0] not in table.model_fields:
            raise ValueError(unknown("key", path[0], table.model_fields))
        for part in reversed(path):
            parsed = {part: parsed}
        keys = merge(keys, parsed)
    return keys
