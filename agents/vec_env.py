"""The Stable-Baselines3 face: a VecEnv over a batch of worlds."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.envs.face import unit_box
from robust_swarm_env.rendering.picture import draw
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import Step, world_info

SHARINGS = ("shared", "central")


class SwarmVecEnv(VecEnv):
    """With ``sharing="shared"`` each robot is one SB3 environment; with "central", each world is.

    Hostile robots are not the learner's, and have no environment of their own.
    """

    def __init__(self, simulator: Simulator, sharing: str, render_mode: str | None = None) -> None:
        if sharing not in SHARINGS:
            raise ValueError(unknown("sharing", sharing, SHARINGS))
        if render_mode not in (None, "rgb_array"):
            raise ValueError(unknown("render_mode", render_mode, ["rgb_array"]))
        s = self.scenario = simulator.scenario
        self.render_mode = render_mode
        self._simulator = simulator
        self._shared = sharing == "shared"
        self._robots = np.flatnonzero(simulator.world.is_controlled | (not self._shared))
        self._worlds = len(simulator.world.steps)
        self._per_world = len(self._robots) if self._shared else 1
        joined = 1 if self._shared else s.robots
        spaces = unit_box(joined * simulator.observation_size), unit_box(joined * s.dimensions)
        super().__init__(self._worlds * self._per_world, *spaces)
        self._actions = np.zeros_like(simulator.world.positions)
        self._action_shape = (self.num_envs, joined * s.dimensions)
        self._returns = np.zeros(self.num_envs)

    def reset(self) -> Array:
        seeds = None
        if self._seeds[0] is not None:
            # Spawned streams overlap neither each other nor those of another seed.
            seeds = np.random.default_rng(self._seeds[0]).spawn(self._worlds)
        for index in range(self._worlds):
            options = self._options[index * self._per_world]
            self._simulator.reset(seeds and [seeds[index]], np.array([index]), options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return self._by_env(self._simulator.observe())

    def step_async(self, actions: Array) -> None:
        checked = finite_array(actions, self._action_shape, "actions")
        self._actions[:, self._robots] = checked.reshape(self._worlds, len(self._robots), -1)

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self._simulator
        step = simulator.step(self._actions)
        rewards = self._rewards(step)[:, simulator.world.is_controlled]
        rewards = rewards.ravel() if self._shared else rewards.mean(axis=1)
        self._returns += rewards
        observations, infos = simulator.observe(), self._infos(step)
        finished = step.terminated | step.truncated
        dones = finished.repeat(self._per_world)
        if finished.any():
            last = self._by_env(observations)
            for env in np.flatnonzero(dones):
                index = env // self._per_world
                infos[env] = infos[env] | {
                    "terminal_observation": last[env],
                    "TimeLimit.truncated": bool(step.truncated[index]),
                    "is_success": bool(step.success[index]),
                    "episode": {"r": self._returns[env], "l": int(simulator.world.steps[index])},
                }
            self._returns[dones] = 0
            simulator.reset(indices=np.flatnonzero(finished))
            simulator.observe(observations, np.flatnonzero(finished))
        return self._by_env(observations), rewards.astype(np.float32), dones, infos

    def _rewards(self, step: Step) -> Floats:
        return step.reward

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        if not self._shared:
            report = step.swarm_info()
            return [world_info(report, index) for index in range(self._worlds)]
        worlds = (step.robot_infos(index) for index in range(self._worlds))
        return [infos[robot] for infos in worlds for robot in self._robots]

    def _by_env(self, values: Array) -> Array:
        """Copy (worlds, robots, size) into (environments, size)."""
        return np.asarray(values[:, self._robots].reshape(self.num_envs, -1))

    def get_images(self) -> Sequence[Array]:
        return [draw(self._simulator.world, index) for index in range(self._worlds)]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        result = getattr(self, method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
