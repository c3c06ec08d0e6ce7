"""Draw places for a swarm: apart, clear of obstacles, and strongly r-robust."""

import math

import numpy as np

from robust_swarm_env._support.jit import entry, inline
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env._support.vectors import at, between, norm
from robust_swarm_env.scenario.components import class_of
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import THROUGH_WALLS, Scenario, TightenedLimits
from robust_swarm_env.scenario.table import Solids, solid_rows
from robust_swarm_env.world.bodies import Bodies, bodies_of, spacing_of, squashed
from robust_swarm_env.world.layouts import rooms_width
from robust_swarm_env.world.neighbors import bucket, cell_of, neighbor_lists
from robust_swarm_env.world.obstacle_index import (
    NO_OBSTACLE,
    ObstacleIndex,
    index_obstacles,
    is_clear,
    is_inside,
    nearest,
)

from .links import LinkRule
from .witness import Layout, find_witness

_RESTARTS = 20
_DRAWS_PER_ROBOT = 200
_FEW = 48
# What follows the last robot of a chain.
_END = -1


def start_region(scenario: Scenario) -> Floats:
    """Return the two corners of the box in which starts are sampled."""
    s = scenario
    if s.start_region:
        return np.array(s.start_region)
    apart = s.tightened.robot_distance
    pitch = min(2.5 * apart, max(s.comm_range / 3, 1.5 * apart))
    half = 0.5 * pitch * s.robots ** (1 / s.dimensions)
    region = np.array([[-half], [half]]).repeat(s.dimensions, axis=1)
    if own := getattr(class_of(s.task, "task"), "default_start_area", lambda *_: None)(s, pitch):
        region[:, :2] = own
    if s.altitude:
        region[:, 2] = s.altitude
    return region


def spare_room(scenario: Scenario) -> float:
    """Return the room that a start keeps from each limit, enough for a shield's tube too."""
    s = scenario
    lag = s.integrator.lag or 1.0
    return s.robot_distance / 6 + 2 * math.sqrt(s.dimensions) * s.dt * lag * s.disturbance


def roams(scenario: Scenario) -> bool:
    """Return whether the swarm starts anywhere on a floor plan, for want of a given place."""
    s = scenario
    return bool(s.map or s.random_rooms) and s.start_region is None and s.positions is None


def place_swarm(
    scenario: Scenario,
    obstacles: Floats,
    rng: np.random.Generator,
    box: Floats,
    key: str = "start_region",
) -> Floats:
    """Draw (robots, dimensions) in a ``box``, which is two corners or two for each robot."""
    s = scenario
    spare = spare_room(scenario)
    obstacle_index = index_obstacles(obstacles)
    solids = solid_rows(scenario)
    distance, clearance, reach, sight = s.tightened
    # Jittered robots are in no particular order, so their graph is judged at the end.
    parents = s.robustness if key != "jitter" else 0
    # With no followers, nothing needs a link; released scenarios keep their draws.
    is_crowd = getattr(class_of(s.task, "task"), "is_for_crowds", False)
    parents = 0 if is_crowd and s.leaders == s.robots else parents
    # A swarm that roams must not be dropped on both sides of a wall.
    seen = max(sight, 0.0) + spare if s.line_of_sight or roams(s) else THROUGH_WALLS
    room = TightenedLimits(distance + spare, clearance + spare, reach - spare, seen)
    bodies = bodies_of(s, s.tracking_error + spare / 2)
    points = np.empty((s.robots, s.dimensions))
    anywhere = roams(s) and box.ndim == 2
    corners = np.empty((2, *points.shape))
    for attempt in range(_RESTARTS):
        corners[:] = (_somewhere(s, box, attempt, rng) if anywhere else box).reshape(
            2, -1, s.dimensions
        )
        # Most starts need few draws, and drawing is the larger cost.
        draws = rng.random((s.robots * (_DRAWS_PER_ROBOT if attempt else 8), s.dimensions))
        if anywhere and s.map:
            draws = draws[s.map.is_seen(corners[0, 0] + draws * np.ptp(corners[:, 0], axis=0))]
        placed = _place(points, draws, corners, obstacle_index, solids, room, bodies, parents)
        layout = Layout(points, points, obstacle_index, LinkRule(room.comm_range, seen))
        if placed == s.robots and _is_robust(layout, s.leaders, s.robustness):
            return points
        if s.robots > 500 and attempt >= 2:
            break
    scale = "; check the map's scale too" if s.map else ""
    raise ScenarioError(
        f"{key}: found no safe start in {attempt + 1} tries (the last placed {placed} of "
        f"{s.robots} robots); it needs room for robots {room.robot_distance:.2f} m apart, clear of "
        f"obstacles and strongly {s.robustness}-robust{scale}"
    )


def _somewhere(s: Scenario, box: Floats, attempt: int, rng: np.random.Generator) -> Floats:
    """Move a box to a random place on the floor plan. Later attempts widen it."""
    half = np.full(2, (box[1, 0] - box[0, 0]) / 2 * (1 + attempt / 10))
    if s.map:
        middle = rng.choice(s.map.open_places)
    else:
        reach = np.maximum(rooms_width(s.random_rooms) / 2 - half, 0)
        middle = rng.uniform(-reach, reach)
        half = np.minimum(half, rooms_width(s.random_rooms) / 2)
    return np.hstack([[middle - half, middle + half], box[:, 2:]])


@entry
def _is_robust(layout: Layout, leaders: int, r: int) -> bool:
    reach = layout.rule.comm_range
    near = neighbor_lists(layout.p, reach)
    return find_witness(layout, leaders, r, reach, near).critical_range < reach


@entry
def _place(
    points: Floats,
    draws: Floats,
    corners: Floats,
    obstacle_index: ObstacleIndex,
    solids: Solids,
    room: TightenedLimits,
    bodies: Bodies,
    parents: int,
) -> int:
    """Place robots in turn, each clear and linked with ``parents`` earlier ones; count them."""
    n = len(points)
    i = 0
    # The placed robots are chained by their cell's bucket; a few all share one.
    heads = np.full(2 * n + 1 if n > _FEW else 1, _END)
    following = np.empty(n, np.int64)
    for draw in range(len(draws)):
        for axis in range(points.shape[1]):
            low, high = corners[0, i, axis], corners[1, i, axis]
            points[i, axis] = low + draws[draw, axis] * (high - low)
        if (
            _fits(points, i, heads, following, obstacle_index, room, bodies, min(i, parents))
            and nearest(obstacle_index, at(points, i), room.obstacle_clearance - bodies.smaller[i])[
                0
            ]
            == NO_OBSTACLE
            and not is_inside(obstacle_index, solids, at(points, i))
        ):
            x, y = cell_of(points, i, max(bodies.widest, room.comm_range))
            following[i] = heads[bucket(x, y, len(heads))]
            heads[bucket(x, y, len(heads))] = i
            i += 1
            if i == n:
                break
    return i


@inline
def _fits(
    points: Floats,
    i: int,
    heads: Ints,
    following: Ints,
    obstacle_index: ObstacleIndex,
    room: TightenedLimits,
    bodies: Bodies,
    missing: int,
) -> bool:
    _, _, reach, sight = room
    size = max(bodies.widest, reach)
    around = int(len(heads) > 1)
    column, row = cell_of(points, i, size)
    for x in range(column - around, column + around + 1):
        for y in range(row - around, row + around + 1):
            j = heads[bucket(x, y, len(heads))]
            while j != _END:
                apart = norm(between(points, i, j))
                spacing = spacing_of(bodies, i, j)
                if norm(squashed(between(points, i, j), spacing)) < spacing.distance:
                    return False
                if missing and apart < reach and (not around or cell_of(points, j, size) == (x, y)):
                    missing -= sight == THROUGH_WALLS or is_clear(
                        obstacle_index, at(points, i), at(points, j), sight
                    )
                j = following[j]
    return missing == 0
