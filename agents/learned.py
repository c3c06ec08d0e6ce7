"""Learned policies as plain arrays: they load without pickle, and run without torch."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from robust_swarm_env._support.files import replacing
from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import FORMAT, check_format, unknown
from robust_swarm_env._support.threads import one_blas_thread
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.adapter import unit_box
from robust_swarm_env.envs.pettingzoo_env import in_robot_order

_FIRST_NAMES = (
    *("corridor", "obstacles", "obstacles-safe", "relay", "random", "forest", "nominal"),
    *("full-speed", "held-random", "flee", "ram", "split", "into-obstacles"),
)
# Format 2 adds ReLU for PPO, and pooled neighbours.
_NEWEST = 2
_REBUILD = "`robust-swarm train --resume` rebuilds that"
_FOLDER = Path(__file__).parent / "pretrained"


@dataclass(frozen=True, eq=False)
class Policy:
    """A deterministic multilayer perceptron. Get one from ``load_policy``.

    Attributes:
        about: the scenario, algorithm, sharing and command with which it was trained.
    """

    _layers: list[tuple[Array, Array]]
    about: dict[str, Any]
    _scenario: str | Path | None = None
    # The layer that pools the neighbours, if any; ``about["slots"]`` says where they lie.
    _pool: tuple[Array, Array] | None = None

    @property
    def _size(self) -> int:
        size = len(self._layers[0][0])
        return (
            size
            if self._pool is None
            else size - len(self._pool[1]) + math.prod(self.about["slots"][1:])
        )

    @cached_property
    def observation_space(self) -> Box:
        """What the policy reads at a time: one robot's observation, or a whole swarm's."""
        return unit_box(self._size)

    @cached_property
    def action_space(self) -> Box:
        """What it gives for that."""
        return unit_box(len(self._layers[-1][1]))

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        """Map PettingZoo's dict of observations to its dict of actions."""
        if not isinstance(observations, Mapping):
            raise ValueError("expected a dict of observations by agent; for arrays, use predict()")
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
        given, size = np.shape(observation), self._size
        if (
            not given
            or given[-1] % size
            or (self.about["sharing"] == "central" and given[-1] > size)
        ):
            raise self._misfit(given)
        x = finite_array(observation, given, "observations").reshape(-1, size).astype(np.float32)
        with one_blas_thread():
            return self._forward(x).reshape(*given[:-1], -1), None

    def _forward(self, x: Array) -> Array:
        is_ppo = self.about["algorithm"] == "ppo"
        is_tanh = is_ppo and self.about.get("activation", "tanh") == "tanh"
        if self._pool is not None:
            first, count, width = self.about["slots"]
            before, neighbors, after = np.split(x, [first, first + count * width], axis=1)
            each = (neighbors.reshape(-1, width) @ self._pool[0]).reshape(len(x), count, -1)
            x = np.hstack([before, np.maximum(each.max(axis=1) + self._pool[1], 0), after])
        for weight, bias in self._layers[:-1]:
            x = np.tanh(x @ weight + bias) if is_tanh else np.maximum(x @ weight + bias, 0)
        x = x @ self._layers[-1][0] + self._layers[-1][1]
        return np.asarray(x.clip(-1, 1) if is_ppo else np.tanh(x))


def _by_number(name: Any) -> tuple[int, str]:
    return len(str(name)), str(name)


def policy_of(model: Any, about: dict[str, Any]) -> Policy:
    """Copy the actor of a PPO or SAC model that ``train`` made."""
    layers, slots = actor_layers(model), getattr(model.policy, "slots", None)
    is_relu = about["algorithm"] == "ppo" and model.policy.activation_fn.__name__ == "ReLU"
    newer: dict[str, Any] = {"activation": "relu"} if is_relu else {}
    newer |= {"slots": list(slots)} if slots else {}
    pool = layers.pop(0) if slots else None
    return Policy(layers, {"format": _NEWEST if newer else FORMAT, **about, **newer}, None, pool)


def save_policy(model: Any, path: Path, about: dict[str, Any]) -> None:
    """Save the actor of such a model."""
    policy = policy_of(model, about)
    arrays: dict[str, Any] = {"about": json.dumps(policy.about)}
    for k, layer in [*enumerate(policy._layers), ("pool", policy._pool)]:
        arrays |= {f"weight_{k}": layer[0], f"bias_{k}": layer[1]} if layer else {}
    with replacing(path) as scratch:
        np.savez_compressed(scratch, **arrays)


def actor_layers(model: Any) -> list[tuple[Array, Array]]:
    """Copy the weights and biases of a PPO or SAC model's actor."""
    linear = [(m.weight.detach().cpu(), m.bias.detach().cpu()) for m in actor_modules(model)]
    return [(weight.numpy().T.copy(), bias.numpy().copy()) for weight, bias in linear]


def set_actor_layers(model: Any, layers: list[tuple[Array, Array]]) -> None:
    """Give a model's actor these weights and biases."""
    for module, layer in zip(actor_modules(model), layers, strict=True):
        for held, values in zip((module.weight, module.bias), layer, strict=True):
            held.data.copy_(held.new_tensor(values.T))


def actor_modules(model: Any) -> list[Any]:
    """Return the linear layers of such an actor, in order."""
    net = model.policy
    if hasattr(net, "actor"):
        modules = [*net.actor.latent_pi, net.actor.mu]
    else:
        trunk = getattr(net.mlp_extractor, "policy_net", net.mlp_extractor.forward_actor)
        modules = [*trunk.modules(), net.action_net]
    return [module for module in modules if hasattr(module, "weight")]


def pretrained_policies() -> dict[str, Path]:
    """Return the file of each shipped policy, by name."""
    return {file.stem: file for file in sorted(_FOLDER.glob("*.npz"))}


def hides_built_in(name: str) -> bool:
    """Return whether a run folder of this name goes first, as it did before the name was ours."""
    return name.strip().lower() not in _FIRST_NAMES and os.path.isfile(Path(name, "policy.npz"))


def load_policy(name: str | os.PathLike[str]) -> Policy:
    """Load a shipped policy by name, the best policy of a run folder, or a ``.npz`` file."""
    shipped = pretrained_policies()
    path = shipped.get(name.strip().lower(), Path(name)) if isinstance(name, str) else Path(name)
    if isinstance(name, str) and hides_built_in(name):
        path = Path(name)
    if os.path.isdir(path):
        path /= "policy.npz"
        if not path.exists():
            raise ValueError(f"{name} has no policy.npz; {_REBUILD}, or trains to one")
    if not os.path.exists(path):
        raise ValueError(unknown("policy", str(name), shipped))
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        about = json.loads(str(arrays["about"]))
        version = about["format"]
    except Exception:
        advice = f"; {_REBUILD}" * path.with_name("run.json").exists()
        raise ValueError(f"{path} is not a policy file of robust-swarm-env{advice}") from None
    check_format(version, "policy", _NEWEST)
    pool = (arrays.pop("weight_pool"), arrays.pop("bias_pool")) if "slots" in about else None
    layers = [(arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in range(len(arrays) // 2)]
    if path.parent == _FOLDER:
        return Policy(layers, about, about["scenario"], pool)
    beside = path.with_name("scenario.toml")
    is_in_run = beside.is_file() or path.with_name("run.json").is_file()
    return Policy(layers, about, beside if is_in_run else None, pool)
