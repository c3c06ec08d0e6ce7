"""The environment as the trainer sees it: shaped rewards, and a tally of what happened."""

from collections import Counter
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.agents.vec_env import SwarmVecEnv
from robust_swarm_env.filters import make_shield
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.ground import nearest_obstacles
from robust_swarm_env.world.neighbors import nearest_robots
from robust_swarm_env.world.state import World

from .recipe import Recipe

_CLOSE = 0.2


class TrainingEnv(SwarmVecEnv):
    """Adds a recipe's reward terms. ``multiplier`` is PPO-Lagrangian's price of the cost."""

    def __init__(self, scenario: Scenario, recipe: Recipe) -> None:
        options = {"gain": recipe.shield_gain, "margin": recipe.shield_margin}
        options |= {"rounds": recipe.shield_rounds, "lease": recipe.shield_lease}
        shield = make_shield(recipe.shield, scenario, **options)  # type: ignore[arg-type]
        super().__init__(Simulator(scenario, recipe.worlds, shield), recipe.sharing)
        self._recipe = recipe
        self._tally: Counter[str] = Counter()
        self.multiplier = 0.0
        self.penalty_scale = 1.0
        self.correction: Array = np.zeros(0)

    def drop_shield(self) -> None:
        """Go on without the shield."""
        self._simulator.shield = make_shield("none", self.scenario)

    def take_tally(self) -> dict[str, float]:
        """Return what happened since the last call: counts of world-steps, and their means."""
        tally, self._tally = self._tally, Counter()
        steps = tally["world_steps"]
        means = {key: tally[key] / steps for key in ("cost", "intervention", "consensus_error")}
        return {"world_steps": steps, **{kind: tally[kind] for kind in KINDS}, **means}

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        return [{}] * self.num_envs

    def _rewards(self, step: Step) -> Floats:
        recipe, world, dt = self._recipe, self._simulator.world, self.scenario.dt
        weights, cost, filtered = recipe.shaping, step.cost, step.filtered
        assert filtered is not None
        self._record(step, cost)
        if recipe.imitation:
            self.correction = self._by_env(filtered.correction / self.scenario.max_control)
        if recipe.objective == "break":
            closeness = _CLOSE / (_CLOSE + np.maximum(gaps(world), 0.0))
            return np.asarray(dt * (closeness.sum(axis=0) + cost))

        penalty = weights.cost * cost + weights.intervention * step.intervention**2
        if weights.rows:
            penalty += weights.rows * filtered.row_violation
        if weights.steep:
            penalty += weights.steep * -np.expm1(-step.intervention / weights.steep_width)
        if weights.buffer:
            inside = np.clip(1 - gaps(world) / weights.buffer_width, 0.0, 1.0)
            penalty += weights.buffer * (inside**2).sum(axis=0)
        reward = step.reward - dt * self.penalty_scale * penalty
        if recipe.objective == "lagrangian":
            # Dual ascent on the mean cost. Dividing keeps the rewards' scale steady.
            rise = recipe.multiplier_rate * dt * (cost.mean() - recipe.cost_limit)
            self.multiplier = max(0.0, self.multiplier + float(rise))
            reward = (reward - dt * self.multiplier * cost) / (1 + self.multiplier / 10)
        return reward

    def _record(self, step: Step, cost: Floats) -> None:
        counts: dict[str, Any] = {
            "world_steps": len(cost),
            "cost": float(cost.sum()) / cost.shape[1],
            "intervention": float(step.intervention.sum()) / cost.shape[1],
            "consensus_error": float(step.consensus_error.sum()),
        }
        if counts["cost"]:
            counts |= zip(KINDS, step.violations.any(axis=1).sum(axis=0).tolist(), strict=True)
        self._tally.update(counts)


def gaps(world: World) -> Floats:
    """Return each robot's room to others, to obstacles and to lost robustness: (3, B, n)."""
    s = world.scenario
    room = np.empty((3, *world.positions.shape[:2]))
    room[0] = nearest_robots(world.positions)[1] - s.robot_distance
    for index, p in enumerate(world.positions):
        ground = world._ground(index)
        room[1, index] = nearest_obstacles(p, ground)[2] - s.obstacle_clearance
        room[2, index] = s.comm_range - true_witness(s, p, ground)[1]
    return room
