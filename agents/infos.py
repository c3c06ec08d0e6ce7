"""Wrappers for learning libraries that cannot take our infos as they are."""

from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.simulation.shielding import Status

_CODES = {status.value: code for code, status in enumerate(Status)}
_NUMBERS = ("cost", "intervention", "consensus_error", "f_local", "is_success", "stalled")


def numeric_infos(env: Any) -> Any:
    """Wrap an environment so that its infos can become tensors, as TorchRL and NumpyToTorch need.

    ``status`` becomes its place in ``list(Status)``, or -1. A PettingZoo parallel environment
    gets the same flat numbers from ``reset`` and ``step``: cost, intervention, consensus_error,
    f_local, is_success, stalled, hostile_contact, status, each kind of violation, and the metrics.
    """
    if isinstance(env, ParallelEnv):
        return _NumericParallel(env)
    if isinstance(env, gym.vector.VectorEnv):
        return _NumericVector(env)
    if isinstance(env, gym.Env):
        return _NumericSingle(env)
    raise TypeError("numeric_infos wraps a PettingZoo parallel or a Gymnasium environment")


def without_reset_infos(env: ParallelEnv[str, Any, Any]) -> ParallelEnv[str, Any, Any]:
    """Wrap a parallel environment so that ``reset`` reports nothing.

    SuperSuit's vector bridge lays the reset's infos over those of an episode's last step.
    """
    return _QuietReset(env)


class _Parallel(BaseParallelWrapper[str, Any, Any]):
    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before ``env`` exists.
        if name == "env":
            raise AttributeError(name)
        return super().__getattr__(name)


class _QuietReset(_Parallel):
    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, {agent: {} for agent in infos}


class _NumericParallel(_Parallel):
    _metrics: dict[str, float] = {}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        metrics = self.env.unwrapped.simulator.metrics()  # type: ignore[attr-defined]
        self._metrics = {name: values.item(0) for name, values in metrics.items()}
        return observations, {k: _flat(info, self._metrics) for k, info in infos.items()}

    def step(self, actions: dict[str, Any]) -> Any:
        *transition, infos = self.env.step(actions)
        return *transition, {k: _flat(info, self._metrics) for k, info in infos.items()}


class _NumericSingle(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any]) -> None:
        # This lets Gymnasium make the environment again from its spec.
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, **keywords: Any) -> Any:
        observation, info = self.env.reset(**keywords)
        return observation, _coded(info)

    def step(self, action: Any) -> Any:
        *transition, info = self.env.step(action)
        return *transition, _coded(info)


class _NumericVector(gym.vector.VectorWrapper):
    def reset(self, **keywords: Any) -> Any:
        observations, info = self.env.reset(**keywords)
        return observations, _coded(info)

    def step(self, actions: Any) -> Any:
        *transition, info = self.env.step(actions)
        if "final_obs" in info:
            rows = zip(info["final_obs"], transition[0], strict=True)
            info["final_obs"] = np.stack([0 * now if last is None else last for last, now in rows])
            info["final_info"] = _coded(info["final_info"])
        return *transition, _coded(info)


def _flat(info: dict[str, Any], metrics: dict[str, float]) -> dict[str, float]:
    numbers = {key: info.get(key, key == "f_local") for key in _NUMBERS}
    numbers |= {kind: info.get("violations", {}).get(kind, False) for kind in KINDS}
    numbers |= {name: info.get(name, at_reset) for name, at_reset in metrics.items()}
    numbers["hostile_contact"] = info.get("hostile_contact", False)
    numbers["status"] = _CODES.get(info.get("status", ""), -1)
    return {key: float(value) for key, value in numbers.items()}


def _coded(info: dict[str, Any]) -> dict[str, Any]:
    status = info["status"]
    if isinstance(status, str):
        return info | {"status": _CODES.get(status, -1)}
    return info | {"status": np.array([_CODES.get(name, -1) for name in status])}
