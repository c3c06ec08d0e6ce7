"""The PettingZoo adapter: one agent for each robot."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.settings import gather
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.attackers import attackers_view, has_agents
from robust_swarm_env.simulation.simulator import Simulator

from .adapter import RENDER_MODES, Adapter, simulator_with_robots, unit_box

Observations = dict[str, Array]
Infos = dict[str, dict[str, Any]]
Transition = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]


class SwarmParallelEnv(Adapter, ParallelEnv[str, Array, Array]):
    """All robots act at once. ``docs/environments.md`` describes the spaces and the infos."""

    metadata = {"name": "robust_swarm_v0", "render_modes": RENDER_MODES, "is_parallelizable": True}

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        self._show(simulator, render_mode)
        s = simulator.scenario
        names = agent_names(s)
        attackers = attacker_names(s)
        theirs = sorted(s.malicious)[: len(attackers)]
        ours = sorted(set(range(s.robots)) - set(theirs))
        self.possible_agents = [names[i] for i in ours] + attackers
        # Each agent's robot.
        self._robots = ours + theirs
        self.agents = []
        # For wrappers, such as SuperSuit's. What they draw leaves the episodes as they are.
        self.np_random = np.random.default_rng()
        self._sensing = {a: unit_box(simulator.observation_size) for a in self.possible_agents}
        self._acting = {a: unit_box(s.action_size) for a in self.possible_agents}
        for agent in attackers:
            self._sensing[agent], self._acting[agent] = map(unit_box, simulator.attacker_sizes)

    @property
    def max_cycles(self) -> int:
        """PettingZoo's name for ``max_steps``."""
        return self.simulator.max_steps

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.simulator.max_steps = steps

    def observation_space(self, agent: str) -> Box:
        return self._sensing[agent]

    def action_space(self, agent: str) -> Box:
        return self._acting[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        self.simulator.reset([seed], options=options)
        if seed is not None:
            self.np_random = np.random.default_rng(seed).spawn(1)[0]
        self.agents = self.possible_agents[:]
        self._refresh()
        return self._observations(), {agent: self.simulator.reset_info(0) for agent in self.agents}

    def step(self, actions: dict[str, Array]) -> Transition:
        if not self.agents:
            raise RuntimeError("no episode is running; call reset() before step()")
        step = self.simulator.step(*self._split(actions))
        agents = self.possible_agents
        infos = step.robot_infos(0)
        terminated, truncated = bool(step.terminated[0]), bool(step.truncated[0])
        if terminated or truncated:
            self.agents = []
        self._refresh()
        return (
            self._observations(),
            dict(zip(agents, step.reward[0, self._robots].tolist(), strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: infos[robot] for agent, robot in zip(agents, self._robots, strict=True)},
        )

    def _observations(self) -> Observations:
        seen = self.simulator.observe()
        attackers = self.simulator.attackers
        rows = list(seen[0])
        if attackers:
            rows = [rows[i] for i in self._robots[: -len(self.scenario.malicious)]]
            rows += list(attackers_view(attackers, self.simulator.world, seen)[0])
        return dict(zip(self.possible_agents, rows, strict=True))

    def _split(self, actions: Mapping[str, Array]) -> tuple[Floats, Floats | None]:
        """Return the robots' actions, and the attackers'."""
        if not (self.simulator.attackers and isinstance(actions, Mapping)):
            return stack_actions(self.scenario, actions)[None], None
        names = self.possible_agents[-len(self.scenario.malicious) :]
        if missing := [name for name in names if name not in actions]:
            raise ValueError(f"missing action for {missing[0]}")
        own = [_checked_action(self._acting[x].shape, x, actions[x]) for x in names]
        team = {name: action for name, action in actions.items() if name not in names}
        return stack_actions(self.scenario, team)[None], np.array([own])


def agent_names(scenario: Scenario) -> list[str]:
    """Name the robots in order, in a way that shows no role."""
    return [f"robot_{i}" for i in range(scenario.robots)]


def attacker_names(scenario: Scenario) -> list[str]:
    """Name the attackers in the order of their robots, if they are agents."""
    return [f"attacker_{j}" for j in range(len(scenario.malicious) * has_agents(scenario))]


def is_attacker(agent: Any) -> bool:
    return str(agent).startswith("attacker_")


def in_robot_order(by_agent: Mapping[Any, Any]) -> list[Any]:
    """Return the keys of a whole swarm's dict, sorted by the number that ends each."""
    numbers = {re.sub(r"(?s).*\D", "", str(name)): name for name in by_agent}
    if missing := [i for i in range(len(by_agent)) if str(i) not in numbers]:
        raise ValueError(f"this policy tells robots apart by name, and misses robot_{missing[0]}")
    return [numbers[str(i)] for i in range(len(by_agent))]


def stack_actions(s: Scenario, actions: Mapping[str, Any]) -> Floats:
    """Return the actions as (robots, action size), or name the agent whose action is bad."""
    if not isinstance(actions, Mapping):
        raise ValueError(f"actions must be a dict by agent, got {type(actions).__name__}")
    agents = agent_names(s)
    if s.attack_steers:
        actions = {**actions, **{agents[i]: np.zeros(s.action_size) for i in s.malicious}}
    if actions.keys() != set(agents):
        missing = [agent for agent in agents if agent not in actions]
        extra = [str(agent) for agent in actions if agent not in agents]
        problem = "missing action for" if missing else "action for unknown agent"
        names = missing or extra
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        raise ValueError(f"{problem} {', '.join(name[:40] for name in names[:5])}{more}")
    try:
        return finite_array([actions[a] for a in agents], (s.robots, s.action_size), "actions")
    except ValueError:
        return np.array(
            [_checked_action((s.action_size,), agent, actions[agent]) for agent in agents]
        )


def _checked_action(shape: Any, agent: str, action: Any) -> Floats:
    return finite_array(action, shape, f"the action of {agent}")


class _TurnByTurn(parallel_to_aec_wrapper[str, Array, Any]):
    def step(self, action: Array | None) -> None:
        # Refuse a bad action on its own turn, while the agent can still give another.
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            action = _checked_action(self.unwrapped.action_space(agent).shape, agent, action)
        super().step(action)


def parallel_env(
    scenario: ScenarioSource = "corridor",
    *,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    **overrides: Any,
) -> SwarmParallelEnv:
    """Make a PettingZoo parallel environment, with no shield. Keywords override scenario keys."""
    if "shield" in overrides:
        raise ValueError("shield: wrap a PettingZoo environment in filters.ShieldWrapper instead")
    if max_cycles is not None:
        overrides = gather([*overrides.items(), ("max_steps", max_cycles)])
    tracked = simulator_with_robots(scenario, 1, None, overrides)
    return SwarmParallelEnv(tracked or Simulator(load_scenario(scenario, **overrides)), render_mode)


def env(scenario: ScenarioSource = "corridor", **keywords: Any) -> AECEnv[str, Array, Any]:
    """Make a PettingZoo AEC environment, with no shield. It takes what ``parallel_env`` takes."""
    parallel: Any = parallel_env(scenario, **keywords)
    return OrderEnforcingWrapper(_TurnByTurn(parallel))
