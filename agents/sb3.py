"""Make an environment for Stable-Baselines3."""

from typing import TYPE_CHECKING, Any

from robust_swarm_env.filters._names import ShieldSource
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.factory import DEFAULT_SHIELD
from robust_swarm_env.scenario._sources import ScenarioSource

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def make_sb3_env(
    scenario: ScenarioSource,
    worlds: int = 8,
    *,
    shield: ShieldSource = DEFAULT_SHIELD,
    sharing: str = "shared",
    intervention_penalty: float = 0.0,
    render_mode: str | None = None,
    consecutive_seeds: bool = False,
    **overrides: Any,
) -> "VecEnv":
    """Make a Stable-Baselines3 VecEnv. Keywords override the scenario's keys.

    With ``sharing="shared"`` all robots of all worlds share one policy; with "central", the policy
    steers a whole swarm. With ``consecutive_seeds``, world i gets ``seed + i`` as in DummyVecEnv,
    and no longer a stream of its own.

    Score a model with ``robust_swarm_env.train.evaluate``. SB3's ``evaluate_policy`` and
    ``EvalCallback`` count each robot as an episode, so give them ``n_eval_episodes`` = k *
    ``env.num_envs``, which runs k episodes in each world.
    """
    # Imported here so that running a shipped policy does not import torch.
    from .vec_env import SwarmVecEnv

    simulator = shielded_simulator(scenario, worlds, shield, intervention_penalty, **overrides)
    return SwarmVecEnv(simulator, sharing, render_mode, consecutive_seeds)
