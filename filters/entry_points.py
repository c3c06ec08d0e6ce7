"""The entry points of the Gymnasium ids: the world's adapters, with a shield."""

from typing import Any

from gymnasium.vector import AutoresetMode

from robust_swarm_env.envs.adapter import simulator_with_robots
from robust_swarm_env.envs.gym_env import SwarmEnv
from robust_swarm_env.envs.vector_env import SwarmVectorEnv
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.simulation.simulator import Simulator, checked_penalty

from ._names import ShieldSource
from .factory import DEFAULT_SHIELD, shield_for


def shielded_simulator(
    scenario: ScenarioSource | None = None,
    worlds: int = 1,
    shield: ShieldSource = DEFAULT_SHIELD,
    intervention_penalty: float = 0.0,
    **overrides: Any,
) -> Simulator:
    """Make a simulator behind a shield. Keywords override the scenario's keys."""
    if scenario is None:
        raise ValueError('RobustSwarm/Custom-v0 needs a scenario, such as scenario="my.toml"')
    if tracked := simulator_with_robots(scenario, worlds, shield, overrides):
        tracked.intervention_penalty = checked_penalty(intervention_penalty)
        return tracked
    loaded = load_scenario(scenario, **overrides)
    return Simulator(loaded, worlds, shield_for(shield, loaded), intervention_penalty)


class ShieldedEnv(SwarmEnv):
    """What ``gym.make`` returns."""

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(shielded_simulator(worlds=1, **keywords), render_mode)


class ShieldedVectorEnv(SwarmVectorEnv):
    """What ``gym.make_vec`` returns."""

    def __init__(self, num_envs: int = 1, render_mode: str | None = None, **keywords: Any) -> None:
        # These two are gym.make's own. It takes -1 for no limit of its own.
        keywords.pop("disable_env_checker", None)
        if (steps := keywords.pop("max_episode_steps", None)) not in (None, -1):
            keywords["max_steps"] = min(steps, keywords.get("max_steps", steps))
        mode = keywords.pop("autoreset_mode", AutoresetMode.NEXT_STEP)
        super().__init__(shielded_simulator(worlds=num_envs, **keywords), render_mode, mode)
