"""End a checkpoint interval: validate the policy, and keep the best."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env.agents.attacker import LearnedAttack
from robust_swarm_env.agents.sb3_actors import policy_of
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train.evaluation.episodes import (
    NO_STYLES,
    VALIDATION_SEED,
    Styles,
    metrics_in,
    run_episodes,
    summarize,
)

from ._progress import progress_of
from .checkpoints import log_row, save_atomically, save_best, save_curves
from .models import buffer_file
from .recipe import Recipe
from .training_env import TrainingEnv


def checkpoint(
    folder: Path,
    model: Any,
    env: TrainingEnv,
    recipe: Recipe,
    about: dict[str, Any],
    scenarios: Sequence[Scenario] = (),
) -> None:
    """Validate in ``env``, or else in each of ``scenarios``, which share the episodes out."""
    progress = progress_of(model)
    shield = recipe.validation_shield or recipe.whole_shield
    seeds = range(VALIDATION_SEED, VALIDATION_SEED + recipe.validation_episodes)
    learned = policy_of(model, about)
    scenarios = scenarios or [env.scenario]
    if env.team:
        scenarios = [x.model_copy(update={"attack": LearnedAttack(learned)}) for x in scenarios]
    episodes = []
    for number, scenario in enumerate(scenarios[: len(seeds)]):
        own = seeds[number :: len(scenarios)]
        episodes += run_episodes(env.team or learned, scenario, shield, own, env.rig)
    # Conditions may differ in their metrics.
    shared = set.intersection(*map(set, episodes))
    episodes = [{key: episode[key] for key in episode if key in shared} for episode in episodes]
    result = summarize(episodes)
    row = {"steps": model.num_timesteps, "multiplier": env.multiplier}
    row |= {f"train_{key}": value for key, value in env.tally.take_totals().items()}
    shown = ("success", "time", "return", "unsafe", "intervention", "consensus_error")
    row |= {f"validation_{key}": result[key] for key in (*shown, *metrics_in(result))}
    progress["curve"].append(row)
    log_row(model, row)

    score = _score(episodes, recipe, model.num_timesteps, env.simulator.task.metric_styles)
    # What is worst for the team is best for its attackers.
    score = [-part for part in score] if env.team else score
    if progress["best"] is None or score > progress["best"]:
        progress["best"] = score
        progress["best_steps"] = model.num_timesteps
        save_best(folder, model, about)
    save_curves(folder, model)
    if recipe.algorithm == "sac" and model.num_timesteps < recipe.steps:
        save_atomically(model.save_replay_buffer, buffer_file(folder, model))
    save_atomically(model.save, folder / "model.zip")
    for old in set(folder.glob("replay-*.pkl")) - {buffer_file(folder, model)}:
        old.unlink()


def _score(
    episodes: list[dict[str, Any]], recipe: Recipe, steps: int, styles: Styles = NO_STYLES
) -> list[float]:
    """Rank checkpoints by clean successes, successes, the task's metric, time and return."""
    if recipe.objective == "break":
        return [float(np.mean([episode["unsafe"] for episode in episodes])), steps]
    # A learner that pays for violations is judged by them too: each counts as a second.
    price = recipe.objective == "lagrangian" or recipe.shaping.cost > 0
    rows = [
        (
            e["success"] and not e["unsafe"],
            e["success"],
            next((e[name] for name, style in styles.items() if style.ranks and name in e), 0),
            -e["time"] - price * sum(e.get(kind, 0) for kind in (*KINDS, "barrier_breach")),
            e["return"],
        )
        for e in episodes
    ]
    return list(np.mean(rows, axis=0).tolist())
