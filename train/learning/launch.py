"""Start or resume a training run."""

import os
import shlex
import warnings
from pathlib import Path
from typing import Any, cast

from robust_swarm_env import __version__
from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.settings import COMPONENT_KEYS, has_name, keywords, merge
from robust_swarm_env._support.toml import read_toml
from robust_swarm_env._support.values import is_same
from robust_swarm_env.filters._names import DEFAULT_SHIELD, is_default, shield_name, with_settings
from robust_swarm_env.filters.factory import as_table
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.components import split
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario, keywords_of
from robust_swarm_env.scenario.saving import is_same_scenario
from robust_swarm_env.simulation.attackers import has_agents
from robust_swarm_env.train.progress import progress_bar

from ._minibatch import warn_of_other_minibatch
from ._tuned import tuned_recipe_name
from ._unused_keys import warn_of_unused
from .recipe import Recipe, RecipeSource, builtin_recipes, load_recipe, stored_recipe
from .runs import output_folder, read_run


def train(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: RecipeSource = None,
    seed: int = 0,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Path:
    """Train a policy, and return its run folder.

    Args:
        out: the run folder, which must be new or empty; by default a new one under ``runs/``.
        recipe: a built-in name or a file; by default the one tuned for the scenario.
        resume: go on from the last checkpoint in ``out``, if it holds a run of these settings.
            Only ``steps`` may differ: more of them train a run on.
        settings: override the recipe's keys, as in ``steps=500_000`` or ``algorithm="sac"``.
            With ``opponent``, a team's policy by name or path, it trains attackers against that.
    """
    loaded, plan = prepare(scenario, recipe, settings)
    with output_folder(out, loaded.name) as folder:
        plan = as_begun(folder, plan, settings) if resume else plan
        return launch(folder, loaded, plan, seed, resume=resume, progress=progress)


def as_begun(folder: Path, recipe: Recipe, settings: dict[str, Any]) -> Recipe:
    """Return the recipe to go on with. Built-in ones change, so an older run keeps its own."""
    if not (folder / "run.json").exists():
        return recipe
    _, stored, record = read_run(folder)
    if record["versions"]["robust-swarm-env"] == __version__:
        return recipe
    own = load_recipe(stored, **settings).model_copy(update={"overrides": {}})
    if own != recipe:
        warnings.warn(
            f"{folder} is from another version, and keeps its recipe", SwarmWarning, stacklevel=1
        )
    return own


def prepare(
    scenario: ScenarioSource, recipe: RecipeSource, settings: dict[str, Any]
) -> tuple[Scenario, Recipe]:
    """Return the scenario with the recipe's changes to it, and the rest of the recipe."""
    loaded = load_scenario(scenario)
    settings = keywords(settings)
    for key in settings.keys() & {"shield", "validation_shield"}:
        settings[key] = as_table(settings[key], loaded)
    plan = load_recipe(
        recipe, "attack" if settings.get("opponent") else tuned_recipe_name(loaded), **settings
    )
    is_named = "shield" in settings and has_name(settings["shield"])
    name, own = split(plan.shield)
    if is_default(plan.shield) or (recipe is None and not is_named and name == DEFAULT_SHIELD):
        shield = with_settings(shield_name(DEFAULT_SHIELD, loaded), own)
        plan = plan.model_copy(update={"shield": shield})
    chosen = chosen_keys(recipe, settings)
    warn_of_unused(plan, chosen)
    if plan.opponent and not has_agents(loaded):
        if "attack" in keywords_of(loaded):
            warnings.warn(
                "attack: has no effect, since the learners take its place",
                SwarmWarning,
                stacklevel=1,
            )
        loaded = load_scenario(loaded, attack="agent")
    loaded = load_scenario(loaded, **_overrides(plan, loaded, settings))
    if "batch_size" in chosen.get("ppo", {}):
        warn_of_other_minibatch(loaded, plan)
    return loaded, plan.model_copy(update={"overrides": {}})


def chosen_keys(recipe: RecipeSource, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the recipe keys that a user chose, in a file of their own or as keywords."""
    is_file = isinstance(recipe, str | os.PathLike) and os.path.isfile(recipe)
    own = read_toml(Path(cast(str, recipe))) if is_file else {}
    own = {
        key: value for key, value in own.items() if key != "base" and not _is_built_in(key, value)
    }
    return merge(own, keywords(settings))


def _overrides(recipe: Recipe, scenario: Scenario, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the recipe's changes to a scenario. They leave the scenario's keywords as they are."""
    given = keywords_of(scenario)
    for key in given.keys() & settings.get("overrides", {}).keys():
        own = {key: given[key]}
        tuned = {key: settings["overrides"][key]}
        if not is_same(merge(own, tuned), merge(tuned, own)):
            raise ValueError(f"{key}: is also given as overrides.{key}, with another value")
    if given.keys() & {"positions", "robots"}:
        # The two ways to give a start replace each other.
        given = {"positions": scenario.positions, "robots": scenario.robots} | given
    kept = {key: given[key] for key in given if key in recipe.overrides}
    for key in kept.keys() & COMPONENT_KEYS:
        if not has_name(recipe.overrides[key]):
            # The recipe's settings are for whichever component is there.
            kept[key] = split(kept[key])[1]
    return merge(recipe.overrides, kept)


def _is_built_in(key: str, value: Any) -> bool:
    """A copy of the default recipe names keys that its user never chose."""
    return bool(read_toml(builtin_recipes()["default"]).get(key) == value)


def launch(
    folder: Path,
    scenario: Scenario,
    recipe: Recipe,
    seed: int,
    *,
    resume: bool = False,
    progress: bool = False,
    command: list[str] | None = None,
) -> Path:
    """Train into ``folder``; with ``resume``, go on with the run that is there."""
    seed = whole_number(seed, "seed", 0, 2**32 - 1)
    # Where there is a run's file, ``read_run`` names what is missing.
    resume = resume and any((folder / name).exists() for name in ("run.json", "model.zip"))
    if resume:
        _require_same(folder, scenario, recipe, seed)
    # Imported here because torch takes seconds, which other commands need not wait for.
    from .training_loop import run_training

    text = shlex.join(command) if command else ""
    with progress_bar(f"Training on {scenario.name}", recipe.steps, progress) as report:
        run_training(folder, scenario, recipe, seed, command=text, resume=resume, report=report)
    return folder


def _require_same(folder: Path, scenario: Scenario, recipe: Recipe, seed: int) -> None:
    old_scenario, old_recipe, record = read_run(folder)
    if recipe.steps < old_recipe.steps:
        raise ValueError(
            f"steps: {folder} holds a run of {old_recipe.steps:,}, and they count from its start"
        )
    old_recipe = old_recipe.model_copy(update={"steps": recipe.steps})
    old_keys = stored_recipe(old_recipe)
    changed = [key for key, value in stored_recipe(recipe).items() if value != old_keys[key]]
    if seed != record["seed"]:
        changed.append("seed")
    if not is_same_scenario(scenario, old_scenario):
        changed.append("scenario")
    if changed:
        raise ValueError(f"{folder} holds a run with another {', '.join(changed)}")
