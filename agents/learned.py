"""Learned policies as plain arrays: they load without pickle, and run without torch."""

import json
import os
import zipfile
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
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.face import unit_box

_FIRST_NAMES = (
    *("corridor", "obstacles", "obstacles-safe", "relay", "random", "forest", "nominal"),
    *("full-speed", "held-random", "flee", "ram", "split", "into-obstacles"),
)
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

    @cached_property
    def observation_space(self) -> Box:
        """What the policy reads at a time: one robot's observation, or a whole swarm's."""
        return unit_box(len(self._layers[0][0]))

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
        stacked = np.stack(list(observations.values()))
        is_central = self.about["sharing"] == "central"
        seen = stacked.ravel() if is_central else stacked
        if seen.shape[-1] != len(self._layers[0][0]):
            raise self._misfit(stacked.shape)
        return dict(zip(observations, self.predict(seen)[0].reshape(len(stacked), -1), strict=True))

    def _misfit(self, shape: tuple[int, ...]) -> ValueError:
        whole = ", of one whole swarm" if self.about["sharing"] == "central" else ""
        return ValueError(
            f"this policy reads {len(self._layers[0][0])} numbers at a time{whole}, which does not "
            f"fit observations of shape {shape}; it was trained on {self.about['scenario']!r}"
        )

    def predict(self, observation: Array, *_: Any, **__: Any) -> tuple[Array, None]:
        """Act as an SB3 model does. The last axis holds one robot's observation, or a swarm's."""
        given, size = np.shape(observation), len(self._layers[0][0])
        if (
            not given
            or given[-1] % size
            or (self.about["sharing"] == "central" and given[-1] > size)
        ):
            raise self._misfit(given)
        x = finite_array(observation, given, "observations").reshape(-1, size).astype(np.float32)
        is_ppo = self.about["algorithm"] == "ppo"
        for weight, bias in self._layers[:-1]:
            x = np.tanh(x @ weight + bias) if is_ppo else np.maximum(x @ weight + bias, 0)
        x = x @ self._layers[-1][0] + self._layers[-1][1]
        return (x.clip(-1, 1) if is_ppo else np.tanh(x)).reshape(*given[:-1], -1), None


def save_policy(model: Any, path: Path, about: dict[str, Any]) -> None:
    """Save the actor of a PPO or SAC model that ``train`` made."""
    arrays: dict[str, Any] = {"about": json.dumps({"format": FORMAT, **about})}
    for k, (weight, bias) in enumerate(actor_layers(model)):
        arrays |= {f"weight_{k}": weight, f"bias_{k}": bias}
    with replacing(path) as scratch:
        np.savez_compressed(scratch, **arrays)


def actor_layers(model: Any) -> list[tuple[Array, Array]]:
    """Copy the weights and biases of a PPO or SAC model's actor."""
    net = model.policy
    if hasattr(net, "actor"):
        modules = [*net.actor.latent_pi, net.actor.mu]
    else:
        modules = [*net.mlp_extractor.policy_net, net.action_net]
    linear = [module for module in modules if hasattr(module, "weight")]
    return [(m.weight.detach().numpy().T.copy(), m.bias.detach().numpy().copy()) for m in linear]


def pretrained_policies() -> dict[str, Path]:
    """Return the file of each shipped policy, by name."""
    return {file.stem: file for file in sorted(_FOLDER.glob("*.npz"))}


def hides_built_in(name: str) -> bool:
    """Return whether a run folder of this name goes first, as it did before the name was ours."""
    return name.strip().lower() not in _FIRST_NAMES and (Path(name) / "policy.npz").is_file()


def load_policy(name: str | os.PathLike[str]) -> Policy:
    """Load a shipped policy by name, the best policy of a run folder, or a ``.npz`` file."""
    shipped = pretrained_policies()
    path = shipped.get(name.strip().lower(), Path(name)) if isinstance(name, str) else Path(name)
    if isinstance(name, str) and hides_built_in(name):
        path = Path(name)
    if path.is_dir():
        path /= "policy.npz"
        if not path.exists():
            raise ValueError(f"{name} has no policy.npz; a run gets one at its first checkpoint")
    if not path.exists():
        raise ValueError(unknown("policy", str(name), shipped))
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        about = json.loads(str(arrays["about"]))
        version = about["format"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{path} is not a policy file of robust-swarm-env") from None
    check_format(version, "policy")
    layers = [(arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in range(len(arrays) // 2)]
    if path.parent == _FOLDER:
        return Policy(layers, about, about["scenario"])
    beside = path.with_name("scenario.toml")
    return Policy(layers, about, beside if beside.is_file() else None)
