"""Make or load the Stable-Baselines3 model of a run."""

import warnings
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import PPO, SAC

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import brief
from robust_swarm_env.agents._encoders import encoder_arguments
from robust_swarm_env.agents.networks import SwarmPolicy

from ._encoder import POOLING, is_extractor, observed_in, pooled_slots
from ._minibatch import minibatch_size
from .recipe import Recipe
from .training_env import TrainingEnv


def check_device(name: str) -> None:
    """Refuse a device that torch cannot use here. SB3 would quietly take the CPU."""
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(
            f"device: cannot use {brief(name)}: {str(error).splitlines()[0]:.80}"
        ) from None


def open_model(folder: Path, env: TrainingEnv, recipe: Recipe, seed: int) -> Any:
    algorithm: Any = PPO if recipe.algorithm == "ppo" else SAC
    if (folder / "model.zip").exists():
        model = algorithm.load(folder / "model.zip", env, device=recipe.device)
        # A finished run has no buffer left, and fills a new one if it is trained on.
        if algorithm is SAC and buffer_file(folder, model).exists():
            try:
                model.load_replay_buffer(file := buffer_file(folder, model))
            except Exception:
                raise ValueError(f"{file} is damaged; delete it to fill a new buffer") from None
        return model
    kind: Any = "MlpPolicy"
    network: dict[str, Any] = {"net_arch": list(recipe.hidden)}
    settings = (recipe.ppo if algorithm is PPO else recipe.sac).model_dump()
    if algorithm is PPO:
        network["log_std_init"] = settings.pop("log_std_init")
        if recipe.activation == "relu":
            network |= {
                "activation_fn": torch.nn.ReLU,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            }
        settings["batch_size"] = minibatch_size(recipe, env.num_envs)
    if is_extractor(recipe.encoder):
        extractor, keywords = encoder_arguments(recipe.encoder, observed_in(env.simulator))
        network |= {"features_extractor_class": extractor, "features_extractor_kwargs": keywords}
    elif recipe.encoder == POOLING or recipe.critic == "swarm":
        slots = pooled_slots(env.simulator) if recipe.encoder == POOLING else None
        kind = SwarmPolicy
        network = network | {"own_size": env.own_size, "slots": slots}
    return algorithm(
        kind,
        env,
        gamma=recipe.gamma,
        policy_kwargs=network,
        seed=seed,
        device=recipe.device,
        **settings,
    )


def warn_of_lost_buffer(folder: Path, model: Any) -> None:
    if not (file := buffer_file(folder, model)).exists():
        warnings.warn(f"{file} is missing, so a new buffer is filled", SwarmWarning, stacklevel=1)


def buffer_file(folder: Path, model: Any) -> Path:
    return folder / f"replay-{model.num_timesteps}.pkl"
