"""A robot's place in its swarm, from what beacons tell it: every robot's position and velocity."""

import numpy as np

from robust_swarm_env._support.types import Floats, Floats32, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World

# Offsets count in this many times the range.
_WIDE = 3.0
# Ranks are taken along x, y and the two diagonals.
_LINES = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]])


def place_size(scenario: Scenario) -> int:
    return (3 * scenario.dimensions + 2 * len(_LINES) + 1) * scenario.observe_place


def observe_place(world: World, out: Floats32, indices: Ints) -> None:
    """Fill ``out`` (worlds, robots, ``place_size``) in some worlds."""
    s = world.scenario
    p = world.positions[indices]
    v = world.velocities[indices]
    d = s.dimensions
    leaders = s.leaders
    wide = _WIDE * s.comm_range
    along = p[..., :2] @ _LINES.T
    found = np.empty((*p.shape[:2], place_size(s)), np.float32)
    centre, of_leaders, flow, ranks, among_peers, time = np.split(
        found, np.cumsum([d, d, d, len(_LINES), len(_LINES)]), axis=2
    )
    centre[:] = (p - p.mean(axis=1, keepdims=True)) / wide
    of_leaders[:] = (p - p[:, :leaders].mean(axis=1, keepdims=True)) / wide
    flow[:] = v.mean(axis=1, keepdims=True) / s.max_speed
    ranks[:] = _ranks(along)
    among_peers[:] = np.concatenate(
        [_ranks(along[:, :leaders]), _ranks(along[:, leaders:])], axis=1
    )
    span = world.task.observed_time_span(s)
    time[:] = (2 * world.time[indices] / span - 1)[:, None, None]
    out[indices] = found.clip(-1, 1)


def _ranks(values: Floats) -> Floats:
    """Rank the robots, from -1 to 1."""
    count = values.shape[1]
    places = values.argsort(axis=1).argsort(axis=1)
    return np.asarray((2 * places - (count - 1)) / max(count - 1, 1))
