"""Search and recall: cover new ground, then meet where only the leaders know.

The consensus value is the meeting point, with [0, 1] on each axis standing for ``arena`` to either
side of the start, and then the recall, 0 or 1. W-MSR keeps honest values among the honest ones, so
the least trace of a recall is a true one.
"""

import math

import numpy as np

from robust_swarm_env.tasks import (
    Bools,
    Floats,
    MetricStyle,
    Scenario,
    ScenarioError,
    Task,
    World,
    all_at,
    belief_arrows,
    can_be_drawn,
    goal_problems,
    kernel,
    markers,
    progress,
    room_at,
    steer,
)

_SECTORS = 8
# A robot counts the unseen cells up to this many cells away.
_LOOK = 4
_TRACE = 0.01
_REWARD_PER_CELL = 1.0
_CANDIDATES = 64
# The width of a robot's lane in a sweep, in metres.
_LANE = 0.8


def sweep(world: World) -> Floats:
    """Fly along a diagonal, side by side, and go to the goal once there is one."""
    s = world.scenario
    p = world.positions
    aside = (p[..., 0] - p[..., 1]) / np.sqrt(2)
    lanes = _LANE * (aside.argsort().argsort() - (s.robots - 1) / 2) + aside.mean(
        axis=1, keepdims=True
    )
    heading = np.zeros_like(p)
    heading[..., :2] = 1 + (lanes - aside).clip(-1, 1)[..., None] * [1, -1]
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return steer(s, world.velocities, np.where(has_goal, world.goals - p, heading))


def fan(world: World) -> Floats:
    """As ``sweep``, in a line as wide as the links allow.

    Its constants were tuned on the built-in scenario, by the cross-entropy method.
    """
    s = world.scenario
    p = world.positions
    unit = world.scenario.comm_range / 3
    offsets = (p - p.mean(axis=1, keepdims=True)) / (unit * np.sqrt(2))
    aside = offsets[..., 0] - offsets[..., 1]
    ahead = offsets[..., 0] + offsets[..., 1]
    leader, follower = (_centred_ranks(x) for x in np.split(aside, [s.leaders], axis=1))
    outward = np.interp(np.abs(follower), [0, 1, 2, 3, 5, 1005], [0, 2.25, 4, 4.6, 7.1, 1000])
    lanes = np.hstack([2.05 * leader, np.sign(follower) * outward])
    sideways = (1.8 * (lanes - aside)).clip(-2.5, 2.5)
    forward = 1 - (0.6 * ahead).clip(-2, 2)
    wanted = np.zeros_like(p)
    wanted[..., 0] = forward + sideways
    wanted[..., 1] = forward - sideways
    spreading = 2 * s.integrator.action_for((3 * wanted).clip(-1, 1), world.velocities)
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return np.where(has_goal, steer(s, world.velocities, world.goals - p), spreading.clip(-1, 1))


def _centred_ranks(values: Floats) -> Floats:
    return np.asarray(values.argsort().argsort() - (values.shape[1] - 1) / 2)


class Search(Task):
    """Cells are 1 m squares of the floor plan."""

    observation_size = _SECTORS + 1
    reads_scenario_keys = ("search_time", "arena", "goal_radius")
    metric_styles = {
        "cells": MetricStyle(".1f", ranks=True, merit="cells covered"),
        "astray": MetricStyle("%"),
    }
    named_scripts = {"sweep": sweep, "fan": fan}
    is_drawn_around_start = True

    @classmethod
    def baseline_script_name(cls, scenario: Scenario) -> str:
        return "fan" if scenario.observe_place else "sweep"

    def value_size(self, scenario: Scenario) -> int:
        return scenario.dimensions + 1

    def prepare_batch(self, world: World) -> None:
        worlds, n, d = world.positions.shape
        # The centre of the start, and the true meeting point as a value.
        self.centres, self._points = np.zeros((2, worlds, d))
        self._decoys = np.zeros((worlds, d + 1))
        self._cells = np.zeros(worlds)
        self._corners = np.zeros((worlds, 2))
        self._covered = np.zeros((worlds, 0, 0), bool)
        self._entered = np.zeros((worlds, n))

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s = world.scenario
        p = world.positions[index]
        middle = self.centres[index] = p.mean(axis=0)
        self._make_room(s, np.abs(p - middle)[:, :2].max())
        self._points[index], decoy = _meeting_points(world, index, middle, rng)
        self._corners[index] = np.floor(middle[:2]) - self._covered.shape[1] // 2
        self._decoys[index] = [*decoy, 1.0]
        self._covered[index] = False
        world.reference[index] = world.values[index] = [0.5] * s.dimensions + [0.0]
        one = slice(index, index + 1)
        given = world.positions[one], self._corners[one], self._covered[one]
        self._cells[index] = _enter(*given, np.ones(1, bool)).sum()

    def goals(self, world: World) -> Floats:
        recalled = is_recalled(world.values)[..., None]
        return np.where(recalled, as_point(world, world.values), world.positions)

    def advance_state(self, world: World) -> None:
        searching = ~is_recalled(world.reference)
        self._entered = _enter(world.positions, self._corners, self._covered, searching)
        self._cells += self._entered.sum(axis=1)

    def reward(self, world: World) -> Floats:
        s = world.scenario
        recalled = is_recalled(world.reference)[:, None]
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = progress(world, _true_point(world)) / math.sqrt(s.dimensions)
        return np.where(recalled, gained - s.dt, _REWARD_PER_CELL * self._entered)

    def update(self, world: World) -> None:
        over = world.time >= world.scenario.search_time - 1e-9
        world.reference[over, :-1] = self._points[over]
        world.reference[over, -1] = 1.0

    def done(self, world: World) -> Bools:
        there = all_at(world, _true_point(world), ~world.is_malicious)
        return np.asarray(there & is_recalled(world.reference))

    def observe(self, world: World) -> Floats:
        recalled = is_recalled(world.values)
        seen = _unseen(world.positions, self._corners, self._covered, _KERNEL)
        return np.concatenate([seen * ~recalled[..., None], recalled[..., None]], axis=2)

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        knowing = _knows(world)[:, ~world.is_malicious].mean(axis=1)
        return {"cells": self._cells, "astray": is_recalled(world.reference) * (1 - knowing)}

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        s = world.scenario
        centre = self.centres[index]
        knows = _knows(world)[index]
        cells = np.argwhere(self._covered[index]) + self._corners[index] + 0.5
        is_over = int(is_recalled(world.reference[index]))
        honest = knows[~world.is_malicious]
        colors = np.where(knows, markers.GOAL, markers.UNAWARE)
        reach = s.arena + s.goal_radius - 0.5
        shown = np.c_[cells, np.tile(centre[2:], (len(cells), 1))]
        found: list[markers.Marker] = [
            markers.RobotColors(
                np.where(world.is_malicious, markers.LIAR, colors).tolist(),
                {"knows the true point": markers.GOAL},
            ),
            belief_arrows(world, index),
            markers.Squares(cells, 1.0, "covered cell"),
            markers.Caption(f"{len(cells)} cells covered"),
            markers.Caption(
                f"recall: {honest.sum()} of {len(honest)} know the true point" if is_over else ""
            ),
            markers.View(np.r_[shown, [centre - reach, centre + reach]], 0.5, holds_robots=False),
        ]
        points = {"true meeting point": (_true_point(world), markers.GOAL)}
        if s.malicious:
            told = as_point(world, world.messages[:, s.malicious[:1]])
            points["the liar's false point"] = told, markers.LIAR
        for label, (point, color) in points.items():
            found.append(markers.Rings(point[index, :is_over], s.goal_radius, label, color, 6))
        return found

    def feasibility_problems(self, world: World) -> list[str]:
        s = world.scenario
        values = np.pad(self._points, ((0, 0), (0, 1)))[:, None]
        goals = as_point(world, values)[0].repeat(s.robots, axis=0)
        problems = goal_problems(world, goals, "goal_radius")
        if s.search_time > s.max_steps * s.dt:
            problems.append("search_time: the episode ends before the goal is made known")
        return problems

    def reference_epoch(self, world: World) -> int:
        return int(is_recalled(world.reference[0]))

    def decoy_value(self, world: World) -> Floats:
        return self._decoys

    def observed_time_span(self, scenario: Scenario) -> float:
        return scenario.search_time

    def _make_room(self, s: Scenario, spread: float) -> None:
        """Make the grid wide enough for wherever robots can get from a start of this spread."""
        half = math.ceil(spread + s.max_speed * min(s.search_time + s.dt, s.max_steps * s.dt)) + 2
        if half > 2000:
            raise ScenarioError("search_time: the robots could cover a field wider than 4 km")
        if (more := half - self._covered.shape[1] // 2) > 0:
            self._covered = np.pad(self._covered, ((0, 0), (more, more), (more, more)))
            self._corners -= more


def is_recalled(values: Floats) -> Bools:
    """Return whether each consensus value holds a recall."""
    return values[..., -1] > _TRACE


def as_point(world: World, values: Floats) -> Floats:
    """Return the meeting points for which values (worlds, robots, value size) stand."""
    offsets = (2 * values[..., :-1] - 1) * world.scenario.arena
    return np.asarray(world.task.centres[:, None] + offsets)


def _true_point(world: World) -> Floats:
    return as_point(world, world.reference[:, None])


def _knows(world: World) -> Bools:
    """Return which robots have heard the recall, and believe in a point near the true one."""
    offsets = as_point(world, world.values) - _true_point(world)
    is_near = np.einsum("bnd,bnd->bn", offsets, offsets) < world.scenario.goal_radius**2
    return np.asarray(is_near & is_recalled(world.values))


def _meeting_points(
    world: World, index: int, middle: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw the true point in the open, and a false one well apart from it, as values."""
    s = world.scenario
    values = rng.random((_CANDIDATES, s.dimensions))
    if s.altitude:
        heights = np.quantile(s.altitude, 0.3 + 0.4 * values[:, 2])
        values[:, 2] = ((heights - middle[2]) / s.arena + 1) / 2
    points = middle + (2 * values - 1) * s.arena
    usable = room_at(world, index, points) > s.tightened.obstacle_clearance + s.robot_distance
    usable &= can_be_drawn(world, index, points)
    if not usable.any():
        raise ScenarioError("arena: has no open place for a meeting point")
    truth = usable.argmax()
    apart = np.linalg.norm(points - points[truth], axis=1)
    return values[truth], values[np.minimum(apart, 2.5 * s.goal_radius).argmax()]


def _sector_weights() -> Floats:
    """Return (sectors, cells, cells): each near cell's share in each sector, by nearness."""
    x, y = np.mgrid[-_LOOK : _LOOK + 1, -_LOOK : _LOOK + 1]
    turns = np.arctan2(y, x) * _SECTORS / (2 * np.pi) - np.arange(_SECTORS)[:, None, None]
    shares = np.maximum(1 - np.abs((turns + _SECTORS / 2) % _SECTORS - _SECTORS / 2), 0)
    weights = shares * ((x != 0) | (y != 0)) / np.maximum(x * x + y * y, 1)
    return np.asarray(weights / weights.sum(axis=(1, 2), keepdims=True))


_KERNEL = np.ascontiguousarray(_sector_weights().transpose(1, 2, 0))


@kernel
def _enter(positions: Floats, corners: Floats, covered: Bools, counting: Bools) -> Floats:
    """Mark the robots' cells, and return which robots entered a new one."""
    entered = np.zeros(positions.shape[:2])
    for w in range(len(positions)):
        for i in range(positions.shape[1] if counting[w] else 0):
            x = positions[w, i, 0] - corners[w, 0]
            y = positions[w, i, 1] - corners[w, 1]
            if min(x, y) >= 0 and max(x, y) < covered.shape[1]:
                entered[w, i] = not covered[w, int(x), int(y)]
                covered[w, int(x), int(y)] = True
    return entered


@kernel
def _unseen(positions: Floats, corners: Floats, covered: Bools, weights: Floats) -> Floats:
    shares = np.ones((*positions.shape[:2], _SECTORS))
    size = covered.shape[1]
    for w in range(len(positions)):
        for i in range(positions.shape[1]):
            left = math.floor(positions[w, i, 0] - corners[w, 0]) - _LOOK
            bottom = math.floor(positions[w, i, 1] - corners[w, 1]) - _LOOK
            for x in range(max(left, 0), min(left + len(weights), size)):
                for y in range(max(bottom, 0), min(bottom + len(weights), size)):
                    for sector in range(_SECTORS if covered[w, x, y] else 0):
                        shares[w, i, sector] -= 2 * weights[x - left, y - bottom, sector]
    return shares
