"""What a robot senses: local, of fixed size, and within [-1, 1].

``docs/environments.md`` gives the layout. Nothing here depends on who is malicious.
"""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, inline, kernel, over_worlds
from robust_swarm_env._support.types import Floats, Floats32, Ints
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    at,
    between,
    dot,
    norm,
    scale,
    sub,
)
from robust_swarm_env.network._sharing import slot_shape
from robust_swarm_env.network.links import LinkRule, link_lists, true_rule
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario.columns import (
    RADIUS,
)
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.bodies import Bodies, bodies_of, clearance_of, distance_of
from robust_swarm_env.world.neighbors import Lists
from robust_swarm_env.world.obstacle_index import ObstacleIndex, ObstacleIndexes, index_in
from robust_swarm_env.world.state import World

from .metrics import from_task
from .nearest_movers import movers_size, observe_movers
from .place import observe_place, place_size
from .rays import cast_rays, pressure_of, ray_directions

_FAR_GOAL = 15.0
_NEAR_GOAL = 2.0
_STATE_SCALE = 20.0


class _Seen(NamedTuple):
    """The state of a batch."""

    positions: Floats
    velocities: Floats
    goals: Floats
    obstacle_indexes: ObstacleIndexes
    movers: Floats


class _Senses(NamedTuple):
    """A scenario's numbers."""

    rule: LinkRule
    rays: Floats
    max_speed: float
    sensor_range: float
    bodies: Bodies  # the true ones
    lead: float  # from a position to its stop point, in seconds
    leaders: int
    slots: int


class Term(NamedTuple):
    """A part of the observation. ``fill`` writes (worlds, robots, size) in some worlds."""

    name: str
    size: int
    fill: Callable[[World, Floats32, Ints], None] | None = None


def observation_terms(scenario: Scenario) -> list[Term]:
    """Return the terms in order, without the task's. One kernel fills those with no ``fill``."""
    s = scenario
    d = scenario.dimensions
    terms = [
        Term("velocity", d),
        Term("goal_direction", d),
        Term("goal_offset", d),
        Term("goal_distance", 1),
        Term("is_leader", 1),
        Term("neighbors", s.observed_neighbors * (2 * d + 2)),
        Term("robot_pressure", d),
        Term("obstacle_pressure", d),
        Term("rays", ray_directions(d).shape[1]),
        Term("witness", (d + 1) * s.observe_witness, _observe_witness),
        Term("place", place_size(s), observe_place),
        Term("movers", movers_size(s), _observe_movers),
    ]
    return [term for term in terms if term.size]


def observation_layout(
    scenario: Scenario, task_size: int = 0, reading_size: int = 0
) -> dict[str, slice]:
    """Return where each term lies in a robot's observation."""
    heard = math.prod(slot_shape(scenario, reading_size))
    last = [Term("messages", heard), Term("task", task_size)]
    terms = observation_terms(scenario) + [term for term in last if term.size]
    ends = accumulate(term.size for term in terms)
    return {t.name: slice(end - t.size, end) for t, end in zip(terms, ends, strict=True)}


def observation_shapes(world: World) -> dict[str, tuple[int, ...]]:
    """Return the shape of each term. One with a slot for each neighbour has (slots, width)."""
    s = world.scenario
    layout = observation_layout(s, world.task.observation_size, world.task.reading_size)
    slotted = {"neighbors": neighbor_slots(s)[1:], "messages": world.heard.shape[2:]}
    return {name: slotted.get(name, (x.stop - x.start,)) for name, x in layout.items()}


def sensed_size(scenario: Scenario) -> int:
    """Return the length of a robot's observation, without messages and the task's part."""
    return sum(term.size for term in observation_terms(scenario))


def neighbor_slots(scenario: Scenario) -> tuple[int, int, int]:
    """Return where the neighbours begin in an observation, how many there are, and their width."""
    first = observation_layout(scenario)["is_leader"].stop
    return first, scenario.observed_neighbors, 2 * scenario.dimensions + 2


def observe(world: World, out: Floats32, indices: Ints) -> None:
    """Fill the first ``sensed_size`` columns of ``out`` (worlds, robots, size) in some worlds."""
    s = world.scenario
    seen = _Seen(
        world.positions, world.velocities, world.goals, world.obstacle_indexes, world.movers
    )
    scales = (s.max_speed, s.sensor_range, bodies_of(s, 0.0), s.integrator.lead)
    rays = ray_directions(s.dimensions)
    senses = _Senses(true_rule(s), rays, *scales, s.leaders, s.observed_neighbors)
    over_worlds(_observe, len(indices), indices, seen, senses, out)
    if s.observed_movers or s.observe_place or s.observe_witness:
        for term, place in zip(observation_terms(s), observation_layout(s).values(), strict=True):
            if term.fill:
                term.fill(world, out[..., place], indices)


def observe_all(world: World, out: Floats32 | None = None, indices: Ints | None = None) -> Floats32:
    """Return whole observations, with the task's part, or renew some worlds' in ``out``."""
    shape = world.positions.shape[:2]
    size = world.task.observation_size
    heard = world.heard.reshape(*shape, -1)
    if out is None:
        out = np.empty((*shape, sensed_size(world.scenario) + heard.shape[2] + size), np.float32)
    observe(world, out, np.arange(shape[0]) if indices is None else indices)
    if heard.size:
        end = out.shape[2] - size
        out[..., end - heard.shape[2] : end] = heard
    if size:
        out[..., -size:] = from_task(world, "observe", (*shape, size)).clip(-1, 1)
    return out


def _observe_movers(world: World, out: Floats32, indices: Ints) -> None:
    out[indices] = observe_movers(world, indices)


def _observe_witness(world: World, out: Floats32, indices: Ints) -> None:
    s = world.scenario
    for w in indices:
        links = true_witness(s, world.positions[w], world.obstacle_index(w)).links
        out[w] = _longest_links(world.positions[w], links, s.comm_range)


def global_state(world: World) -> Floats32:
    """Return (worlds, size): every robot, the random obstacles, and the time used."""
    s = world.scenario
    worlds = len(world.steps)
    drawn = world.obstacles[:, world.obstacles.shape[1] - s.random_obstacles :]
    blocks = [
        np.tanh(world.positions / _STATE_SCALE),
        world.velocities / s.max_speed,
        np.tanh((world.goals - world.positions) / _STATE_SCALE),
        world.values,
        drawn[..., [*range(s.dimensions), RADIUS]] / _STATE_SCALE,
        world.steps / s.max_steps,
    ]
    state = np.concatenate([block.reshape(worlds, -1) for block in blocks], axis=1)
    return np.asarray(state.clip(-1, 1), dtype=np.float32)


@inline
def _write(out: Floats32, i: int, column: int, vector: Vec, dimensions: int) -> int:
    out[i, column] = min(max(vector[0], -1.0), 1.0)
    out[i, column + 1] = min(max(vector[1], -1.0), 1.0)
    if dimensions == 3:
        out[i, column + 2] = min(max(vector[2], -1.0), 1.0)
    return column + dimensions


@entry
def _observe(
    first: int, last: int, indices: Ints, state: _Seen, senses: _Senses, observations: Floats32
) -> None:
    positions, velocities, goals, obstacle_indexes, movers = state
    rule, rays, max_speed, sensor_range, bodies, lead, leaders, slots = senses
    n, d = positions.shape[1], positions.shape[2]
    squares = np.empty(n)
    nearest = np.empty(slots, np.int64)
    hits = np.empty(rays.shape[1])
    found = np.empty(movers.shape[1], np.int64)
    for w in indices[first:last]:
        p = positions[w]
        v = velocities[w]
        goal = goals[w]
        out = observations[w]
        obstacle_index = index_in(obstacle_indexes, w)
        walking = ObstacleIndex(movers[w], obstacle_index.tree[:0], found)
        links = link_lists(p, obstacle_index, rule)
        for i in range(n):
            to_goal = sub(at(goal, i), at(p, i))
            distance = norm(to_goal)
            column = _write(out, i, 0, scale(at(v, i), 1 / max_speed), d)
            column = _write(out, i, column, scale(to_goal, 1 / max(distance, 1e-9)), d)
            column = _write(out, i, column, scale(to_goal, 1 / _NEAR_GOAL), d)
            out[i, column] = 2 * min(distance / _FAR_GOAL, 1.0) - 1
            out[i, column + 1] = i < leaders
            column += 2

            heard = _sort_nearest(p, i, links, slots, squares, nearest)
            crowding = (0.0, 0.0, 0.0)
            for slot in range(slots):
                seen = slot < heard
                j = nearest[slot] if seen else i
                offset = between(p, j, i)
                length = norm(offset)
                # The direction is apart from the closeness, so both stay sharp at short range.
                column = _write(out, i, column, scale(offset, 1 / max(length, 1e-9)), d)
                column = _write(out, i, column, scale(between(v, j, i), 1 / max_speed), d)
                out[i, column] = seen / (1 + (6 * length / rule.comm_range) ** 2)
                out[i, column + 1] = seen and j < leaders
                column += 2
                stopped = add(offset, between(v, j, i), lead)
                spacing = distance_of(bodies, i, j)
                crowding = add(crowding, pressure_of(offset, stopped, spacing, spacing), -1.0)

            column = _write(out, i, column, crowding, d)
            for ray in range(len(hits)):
                hits[ray] = sensor_range
            here = at(p, i)
            drift = scale(at(v, i), lead)
            near = sensor_range, clearance_of(bodies, i), distance_of(bodies, i, i)
            walls = cast_rays(here, drift, obstacle_index, rays, near, hits)
            if len(found):
                walls = add(walls, cast_rays(here, drift, walking, rays, near, hits), 1.0)
            column = _write(out, i, column, walls, d)
            for ray in range(len(hits)):
                out[i, column + ray] = (sensor_range - hits[ray]) / (sensor_range + 4 * hits[ray])


@inline
def _sort_nearest(
    p: Floats, i: int, links: Lists, slots: int, squares: Floats, nearest: Ints
) -> int:
    """Put the nearest ``slots`` robots linked with i into ``nearest``, in order; count them."""
    begin = links.first[i]
    count = links.first[i + 1] - links.first[i]
    for k in range(count):
        offset = between(p, i, links.items[begin + k])
        squares[k] = dot(offset, offset)
    for slot in range(min(slots, count)):
        best, least = 0, np.inf
        for k in range(count):
            best, least = (k if squares[k] < least else best), min(squares[k], least)
        nearest[slot] = links.items[begin + best]
        squares[best] = np.inf
    return min(slots, count)


@kernel
def _longest_links(p: Floats, links: Ints, comm_range: float) -> Floats32:
    """Return the vector and length of each robot's longest witness link, as shares of the range."""
    d = p.shape[1]
    out = np.zeros((len(p), d + 1), np.float32)
    for k in range(2 * len(links)):
        i, j = links[k // 2, k % 2], links[k // 2, 1 - k % 2]
        offset = scale(between(p, j, i), 1 / comm_range)
        if norm(offset) > out[i, d]:
            _write(out, i, 0, offset, d)
            out[i, d] = min(norm(offset), 1.0)
    return out
