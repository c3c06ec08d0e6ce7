"""What a robot observes of the movers nearest to it, beyond what its rays show."""

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import RADIUS, START, VELOCITY
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World

_WIDTH = 5
# Movers are sensed this many times as far as obstacles, since they come on their own.
_FARTHER = 2.0


def movers_size(scenario: Scenario) -> int:
    return _WIDTH * scenario.observed_movers


def observe_movers(world: World, indices: Ints) -> Floats:
    """Return each one's direction and velocity, both times its closeness, and that closeness."""
    s = world.scenario
    movers = world.movers[indices, None]
    offsets = movers[..., START][..., :2] - world.positions[indices, :, None, :2]
    lengths = np.maximum(np.linalg.norm(offsets, axis=3, keepdims=True), 1e-9)
    closeness = (1 - (lengths - movers[..., RADIUS, None]) / (_FARTHER * s.sensor_range)).clip(0, 1)
    velocities = (movers[..., VELOCITY] / s.max_speed).clip(-1, 1) * closeness
    seen = np.concatenate([offsets / lengths * closeness, velocities, closeness], axis=3)
    nearest = (-closeness).argsort(axis=2, kind="stable")[:, :, : s.observed_movers]
    found = np.zeros((*seen.shape[:2], s.observed_movers, _WIDTH))
    found[:, :, : nearest.shape[2]] = np.take_along_axis(seen, nearest, axis=2)
    return found.reshape(*seen.shape[:2], -1)
