"""A suite: named conditions, each a set of scenario keys, on fixed episodes."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import Count, Index, Table, check_format, unknown, validate
from robust_swarm_env._support.settings import keywords
from robust_swarm_env._support.toml import builtin_files, read_toml
from robust_swarm_env.scenario._sources import attack_beside

from .evaluation.evaluating import MOST_EPISODES

SuiteSource = str | os.PathLike[str]
# The rows that sum up the conditions.
MEAN, WORST, FRESH = "mean", "worst", "fresh attackers"


class _Usual(int):
    """A default, which can be told from the same number when a user gives it."""


USUAL_EPISODES = _Usual(100)


class Suite(Table):
    format: Count
    name: str
    description: str = ""
    scenario: str | None = None
    episodes: Annotated[Count, Field(le=MOST_EPISODES)] = 32
    seed: Index = 0
    conditions: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


def suite_episodes(suite: Suite, given: int) -> int:
    return suite.episodes if given is USUAL_EPISODES else given


def check_suite_options(suite: Suite | None, is_varied: bool, seed: int, fresh: int) -> None:
    if whole_number(fresh, "fresh_attackers", 0, 1000) and not suite:
        raise ValueError("fresh_attackers: belong to a suite")
    if suite and is_varied:
        raise ValueError("vary: does not go with a suite, which has its own conditions")
    if suite and seed:
        raise ValueError("seed: a suite has its own episodes")


def builtin_suites() -> dict[str, Path]:
    return builtin_files(Path(__file__).parent / "suites")


def load_suite(source: SuiteSource) -> Suite:
    """Load a built-in name or a TOML file. Files that it names lie beside it."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"suite: expected a name or a file, got {type(source).__name__}")
    path = builtin_suites().get(str(source).strip().lower(), Path(source))
    if not os.path.isfile(path):
        if path.suffix:
            raise ValueError(f"suite: there is no file {path}")
        raise ValueError(unknown("suite", str(source), builtin_suites()))
    try:
        keys = read_toml(path)
        check_format(keys.get("format", 1), "suite")
        suite = validate(Suite, {"format": 1, "name": path.stem} | keys)
        for name in suite.conditions.keys() & {MEAN, WORST, FRESH}:
            raise ValueError(f"conditions: the name {name!r} is that of a row of the report")
        conditions = {name: _beside(own, path.parent) for name, own in suite.conditions.items()}
    except ValueError as error:
        raise ValueError(f"suite {source}: {error}") from None
    is_beside = suite.scenario and (path.parent / suite.scenario).is_file()
    scenario = str(path.parent / str(suite.scenario)) if is_beside else suite.scenario
    return suite.model_copy(update={"conditions": conditions, "scenario": scenario})


def _beside(condition: dict[str, Any], folder: Path) -> dict[str, Any]:
    keys = keywords(condition)
    if "attack" in keys:
        keys["attack"] = attack_beside(keys["attack"], folder)
    if isinstance(keys.get("map"), str):
        keys["map"] = folder / keys["map"]
    return keys
