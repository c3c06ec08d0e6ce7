"""Refuse a recipe that cannot train on its scenario or in this memory, before any work is done."""

import math
import os
import warnings
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import Table, unknown
from robust_swarm_env.agents.attacker import AttackersSimulator
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import batch_policy, load_any, warn_of_other_meaning
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.agents.scripted import scripts_for
from robust_swarm_env.filters import Shield, make_shield
from robust_swarm_env.filters._names import is_unshielded
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import attacker_files
from robust_swarm_env.simulation.attackers import has_agents, require_no_agents
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.train.robots.config import RobotConfig
from robust_swarm_env.train.robots.tracking import TrackedSimulator

from ._encoder import require_fitting_encoder
from .recipe import Recipe, stored_recipe

# A low estimate of what the simulator holds for a robot beside its observation, in bytes.
_ROBOT_BYTES = 500


def training_shield(scenario: Scenario, recipe: Recipe) -> Shield:
    shield = make_shield(recipe.whole_shield, scenario)
    if recipe.shaping.rows:
        shield.report_violations()
    return shield


def opponent_in(recipe: Recipe, scenario: Scenario) -> Any:
    return recipe.opponent and load_any(recipe.opponent, scenario, recipe.vec_normalize)


def teacher_in(recipe: Recipe, scenario: Scenario) -> Any:
    return recipe.teacher and load_any(recipe.teacher, scenario, recipe.vec_normalize)


def under_conditions(scenario: Scenario, recipe: Recipe) -> list[Scenario]:
    """Return the scenario under each of a recipe's conditions, or else alone."""
    scenarios = []
    for number, keys in enumerate(recipe.conditions):
        try:
            scenarios.append(load_scenario(scenario, **keys))
        except ValueError as error:
            raise ValueError(f"conditions[{number}]: {error}") from None
        if "map" in keys or ("attack" in keys and attacker_files(scenarios[-1])):
            raise ValueError(
                f"conditions[{number}]: names a file, which a run folder would lack; give maps and "
                "learned attackers in the scenario"
            )
    return scenarios or [scenario]


def training_simulator(
    scenario: Scenario, worlds: int, shield: Any, team: Any = None, rig: RobotConfig | None = None
) -> Simulator:
    """With a frozen ``team``, the attackers learn."""
    if rig:
        return TrackedSimulator(scenario, worlds, shield, rig, resets_apart=True)
    if not team:
        require_no_agents(scenario)
        return Simulator(scenario, worlds, shield)
    if not has_agents(scenario):
        raise ValueError('attack: attackers learn with attack = "agent" and a malicious robot')
    return AttackersSimulator(scenario, worlds, shield, team)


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
    if recipe.teacher not in names and not os.path.exists(str(recipe.teacher)):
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


def warn_of_unused(recipe: Recipe, given: dict[str, Any]) -> None:
    """Warn of each key in ``given`` that is not at its default, and that nothing reads."""
    r = recipe
    weights = recipe.shaping
    plain = Recipe().model_dump()
    is_shielded = not is_unshielded(r.shield) and r.shielded_share > 0
    penalties = (weights.intervention, weights.rows, weights.steep, weights.cost, weights.buffer)
    needs: dict[str, tuple[Any, str]] = {
        "ppo activation": (r.algorithm == "ppo", 'algorithm = "ppo"'),
        "sac": (r.algorithm == "sac", 'algorithm = "sac"'),
        "teacher_steps": (r.teacher, "a teacher"),
        "evolution": (r.evolution.generations, "evolution.generations"),
        "cost_limit multiplier_rate": (r.objective == "lagrangian", 'objective = "lagrangian"'),
        "shaping team_reward": (r.objective != "break", 'an objective other than "break"'),
        "team_reward": (r.sharing == "shared", 'sharing = "shared"'),
        "shielded_share": (not is_unshielded(r.shield), "a shield"),
        "imitation shaping.intervention shaping.rows shaping.steep": (is_shielded, "a shield"),
        "shaping.steep_width": (weights.steep, "shaping.steep"),
        "shaping.buffer_width": (weights.buffer, "shaping.buffer"),
        "shaping.final_scale": (any(penalties), "a penalty in [shaping]"),
    }
    values = recipe.model_dump()
    changed = [
        key for key in given if values[key] != plain[key] and not isinstance(given[key], dict)
    ]
    tables = [key for key in given if isinstance(getattr(recipe, key), Table)]
    for table in tables:
        changed += [
            f"{table}.{key}" for key in given[table] if values[table][key] != plain[table][key]
        ]
    for key in changed:
        for keys, (is_used, what) in needs.items():
            if not is_used and {key, key.partition(".")[0]} & set(keys.split()):
                warnings.warn(f"{key}: has no effect without {what}", SwarmWarning, stacklevel=1)
                break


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
