"""The size of PPO's minibatches, which must divide a rollout."""

import math
import warnings

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env.scenario.model import Scenario

from .recipe import Recipe


def minibatch_size(recipe: Recipe, environments: int) -> int:
    """Return the size nearest to ``ppo.batch_size`` that splits a rollout into equal parts."""
    rollout = recipe.ppo.n_steps * environments
    small = [size for size in range(1, math.isqrt(rollout) + 1) if rollout % size == 0]
    sizes = sorted({*small, *(rollout // size for size in small)} - {1})
    return min(sizes, key=lambda size: abs(size - recipe.ppo.batch_size), default=1)


def warn_of_other_minibatch(scenario: Scenario, recipe: Recipe) -> None:
    """Tell a user who chose ``ppo.batch_size`` if another is used."""
    if (used := used_minibatch(scenario, recipe)) != recipe.ppo.batch_size:
        cause = f"{recipe.ppo.batch_size} does not divide a rollout"
        warnings.warn(f"ppo.batch_size: {cause}, so {used} is used", SwarmWarning, stacklevel=1)


def used_minibatch(scenario: Scenario, recipe: Recipe) -> int:
    liars = len(scenario.malicious)
    if recipe.opponent:
        learners = liars
    elif recipe.sharing == "central":
        learners = 1
    else:
        learners = scenario.robots - liars if scenario.attack_steers else scenario.robots
    environments = recipe.worlds * learners
    # A rollout that is empty or beyond any memory is refused later.
    is_usable = recipe.algorithm == "ppo" and 1 < recipe.ppo.n_steps * environments < 2**40
    return minibatch_size(recipe, environments) if is_usable else recipe.ppo.batch_size
