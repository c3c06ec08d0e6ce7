"""Escort: keep watch over a disc around a target that wanders, and that only the leaders see.

The swarm wants to spread wide, and followers know the target only through the network. The
consensus value is its place on the floor, with [0, 1] for ``arena`` to either side of the start.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import kernel, over_worlds
from robust_swarm_env._support.schema import NonNegative, Positive
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env._support.vectors import at
from robust_swarm_env.network.consensus import uncertainty_of
from robust_swarm_env.network.inbox import NOBODY, neighbors_of
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import Solids, solid_rows
from robust_swarm_env.world import markers
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.obstacle_index import (
    NO_OBSTACLE,
    ObstacleIndexes,
    index_in,
    is_clear,
    is_inside,
    nearest,
)
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.routes import plan_route
from robust_swarm_env.world.state import World

from ._surround import SCARCE_LINKS, UNSHIELDED, Gains, surround_with
from .base import Task
from .goals import can_be_drawn, room_at
from .travel import middle_robot

# The disc is judged at the points of a lattice, with this many to its radius.
_POINTS = 14
_OUTSIDE = -1
_UNSEEN = 0
# The target's legs are this many metres long, and turn by about this many radians.
_LEG, _TURN, _CANDIDATES = (3.0, 7.0), 0.9, 32
# An estimate's velocity is its mean over about this many seconds: once steady, and once quick.
_MEMORIES = np.array([2.0, 2.0, 0.6, 0.6])
# What a robot loses in a second, for each radius that it is outside the disc.
_STRAYING = 1.0
_DIRECTIONS = 16
# A robot whose estimate is off by this share of the radius is drawn as lost.
_LOST = 0.5
_MOST_STEPS = 10_000_000
# In metres.
_LONGEST_PATH = 600_000


def surround(world: World, gains: Gains = Gains()) -> Floats:  # noqa: B008
    """Move with the estimate, and toward what no neighbour sees. Elsewhere, head for the goal."""
    if not isinstance(world.task, Escort):
        return steer(world.scenario, world.velocities, world.goals - world.positions)
    return surround_with(gains, world)


@dataclass(eq=False)
class Escort(Task):
    """A robot earns the area that it alone sees, less a little for being outside the disc.

    Args:
        radius: of the disc, in metres.
        sight: how far a robot sees. Obstacles block its view.
        target_speed: in m/s.
        target_noise: the most that a leader's measurement is off on each axis, in metres.
    """

    radius: Positive = 7.0
    sight: Positive = 1.4
    target_speed: NonNegative = 0.6
    target_noise: NonNegative = 0.1

    observation_size = 14
    default_shield_name = "minimal"
    reads_scenario_keys = ("arena",)
    metric_styles = {"watched": MetricStyle("%", ranks=True, merit="watched")}
    named_scripts = {
        "surround": surround,
        "surround-v1": partial(surround, gains=SCARCE_LINKS),
        "surround-unshielded": partial(surround, gains=UNSHIELDED),
    }
    is_drawn_around_start = True

    def __post_init__(self) -> None:
        if not (min(self.radius, self.sight) > 0 <= min(self.target_speed, self.target_noise)):
            raise ValueError("radius and sight must be above 0, and the other settings at least 0")

    @classmethod
    def baseline_script_name(cls, scenario: Scenario) -> str:
        return "surround" if scenario.channel == "none" else "surround-v1"

    def _require_usable_size(self, s: Scenario) -> None:
        """The target's whole path is drawn at each reset."""
        if s.max_steps > _MOST_STEPS:
            raise ScenarioError(f"max_steps: escort allows at most {_MOST_STEPS:,}")
        if (walked := self.target_speed * s.dt * s.max_steps) > _LONGEST_PATH:
            raise ScenarioError(
                f"target_speed: the target would walk {walked:.3g} m in an episode, and the most "
                f"is {_LONGEST_PATH:,}; lower it, or max_steps"
            )

    def value_size(self, scenario: Scenario) -> int:
        return 2

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        worlds, n, d = world.positions.shape
        self._require_usable_size(s)
        self._width = 2 * s.arena
        self.reference_speed = self.target_speed / self._width
        self.reference_noise = self.target_noise / self._width
        # The centre of the start, and the target's place at each step.
        self._centres = np.zeros((worlds, d))
        self._paths = np.zeros((worlds, s.max_steps + 1, 2))
        self._believed = np.zeros((worlds, n, 2))
        self._drift = np.zeros((worlds, n, 4))
        # How many honest robots see each point, and the share of a full view that is each one's.
        self._counts = np.zeros((worlds, 2 * _POINTS + 1, 2 * _POINTS + 1), np.int64)
        self._alone = np.zeros((worlds, n))
        self._now, self._sum, self._steps = np.zeros((3, worlds))

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        centre = self._centres[index] = middle_robot(world.positions[index])
        self._paths[index] = self._wander(world, index, rng)
        world.reference[index] = world.values[index] = 0.5
        self._believed[index] = centre[:2]
        self._drift[index] = 0.0
        self._sum[index] = self._steps[index] = 0
        _watch(index, index + 1, *self._scene(world))

    def targets(self, world: World, ahead: int = 0) -> Floats:
        """Return where the target truly is: (B, 2). Past its path's end it walks that back."""
        last = self._paths.shape[1] - 1
        steps = last - np.abs((world.steps + ahead) % (2 * last) - last)
        return np.asarray(self._paths[np.arange(len(steps)), steps])

    def places(self, values: Floats) -> Floats:
        """Return the points on the floor for which values (B, any, 2) stand."""
        return np.asarray(self._centres[:, None, :2] + (values - 0.5) * self._width)

    def goals(self, world: World) -> Floats:
        goals = np.empty(world.positions.shape)
        goals[..., :2] = self.places(world.values)
        goals[..., 2:] = self._centres[:, None, 2:]
        return goals

    def advance_state(self, world: World) -> None:
        over_worlds(_watch, len(world.steps), *self._scene(world))
        self._sum += self._now
        self._steps += 1

    def reward(self, world: World) -> Floats:
        offsets = world.positions[..., :2] - self.targets(world)[:, None]
        outside = np.sqrt(np.einsum("bnd,bnd->bn", offsets, offsets)) / self.radius - 1
        return np.asarray(world.scenario.dt * (self._alone - _STRAYING * outside.clip(0, 1)))

    def update(self, world: World) -> None:
        world.reference[:] = 0.5 + (self.targets(world) - self._centres[:, :2]) / self._width
        dt = world.scenario.dt
        believed = self.places(world.values)
        velocity = np.tile((believed - self._believed) / dt, 2)
        self._drift += np.minimum(dt / _MEMORIES, 1) * (velocity - self._drift)
        self._believed = believed

    def observe(self, world: World) -> Floats:
        """``docs/environments.md`` lists the entries."""
        s = world.scenario
        seen = np.empty((*world.positions.shape[:2], self.observation_size))
        offsets = world.positions[..., :2] - self.places(world.values)
        seen[..., :2] = offsets / (self.radius + self.sight)
        seen[..., 2] = np.sqrt(np.einsum("bnd,bnd->bn", offsets, offsets)) / self.radius - 1
        seen[..., 3:7] = self._drift / s.max_speed
        seen[..., 7] = np.minimum(uncertainty_of(world) * self._width / self.radius, 1)
        linked = neighbors_of(world, np.ones(len(seen), bool))
        sizes = float(self.radius), float(self.sight), s.comm_range
        over_worlds(_surroundings, len(seen), world.positions, offsets, linked, *sizes, seen)
        return seen

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        return {"watched": np.where(self._steps, self._sum / np.maximum(self._steps, 1), self._now)}

    def decoy_value(self, world: World) -> Floats:
        """A point well behind the target."""
        heading = directions(self.targets(world, ahead=1) - self.targets(world))
        return np.asarray(world.reference - 2 * self.radius * heading / self._width)

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        def placed(points: Floats) -> Floats:
            return np.hstack([points, np.tile(self._centres[index, 2:], (len(points), 1))])

        target = self.targets(world)[index]
        honest = ~world.is_malicious
        cell = self.radius / _POINTS
        believed = self.places(world.values)[index]
        watched = target + cell * (np.argwhere(self._counts[index] > _UNSEEN) - _POINTS)
        is_lost = np.linalg.norm(believed - target, axis=1) > _LOST * self.radius
        colors = np.where(honest, np.where(is_lost, markers.UNAWARE, markers.GOAL), markers.LIAR)
        path = placed(self._paths[index])
        lost = (is_lost & honest).sum()
        found: list[markers.Marker] = [
            markers.RobotColors(colors.tolist(), {"knows where the target is": markers.GOAL}),
            markers.Squares(watched, 1.2 * cell, "watched"),
            markers.Rings(placed(believed[honest]), cell / 3, "a robot's belief", "#22272e", 2),
            markers.Rings(placed(target[None]), cell, "target, and its disc", "#0969da", 12),
            markers.Rings(placed(target[None]), self.radius, color="#0969da"),
            markers.Caption(f"{self._now[index]:.0%} watched"),
            markers.Caption(f"{lost} lost the target" if lost else ""),
            markers.View(path, self.radius, holds_robots=False),
        ]
        if world.scenario.malicious:
            told = placed(self.places(world.messages)[index, world.is_malicious])
            found.append(markers.Rings(told, cell, "the liar's claim", markers.LIAR))
        return found

    def feasibility_problems(self, world: World) -> list[str]:
        too_fast = self.target_speed >= world.scenario.max_speed
        return ["target_speed: the target is at least as fast as max_speed"] if too_fast else []

    def _scene(self, world: World) -> tuple[Any, ...]:
        centres = np.concatenate([self.targets(world), self._centres[:, 2:]], axis=1)
        where = world.positions, centres, world.obstacle_indexes, solid_rows(world.scenario)
        sizes = float(self.radius), float(self.sight)
        return *where, world.is_malicious, *sizes, self._counts, self._alone, self._now

    def _wander(self, world: World, index: int, rng: np.random.Generator) -> Floats:
        """Draw the target's place at each step: legs within the arena, round the obstacles."""
        s = world.scenario
        centre = self._centres[index]
        table = world.obstacles[index]
        walked = self.target_speed * s.dt * np.arange(s.max_steps + 1)
        points = [centre]
        along = [0.0]
        heading = rng.uniform(0, 2 * np.pi)
        while along[-1] < walked[-1]:
            # Later candidates turn further and are shorter, for when the first do not fit.
            spread = np.linspace(1, 4, _CANDIDATES)
            headings = heading + _TURN * spread * rng.normal(size=_CANDIDATES)
            lengths = rng.uniform(*_LEG, _CANDIDATES) / spread
            ends = np.tile(points[-1], (_CANDIDATES, 1))
            ends[:, :2] += lengths[:, None] * np.c_[np.cos(headings), np.sin(headings)]
            fits = np.abs(ends - centre).max(axis=1) < s.arena
            if len(table):
                fits &= room_at(world, index, ends) > s.tightened.obstacle_clearance
                fits &= can_be_drawn(world, index, ends)
            end = ends[fits.argmax()]
            heading = headings[fits.argmax()]
            leg = plan_route(s, table, points[-1], end) if len(table) else end[None]
            if leg is None or not fits.any():
                break
            for point in leg:
                along.append(along[-1] + float(np.linalg.norm((point - points[-1])[:2], axis=0)))
                points.append(point)
        corners = np.array(points)
        return np.stack([np.interp(walked, along, corners[:, axis]) for axis in (0, 1)], axis=1)


@kernel
def _watch(
    first: int,
    last: int,
    positions: Floats,
    targets: Floats,
    indexes: ObstacleIndexes,
    solids: Solids,
    is_malicious: Bools,
    radius: float,
    sight: float,
    counts: Ints,
    alone: Floats,
    watched: Floats,
) -> None:
    """Count who sees each point of the disc that lies in no obstacle."""
    cell = radius / _POINTS
    side = 2 * _POINTS + 1
    in_view = math.pi * (sight / cell) ** 2
    # Each robot's visible points, by their place in the lattice.
    views = np.empty((positions.shape[1], min(int(2 * sight / cell) + 2, side) ** 2), np.int64)
    sizes = np.empty(positions.shape[1], np.int64)
    for w in range(first, last):
        obstacles = index_in(indexes, w)
        count = counts[w].reshape(-1)
        cx, cy, cz = at(targets, w)
        left = cx - radius
        bottom = cy - radius
        is_open = len(obstacles.table) == 0
        for x in range(side):
            for y in range(side):
                point = left + x * cell, bottom + y * cell, cz
                is_in = (x - _POINTS) ** 2 + (y - _POINTS) ** 2 <= _POINTS**2
                if is_in and not is_open:
                    is_in = nearest(obstacles, point, 0.0)[0] == NO_OBSTACLE
                    is_in = is_in and not is_inside(obstacles, solids, point)
                count[x * side + y] = _UNSEEN if is_in else _OUTSIDE
        for i in range(len(sizes)):
            here = at(positions[w], i)
            sizes[i] = 0
            u = (here[0] - left) / cell
            v = (here[1] - bottom) / cell
            reach = sight / cell
            for x in range(max(math.ceil(u - reach), 0), min(math.floor(u + reach) + 1, side)):
                for y in range(max(math.ceil(v - reach), 0), min(math.floor(v + reach) + 1, side)):
                    if count[x * side + y] == _OUTSIDE or (x - u) ** 2 + (y - v) ** 2 > reach**2:
                        continue
                    point = left + x * cell, bottom + y * cell, here[2]
                    if is_open or is_clear(obstacles, here, point, 0.0):
                        views[i, sizes[i]] = x * side + y
                        sizes[i] += 1
                        count[x * side + y] += not is_malicious[i]
        for i in range(len(sizes)):
            own = 0
            for slot in range(sizes[i]):
                own += count[views[i, slot]] == (not is_malicious[i])
            alone[w, i] = own / in_view
        seen = total = 0
        for looks in count:
            if looks > _UNSEEN:
                seen += 1
            if looks != _OUTSIDE:
                total += 1
        watched[w] = seen / max(total, 1)


_RIM = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS).view(float).reshape(-1, 2)


@kernel
def _surroundings(
    first: int,
    last: int,
    positions: Floats,
    offsets: Floats,
    linked: Ints,
    radius: float,
    sight: float,
    comm_range: float,
    seen: Floats,
) -> None:
    """Find the rim of each view that no neighbour sees in the believed disc, and the crowding."""
    free = np.empty(_DIRECTIONS)
    for w in range(first, last):
        for i in range(positions.shape[1]):
            out = seen[w, i, 8:]
            here = positions[w, i]
            out[:] = 0.0
            for k in range(_DIRECTIONS):
                x = offsets[w, i, 0] + sight * _RIM[k, 0]
                y = offsets[w, i, 1] + sight * _RIM[k, 1]
                free[k] = x * x + y * y < radius * radius
            for j in linked[w, i]:
                if j == NOBODY:
                    continue
                x, y = positions[w, j, 0] - here[0], positions[w, j, 1] - here[1]
                for k in range(_DIRECTIONS):
                    free[k] *= 2 * sight * (x * _RIM[k, 0] + y * _RIM[k, 1]) <= x * x + y * y
                distance = max(math.sqrt(x * x + y * y), 1e-9)
                nearness = 1 - distance / comm_range
                out[3] += 2 * nearness * x / distance
                out[4] += 2 * nearness * y / distance
                out[5] += nearness / 2
            for k in range(_DIRECTIONS):
                out[0] += free[k] * _RIM[k, 0] * math.pi / _DIRECTIONS
                out[1] += free[k] * _RIM[k, 1] * math.pi / _DIRECTIONS
                out[2] += free[k] / _DIRECTIONS
