"""Navigate: each robot has a goal of its own."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.network.placement import place_swarm, start_region
from robust_swarm_env.scenario.model import Scenario, ScenarioError
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world.ground import clearances
from robust_swarm_env.world.state import World

from .base import Task, progress

# A robot that nears its goal at less than this share of max_speed is stalled.
_STALLED = 0.25
# The past fades over the time that it takes to fly this many robot_distance.
_BRIEF, _LONG = 2.0, 10.0


class Navigate(Task):
    """The reward is the time that a robot loses; at its goal it loses none.

    A robot also observes its own recent past, without which it could not tell that it is stuck.
    """

    def __init__(self) -> None:
        self._goals, self._arrived = np.zeros((0, 0, 0)), np.zeros((0, 0), dtype=bool)

        self._past = np.zeros((0, 0, 0))

    def value_size(self, scenario: Scenario) -> int:
        # The simulator asks this first, and it is the only hook that comes before the spaces.
        self.observation_size = scenario.dimensions + 2
        return 1

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s, table = world.scenario, world.obstacles[index]
        if self._goals.shape != world.positions.shape:
            self._goals, self._arrived = (
                0 * world.positions,
                np.zeros(world.positions.shape[:2], bool),
            )
            self._past = np.zeros((*self._arrived.shape, self.observation_size))
        if s.goals:
            goals = np.array(s.goals)
            if (room := clearances(goals, table, solid_rows(s))).min() < -s.goal_radius:
                raise ScenarioError(f"goals[{room.argmin()}]: is inside an obstacle")
        else:
            # Drawn as a start is, so that the swarm can stand there safely.
            region, p = start_region(s), world.positions[index]
            if s.positions and not s.start_region:
                region = np.array(
                    [np.minimum(p, region[0]).min(axis=0), np.maximum(p, region[1]).max(axis=0)]
                )
            goals = place_swarm(s, table, rng, region)
        self._goals[index], self._arrived[index], self._past[index] = goals, False, 0.0

    def goals(self, world: World) -> Floats:
        return self._goals

    def reward(self, world: World) -> Floats:
        s = world.scenario
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = progress(world, self._goals) / np.sqrt(s.dimensions)
        return np.asarray(gained - s.dt * ~self._is_there(world))

    def update(self, world: World) -> None:
        s, there = world.scenario, self._is_there(world)
        self._arrived |= there
        stalled = ~there & (progress(world, self._goals) < _STALLED * s.dt)
        now = np.dstack([world.velocities / s.max_speed, stalled, stalled])
        spans = np.array([_BRIEF] * (s.dimensions + 1) + [_LONG]) * s.robot_distance / s.max_speed
        self._past += np.minimum(s.dt / spans, 1) * (now - self._past)

    def observe(self, world: World) -> Floats:
        return self._past

    def done(self, world: World) -> Bools:
        return np.asarray(self._is_there(world)[:, world.is_controlled].all(axis=1))

    def _figures(self, world: World) -> dict[str, Floats]:
        return {"arrived": self._arrived[:, world.is_controlled].mean(axis=1)}

    def _is_there(self, world: World) -> Bools:
        offsets = world.positions - self._goals
        return np.asarray(
            np.einsum("bnd,bnd->bn", offsets, offsets) < world.scenario.goal_radius**2
        )
