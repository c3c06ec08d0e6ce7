"""Refuse a recipe that cannot train on its scenario, before any work is done."""

import os
from typing import Any

from robust_swarm_env._support.schema import unknown
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import batch_policy, warn_of_other_meaning
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.agents.scripted import scripts_for
from robust_swarm_env.filters import make_shield
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from ._encoder import require_fitting_encoder
from ._setup import opponent_in, teacher_in, training_shield, training_simulator
from .recipe import Recipe, stored_recipe


def require_fit(scenario: Scenario, recipe: Recipe, team: Any = None) -> None:
    """Try one world behind each of the recipe's shields, and ask its teacher once."""
    shield = training_shield(scenario, recipe)
    simulator = training_simulator(
        scenario, 1, shield, team or opponent_in(recipe, scenario), recipe.rig
    )
    simulator.reset([0])
    simulator.try_out()
    if recipe.validation_shield:
        try:
            Simulator(scenario, 1, make_shield(recipe.validation_shield, scenario)).reset([0])
        except ValueError as error:
            raise ValueError(f"validation_shield: {error}") from None
    require_fitting_encoder(recipe.encoder, simulator)
    learners = simulator.learners.sum() if recipe.sharing == "shared" else 1
    if recipe.algorithm == "ppo" and recipe.ppo.n_steps * recipe.worlds * learners < 2:
        raise ValueError("ppo.n_steps: PPO needs two steps an update; raise it, or worlds")
    if (metric := recipe.evolution.metric) not in (None, *simulator.metrics()):
        raise ValueError(f"evolution.metric: {unknown('metric', str(metric), simulator.metrics())}")
    if recipe.teacher:
        _require_teacher(simulator, recipe)


def _require_teacher(simulator: Simulator, recipe: Recipe) -> None:
    s = simulator.scenario
    names = [*scripts_for(s), *pretrained_policies()]
    name = str(recipe.teacher).removeprefix("pretrained/")
    if name not in (*names, "pretrained") and not os.path.exists(str(recipe.teacher)):
        kinds = "script, shipped policy or run folder"
        raise ValueError(f"teacher: {unknown(kinds, recipe.teacher, names)}")
    teacher = teacher_in(recipe, s)
    if lacks_noise_input(teacher, simulator):
        own = {"algorithm": "ppo", "sharing": "shared", "encoder": "flat"}
        own |= {"activation": teacher.about.get("activation", "tanh")}
        for key, value in (own | {"hidden": [len(b) for _, b in teacher.layers[:-1]]}).items():
            if stored_recipe(recipe)[key] != value:
                cause = "a teacher without observe_dice is copied"
                raise ValueError(f"{key}: {cause}, so it must be {value!r}")
        return
    try:
        batch_policy(teacher, s).act(simulator)
    except ValueError as error:
        raise ValueError(
            f'teacher: {recipe.teacher!r} does not fit: {error}; name a script, or "none"'
        ) from None
    warn_of_other_meaning(teacher, s)


def lacks_noise_input(teacher: Any, simulator: Simulator) -> bool:
    """Return whether a teacher reads all but the last numbers, those of ``observe_dice``."""
    s = simulator.scenario
    wanted = (simulator.observation_size - s.dimensions,)
    return (
        isinstance(teacher, Policy) and s.observe_dice and teacher.observation_space.shape == wanted
    )
