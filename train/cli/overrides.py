"""Read the scenario and recipe keys given on the command line."""

import copy
import math
import re
import tomllib
from argparse import Namespace
from itertools import product
from typing import Any

from robust_swarm_env._support.schema import Table, unknown
from robust_swarm_env._support.settings import folded, gather, path_of
from robust_swarm_env.filters._names import checked_shield
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.learning.recipe import Recipe

# The recipe keys that have a flag of their own.
_FLAGS = ("steps", "algorithm", "sharing", "shield", "opponent", "robot", "noise", "delay", "wind")
_MOST_POINTS = 10_000


def scenario_keys(args: Namespace) -> dict[str, Any]:
    """Return the scenario keys given with ``--set``."""
    return gather(_pairs(args.set, Scenario), getattr(args, "varied", ()))


def recipe_keys(args: Namespace) -> dict[str, Any]:
    """Return the recipe keys given with ``--tune``, and with flags of their own."""
    flags = [(key, getattr(args, key, None)) for key in _FLAGS]
    pairs = _pairs(getattr(args, "tune", []), Recipe)
    pairs += [(key, value) for key, value in flags if value is not None]
    varied = getattr(args, "varied", ())
    if not isinstance(shields := getattr(args, "shield", None), list):
        return gather(pairs, varied)
    # Each of several shields gets the settings that have no name.
    others = [pair for pair in pairs if pair[1] is not shields]
    each = [gather([*others, ("shield", shield)], varied) for shield in shields]
    return each[0] | {"shield": [keys["shield"] for keys in each]}


def variants(args: Namespace) -> list[tuple[dict[str, Any], Namespace]]:
    """Return each combination of the values given with ``--vary``, and the arguments for it."""
    axes = _axes(args.vary)
    of_scenario = [key for key in axes if path_of(key)[0] in Scenario.model_fields]
    for key in axes.keys() - of_scenario:
        _require_recipe_key(key, args)
    found = []
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        texts = {key: f"{key}={value}" for key, value in chosen.items()}
        own = copy.copy(args)
        own.varied = list(axes)
        own.set = args.set + [texts[key] for key in axes if key in of_scenario]
        own.tune = getattr(args, "tune", []) + [texts[k] for k in axes if k not in of_scenario]
        found.append(({key: _label(text) for key, text in chosen.items()}, own))
    return found


def _axes(texts: list[str]) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    for text in texts:
        key, listed = _split(text)
        if folded(key) in map(folded, axes):
            raise ValueError(f"--vary: {key} is given twice")
        axes[key] = _items(listed)
        if "" in axes[key] or len(set(map(_label, axes[key]))) < len(axes[key]):
            raise ValueError(f"--vary: expected KEY=A,B,C with distinct values, got {text!r}")
    points = math.prod(map(len, axes.values()))
    if points > _MOST_POINTS:
        raise ValueError(f"--vary: gives {points:,} combinations; the most is {_MOST_POINTS:,}")
    return axes


def _require_recipe_key(key: str, args: Namespace) -> None:
    top = path_of(key)[0]
    if top not in Recipe.model_fields:
        raise ValueError(unknown("key", top, [*Scenario.model_fields, *Recipe.model_fields]))
    if "tune" not in args:
        advice = "give --shield several names" if top == "shield" else "use compare"
        raise ValueError(f"--vary: {top} is a recipe key, and nothing is trained; {advice}")
    if key in _FLAGS and getattr(args, key, None) is not None:
        raise ValueError(f"--vary: {key} is also given as --{key}")


def _label(text: str) -> str | int | float:
    """Return a value as results show it: a number, or else the text that the user wrote."""
    value = toml_value(text)
    return value if type(value) in (int, float) and math.isfinite(value) else text


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items = [""]
    depth = 0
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
    return ".".join(path_of(key)), value


def toml_value(text: str) -> Any:
    """Read a value as TOML. A bare word is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def shield_from_text(text: str) -> Any:
    """Read a shield's name, or its table."""
    return checked_shield(toml_value(text) if text.lstrip().startswith("{") else text)


def _pairs(texts: list[str], table: type[Table]) -> list[tuple[str, Any]]:
    """Read KEY=VALUE pairs of ``table``."""
    pairs = [_split(text) for text in texts]
    for top in (path_of(key)[0] for key, _ in pairs):
        if top not in table.model_fields:
            raise ValueError(unknown("key", top, table.model_fields))
    return [(key, toml_value(value)) for key, value in pairs]
