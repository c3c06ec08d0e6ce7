"""Complete a scenario's keys: read the files that they name, and fill in those that follow."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import brief

from ._formats import (
    as_list,
    format_of,
)
from .components import (
    ATTACKER_LOADER,
    BUILT_IN,
    class_of,
    import_named,
    make,
)
from .map_files import is_moving_ai, load_map
from .maps import Map
from .parts import MAX_ROBOTS


def needed_robustness(keys: Mapping[str, Any], imports: bool) -> int:
    """Return the r that the consensus rule asks for, or 1 if that cannot be told."""
    given, most = keys.get("consensus", "wmsr"), keys.get("max_malicious", 1)
    is_count = isinstance(most, int | float) and most in range(10_000)
    if is_count and hasattr(class_of(given, "consensus", imports), "needed_robustness"):
        needed = make(given, "consensus", type(None)).needed_robustness(int(most))
        is_whole = isinstance(needed, float) and needed.is_integer()
        return whole_number(int(needed) if is_whole else needed, "needed_robustness()", 0, 2**62)
    return 2 * int(most) + 1 if is_count and imports else 1


def with_attacker(keys: dict[str, Any]) -> dict[str, Any]:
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
    if not is_attacker_file(given):
        return given
    try:
        return import_named(ATTACKER_LOADER, "attack")(given)
    except ValueError as error:
        raise ValueError(f"attack: {error}") from None


def is_attacker_file(given: Any, folder: Path = Path()) -> bool:
    if not isinstance(given, str) or given.strip().lower() in BUILT_IN["attack"]:
        return isinstance(given, os.PathLike)
    looks_so = ":" not in given and (len(Path(given).parts) > 1 or given.endswith(".npz"))
    return looks_so or os.path.exists(folder / given)


def with_map(keys: dict[str, Any]) -> dict[str, Any]:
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


def with_derived(keys: dict[str, Any]) -> dict[str, Any]:
    """Fill in the keys whose defaults follow from others. Validation judges them all after."""
    derived: dict[str, Any] = {"robustness": needed_robustness(keys, "robustness" not in keys)}
    if keys.get("positions") is not None:
        derived["robots"] = min(max(len(as_list(keys["positions"])), 1), MAX_ROBOTS)
    points = as_list(keys.get("positions") or keys.get("start_region"))
    if points and len(as_list(points[0])) == 3:
        derived["dimensions"] = 3
    keys = derived | keys | {"format": format_of(keys)}
    radii = as_list(keys.get("radii"))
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
