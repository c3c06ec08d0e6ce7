"""Headings that lead toward a violation, for hostile robots, disturbances and stress policies.

Each function returns a vector for every robot: (worlds, robots, dimensions).
"""

import numpy as np

from robust_swarm_env._support.types import Floats

from .neighbors import nearest_robots
from .obstacle_index import nearest_obstacles
from .obstacles import directions
from .state import World


def away_from_swarm(world: World) -> Floats:
    """Point away from the swarm's centre."""
    return np.asarray(world.positions - world.positions.mean(axis=1, keepdims=True))


def to_nearest_robot(world: World) -> Floats:
    """Reach the nearest other robot."""
    nearest = nearest_robots(world.positions)[0]
    return np.take_along_axis(world.positions, nearest[..., None], axis=1) - world.positions


def to_nearest_obstacle(world: World) -> Floats:
    """Reach the surface of the nearest obstacle or wall; without any, the nearest robot."""
    if not world.obstacles.shape[1]:
        return to_nearest_robot(world)
    headings = np.empty_like(world.positions)
    for index, points in enumerate(world.positions):
        _, offsets, distances = nearest_obstacles(points, world.obstacle_index(index))
        headings[index] = -directions(offsets) * np.abs(distances)[:, None]
    return headings
