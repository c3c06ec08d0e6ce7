"""Tell a user of the keys that they gave and that nothing reads."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning

from .components import BUILT_IN, class_of, split
from .model import Scenario

# A task must name these among the keys that it reads, or they are refused.
_NEEDED = ("goals_each", "observe_route", "observe_dice")
_OF_CONSENSUS = "consensus consensus_interval attack attack_value"


def readers(key: str, kind: str) -> list[str]:
    """Name the built-in components of a kind that read a key of the scenario."""
    return [name for name in BUILT_IN[kind] if key in class_of(name, kind).reads_scenario_keys]


def require_read(scenario: Scenario, task: Any) -> None:
    """Refuse the keys that would change what is observed, if the task does not honour them."""
    for key in _NEEDED:
        if _is_changed(scenario, key) and key not in (task.reads_scenario_keys or ()):
            raise ValueError(f'{key}: needs task = "{readers(key, "task")[0]}"')


def warn_of_unused(scenario: Scenario, given: Collection[str]) -> None:
    """Warn of each of ``given`` that is not at its default, and has no effect."""
    changed = [key for key in given if key in Scenario.model_fields and _is_changed(scenario, key)]
    causes = dict(_unread(scenario, changed))
    for keys, cause in _idle(scenario):
        causes |= {key: cause for key in keys.split() if key in changed}
    for key, cause in causes.items():
        warnings.warn(f"{key}: has no effect, since {cause}", SwarmWarning, stacklevel=3)


def warn_of_unfitting_region(s: Scenario) -> None:
    """Warn where things are drawn in the default ``obstacle_region``, beyond the walls."""
    has_free_movers = s.random_movers and not (s.map or s.random_rooms)
    if not (has_free_movers or s.random_obstacles or s.random_boxes):
        return
    corners = [end for wall in s.walls for end in (wall.start, wall.end)]
    corners += [corner for ring in (s.map.rings if s.map else ()) for corner in ring]
    if _is_changed(s, "obstacle_region") or len(corners) < 6:
        return
    low, high = s.obstacle_region
    if (np.min(corners, axis=0) > low).any() or (np.max(corners, axis=0) < high).any():
        warnings.warn(
            f"obstacle_region: its default, {low} to {high}, reaches beyond the walls, so random "
            "movers and obstacles may lie outside; give one",
            SwarmWarning,
            stacklevel=3,
        )


def _is_changed(scenario: Scenario, key: str) -> bool:
    default = Scenario.model_fields[key].get_default(call_default_factory=True)
    return bool(getattr(scenario, key) != default)


def _unread(s: Scenario, keys: list[str]) -> Iterator[tuple[str, str]]:
    for kind in BUILT_IN:
        own = class_of(getattr(s, kind), kind, imports=False)
        # A user's component may read any key, unless it says which.
        reads = getattr(own, "reads_scenario_keys", None)
        for key in keys:
            if reads is not None and key not in reads and (names := readers(key, kind)):
                name = split(getattr(s, kind))[0]
                shown = name if isinstance(name, str) else own.__name__
                yield key, f"the {kind} is {shown}; it serves {', '.join(names)}"


def _idle(s: Scenario) -> Iterator[tuple[str, str]]:
    """Yield the keys that other keys leave with nothing to do, and why."""
    is_drawn = s.draws_layout or s.random_movers
    has_region = s.random_obstacles or s.random_boxes or s.random_movers
    has_obstacles = s.obstacles or s.walls or s.map or s.draws_layout
    acts = s.attack_steers or not s.hostile_obeys
    is_start_drawn = s.positions is None or _reads(s, "goals")
    for keys, is_used, cause in (
        ("max_acceleration", s.is_double_integrator, "a single integrator has none"),
        ("disturbance_kind", s.disturbance, "disturbance is 0"),
        ("robot_distance obstacle_clearance", not s.radii, "radii replaces it"),
        ("jitter ease_start", s.positions, "no positions are given"),
        ("ease_start", not s.jitter, "jitter draws a safe start"),
        ("start_region", is_start_drawn, "positions are given"),
        ("line_of_sight", has_obstacles, "there is nothing to block a link"),
        ("map_cell", s.map and s.map.source.suffix.lower() == ".map", "there is no Moving AI map"),
        ("obstacle_radii", s.random_obstacles, "random_obstacles is 0"),
        ("box_sides", s.random_boxes, "random_boxes is 0"),
        ("obstacle_region", has_region, "nothing is drawn in it"),
        ("layout_seed", is_drawn, "no obstacle or mover is drawn"),
        ("route_length", s.goal is None, "a goal is given"),
        ("hostile_after", acts, "neither hostile_motion nor hostile_obeys is set"),
        (_OF_CONSENSUS, s.leaders < s.robots, "there are no followers"),
        (
            "attack attack_value hostile_motion hostile_obeys hostile_after",
            s.malicious,
            "no robot is listed in malicious",
        ),
    ):
        if not is_used:
            yield keys, cause


def _reads(s: Scenario, key: str) -> bool:
    keys = getattr(class_of(s.task, "task", imports=False), "reads_scenario_keys", None)
    return keys is None or key in keys
