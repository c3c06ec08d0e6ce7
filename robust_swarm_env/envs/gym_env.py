"""The Gymnasium faces: one agent steers the whole swarm, in one world or in a batch."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Array, Bools
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import world_info

from .face import RENDER_MODES, Face, unit_box


class SwarmEnv(Face, gym.Env[Array, Array]):
    """Observations and actions are the robots' own, end to end; the reward is their mean."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        self._show(simulator, render_mode)
        s = simulator.scenario
        self.observation_space = unit_box(s.robots * simulator.observation_size)
        self.action_space = unit_box(s.robots * s.dimensions)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._simulator.reset([self.np_random], options=options)
        self._refresh_window()
        return self._simulator.observe().ravel(), self._reset_info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        s = self.scenario
        actions = finite_array(action, (s.robots * s.dimensions,), "the action")
        step = self._simulator.step(actions.reshape(1, s.robots, s.dimensions))
        self._refresh_window()
        return (
            self._simulator.observe().ravel(),
            float(step.reward[0, self._simulator.world.is_controlled].mean()),
            bool(step.terminated[0]),
            bool(step.truncated[0]),
            world_info(step.swarm_info(), 0),
        )


class SwarmVectorEnv(VectorEnv[Array, Array, Array]):
    """A batch of ``SwarmEnv`` in one simulator. A finished world resets on its next step."""

    metadata = {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(unknown("render_mode", render_mode, ["rgb_array"]))
        s = self.scenario = simulator.scenario
        self._simulator = simulator
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": max(1, round(1 / s.dt))}
        self.num_envs = len(simulator.world.steps)
        self.single_observation_space = unit_box(s.robots * simulator.observation_size)
        self.single_action_space = unit_box(s.robots * s.dimensions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._finished = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset every world, or those of ``options["reset_mask"]``. World i gets ``seed + i``."""
        seeds: list[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = [seed + i for i in range(self.num_envs)]
        elif seed is not None:
            seeds = list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"expected {self.num_envs} seeds, got {len(seeds)}")
        chosen = np.flatnonzero((options or {}).get("reset_mask", np.ones(self.num_envs)))
        self._simulator.reset([seeds[i] for i in chosen], chosen, options)
        self._finished[chosen] = False
        return self._simulator.observe().reshape(self.num_envs, -1), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator, shape = self._simulator, self._simulator.world.positions.shape
        actions = finite_array(actions, (shape[0], shape[1] * shape[2]), "actions")
        step, live = simulator.step(actions.reshape(shape)), ~self._finished
        if self._finished.any():
            simulator.reset(indices=np.flatnonzero(self._finished))
        terminated, truncated = step.terminated & live, step.truncated & live
        self._finished = terminated | truncated
        return (
            simulator.observe().reshape(self.num_envs, -1),
            np.where(live, step.reward[:, simulator.world.is_controlled].mean(axis=1), 0.0),
            terminated,
            truncated,
            _masked(step.swarm_info(), live),
        )

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from robust_swarm_env.rendering.picture import draw

        return tuple(draw(self._simulator.world, index) for index in range(self.num_envs))


def _masked(info: dict[str, Any], live: Bools) -> dict[str, Any]:
    """Blank the worlds that only reset, and add Gymnasium's ``_key`` masks."""
    masked: dict[str, Any] = {}
    for key, value in info.items():
        if isinstance(value, dict):
            masked[key] = _masked(value, live)
        else:
            masked[key] = value
            value[~live] = None if value.dtype == object else 0
        masked[f"_{key}"] = live.copy()
    return masked
