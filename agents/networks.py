"""An actor and a critic made for a swarm, as a Stable-Baselines3 policy.

Each may *pool* the neighbours: one small layer reads each of them, and the largest of each feature
is kept, so that their order means nothing. The critic may read a summary of the whole swarm, which
follows the robot's own numbers in an observation. The actor never does.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from robust_swarm_env._support.types import Array

from .learned import Policy, has_tanh_layers
from .sb3_actors import set_layers

_POOLED = 32


class _Trunk(nn.Module):
    """Reads the first ``size`` numbers, and pools the ``neighbor_slots`` if it is given them."""

    def __init__(
        self,
        size: int,
        slots: Sequence[int] | None,
        hidden: Sequence[int],
        activation: type[nn.Module],
    ) -> None:
        super().__init__()
        self.size = size
        self.slots = slots
        if slots:
            self.pool = nn.Linear(slots[2], _POOLED)
            size += _POOLED - slots[1] * slots[2]
        layers = [(nn.Linear(*pair), activation()) for pair in pairwise([size, *hidden])]
        self.layers = nn.Sequential(*(module for layer in layers for module in layer))

    def forward(self, x: torch.Tensor) -> Any:
        x = x[:, : self.size]
        if self.slots:
            first, count, width = self.slots
            end = first + count * width
            pooled = self.pool(x[:, first:end].reshape(-1, count, width)).amax(dim=1).relu()
            x = torch.cat([x[:, :first], pooled, x[:, end:]], dim=1)
        return self.layers(x)


def actor_of(policy: Policy) -> nn.Module:
    """Return a policy as a module of torch."""
    *hidden, (last, _) = policy.layers
    before = policy.encoder.module if policy.encoder else nn.Identity()
    size = len(policy.layers[0][0]) if policy.encoder else policy.observation_space.shape[0]
    activation = nn.Tanh if has_tanh_layers(policy) else nn.ReLU
    trunk = _Trunk(size, policy.about.get("slots"), [len(bias) for _, bias in hidden], activation)
    head = nn.Linear(*last.shape)
    linear = [module for module in (*trunk.modules(), head) if isinstance(module, nn.Linear)]
    set_layers(linear, [policy.pool, *policy.layers] if policy.pool else policy.layers)
    limit = nn.Hardtanh() if policy.about["algorithm"] == "ppo" else nn.Tanh()
    return nn.Sequential(before, trunk, head, limit)


class _Trunks(nn.Module):
    def __init__(self, actor: _Trunk, critic: _Trunk, width: int) -> None:
        super().__init__()
        self.forward_actor = actor
        self.forward_critic = critic
        self.latent_dim_pi = self.latent_dim_vf = width

    def forward(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(x), self.forward_critic(x)


class SwarmPolicy(ActorCriticPolicy):
    """``own_size`` is the length of a robot's own observation, which ``predict`` takes too."""

    def __init__(
        self, *arguments: Any, own_size: int, slots: Sequence[int] | None, **keywords: Any
    ) -> None:
        self.own_size = own_size
        self.slots = slots
        super().__init__(*arguments, **keywords)

    def _build_mlp_extractor(self) -> None:
        hidden: Any = self.net_arch
        sizes = self.own_size, self.features_dim
        actor, critic = (_Trunk(size, self.slots, hidden, self.activation_fn) for size in sizes)
        trunks: Any = _Trunks(actor, critic, hidden[-1])
        self.mlp_extractor = trunks

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"own_size": self.own_size, "slots": self.slots}
        return super()._get_constructor_parameters() | own

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> Any:
        seen: Array = np.asarray(observation)
        if seen.shape[-1] == self.own_size:
            seen = np.pad(
                seen, [(0, 0)] * (seen.ndim - 1) + [(0, self.features_dim - self.own_size)]
            )
        return super().predict(seen, *arguments, **keywords)
