"""Connect policies and learners to environments."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from robust_swarm_env._support.schema import unknown
from robust_swarm_env.envs.face import Face
from robust_swarm_env.envs.pettingzoo_env import agent_names
from robust_swarm_env.filters import Shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.scenario.loading import ScenarioSource

from .scripted import SCRIPTS

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def scripted_policy(name: str, env: Any) -> Callable[[Any], Any]:
    """Return a scripted or stress policy that reads the true state of ``env``.

    For a PettingZoo parallel environment it maps observations to a dict of actions; for one from
    ``gym.make``, to a flat array. Names: nominal, full-speed, random, held-random, flee, ram,
    split, into-obstacles.
    """
    if name not in SCRIPTS:
        raise ValueError(unknown("scripted policy", name, SCRIPTS))
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, Face):
        raise TypeError("scripted_policy needs an environment from parallel_env or gym.make")

    def policy(observations: Any) -> Any:
        actions = SCRIPTS[name](core._simulator.world)[0].clip(-1, 1).astype(np.float32)
        if isinstance(observations, dict):
            return dict(zip(agent_names(core.scenario), actions, strict=True))
        return actions.ravel()

    return policy


def make_sb3_env(
    scenario: ScenarioSource,
    worlds: int = 8,
    *,
    shield: str | Shield = "certified",
    sharing: str = "shared",
    intervention_penalty: float = 0.0,
    render_mode: str | None = None,
    **overrides: Any,
) -> "VecEnv":
    """Make a Stable-Baselines3 VecEnv. Keywords override the scenario's keys.

    With ``sharing="shared"`` all robots of all worlds share one policy; with "central", the policy
    steers a whole swarm.
    """
    # Imported here so that running a shipped policy does not import torch.
    from .sb3 import SwarmVecEnv

    simulator = shielded_simulator(scenario, worlds, shield, intervention_penalty, **overrides)
    return SwarmVecEnv(simulator, sharing, render_mode)
