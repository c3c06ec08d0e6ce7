"""Where robots start: given positions, eased or jittered, or a sampled safe start."""

import math

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import at, between, norm
from robust_swarm_env.network.witness import witness_at
from robust_swarm_env.scenario.columns import (
    RADIUS,
)
from robust_swarm_env.scenario.model import Scenario, ScenarioError
from robust_swarm_env.world.obstacles import (
    directions,
    obstacle_name,
    obstacle_offsets,
    offset_from,
    pair_distances,
)

_RESTARTS = 20
_DRAWS_PER_ROBOT = 200
_ROUNDING = 1e-10


def start_positions(scenario: Scenario, obstacles: Floats, rng: np.random.Generator) -> Floats:
    """Return the start of an episode: (robots, dimensions)."""
    s = scenario
    if s.positions is None:
        low, high = (np.tile(corner, (s.robots, 1)) for corner in start_region(s))
        return _sample(s, obstacles, rng, low, high, "start_region")
    given = np.array(s.positions)
    if s.jitter:
        return _sample(s, obstacles, rng, given - s.jitter, given + s.jitter, "jitter")
    return _ease(s, given) if s.ease_start else given


def start_region(scenario: Scenario) -> Floats:
    """Return the two corners of the box in which starts are sampled."""
    s = scenario
    if s.start_region:
        return np.array(s.start_region)
    pitch = min(2.5 * s.robot_distance, max(s.comm_range / 3, 1.5 * s.robot_distance))
    half = 0.5 * pitch * s.robots ** (1 / s.dimensions)
    region = np.array([[-half], [half]]).repeat(s.dimensions, axis=1)
    if s.task == "course":
        # A queue of fixed width before the course, as long as the swarm needs.
        length = max(2.4, s.robots * pitch**2 / 4)
        region[:, :2] = [[-2.0, -1.5 - length], [2.0, -1.5]]
    if s.altitude:
        region[:, 2] = s.altitude
    return region


def start_faults(scenario: Scenario, positions: Floats, obstacles: Floats) -> list[str]:
    """Describe the worst breach of each limit at ``positions``; a safe start has none."""
    s, faults = scenario, []
    pairs = pair_distances(positions)
    close = pairs < s.robot_distance - _ROUNDING
    if close.any():
        i, j = np.unravel_index(pairs.argmin(), pairs.shape)
        faults.append(
            f"robots {i} and {j} are {pairs[i, j]:.3f} m apart, less than robot_distance = "
            f"{s.robot_distance:g}{_and_more(close.sum() // 2)}"
        )
    distances = obstacle_offsets(positions, obstacles)[1]
    close = distances < s.obstacle_clearance - _ROUNDING
    if close.any():
        i, k = np.unravel_index(distances.argmin(), distances.shape)
        place = "inside" if distances[i, k] <= 0 else f"{distances[i, k]:.3f} m from"
        faults.append(
            f"robot {i} is {place} {obstacle_name(s, int(k))}, within obstacle_clearance = "
            f"{s.obstacle_clearance:g}{_and_more(close.any(axis=1).sum())}"
        )
    links, critical = witness_at(positions, s.leaders, s.robustness, s.comm_range)
    if critical >= s.comm_range:
        worst = links[pairs[links[:, 0], links[:, 1]].argmax(), 0]
        faults.append(
            f"the graph is not strongly {s.robustness}-robust: robot {worst} needs a range above "
            f"{critical:.3f} m, but comm_range = {s.comm_range:g}"
        )
    return faults


def _and_more(count: int) -> str:
    return f" (and {count - 1} more)" if count > 1 else ""


def _spare(scenario: Scenario) -> float:
    """Return the room that a start keeps from each limit, enough for a shield's tube too."""
    s = scenario
    lag = s.max_speed / s.max_acceleration if s.is_double_integrator else 1.0
    return s.robot_distance / 6 + 2 * math.sqrt(s.dimensions) * s.dt * lag * s.disturbance


def _ease(scenario: Scenario, positions: Floats) -> Floats:
    """Push apart, by as little as will do, the robots that are too close."""
    wanted = scenario.robot_distance + _spare(scenario) / 5
    for _ in range(500):
        overlap = np.maximum(wanted - pair_distances(positions), 0.0)
        if overlap.max() < 1e-6:
            break
        apart = directions(positions[:, None] - positions[None])
        positions = positions + 0.4 * (overlap[..., None] * apart).sum(axis=1)
    return positions


def _sample(
    s: Scenario, obstacles: Floats, rng: np.random.Generator, low: Floats, high: Floats, key: str
) -> Floats:
    spare = _spare(s)
    room = (s.robot_distance + spare, s.obstacle_clearance + spare, s.comm_range - spare)
    # Jittered robots are in no particular order, so their graph is judged at the end.
    parents = s.robustness if key == "start_region" else 0
    points = np.empty_like(low)
    for attempt in range(_RESTARTS):
        # Most starts need few draws, and drawing is the larger cost.
        draws = rng.random((s.robots * (_DRAWS_PER_ROBOT if attempt else 8), s.dimensions))
        placed = _place(points, draws, low, high, obstacles, room, parents)
        if placed == s.robots and witness_at(points, s.leaders, s.robustness, room[2])[1] < room[2]:
            return points
        if s.robots > 500 and attempt >= 2:
            break
    raise ScenarioError(
        f"{key}: found no safe start in {attempt + 1} tries (the last placed {placed} of "
        f"{s.robots} robots); it needs room for robots {room[0]:.2f} m apart, clear of obstacles "
        f"and strongly {s.robustness}-robust"
    )


@kernel
def _place(
    points: Floats,
    draws: Floats,
    low: Floats,
    high: Floats,
    obstacles: Floats,
    room: tuple[float, float, float],
    parents: int,
) -> int:
    """Place robots in turn, each clear and in range of ``parents`` earlier ones; count them."""
    i = 0
    for draw in range(len(draws)):
        for axis in range(points.shape[1]):
            points[i, axis] = low[i, axis] + draws[draw, axis] * (high[i, axis] - low[i, axis])
        clear, heard = True, 0
        for j in range(i):
            distance = norm(between(points, i, j))
            heard += distance < room[2]
            if distance < room[0]:
                clear = False
                break
        for k in range(len(obstacles) if clear else 0):
            if norm(offset_from(obstacles, k, at(points, i))) < obstacles[k, RADIUS] + room[1]:
                clear = False
                break
        if clear and heard >= min(i, parents):
            i += 1
            if i == len(points):
                break
    return i
