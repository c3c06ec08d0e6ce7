"""Encoders: Stable-Baselines3's features extractors, as components of a recipe."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from robust_swarm_env._support.schema import Count, Index, brief, one_line
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.adapter import unit_box
from robust_swarm_env.scenario.components import checked_settings, find, parameters_of, split


class Trimmed(BaseFeaturesExtractor):
    """Pools the messages so that F liars cannot move a feature beyond those of honest senders.

    One small network reads each slot, with the task's part of the robot's own observation. Of each
    feature, the F largest and the F smallest are dropped, and the rest averaged. With fewer than
    2F + 1 slots heard the features are 0, and so is a flag that follows them.

    Args:
        max_malicious: F; by default the scenario's.
        hidden: the layers of that network.
    """

    def __init__(
        self,
        observation_space: Box,
        layout: dict[str, slice],
        shapes: dict[str, tuple[int, ...]],
        max_malicious: Index,
        hidden: tuple[Count, Count] = (32, 16),
    ) -> None:
        if "messages" not in layout:
            raise ValueError("there are no messages; set message_size, or the task's reading_size")
        slots, width = shapes["messages"]
        rest = observation_space.shape[0] - slots * width
        super().__init__(observation_space, rest + hidden[1] + 1)
        self._messages = layout["messages"]
        self._task = layout.get("task", slice(0, 0))
        self._shape = slots, width
        self._liars = max_malicious
        self.needed_senders = 2 * max_malicious + 1
        self.of_slot = nn.Linear(width - 1, hidden[0])
        self.of_task = nn.Linear(shapes["task"][0], hidden[0], False) if "task" in shapes else None
        self.features = nn.Linear(*hidden)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        features, is_heard = self.slot_features(observations)
        count = is_heard.sum(dim=1)
        # Slots that were not heard sort last.
        ordered = torch.where(is_heard, features, torch.inf).sort(dim=1).values
        ranks = torch.arange(self._shape[0], device=features.device)[:, None]
        is_kept = (ranks >= self._liars) & (ranks < count[:, None] - self._liars)
        kept = (count - 2 * self._liars).to(features.dtype)
        pooled = torch.where(is_kept, ordered, 0.0).sum(dim=1) / kept.clamp(min=1)
        before = observations[:, : self._messages.start]
        after = observations[:, self._messages.stop :]
        return torch.cat([before, after, pooled, kept.clamp(0, 1)], dim=1)

    def slot_features(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each slot's features (batch, slots, features), and whether it was heard."""
        slots = observations[:, self._messages].reshape(-1, *self._shape)
        said = slots[..., :-1]
        hidden = self.of_slot(torch.where(said.isnan(), 0.0, said).clamp(-1, 1))
        if self.of_task is not None:
            hidden = hidden + self.of_task(observations[:, self._task])[:, None]
        return self.features(hidden.relu()), slots[..., -1:] > 0.5


_BUILT_IN = {"trimmed": Trimmed}


def encoder_arguments(given: Any, about: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return an encoder's class and its keywords. ``about`` is what ``observed_in`` gives."""
    name, settings = split(given)
    kind = find(name, "encoder", _BUILT_IN)
    if not (isinstance(kind, type) and issubclass(kind, BaseFeaturesExtractor)):
        raise ValueError(f"encoder: {brief(name)} is no class of SB3's BaseFeaturesExtractor")
    offered = {
        "layout": {part: slice(*ends) for part, ends in about["layout"].items()},
        "shapes": {part: tuple(shape) for part, shape in about["shapes"].items()},
        "max_malicious": about["max_malicious"],
    }
    asked = {key: offered[key] for key in offered if key in parameters_of(kind, 1)}
    try:
        return kind, checked_settings(kind, asked | settings, supplied=1)
    except ValueError as error:
        raise ValueError(f"encoder: {error}") from None


def make_encoder(given: Any, about: Mapping[str, Any]) -> BaseFeaturesExtractor:
    """Make an encoder, and try it once."""
    kind, keywords = encoder_arguments(given, about)
    try:
        # Its first weights must leave the caller's random numbers as they are.
        with torch.random.fork_rng([]), torch.no_grad():
            module: BaseFeaturesExtractor = kind(unit_box(about["size"]), **keywords)
            shape = tuple(module.eval()(torch.zeros(2, about["size"])).shape)
    except (ValueError, TypeError, RuntimeError, KeyError) as error:
        cause = f"there is no {error}" if isinstance(error, KeyError) else one_line(error)
        raise ValueError(f"encoder: {kind.__name__} does not fit: {cause}") from error
    if shape != (2, module.features_dim):
        wanted = f"(batch, features_dim = {module.features_dim})"
        raise ValueError(f"encoder: {kind.__name__} gives shape {shape}, not {wanted}")
    return module


class FrozenEncoder:
    """A copy of a trained encoder, as a function of arrays."""

    def __init__(self, module: nn.Module, size: int) -> None:
        self.module = copy.deepcopy(module).cpu().eval()
        self.size = size

    def __call__(self, observations: Array) -> Array:
        with torch.no_grad():
            return np.asarray(self.module(torch.tensor(observations)).numpy())

    def arrays(self) -> dict[str, Array]:
        return {key: value.numpy() for key, value in self.module.state_dict().items()}


def restored_encoder(about: Mapping[str, Any], arrays: Mapping[str, Array]) -> FrozenEncoder:
    """Make the encoder that a policy's file names, with its weights."""
    module = make_encoder(about["component"], about)
    try:
        module.load_state_dict({key: torch.tensor(value) for key, value in arrays.items()})
    except RuntimeError as error:
        cause = one_line(error)[:200]
        raise ValueError(f"encoder: its class has changed since the training: {cause}") from None
    return FrozenEncoder(module, about["size"])
