"""Relay: only leaders know the goal, and it moves on when the swarm reaches it.

The goal is the consensus value, with [0, 1] on each axis standing for [-arena, arena]. A follower
steers by its own estimate, so it is only as right as the network lets it be.
"""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .base import Task, progress
from .feasibility import goal_problems
from .goals import all_at, can_be_drawn

_CANDIDATES = 256


class Relay(Task):
    """The reward is the time that a robot loses on its way to the true goal."""

    _is_around_start = True

    def __init__(self) -> None:
        self._route = np.zeros((0, 0, 0))
        self._reached = np.zeros(0, dtype=np.int64)

    def value_size(self, scenario: Scenario) -> int:
        return scenario.dimensions

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s = world.scenario
        if len(self._reached) != len(world.steps):
            self._route = np.zeros((len(world.steps), s.relay_goals, s.dimensions))
            self._reached = np.zeros(len(world.steps), dtype=np.int64)
        place = world.positions[index].mean(axis=0)
        world.values[index] = _as_value(s, world.positions[index])
        for leg in range(s.relay_goals):
            place = (
                _next_goal(world, index, place, rng) if self._given is None else self._given[leg]
            )
            self._route[index, leg] = place
        self._reached[index] = 0
        world.reference[index] = _as_value(s, self._route[index, 0])

    def goals(self, world: World) -> Floats:
        return as_place(world.scenario, world.values)

    def reward(self, world: World) -> Floats:
        s = world.scenario
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = progress(world, as_place(s, world.reference)[:, None]) / np.sqrt(s.dimensions)
        return np.asarray(gained - s.dt)

    def update(self, world: World) -> None:
        s = world.scenario
        self._reached += all_at(world, as_place(s, world.reference)[:, None], world.is_controlled)
        self._skip_to(world, 0)

    def _leg(self, world: World) -> int:
        return min(int(self._reached[0]), world.scenario.relay_goals)

    def _skip_to(self, world: World, leg: int) -> None:
        s = world.scenario
        self._reached[0] = max(self._reached[0], leg)
        legs = np.minimum(self._reached, s.relay_goals - 1)
        world.reference[:] = _as_value(s, self._route[np.arange(len(legs)), legs])

    def done(self, world: World) -> Bools:
        return self._reached >= world.scenario.relay_goals

    def _goal_count(self, scenario: Scenario) -> int:
        return scenario.relay_goals

    def _faults(self, world: World) -> list[str]:
        return goal_problems(
            world, self._route[0, :1].repeat(world.scenario.robots, 0), "goal_radius"
        )


def as_place(scenario: Scenario, values: Floats) -> Floats:
    """Return the points for which consensus values stand."""
    return (2 * values - 1) * scenario.arena


def _as_value(scenario: Scenario, places: Floats) -> Floats:
    return (places / scenario.arena + 1) / 2


def _next_goal(world: World, index: int, place: Floats, rng: np.random.Generator) -> Floats:
    """Draw a goal in the open, three to four goal radii from ``place``."""
    s, obstacles = world.scenario, world.obstacles[index]
    headings = directions(rng.normal(size=(_CANDIDATES, s.dimensions)))
    goals = place + headings * s.goal_radius * rng.uniform(3, 4, (_CANDIDATES, 1))
    room = clearances(goals, obstacles, solid_rows(s))
    usable = (room > s.goal_radius / 2) & (np.abs(goals).max(axis=1) < s.arena - s.goal_radius)
    usable &= can_be_drawn(world, index, goals)
    if s.altitude:
        usable &= (goals[:, 2] > s.altitude[0]) & (goals[:, 2] < s.altitude[1])
    if not usable.any():
        raise ScenarioError("arena: has no room for a next goal; enlarge it or lower goal_radius")
    return np.asarray(goals[usable.argmax()])
