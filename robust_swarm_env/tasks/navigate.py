"""Navigate: each robot has a goal of its own."""

from functools import partial

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.network.placement import place_swarm, spare_room, start_region
from robust_swarm_env.scenario.model import Scenario, ScenarioError
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world.ground import clearances
from robust_swarm_env.world.regions import regions_of
from robust_swarm_env.world.state import World

from .base import Task, progress
from .faults import goal_faults
from .goals import all_at, is_at

# A robot that nears its goal at less than this share of max_speed is stalled.
_STALLED = 0.25
# The past fades over the time that it takes to fly this many robot_distance.
_BRIEF, _LONG = 2.0, 10.0
_FEW_BOXES, _REDRAWS = 8, 30


class Navigate(Task):
    """The reward is the time that a robot loses; at its goal it loses none.

    A robot also observes its own recent past, without which it could not tell that it is stuck.
    """

    def __init__(self) -> None:
        self._goals, self._arrived = np.zeros((0, 0, 0)), np.zeros((0, 0), dtype=bool)
        self._past, self._there = np.zeros((0, 0, 0)), self._arrived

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
        if s.goals or self._given is not None:
            goals = np.array(s.goals) if self._given is None else self._given
            if (room := clearances(goals, table, solid_rows(s))).min() < -s.goal_radius:
                raise ScenarioError(f"goals[{room.argmin()}]: is inside an obstacle")
        else:
            goals = _draw_goals(s, table, world.positions[index], rng)
        self._goals[index], self._arrived[index], self._past[index] = goals, False, 0.0

    def goals(self, world: World) -> Floats:
        return self._goals

    def reward(self, world: World) -> Floats:
        s = world.scenario
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = progress(world, self._goals) / np.sqrt(s.dimensions)
        self._there = is_at(world, self._goals)
        return np.asarray(gained - s.dt * ~self._there)

    def update(self, world: World) -> None:
        s, there = world.scenario, self._there
        self._arrived |= there
        stalled = ~there & (progress(world, self._goals) < _STALLED * s.dt)
        now = np.dstack([world.velocities / s.max_speed, stalled, stalled])
        spans = np.array([_BRIEF] * (s.dimensions + 1) + [_LONG]) * s.robot_distance / s.max_speed
        self._past += np.minimum(s.dt / spans, 1) * (now - self._past)

    def observe(self, world: World) -> Floats:
        return self._past

    def done(self, world: World) -> Bools:
        return all_at(world, self._goals, world.is_controlled)

    def _figures(self, world: World) -> dict[str, Floats]:
        return {"arrived": self._arrived[:, world.is_controlled].mean(axis=1)}

    def _goal_count(self, scenario: Scenario) -> int:
        return scenario.robots

    def _faults(self, world: World) -> list[str]:
        return goal_faults(world, self._goals[0], "goals")


def _draw_goals(s: Scenario, table: Floats, p: Floats, rng: np.random.Generator) -> Floats:
    """Draw goals as a start is drawn, so that the swarm can stand there, each within its reach."""
    box = start_region(s)
    if s.positions and not s.start_region:
        box = np.array([np.minimum(p, box[0]).min(axis=0), np.maximum(p, box[1]).max(axis=0)])
    goals = place_swarm(s, table, rng, box)
    # The built-in scenario keeps its draws, and a few boxes hardly ever close a place off.
    if len(table) == 4 * s.random_boxes <= 4 * _FEW_BOXES:
        return goals
    regions = partial(regions_of, obstacles=table, clearance=s.kept.obstacle_clearance)
    own = regions(p)
    wrong = regions(goals) != own
    for _ in range(_REDRAWS):
        if not wrong.any():
            return goals
        drawn = place_swarm(s, table, rng, box)
        found = regions(drawn)
        if s.leaders < s.robots:
            # A linked swarm needs all its goals from one draw.
            goals, wrong = drawn, found != own
            continue
        for place, region in zip(drawn, found, strict=True):
            waiting = np.flatnonzero(wrong & (own == region))
            apart = np.linalg.norm(goals[~wrong] - place, axis=1).min(initial=np.inf)
            if len(waiting) and apart >= s.kept.robot_distance + spare_room(s):
                goals[waiting[0]], wrong[waiting[0]] = place, False
    if s.leaders < s.robots and wrong.any():
        return _shifted(s, table, p, box, rng)
    # A robot that is shut in stays where it is.
    return np.where(wrong[:, None], p, goals)


def _shifted(
    s: Scenario, table: Floats, p: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Draw each goal near its robot's start, and ever nearer, until all are within reach."""
    own = regions_of(p, table, s.kept.obstacle_clearance)
    for reach in np.ptp(box) * 0.8 ** np.arange(_REDRAWS):
        goals = place_swarm(s, table, rng, np.array([p - reach, p + reach]), "jitter")
        if (regions_of(goals, table, s.kept.obstacle_clearance) == own).all():
            return goals
    raise ScenarioError("goals: found none that the robots can reach; give them, or a start_region")
