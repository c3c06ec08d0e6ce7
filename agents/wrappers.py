"""Find a wrapper that changes what a Stable-Baselines3 model sees, or what its actions do.

A class does not tell whether it only keeps records. So a copy of each unknown wrapper is tried on a
stand-in for the environment.
"""

import copy
import re
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.types import Array

# ``models`` applies VecNormalize itself.
_HARMLESS = (
    *(vec_env.VecNormalize, vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder),
    *(Monitor, gym.wrappers.TimeLimit, gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker),
    *(gym.wrappers.ClipAction, gym.wrappers.FlattenObservation, gym.wrappers.Autoreset),
    *(gym.wrappers.RecordEpisodeStatistics, gym.wrappers.RecordVideo, gym.wrappers.NormalizeReward),
    *(gym.wrappers.TransformReward, gym.wrappers.ClipReward, gym.RewardWrapper),
)
_TRIAL_STEPS = 8


def changing_wrapper(env: Any) -> str | None:
    """Name the outermost wrapper of a VecEnv that changes observations or actions."""
    # What wraps something other than a VecEnv is a bridge from another library.
    while isinstance(env, vec_env.VecEnvWrapper) and isinstance(env.venv, vec_env.VecEnv):
        if _changes(env, "venv"):
            return type(env).__name__
        env = env.venv
    if isinstance(env, vec_env.SubprocVecEnv):
        return _in_subprocess(env)
    inner = env.envs[0] if isinstance(env, vec_env.DummyVecEnv) else None
    while isinstance(inner, gym.Wrapper):
        if _changes(inner, "env"):
            return type(inner).__name__
        inner = inner.env
    return None


def _in_subprocess(env: Any) -> str | None:
    """Only names can be fetched safely, since a worker dies of what it cannot pickle."""
    if env.closed:
        warnings.warn(
            "the model's subprocesses are closed, so its wrappers are unknown",
            SwarmWarning,
            stacklevel=1,
        )
        return None
    names = re.findall(r"<(\w+)(?=[<,])", env.env_method("__str__", indices=0)[0])
    known = {kind.__name__ for kind in _HARMLESS} | {"ShieldedEnv"}
    unknown: list[str] = [name for name in names if name not in known]
    if len(unknown) == 1 and env.env_is_wrapped(gym.RewardWrapper, 0)[0]:
        return None
    return unknown[0] if unknown else None


def _changes(wrapper: Any, link: str) -> bool:
    if isinstance(wrapper, _HARMLESS):
        return False
    inner = getattr(wrapper, link)
    if any(getattr(wrapper, x) != getattr(inner, x) for x in ("observation_space", "action_space")):
        return True
    stand_in = _StandIn(inner)
    trial = object.__new__(type(wrapper))
    vars(trial).update({key: _copied(value, inner) for key, value in vars(wrapper).items()})
    setattr(trial, link, stand_in)
    try:
        seen = trial.reset()
        same = np.array_equal(seen if stand_in.is_batch else seen[0], stand_in.observation)
        for _ in range(_TRIAL_STEPS):
            action = stand_in.draw(inner.action_space)
            same &= np.array_equal(trial.step(action.copy())[0], stand_in.observation)
            same &= np.array_equal(action, stand_in.action)
    except Exception:
        return True
    return not same


def _copied(value: Any, inner: Any) -> Any:
    try:
        return copy.deepcopy(value, {id(inner): inner})
    except Exception:
        return value


class _StandIn:
    """Gives random observations, and notes the last action. All else is the real environment's."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._rng = np.random.default_rng(0)
        self.is_batch = isinstance(env, vec_env.VecEnv)
        self._count = (env.num_envs,) if self.is_batch else ()
        self.observation = self.action = np.empty(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._env, name)

    def draw(self, space: Any) -> Array:
        return self._rng.uniform(-1, 1, (*self._count, *space.shape)).astype(np.float32)

    def reset(self, **_: Any) -> Any:
        self.observation = self.draw(self._env.observation_space)
        return self.observation.copy() if self.is_batch else (self.observation.copy(), _Zeros())

    def step_async(self, action: Array) -> None:
        self.action = np.array(action)

    def step_wait(self) -> Any:
        zeros = np.zeros(self._count)
        return self.reset(), zeros, zeros > 0, [_Zeros() for _ in zeros]

    def step(self, action: Array) -> Any:
        self.step_async(action)
        return self.step_wait() if self.is_batch else (self.reset()[0], 0.0, False, False, _Zeros())


class _Zeros(dict[str, Any]):
    """An info in which a wrapper finds whatever it looks up."""

    def __missing__(self, key: str) -> Any:
        return _Zeros() if key in ("violations", "barriers") else 0.0
