"""Navigate: each robot has a goal of its own."""

import math

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import markers
from robust_swarm_env.world.guides import Guides
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

from .base import Task, progress
from .feasibility import goal_problems
from .goals import all_at, is_at, room_at
from .own_goals import draw_goals, later_goals
from .right_of_way import RightOfWay

# A robot that nears its goal at less than this share of max_speed is stalled.
_STALLED = 0.25
# The past fades over the time that it takes to fly this many robot_distance.
_BRIEF, _LONG = 2.0, 10.0
# A draw of the noise input lasts for this many robot_distance. It shows once a robot was stalled
# for this share of its long past, and in full at twice that.
_HOLD, _RESTLESS = 3.0, 0.3


class Navigate(Task):
    """The reward is the time that a robot loses; at its goal it loses none.

    A robot also observes its own recent past, without which it could not tell that it is stuck.
    With ``observe_dice`` it then sees random numbers too, so a fixed policy can try new ways out.

    Args:
        right_of_way: whether a robot in the way of one that has waited longer is given a point out
            of that way, in place of its goal.
    """

    reads_scenario_keys = ("goals", "goals_each", "goal_radius", "observe_route", "observe_dice")
    metric_styles = {
        "goals_an_hour": MetricStyle(".1f", ranks=True, merit="goals an hour"),
        "arrived": MetricStyle("%", ranks=True),
    }
    is_for_crowds = True
    right_of_way = False

    def __init__(self, right_of_way: bool = False) -> None:
        self.right_of_way = right_of_way

    @classmethod
    def baseline_script_name(cls, scenario: Scenario) -> str:
        return "sidestep"

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        each = world.positions.shape[:2]
        self.observation_size = s.dimensions * (1 + s.observe_dice) + 2
        self._goals, self._aims = np.zeros((2, *world.positions.shape))
        self._reached = np.zeros(each, np.int64)
        self._there = np.zeros(each, bool)
        self._lengths, self._gained = np.zeros((2, *each))
        self._past = np.zeros((*each, s.dimensions + 2))
        self._guides = Guides(world)
        self._traffic = RightOfWay(world) if self.right_of_way else None
        # For each world: the goals that come later, drawn for all robots at once, and their source.
        self._rounds: dict[int, tuple[list[Floats], np.random.Generator]] = {}

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s = world.scenario
        table = world.obstacles[index]
        given = self.given_goal_points
        if s.goals or given is not None:
            goals = np.array(s.goals) if given is None else given
            if (room := room_at(world, index, goals)).min() < -s.goal_radius:
                raise ScenarioError(f"goals[{room.argmin()}]: is inside an obstacle")
        else:
            goals = draw_goals(s, table, world.positions[index], rng)
        self._goals[index] = goals
        self._reached[index] = 0
        self._past[index] = 0.0
        if self._traffic:
            self._traffic.forget(index)
        if s.goals_each > 1:
            self._rounds[index] = [goals], np.random.default_rng(rng.integers(2**63))
        if s.observe_route:
            self._guides.forget(index)
            aims, lengths = self._guides.follow(world, self._goals, index)
            self._aims[index] = aims[index]
            self._lengths[index] = lengths[index]

    def goals(self, world: World) -> Floats:
        aims = self._aims if world.scenario.observe_route else self._goals
        return self._traffic.aims(world, aims) if self._traffic else aims

    def advance_state(self, world: World) -> None:
        s = world.scenario
        before = self._lengths
        diagonal = np.sqrt(s.dimensions)
        if s.observe_route:
            self._aims, self._lengths = self._guides.follow(world, self._goals)
            # A new route may be much longer or shorter.
            self._gained = ((before - self._lengths) / s.max_speed).clip(
                -diagonal * s.dt, diagonal * s.dt
            )
        else:
            self._gained = progress(world, self._goals)
        self._there = is_at(world, self._goals)

    def reward(self, world: World) -> Floats:
        s = world.scenario
        # A diagonal is faster than max_speed; waiting must never pay.
        return np.asarray(self._gained / np.sqrt(s.dimensions) - s.dt * ~self._there)

    def update(self, world: World) -> None:
        s = world.scenario
        there = self._there
        stalled = ~there & (self._gained < _STALLED * s.dt)
        if self._traffic:
            self._traffic.note(stalled, there)
        now = np.dstack([world.velocities / s.max_speed, stalled, stalled])
        spans = np.array([_BRIEF] * (s.dimensions + 1) + [_LONG]) * s.robot_distance / s.max_speed
        self._past += np.minimum(s.dt / spans, 1) * (now - self._past)
        self._reached += there & (self._reached < s.goals_each)
        if s.goals_each > 1:
            self._hand_out(world, there & (self._reached < s.goals_each))

    def _hand_out(self, world: World, robots: Bools) -> None:
        """Give some robots their next goals."""
        s = world.scenario
        for index, robot in np.argwhere(robots).tolist():
            rounds, rng = self._rounds[index]
            if len(rounds) == self._reached[index, robot]:
                rounds.append(later_goals(s, world.obstacles[index], rounds, rng))
            self._goals[index, robot] = rounds[self._reached[index, robot]][robot]
        if s.observe_route and robots.any():
            worlds = np.asarray(robots.any(axis=1))
            self._aims, self._lengths = self._guides.follow(world, self._goals, worlds)

    def observe(self, world: World) -> Floats:
        s = world.scenario
        if not s.observe_dice:
            return self._past
        hold = math.ceil(_HOLD * s.robot_distance / s.max_speed / s.dt)
        noise = 2 * world.noise(s.dimensions, stream=-9, hold=hold) - 1
        return np.dstack([self._past, noise * (self._past[..., -1:] / _RESTLESS - 1).clip(0, 1)])

    def done(self, world: World) -> Bools:
        s = world.scenario
        steered = world.is_awaited
        there = all_at(world, self._goals, steered)
        return (
            there
            if s.goals_each == 1
            else there & (self._reached[:, steered] == s.goals_each).all(axis=1)
        )

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        s = world.scenario
        reached = self._reached[:, world.is_awaited]
        metrics = {"arrived": (reached == s.goals_each).mean(axis=1)}
        if s.goals_each > 1:
            metrics["goals_an_hour"] = 3600 * reached.sum(axis=1) / np.maximum(world.time, s.dt)
        return metrics

    def given_goal_count(self, scenario: Scenario) -> int:
        return scenario.robots

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        s = world.scenario
        goals = self._goals[index]
        return [
            markers.Lines(np.stack([world.positions[index], goals], axis=1)),
            markers.Rings(goals, s.goal_radius, "goal", width=2),
            markers.Caption(
                f"{self._reached[index].sum()} goals reached" if s.goals_each > 1 else ""
            ),
            markers.View(goals),
        ]

    def feasibility_problems(self, world: World) -> list[str]:
        return goal_problems(world, self._goals[0], "goals")
