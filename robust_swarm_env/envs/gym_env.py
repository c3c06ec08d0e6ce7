"""The Gymnasium adapter: one agent steers the whole swarm."""

from typing import Any

import gymnasium as gym

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Array
from robust_swarm_env.simulation.attackers import require_no_agents
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import world_info

from .adapter import RENDER_MODES, Adapter, unit_box


class SwarmEnv(Adapter, gym.Env[Array, Array]):
    """Observations and actions are the robots' own, end to end; the reward is their mean."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        self._show(simulator, render_mode)
        require_no_agents(s := simulator.scenario)
        self.observation_space = unit_box(s.robots * simulator.observation_size)
        self.action_space = unit_box(s.robots * s.action_size)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.simulator.reset([self.np_random], options=options)
        self._refresh()
        return self.simulator.observe().ravel(), world_info(self.simulator.swarm_info(), 0)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        s = self.scenario
        actions = finite_array(action, (s.robots * s.action_size,), "the action")
        step = self.simulator.step(actions.reshape(1, s.robots, s.action_size))
        self._refresh()
        return (
            self.simulator.observe().ravel(),
            float(step.reward[0, self.simulator.world.is_controlled].mean()),
            bool(step.terminated[0]),
            bool(step.truncated[0]),
            world_info(self.simulator.swarm_info(step), 0),
        )
