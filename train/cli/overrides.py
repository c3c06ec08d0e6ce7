"""Read the scenario and recipe keys given on the command line."""

import tomllib
from argparse import Namespace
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
    flags = {key: getattr(args, key, None) for key in ("steps", "algorithm", "sharing", "shield")}
    given = {key: value for key, value in flags.items() if value is not None}
    return merge(_pairs(getattr(args, "tune", []), Recipe), given)


def _pairs(texts: list[str], table: type[Table]) -> dict[str, Any]:
    """Read KEY=VALUE pairs of ``table`` as TOML. A bare word is a string."""
    keys: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise ValueError(f"expected KEY=VALUE, got {text!r}")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value
        path = key.strip().lower().replace("-", "_").split(".")
        if path[0] not in table.model_fields:
            raise ValueError(unknown("key", path[0], table.model_fields))
        for part in reversed(path):
            parsed = {part: parsed}
        keys = merge(keys, parsed)
    return keys
