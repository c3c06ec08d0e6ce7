"""Refuse a recipe that cannot train in this memory."""

import os
from contextlib import suppress
from importlib import import_module
from itertools import pairwise

from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from .recipe import Recipe

# A low estimate of what the simulator holds for a robot beside its observation, in bytes.
_ROBOT_BYTES = 500


def require_memory(scenario: Scenario, recipe: Recipe) -> None:
    """Refuse a recipe of which even a low estimate is more than this process may have."""
    needs = _needs(recipe, scenario.robots, Simulator(scenario).observation_size)
    key = max(needs, key=lambda key: needs[key])
    available = _memory()
    # Every buffer grows with the worlds, so they are named first.
    key = "worlds" if needs["worlds"] > available else key
    if needs[key] > available:
        raise ValueError(
            f"{key}: needs at least {needs[key] / 1e9:.3g} GB of memory, and there are "
            f"{available / 1e9:.3g}"
        )


def _needs(recipe: Recipe, robots: int, observed: int) -> dict[str, int]:
    """Return the bytes that each key asks for."""
    joined = robots if recipe.sharing == "central" else 1
    size = 4 * observed * joined
    learners = recipe.worlds * robots // joined
    weights = sum(a * b for a, b in pairwise([size, *(4 * width for width in recipe.hidden)])) // 4
    world = robots * (_ROBOT_BYTES + 4 * observed)
    layers = 8 * sum(recipe.hidden)
    # An actor and a critic, each with its gradient and Adam's two moments.
    needs = {"worlds": recipe.worlds * world, "hidden": 8 * weights}
    needs["validation_episodes"] = recipe.validation_episodes * world
    if recipe.algorithm == "ppo":
        rollout = recipe.ppo.n_steps * learners
        needs["ppo.n_steps"] = 2 * rollout * size
        needs["ppo.batch_size"] = min(recipe.ppo.batch_size, rollout) * 2 * layers
    else:
        # Only the part of a buffer that is filled takes memory, but all must be reserved.
        needs["sac.buffer_size"] = recipe.sac.buffer_size * size
        needs["sac.batch_size"] = recipe.sac.batch_size * (2 * size + 2 * layers)
    if recipe.teacher:
        needs["teacher_steps"] = 2 * recipe.teacher_steps * size
    if recipe.evolution.generations:
        needs["evolution.pairs"] = recipe.evolution.pairs * (3 * weights + 2 * world)
    return needs


def _memory() -> int:
    """Return the least of the machine's memory, its container's, and the process's limit."""
    limits = [2**40]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError), open("/sys/fs/cgroup/memory.max") as file:
        limits.append(int(file.read()))
    with suppress(ImportError):
        resource = import_module("resource")
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
