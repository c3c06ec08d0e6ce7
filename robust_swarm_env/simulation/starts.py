"""Where robots start: given positions, eased or jittered, or a sampled safe start."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import place_swarm, spare_room, start_region
from robust_swarm_env.network.witness import witness_at
from robust_swarm_env.scenario.columns import COLUMNS
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import Solids, drawn_rows, obstacle_name, solid_rows
from robust_swarm_env.world.bodies import bodies_of, close_pairs
from robust_swarm_env.world.neighbors import pair_distances
from robust_swarm_env.world.obstacle_index import (
    clearances,
    index_obstacles,
    inside_solids,
    nearest_obstacles,
)
from robust_swarm_env.world.obstacles import directions

_ROUNDING = 1e-10
NO_SOLIDS = Solids(0, 0, 0)


def start_positions(scenario: Scenario, obstacles: Floats, rng: np.random.Generator) -> Floats:
    """Return the start of an episode: (robots, dimensions)."""
    s = scenario
    if s.positions is None:
        return place_swarm(s, obstacles, rng, start_region(s))
    given = np.array(s.positions)
    if s.jitter:
        return place_swarm(s, obstacles, rng, start_box(s), "jitter")
    return _ease(s, given) if s.ease_start else given


def start_box(scenario: Scenario) -> Floats:
    """Return the corners between which each robot's start is drawn: (2, robots, dimensions)."""
    s = scenario
    if s.positions is None:
        return start_region(s)[:, None].repeat(s.robots, axis=1)
    return np.array([np.subtract(s.positions, s.jitter), np.add(s.positions, s.jitter)])


def overlaps(scenario: Scenario, positions: Floats, rows: Floats) -> bool:
    """Return whether a robot is within its clearance of some rows of a table."""
    bodies = bodies_of(scenario)
    table = np.ascontiguousarray(rows[:, :COLUMNS])
    room = clearances(positions, table, NO_SOLIDS)
    return bool((room < bodies.clearance - bodies.smaller - _ROUNDING).any())


def covers_start(scenario: Scenario, positions: Floats, obstacles: Floats) -> bool:
    """Return whether the drawn part of a layout lies on given positions."""
    s = scenario
    last = solid_rows(scenario).last
    boxes = Solids(last - 4 * s.random_boxes, last, 0)
    fixed = len(obstacles) - drawn_rows(s)
    is_boxed = inside_solids(positions, index_obstacles(obstacles), boxes).any()
    return bool(is_boxed) or overlaps(s, positions, obstacles[fixed:])


def start_problems(scenario: Scenario, positions: Floats, obstacles: Floats) -> list[str]:
    """Describe the worst breach of each limit at ``positions``; a safe start has none."""
    s = scenario
    faults = []
    obstacle_index = index_obstacles(obstacles)
    _, _, reach, sight = s.tightened
    bodies = bodies_of(s)
    pairs, apart, needed = close_pairs(positions, bodies)
    if len(pairs):
        k = (apart - needed).argmin()
        i, j = pairs[k]
        key = "the sum of their radii" if s.radii else "robot_distance"
        faults.append(
            f"robots {i} and {j} are {apart[k]:.3f} m apart, less than {key} = {needed[k]:g}"
            f"{', with heights scaled for the downwash' * bool(s.downwash)}{_and_more(len(pairs))}"
        )

    distances = clearances(positions, obstacles, solid_rows(s))
    clearance = bodies.clearance - bodies.smaller
    if (close := distances < clearance - _ROUNDING).any():
        i = (distances - clearance).argmin()
        name = obstacle_name(s, nearest_obstacles(positions, obstacle_index)[0][i])
        key = "its radius" if s.radii else "obstacle_clearance"
        place = "inside" if distances[i] <= 0 else f"{distances[i]:.3f} m from"
        faults.append(
            f"robot {i} is {place} {name}, within {key} = {clearance[i]:g}{_and_more(close.sum())}"
        )

    links, critical = witness_at(positions, s.leaders, s.robustness, reach)
    if critical >= reach:
        lengths = np.linalg.norm(positions[links[:, 0]] - positions[links[:, 1]], axis=1)
        faults.append(
            f"the graph is not strongly {s.robustness}-robust: robot {links[lengths.argmax(), 0]} "
            f"needs a range above {critical:.3f} m, but comm_range = {reach:g}"
        )
    elif (
        witness_at(positions, s.leaders, s.robustness, reach, obstacle_index, sight).critical_range
        >= reach
    ):
        faults.append(
            f"the graph is not strongly {s.robustness}-robust: obstacles block links that it needs"
        )
    if faults and s.tracking_error:
        faults[-1] += f" (each limit is tightened by tracking_error = {s.tracking_error:g})"
    return faults


def _and_more(count: int) -> str:
    return f" (and {count - 1} more)" if count > 1 else ""


def _ease(scenario: Scenario, positions: Floats) -> Floats:
    """Push apart, by as little as will do, the robots that are too close."""
    bodies = bodies_of(scenario)
    wanted = bodies.distance - bodies.smaller - bodies.smaller[:, None] + spare_room(scenario) / 5
    for _ in range(500):
        overlap = np.maximum(wanted - pair_distances(positions), 0.0)
        if overlap.max() < 1e-6:
            break
        apart = directions(positions[:, None] - positions[None])
        positions = positions + 0.4 * (overlap[..., None] * apart).sum(axis=1)
    return positions
