"""Run a user's Stable-Baselines3 model as it was trained, or say why that cannot be done."""

import copy
import os
import pickle
import warnings
from dataclasses import dataclass
from inspect import Parameter, signature
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from torch import nn

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import one_line
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.adapter import unit_box

from .networks import SwarmPolicy
from .wrappers import changing_wrapper

_ADVICE = "evaluate a function from observations to actions that does the same"


@dataclass(frozen=True)
class Model:
    """What acting needs of a model: no environment and no buffers, so that it travels light."""

    _network: Any
    observation_space: gym.spaces.Box
    action_space: gym.spaces.Box
    # VecNormalize's mean, deviation and clip.
    _scale: tuple[Array, Array, float] | None

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, **options: Any
    ) -> Any:
        if self._scale:
            mean, deviation, clip = self._scale
            observation = ((observation - mean) / deviation).clip(-clip, clip).astype(np.float32)
        return self._network.predict(observation, state, episode_start, **options)

    def actor(self) -> nn.Module:
        """Return what ``predict`` does, as a module of torch."""
        if not isinstance(self._network, BasePolicy) or hasattr(self._network, "lstm_actor"):
            raise ValueError("a model with a state, or a predict of its own, cannot be exported")
        return _Actor(self._network, self._scale)


class _Actor(nn.Module):
    def __init__(self, network: Any, scale: tuple[Array, Array, float] | None) -> None:
        super().__init__()
        self.network = copy.deepcopy(network).cpu()
        self._scale = scale

    def forward(self, x: torch.Tensor) -> Any:
        network = self.network
        if self._scale:
            mean, deviation, clip = self._scale
            x = ((x - x.new_tensor(mean)) / x.new_tensor(deviation)).clamp(-clip, clip)
        if isinstance(network, SwarmPolicy):
            x = nn.functional.pad(x, (0, network.features_dim - network.own_size))
        # SB3 documents this method as the way to export.
        actions = network._predict(x, deterministic=True)  # noqa: SLF001
        low, high = (
            x.new_tensor(end) for end in (network.action_space.low, network.action_space.high)
        )
        if network.squash_output:
            return low + (actions + 1) / 2 * (high - low)
        return torch.minimum(torch.maximum(actions, low), high)


def live_model(model: BaseAlgorithm, vec_normalize: Any = None) -> Model:
    """Take a model in memory, with the statistics of its VecNormalize unless others are given."""
    _refuse_other_wrappers(model.get_env())
    network: Any = model.policy
    if type(model).predict is not BaseAlgorithm.predict:
        network = copy.copy(model)
        for name in ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger"):
            setattr(network, name, None)
    return _model(network, vars(model), vec_normalize or model.get_vec_normalize_env())


def saved_model(path: Path, vec_normalize: Any = None) -> Model:
    """Load the network of any algorithm's ``.zip``, sb3-contrib's too."""
    try:
        with quietly():
            stored, weights, _ = load_from_zip_file(path, device="cpu")
    except ImportError as error:
        raise ValueError(f"{path} needs a module that is missing: {error}") from None
    except Exception as error:
        raise ValueError(f"{path} is damaged, or is no model: {error!s:.80}") from None
    data: dict[str, Any] = stored or {}
    if "policy_class" not in data:
        raise ValueError(
            f"{path} is not a Stable-Baselines3 model, or its class cannot be imported"
        )
    takes = signature(data["policy_class"]).parameters
    kinds = {parameter.kind for parameter in takes.values()}
    given = {"lr_schedule": _no_learning, "use_sde": data.get("use_sde", False)}
    options = {k: v for k, v in given.items() if k in takes or Parameter.VAR_KEYWORD in kinds}
    options |= data.get("policy_kwargs", {})
    # A user's class may hand its arguments on by position.
    by_position = "lr_schedule" in takes or Parameter.VAR_POSITIONAL in kinds
    schedule = [options.pop("lr_schedule", _no_learning)] if by_position else []
    if not options.get("use_sde"):
        options.pop("use_sde", None)
    spaces = data["observation_space"], data["action_space"]
    try:
        network = data["policy_class"](*spaces, *schedule, **options)
        # torch.compile puts a module within another.
        state: Any = weights["policy"]
        network.load_state_dict({key.replace("_orig_mod.", ""): state[key] for key in state})
    except (RuntimeError, TypeError, KeyError) as error:
        cause = one_line(error)[:200]
        raise ValueError(f"{path} does not fit its own class: {cause}; {_ADVICE}") from None
    return _model(network, data, vec_normalize)


def _no_learning(_: float) -> float:
    return 0.0


def _model(network: Any, data: dict[str, Any], vec_normalize: Any) -> Model:
    space, actions = data["observation_space"], data["action_space"]
    if not all(isinstance(x, gym.spaces.Box) and len(x.shape) == 1 for x in (space, actions)):
        raise ValueError(f"the model was trained on other spaces, {space} and {actions}; {_ADVICE}")
    if isinstance(network, SwarmPolicy):
        space = unit_box(network.own_size)
    scale = _scale(vec_normalize, space.shape)
    # Our observations never leave [-1, 1], and a model remembers the last that it saw.
    seen = data.get("_last_obs")
    if vec_normalize is None and seen is not None and np.abs(seen).max() > 1 + 1e-6:
        raise ValueError(
            "the model was trained on normalized observations; give its VecNormalize file as "
            "vec_normalize= or --vec-normalize"
        )
    if not all(np.all(x.low == -1) and np.all(x.high == 1) for x in (space, actions)):
        warnings.warn(
            "the model's spaces are not [-1, 1], so it may have been trained behind a wrapper that "
            "is not applied here",
            SwarmWarning,
            stacklevel=1,
        )
    return Model(network, space, actions, scale)


def _scale(source: Any, shape: tuple[int, ...]) -> tuple[Array, Array, float] | None:
    if source is None:
        return None
    found = source
    if isinstance(source, str | os.PathLike):
        raw = Path(source).read_bytes()
        try:
            found = pickle.loads(raw)
        except Exception:
            found = None
    if not isinstance(found, vec_env.VecNormalize):
        raise ValueError(f"{source} is not a VecNormalize, or a file that one saved")
    if not found.norm_obs:
        return None
    moments: Any = found.obs_rms
    if moments.mean.shape != shape:
        raise ValueError(f"the VecNormalize has shape {moments.mean.shape}, and the model {shape}")
    return moments.mean.copy(), np.sqrt(moments.var + found.epsilon), found.clip_obs


def _refuse_other_wrappers(env: Any) -> None:
    if name := changing_wrapper(env):
        raise ValueError(
            f"the model was trained behind {name}, which is not applied here; {_ADVICE}"
        )
