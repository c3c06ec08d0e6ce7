"""Search and recall: cover new ground, then meet where only the leaders know.

The consensus value is the meeting point, with [0, 1] on each axis standing for ``arena`` to either
side of the start, and then the recall, 0 or 1. W-MSR keeps honest values among the honest ones, so
the least trace of a recall is a true one.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.state import World

from .base import Task, progress
from .feasibility import goal_problems
from .goals import all_at, can_be_drawn

_SECTORS = 8
# A robot counts the unseen cells up to this many cells away.
_LOOK = 4
_TRACE = 0.01
_REWARD_PER_CELL = 1.0
_CANDIDATES = 64


class Search(Task):
    """Cells are 1 m squares of the floor plan."""

    observation_size = _SECTORS + 1
    _is_around_start = True

    def __init__(self) -> None:
        self._cells = np.zeros(0)
        self._points = np.zeros((0, 0))

    def value_size(self, scenario: Scenario) -> int:
        return scenario.dimensions + 1

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        s, p, notes = world.scenario, world.positions[index], world._notes
        middle = p.mean(axis=0)
        self._make_room(world, np.abs(p - middle)[:, :2].max())
        truth, decoy = _meeting_points(world, index, middle, rng)
        notes["start"][index], self._points[index] = middle, truth
        notes["corner"][index] = np.floor(middle[:2]) - notes["covered"].shape[1] // 2
        notes["decoy"][index] = [*decoy, 1.0]
        world.reference[index] = world.values[index] = [0.5] * s.dimensions + [0.0]
        notes["covered"][index] = False
        one = slice(index, index + 1)
        entered = _enter(
            world.positions[one], notes["corner"][one], notes["covered"][one], np.ones(1, bool)
        )
        self._cells[index] = entered.sum()

    def goals(self, world: World) -> Floats:
        return np.where(
            is_recalled(world.values)[..., None], as_point(world, world.values), world.positions
        )

    def reward(self, world: World) -> Floats:
        s, notes, searching = world.scenario, world._notes, ~is_recalled(world.reference)
        entered = _enter(world.positions, notes["corner"], notes["covered"], searching)
        self._cells += entered.sum(axis=1)
        # A diagonal is faster than max_speed; waiting must never pay.
        gained = progress(world, as_point(world, world.reference[:, None])) / math.sqrt(
            s.dimensions
        )
        return np.where(searching[:, None], _REWARD_PER_CELL * entered, gained - s.dt)

    def update(self, world: World) -> None:
        over = world.time >= world.scenario.search_time - 1e-9
        world.reference[over, :-1], world.reference[over, -1] = self._points[over], 1.0

    def done(self, world: World) -> Bools:
        there = all_at(world, as_point(world, world.reference[:, None]), ~world.is_malicious)
        return np.asarray(there & is_recalled(world.reference))

    def _faults(self, world: World) -> list[str]:
        s, point = (
            world.scenario,
            as_point(world, np.pad(self._points, ((0, 0), (0, 1)))[:, None])[0],
        )
        faults = goal_problems(world, point.repeat(s.robots, axis=0), "goal_radius")
        if s.search_time > s.max_steps * s.dt:
            faults.append("search_time: the episode ends before the goal is made known")
        return faults

    def observe(self, world: World) -> Floats:
        recalled = is_recalled(world.values)
        seen = _unseen(world.positions, world._notes["corner"], world._notes["covered"], _KERNEL)
        return np.concatenate([seen * ~recalled[..., None], recalled[..., None]], axis=2)

    def _figures(self, world: World) -> dict[str, Floats]:
        knows = self._near_truth(world, as_point(world, world.values))
        knows &= is_recalled(world.values[:, ~world.is_malicious])
        return {
            "cells": self._cells.copy(),
            "astray": is_recalled(world.reference) * (1 - knows.mean(axis=1)),
        }

    def _near_truth(self, world: World, points: Floats) -> Bools:
        offsets = points[:, ~world.is_malicious] - as_point(world, world.reference[:, None])
        return np.asarray(
            np.einsum("bnd,bnd->bn", offsets, offsets) < world.scenario.goal_radius**2
        )

    def _make_room(self, world: World, spread: float) -> None:
        """Make the grid wide enough for wherever robots can get from a start of this spread."""
        s, notes, worlds = world.scenario, world._notes, len(world.steps)
        if "covered" not in notes:
            self._cells, self._points = np.zeros(worlds), np.zeros((worlds, s.dimensions))
            notes["start"], notes["corner"] = (
                np.zeros((worlds, s.dimensions)),
                np.zeros((worlds, 2)),
            )
            notes["decoy"], notes["covered"] = 0 * world.reference, np.zeros((worlds, 0, 0), bool)
        half = math.ceil(spread + s.max_speed * min(s.search_time + s.dt, s.max_steps * s.dt)) + 2
        if half > 2000:
            raise ScenarioError("search_time: the robots could cover a field wider than 4 km")
        if (more := half - notes["covered"].shape[1] // 2) > 0:
            notes["covered"] = np.pad(notes["covered"], ((0, 0), (more, more), (more, more)))
            notes["corner"] -= more


def is_recalled(values: Floats) -> Bools:
    """Return whether each consensus value holds a recall."""
    return values[..., -1] > _TRACE


def as_point(world: World, values: Floats) -> Floats:
    """Return the meeting points for which values (worlds, robots, value size) stand."""
    offsets = (2 * values[..., :-1] - 1) * world.scenario.arena
    return np.asarray(world._notes["start"][:, None] + offsets)


def _meeting_points(
    world: World, index: int, middle: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw the true point in the open, and a false one well apart from it, as values."""
    s, obstacles = world.scenario, world.obstacles[index]
    values = rng.random((_CANDIDATES, s.dimensions))
    if s.altitude:
        heights = np.quantile(s.altitude, 0.3 + 0.4 * values[:, 2])
        values[:, 2] = ((heights - middle[2]) / s.arena + 1) / 2
    points = middle + (2 * values - 1) * s.arena
    usable = (
        clearances(points, obstacles, solid_rows(s))
        > s.tightened.obstacle_clearance + s.robot_distance
    )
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
def _enter(positions: Floats, corners: Floats, covered: Bools, counting: Bools) -> Array:
    """Mark the robots' cells, and return which robots entered a new one."""
    entered = np.zeros(positions.shape[:2])
    for w in range(len(positions)):
        for i in range(positions.shape[1] if counting[w] else 0):
            x, y = positions[w, i, 0] - corners[w, 0], positions[w, i, 1] - corners[w, 1]
            if min(x, y) >= 0 and max(x, y) < covered.shape[1]:
                entered[w, i], covered[w, int(x), int(y)] = not covered[w, int(x), int(y)], True
    return entered


@kernel
def _unseen(positions: Floats, corners: Floats, covered: Bools, weights: Floats) -> Floats:
    shares, size = np.ones((*positions.shape[:2], _SECTORS)), covered.shape[1]
    for w in range(len(positions)):
        for i in range(positions.shape[1]):
            left = math.floor(positions[w, i, 0] - corners[w, 0]) - _LOOK
            bottom = math.floor(positions[w, i, 1] - corners[w, 1]) - _LOOK
            for x in range(max(left, 0), min(left + len(weights), size)):
                for y in range(max(bottom, 0), min(bottom + len(weights), size)):
                    for sector in range(_SECTORS if covered[w, x, y] else 0):
                        shares[w, i, sector] -= 2 * weights[x - left, y - bottom, sector]
    return shares


# The width of a robot's lane in a sweep, in metres.
_LANE = 0.8


def sweep(world: World) -> Floats:
    """For ``search``: fly along a diagonal, side by side, and go to the goal once there is one."""
    s, p = world.scenario, world.positions
    aside = (p[..., 0] - p[..., 1]) / np.sqrt(2)
    lanes = _LANE * (aside.argsort().argsort() - (s.robots - 1) / 2) + aside.mean(
        axis=1, keepdims=True
    )
    heading = np.zeros_like(p)
    heading[..., :2] = 1 + (lanes - aside).clip(-1, 1)[..., None] * [1, -1]
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return steer(s, world.velocities, np.where(has_goal, world.goals - p, heading))


def fan(world: World) -> Floats:
    """For ``search``: as ``sweep``, in a line as wide as the links allow.

    Its constants were tuned on the built-in scenario, by the cross-entropy method.
    """
    s, p, unit = world.scenario, world.positions, world.scenario.comm_range / 3
    offsets = (p - p.mean(axis=1, keepdims=True)) / (unit * np.sqrt(2))
    aside, ahead = offsets[..., 0] - offsets[..., 1], offsets[..., 0] + offsets[..., 1]
    leader, follower = (_centred_ranks(x) for x in np.split(aside, [s.leaders], axis=1))
    outward = np.interp(np.abs(follower), [0, 1, 2, 3, 5, 1005], [0, 2.25, 4, 4.6, 7.1, 1000])
    lanes = np.hstack([2.05 * leader, np.sign(follower) * outward])
    sideways, forward = (1.8 * (lanes - aside)).clip(-2.5, 2.5), 1 - (0.6 * ahead).clip(-2, 2)
    wanted = np.zeros_like(p)
    wanted[..., 0], wanted[..., 1] = forward + sideways, forward - sideways
    spreading = 2 * (
        (3 * wanted).clip(-1, 1) - s.is_double_integrator * world.velocities / s.max_speed
    )
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return np.where(has_goal, steer(s, world.velocities, world.goals - p), spreading.clip(-1, 1))


def _centred_ranks(values: Floats) -> Floats:
    return np.asarray(values.argsort().argsort() - (values.shape[1] - 1) / 2)
