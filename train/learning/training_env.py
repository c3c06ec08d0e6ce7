"""The environment as the trainer sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.agents.policies import batch_policy
from robust_swarm_env.agents.vec_env import SwarmVecEnv
from robust_swarm_env.envs.adapter import unit_box
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters._names import NO_SHIELD
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.state import World

from ._setup import teacher_in, training_shield, training_simulator
from .recipe import Recipe
from .shaping import closeness, penalties
from .tally import Tally


class TrainingEnv(SwarmVecEnv):
    """Adds a recipe's reward terms. ``multiplier`` is PPO-Lagrangian's price of the cost."""

    def __init__(self, scenario: Scenario, recipe: Recipe, team: Any = None) -> None:
        shield = training_shield(scenario, recipe)
        self.team = team
        self.rig = recipe.rig
        simulator = training_simulator(scenario, recipe.worlds, shield, team, self.rig)
        super().__init__(simulator, recipe.sharing)
        self._recipe = recipe
        steered = self.simulator.learners
        self.tally = Tally(steered, self._per_world, spacing=recipe.steps // 100)
        teacher = teacher_in(recipe, scenario)
        self._teacher = batch_policy(teacher, scenario) if teacher else None
        self.multiplier = 0.0
        self.penalty_scale = 1.0
        self.correction: Array = np.zeros(0)
        self.own_size = self.simulator.observation_size
        # Gives what a truncated episode would still have earned, for all its robots in one call.
        self.value_of: Callable[[Array], Array] | None = None
        if recipe.critic == "swarm":
            self.observation_space = unit_box(2 * self.own_size + 2 * scenario.dimensions + 1)

    def reset(self) -> Array:
        self.tally.begin(self._worlds)
        return super().reset()

    def taught(self) -> Array:
        """Return the teacher's actions."""
        assert self._teacher is not None
        return self._by_env(self._teacher.act(self.simulator).clip(-1, 1))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        cut = [env for env in np.flatnonzero(dones) if infos[env]["TimeLimit.truncated"]]
        if self.value_of and cut:
            rewards[cut] += self.value_of(np.array([infos[k]["terminal_observation"] for k in cut]))
            for env in cut:
                infos[env]["TimeLimit.truncated"] = False
        return observations, rewards, dones, infos

    def _seen_by_env(self, observations: Array) -> Array:
        if self._recipe.critic == "swarm":
            observations = _with_swarm(self.simulator.world, observations)
        return self._by_env(observations)

    def drop_shield(self) -> None:
        """Go on without the shield."""
        self.simulator.shield = make_shield(NO_SHIELD, self.scenario)

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        return [{}] * self.num_envs

    def _rewards(self, step: Step) -> Floats:
        self.tally.add(step, step.terminated | step.truncated)
        if self._recipe.imitation and step.filtered:
            self.correction = self._by_env(step.filtered.correction / self.scenario.max_control)
        return self.shaped(step, self.simulator.world)

    def shaped(self, step: Step, world: World) -> Floats:
        """Return the rewards of a step that led to ``world``, with the recipe's terms."""
        recipe = self._recipe
        dt = self.scenario.dt
        cost = step.cost
        if recipe.objective == "break":
            return np.asarray(dt * (closeness(world) + cost))

        terms = penalties(recipe.shaping, step, world)
        self.tally.add_terms({f"shaping_{name}": term for name, term in terms.items()})
        reward = step.reward - dt * self.penalty_scale * sum(terms.values())
        if recipe.objective == "lagrangian":
            # Dual ascent on the mean cost. Dividing keeps the rewards' scale steady.
            rise = recipe.multiplier_rate * dt * (cost.mean() - recipe.cost_limit)
            self.multiplier = max(0.0, self.multiplier + float(rise))
            reward = (reward - dt * self.multiplier * cost) / (1 + self.multiplier / 10)
        if recipe.team_reward:
            team = reward[:, self.simulator.learners].mean(axis=1, keepdims=True)
            reward = reward + recipe.team_reward * (team - reward)
        return reward


def _with_swarm(world: World, observations: Array) -> Array:
    """Add for the critic the mean observation, each robot's place, the spread, and the time."""
    s = world.scenario
    worlds, robots, size = observations.shape
    offsets = (world.positions - world.positions.mean(axis=1, keepdims=True)) / (3 * s.comm_range)
    out = np.empty((worlds, robots, 2 * size + 2 * s.dimensions + 1), np.float32)
    own, mean, place, spread, time = np.split(out, np.cumsum([size, size, *[s.dimensions] * 2]), 2)
    own[:] = observations
    mean[:] = observations.mean(axis=1, keepdims=True)
    place[:] = np.tanh(offsets)
    spread[:] = np.tanh(offsets.std(axis=1, keepdims=True))
    time[:] = (world.steps / s.max_steps)[:, None, None]
    return out
