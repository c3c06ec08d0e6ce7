"""Train a policy with Stable-Baselines3, one checkpoint interval after the other.

Each interval reseeds everything from the run's seed and its own number, so a resumed run is the
same as one that was never stopped.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import ConstantSchedule

from robust_swarm_env._support.types import Array
from robust_swarm_env.agents.attacker import senses_of
from robust_swarm_env.filters._names import shield_title, stored_shield
from robust_swarm_env.scenario.model import Scenario

from ._encoder import is_extractor, observed_in, stored_encoder
from ._memory import require_memory
from ._progress import progress_of
from ._setup import opponent_in, under_conditions
from .checkpoints import repair, require_model
from .evolution import evolve
from .feasibility import require_fit
from .imitation import Imitation
from .isolation import borrowed_globals, exclusive
from .models import check_device, open_model, warn_of_lost_buffer
from .recipe import Recipe, stored_recipe
from .runs import create_run, extend_run, read_run, require_empty, with_own_copies
from .teacher import critic_alone, learn_from_teacher
from .training_env import TrainingEnv
from .validation import checkpoint

Report = Callable[[int], None]


def run_training(
    folder: Path,
    scenario: Scenario,
    recipe: Recipe,
    seed: int,
    *,
    command: str = "",
    resume: bool = False,
    report: Report | None = None,
) -> None:
    """Train into ``folder``. ``report`` is told the steps done."""
    # Whatever can be refused is refused before the folder exists.
    check_device(recipe.device)
    used = with_own_copies(folder, recipe) if resume else recipe
    if resume and (folder / "model.zip").exists():
        # The teacher has done its work, and an older run holds no copy of it.
        used = used.model_copy(update={"teacher": None})
    team = opponent_in(used, scenario)
    scenarios = under_conditions(scenario, used)
    for varied in scenarios:
        require_fit(varied, used, team)
    require_memory(scenario, used)
    stored_recipe(recipe)
    envs = [TrainingEnv(varied, used, team) for varied in scenarios]
    env = envs[0]
    _require_same_spaces(envs)
    if not resume:
        require_empty(folder, "resume it, or choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    with exclusive(folder):
        if not resume:
            create_run(folder, scenario, recipe, seed, command)
        recipe = used
        _, begun, record = read_run(folder)
        about = _about(env, recipe, record["command"])
        require_model(folder)
        with borrowed_globals():
            model = open_model(folder, env, recipe, seed)
        if recipe.algorithm == "sac" and 0 < model.num_timesteps < begun.steps:
            warn_of_lost_buffer(folder, model)
        model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
        try:
            with borrowed_globals():
                repair(folder, model, about)
            extend_run(folder, recipe.steps)
            while model.num_timesteps < recipe.steps:
                env = envs[len(progress_of(model)["curve"]) % len(envs)]
                with borrowed_globals():
                    _train_interval(model, env, recipe, seed, report)
                    checkpoint(folder, model, env, recipe, about, scenarios)
            while progress_of(model).get("generations", 0) < recipe.evolution.generations:
                with borrowed_globals():
                    _evolve_interval(model, envs, recipe, about, seed)
                    checkpoint(folder, model, envs[0], recipe, about, scenarios)
        except ValueError as error:
            if "actions must be finite" not in str(error):
                raise
            raise ValueError("the training diverged; lower learning_rate") from error
        finally:
            model.logger.close()


def _require_same_spaces(envs: Sequence[TrainingEnv]) -> None:
    sizes = {
        (env.own_size, env.action_space.shape, env.simulator.learners.tobytes()) for env in envs
    }
    if len(sizes) > 1:
        raise ValueError("conditions: all must have the same observations, actions and learners")


def _about(env: TrainingEnv, recipe: Recipe, command: str) -> dict[str, Any]:
    """Return what a policy's file says of its training."""
    about: dict[str, Any] = {
        "scenario": env.scenario.name,
        "algorithm": recipe.algorithm,
        "sharing": recipe.sharing,
        "command": command,
        "shield": shield_title(recipe.shield),
    }
    if isinstance(table := stored_shield(recipe.whole_shield), dict):
        about["shield_table"] = table
    if is_extractor(recipe.encoder):
        about["encoder"] = observed_in(env.simulator) | {
            "component": stored_encoder(recipe.encoder)
        }
    if attackers := env.simulator.attackers:
        about["role"] = "attacker"
        about["attack"] = {"knows": attackers.knows, "hearers": attackers.hearers}
        about["senses"] = senses_of(env.scenario)
    return about


class _Reporter(BaseCallback):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report

    def _on_step(self) -> bool:
        self._report(self.num_timesteps)
        return True


def _train_interval(
    model: Any, env: TrainingEnv, recipe: Recipe, seed: int, report: Report | None
) -> None:
    progress = progress_of(model)
    done = model.num_timesteps
    model.set_random_seed(int(np.random.default_rng([seed, done]).integers(2**31)))
    if recipe.teacher and not done:
        learn_from_teacher(model, env, recipe)
    model.set_env(env, force_reset=True)
    if recipe.algorithm == "ppo":
        env.value_of = partial(_discounted_value, model)
    # More steps for a finished run must not bring its shield back.
    if progress.get("unshielded") or done >= recipe.shielded_share * recipe.steps:
        progress["unshielded"] = True
        env.drop_shield()
    env.multiplier = progress["multiplier"]
    env.penalty_scale = float(np.interp(done, [0, recipe.steps], [1, recipe.shaping.final_scale]))
    rate = np.interp(done, [0, recipe.steps], [recipe.learning_rate, recipe.final_learning_rate])
    model.lr_schedule = ConstantSchedule(float(rate))
    callbacks: list[BaseCallback] = [_Reporter(report)] if report else []
    # A critic that knows nothing yet would undo what the teacher taught, so it learns first.
    is_held = bool(recipe.teacher and not done)
    if recipe.imitation and not is_held:
        callbacks.append(Imitation(env, model.policy, recipe.imitation * float(rate)))
    steps = min(recipe.checkpoint_interval, recipe.steps - done)
    with critic_alone(model, is_held):
        model.learn(steps, callbacks, log_interval=None, reset_num_timesteps=False)
    progress["multiplier"] = env.multiplier
    _keep_updates(model, env)


def _evolve_interval(
    model: Any, envs: Sequence[TrainingEnv], recipe: Recipe, about: dict[str, Any], seed: int
) -> None:
    env = envs[0]
    settings = recipe.evolution
    done = progress_of(model).get("generations", 0)
    count = min(settings.checkpoint_interval, settings.generations - done)
    interval_seed = int(np.random.default_rng([seed, done, 1]).integers(2**31))
    if progress_of(model).get("unshielded"):
        for each in envs:
            each.drop_shield()
    env.multiplier = progress_of(model)["multiplier"]
    env.penalty_scale = recipe.shaping.final_scale
    evolve(model, env, settings, count, about, interval_seed, envs[1:])
    progress_of(model).update({"generations": done + count, "multiplier": env.multiplier})
    _keep_updates(model, env)


def _keep_updates(model: Any, env: TrainingEnv) -> None:
    progress = progress_of(model)
    progress["updates"] = progress.get("updates", []) + env.tally.points(model.num_timesteps)


def _discounted_value(model: Any, observations: Array) -> Array:
    with torch.no_grad():
        values = model.policy.predict_values(torch.as_tensor(observations, device=model.device))
    return np.asarray(model.gamma * values.cpu().numpy().ravel())
