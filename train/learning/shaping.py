"""The terms that a recipe adds to the rewards."""

from collections.abc import Callable

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.bodies import bodies_of
from robust_swarm_env.world.neighbors import nearest_robots
from robust_swarm_env.world.obstacle_index import nearest_obstacles
from robust_swarm_env.world.state import World

from .recipe import Shaping

_CLOSE = 0.2


def _broken_constraints(weights: Shaping, step: Step, world: World) -> Floats:
    found = step.filtered.row_violation if step.filtered else np.empty(0)
    # A shield with no constraints reports none.
    return found if found.size else 0 * step.intervention


def _within_buffer(weights: Shaping, step: Step, world: World) -> Floats:
    inside = np.clip(1 - gaps(world) / weights.buffer_width, 0.0, 1.0)
    return np.asarray((inside**2).sum(axis=0))


# Each is a rate for every robot, by the name of its weight.
TERMS: dict[str, Callable[[Shaping, Step, World], Floats]] = {
    "cost": lambda _, step, __: step.cost,
    "intervention": lambda _, step, __: step.intervention**2,
    "rows": _broken_constraints,
    "steep": lambda weights, step, _: -np.expm1(-step.intervention / weights.steep_width),
    "buffer": _within_buffer,
}


def penalties(weights: Shaping, step: Step, world: World) -> dict[str, Floats]:
    """Return each term that has a weight, times that: (B, n)."""
    used = {name: weight for name in TERMS if (weight := getattr(weights, name))}
    return {name: weight * TERMS[name](weights, step, world) for name, weight in used.items()}


def closeness(world: World) -> Floats:
    """Return how near each robot is to a violation, summed over the kinds: (B, n)."""
    return np.asarray((_CLOSE / (_CLOSE + np.maximum(gaps(world), 0.0))).sum(axis=0))


def gaps(world: World) -> Floats:
    """Return each robot's room to others, to obstacles and to lost robustness: (3, B, n)."""
    s = world.scenario
    room = np.empty((3, *world.positions.shape[:2]))
    others, apart = nearest_robots(world.positions)
    smaller = bodies_of(s).smaller
    room[0] = apart - s.robot_distance + smaller + smaller[others]
    for index, p in enumerate(world.positions):
        obstacle_index = world.obstacle_index(index)
        room[1, index] = nearest_obstacles(p, obstacle_index)[2] - s.obstacle_clearance + smaller
        room[2, index] = s.comm_range - true_witness(s, p, obstacle_index).critical_range
    return room
