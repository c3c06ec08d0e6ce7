"""Learned policies as plain arrays: they load without pickle, and only an encoder needs torch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.threads import one_blas_thread
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.adapter import unit_box
from robust_swarm_env.envs.pettingzoo_env import in_robot_order, is_attacker

# Format 2 adds ReLU for PPO, and pooled neighbours. Format 3 adds an encoder, which needs torch.
NEWEST_FORMAT = 3


@dataclass(frozen=True, eq=False)
class Policy:
    """A deterministic multilayer perceptron. Get one from ``load_policy``.

    Attributes:
        about: the scenario, algorithm, sharing and command with which it was trained.
        layers: the weights and the bias of each.
        scenario: the name or the file of the scenario that it was trained on, if that is known.
    """

    layers: list[tuple[Array, Array]]
    about: dict[str, Any]
    scenario: str | Path | None = None
    # The layer that pools the neighbours, if any; ``about["slots"]`` says where they lie.
    pool: tuple[Array, Array] | None = None
    # Or a function that goes before the layers; ``about["encoder"]`` names its class.
    encoder: Any = None

    @property
    def _size(self) -> int:
        if self.encoder is not None:
            return int(self.encoder.size)
        size = len(self.layers[0][0])
        return (
            size
            if self.pool is None
            else size - len(self.pool[1]) + math.prod(self.about["slots"][1:])
        )

    @cached_property
    def observation_space(self) -> Box:
        """What the policy reads at a time: one robot's observation, or a whole swarm's."""
        return unit_box(self._size)

    @cached_property
    def action_space(self) -> Box:
        """What it gives for that."""
        return unit_box(len(self.layers[-1][1]))

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        """Map PettingZoo's dict of observations to its dict of actions."""
        if not isinstance(observations, Mapping):
            raise ValueError("expected a dict of observations by agent; for arrays, use predict()")
        # Each side's policy leaves the other side's agents out.
        is_ours = self.about.get("role") == "attacker"
        observations = {k: v for k, v in observations.items() if is_attacker(k) == is_ours}
        if not observations:
            return {}
        is_central = self.about["sharing"] == "central"
        # Rounding may depend on a row's place, so a shared policy sorts them too.
        names = in_robot_order(observations) if is_central else sorted(observations, key=_by_number)
        stacked = np.stack([observations[name] for name in names])
        seen = stacked.ravel() if is_central else stacked
        if seen.shape[-1] != self._size:
            raise self._misfit(stacked.shape)
        actions = dict(zip(names, self.predict(seen)[0].reshape(len(names), -1), strict=True))
        return {name: actions[name] for name in observations}

    def _misfit(self, shape: tuple[int, ...]) -> ValueError:
        whole = ", of one whole swarm" if self.about["sharing"] == "central" else ""
        return ValueError(
            f"this policy reads {self._size} numbers at a time{whole}, which does not "
            f"fit observations of shape {shape}; it was trained on {self.about['scenario']!r}"
        )

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """Act as an SB3 model does. The last axis holds one robot's observation, or a swarm's."""
        given = np.shape(observation)
        size = self._size
        if (
            not given
            or given[-1] % size
            or (self.about["sharing"] == "central" and given[-1] > size)
        ):
            raise self._misfit(given)
        x = finite_array(observation, given, "observations").reshape(-1, size).astype(np.float32)
        with one_blas_thread():
            return forward(self, x, self.layers).reshape(*given[:-1], -1), None


def forward(policy: Policy, observations: Array, layers: Sequence[tuple[Array, Array]]) -> Array:
    """Return the actions that some layers give in place of a policy's. Both may be batches."""
    flat = observations.reshape(-1, observations.shape[-1])
    x = _features(policy, flat).reshape(*observations.shape[:-1], -1)
    for weight, bias in layers[:-1]:
        x = x @ weight + bias
        x = np.tanh(x) if has_tanh_layers(policy) else np.maximum(x, 0)
    weight, bias = layers[-1]
    x = x @ weight + bias
    return np.asarray(x.clip(-1, 1) if policy.about["algorithm"] == "ppo" else np.tanh(x))


def has_tanh_layers(policy: Policy) -> bool:
    about = policy.about
    return bool(about["algorithm"] == "ppo" and about.get("activation", "tanh") == "tanh")


def _features(policy: Policy, x: Array) -> Array:
    if policy.encoder is not None:
        return np.asarray(policy.encoder(x))
    if policy.pool is None:
        return x
    weight, bias = policy.pool
    first, count, width = policy.about["slots"]
    before, slots, after = np.split(x, [first, first + count * width], axis=1)
    each = (slots.reshape(-1, width) @ weight).reshape(len(x), count, -1)
    return np.hstack([before, np.maximum(each.max(axis=1) + bias, 0), after])


def _by_number(name: Any) -> tuple[int, str]:
    return len(str(name)), str(name)
