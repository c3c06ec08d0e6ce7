"""The Stable-Baselines3 adapter: a VecEnv over a batch of worlds."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.envs.adapter import RENDER_MODES, WorldView, look_up, render_fps, unit_box
from robust_swarm_env.rendering.picture import draw
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.attackers import require_no_agents
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import Step, world_info

SHARINGS = ("shared", "central")
_RUNNING = {"TimeLimit.truncated": False}


class SwarmVecEnv(VecEnv):
    """With ``sharing="shared"`` each robot is one SB3 environment; with "central", each world is.

    Hostile robots are not the learner's, and have no environment of their own. Attributes such as
    ``positions`` are those of an environment's world.
    """

    metadata: dict[str, Any]

    def __init__(
        self,
        simulator: Simulator,
        sharing: str,
        render_mode: str | None = None,
        consecutive_seeds: bool = False,
    ) -> None:
        if sharing not in SHARINGS:
            raise ValueError(unknown("sharing", sharing, SHARINGS))
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
        s = simulator.scenario
        if simulator.learners is simulator.world.is_controlled:
            require_no_agents(s)
        self.render_mode = render_mode
        self._consecutive_seeds = consecutive_seeds
        self.simulator = simulator
        self._shared = sharing == "shared"
        self._robots = np.flatnonzero(simulator.learners | (not self._shared))
        self._worlds = len(simulator.world.steps)
        self._per_world = len(self._robots) if self._shared else 1
        joined = 1 if self._shared else s.robots
        spaces = (
            unit_box(joined * simulator.observation_size),
            unit_box(joined * simulator.action_size),
        )
        self._views = [
            WorldView(simulator, env // self._per_world, render_mode)
            for env in range(self._worlds * self._per_world)
        ]
        super().__init__(len(self._views), *spaces)
        self.metadata = {"render_modes": RENDER_MODES, "render_fps": render_fps(s)}
        self._actions = np.zeros((self._worlds, s.robots, simulator.action_size))
        self._action_shape = (self.num_envs, joined * simulator.action_size)
        self._returns = np.zeros(self.num_envs)

    @property
    def scenario(self) -> Scenario:
        return self.simulator.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioSource) -> None:
        self.set_scenario(scenario)

    def set_scenario(self, scenario: ScenarioSource | None = None, **overrides: Any) -> None:
        """Change the scenario at the next reset or step, which truncates the running episodes."""
        self._views[0].set_scenario(scenario, **overrides)

    def reset(self) -> Array:
        seeds: Any = None
        if (first := self._seeds[0]) is not None:
            # Spawned streams overlap neither each other nor those of another seed.
            seeds = np.random.default_rng(first).spawn(self._worlds)
            seeds = range(first, first + self._worlds) if self._consecutive_seeds else seeds
        self._reset_worlds(np.arange(self._worlds), seeds, self._options[:: self._per_world])
        self._reset_seeds()
        self._reset_options()
        return self._seen_by_env(self.simulator.observe())

    def _reset_worlds(self, worlds: Array, seeds: Any = None, options: Any = None) -> None:
        self.simulator.reset(seeds, worlds, options)
        self.metadata["render_fps"] = render_fps(self.scenario)
        self._returns.reshape(self._worlds, -1)[worlds] = 0
        report = None if self._shared else self.simulator.swarm_info()
        for index in worlds.tolist():
            info = world_info(report, index) if report else self.simulator.reset_info(index)
            for env in range(index * self._per_world, (index + 1) * self._per_world):
                self.reset_infos[env] = info.copy()

    def step_async(self, actions: Array) -> None:
        checked = finite_array(actions, self._action_shape, "actions")
        self._actions[:, self._robots] = checked.reshape(self._worlds, len(self._robots), -1)

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self.simulator
        step = simulator.step(self._actions)
        rewards = self._rewards(step)[:, simulator.learners]
        rewards = rewards.ravel() if self._shared else rewards.mean(axis=1)
        self._returns += rewards
        observations = simulator.observe()
        infos = self._infos(step)
        finished = step.terminated | step.truncated | bool(simulator.upcoming)
        dones = finished.repeat(self._per_world)
        if finished.any():
            last = self._seen_by_env(observations)
            for env in np.flatnonzero(dones):
                index = env // self._per_world
                infos[env] = infos[env] | {
                    "terminal_observation": last[env],
                    "TimeLimit.truncated": not step.terminated[index],
                    "is_success": bool(step.success[index]),
                    "episode": {"r": self._returns[env], "l": int(simulator.world.steps[index])},
                }
            self._reset_worlds(np.flatnonzero(finished))
            simulator.observe(observations, np.flatnonzero(finished))
        if self.render_mode == "human":
            self._views[0].render()
        return self._seen_by_env(observations), rewards.astype(np.float32), dones, infos

    def _rewards(self, step: Step) -> Floats:
        return step.reward

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        if not self._shared:
            report = self.simulator.swarm_info(step)
            return [world_info(report, index) | _RUNNING for index in range(self._worlds)]
        worlds = (step.robot_infos(index) for index in range(self._worlds))
        return [infos[robot] | _RUNNING for infos in worlds for robot in self._robots]

    def _seen_by_env(self, observations: Array) -> Array:
        return self._by_env(observations)

    def _by_env(self, values: Array) -> Array:
        """Copy (worlds, robots, size) into (environments, size)."""
        return np.asarray(values[:, self._robots].reshape(self.num_envs, -1))

    def render(self, mode: str | None = None) -> Array | None:
        return self._views[0].render() if self.render_mode == "human" else super().render(mode)

    def get_images(self) -> Sequence[Array]:
        return [draw(self.simulator.world, index) for index in range(self._worlds)]

    def close(self) -> None:
        self._views[0].close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [look_up(attr_name, self._views[env], self) for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "scenario":
            self.env_method("set_scenario", value, indices=indices)
            return
        for env in self._get_indices(indices):
            setattr(self._views[env], attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        chosen = [env % self.num_envs for env in self._get_indices(indices)]
        if method_name == "reset":
            return self._reset_some(chosen, *method_args, **method_kwargs)
        if method_name == "set_scenario" and len(set(chosen)) < self.num_envs:
            raise ValueError("the worlds of a batch share one scenario; give no indices")
        if method_name == "set_scenario" or not hasattr(self._views[0], method_name):
            return [getattr(self, method_name)(*method_args, **method_kwargs)] * len(chosen)
        methods = self.get_attr(method_name, chosen)
        return [method(*method_args, **method_kwargs) for method in methods]

    def _reset_some(
        self, chosen: list[int], seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[Any]:
        worlds = np.unique(np.array(chosen) // self._per_world)
        self._reset_worlds(worlds, [seed] * len(worlds), options)
        observations = self._seen_by_env(self.simulator.observe())
        return [(observations[env], self.reset_infos[env]) for env in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
