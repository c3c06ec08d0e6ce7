"""Relay: only leaders know the goal, and it moves on when the swarm reaches it.

The goal is the consensus value, with [0, 1] on each axis standing for [-arena, arena]. A follower
steers by its own estimate, so it is only as right as the network lets it be.
"""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import markers
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .base import Task, progress
from .feasibility import goal_problems
from .goals import all_at, belief_arrows, can_be_drawn, room_at

_CANDIDATES = 256


class Relay(Task):
    """The reward is the time that a robot loses on its way to the true goal."""

    reads_scenario_keys = ("relay_goals", "goal_radius", "arena")
    is_drawn_around_start = True

    def value_size(self, scenario: Scenario) -> int:
        return scenario.dimensions

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        worlds = len(world.steps)
        self._route = np.zeros((worlds, s.relay_goals, s.dimensions))
        self._reached = np.zeros(worlds, dtype=np.int64)

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s = world.scenario
        given = self.given_goal_points
        place = world.positions[index].mean(axis=0)
        world.values[index] = _as_value(s, world.positions[index])
        for leg in range(s.relay_goals):
            place = _next_goal(world, index, place, rng) if given is None else given[leg]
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
        self._reached += all_at(world, as_place(s, world.reference)[:, None], world.is_awaited)
        self._aim(world)

    def stages_passed(self, world: World) -> int:
        return min(int(self._reached[0]), world.scenario.relay_goals)

    def set_stage(self, world: World, stage: int) -> None:
        self._reached[0] = stage
        self._aim(world)

    def _aim(self, world: World) -> None:
        s = world.scenario
        legs = np.minimum(self._reached, s.relay_goals - 1)
        world.reference[:] = _as_value(s, self._route[np.arange(len(legs)), legs])

    def done(self, world: World) -> Bools:
        return self._reached >= world.scenario.relay_goals

    def given_goal_count(self, scenario: Scenario) -> int:
        return scenario.relay_goals

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        s = world.scenario
        return [
            belief_arrows(world, index),
            markers.Rings(as_place(s, world.reference[index])[None], s.goal_radius, "goal"),
            markers.View(np.zeros((1, s.dimensions)), s.arena),
        ]

    def feasibility_problems(self, world: World) -> list[str]:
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
    s = world.scenario
    headings = directions(rng.normal(size=(_CANDIDATES, s.dimensions)))
    goals = place + headings * s.goal_radius * rng.uniform(3, 4, (_CANDIDATES, 1))
    room = room_at(world, index, goals)
    usable = (room > s.goal_radius / 2) & (np.abs(goals).max(axis=1) < s.arena - s.goal_radius)
    usable &= can_be_drawn(world, index, goals)
    if s.altitude:
        usable &= (goals[:, 2] > s.altitude[0]) & (goals[:, 2] < s.altitude[1])
    if not usable.any():
        raise ScenarioError("arena: has no room for a next goal; enlarge it or lower goal_radius")
    return np.asarray(goals[usable.argmax()])
