"""Headings that lead toward a violation, for hostile robots, disturbances and stress policies.

Each function returns a vector for every robot: (worlds, robots, dimensions).
"""

import numpy as np

from robust_swarm_env._support.types import Floats

from .dynamics import steer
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


def hostile_actions(world: World) -> Floats:
    """Return the actions that the scenario's ``hostile_motion`` proposes."""
    s = world.scenario
    if s.hostile_motion == "stop":
        heading = np.zeros_like(world.positions)
    else:
        heading = (away_from_swarm if s.hostile_motion == "flee" else to_nearest_robot)(world)
    if s.hostile_after:
        # Until its time comes, a hostile robot goes along with the swarm.
        waiting = (world.steps < s.hostile_step)[:, None, None]
        heading = np.where(waiting, world.goals - world.positions, heading)
    return steer(s, world.velocities, heading)


def disturbance(world: World) -> Floats:
    """Return what is added to the control: always a corner of the scenario's bound."""
    s = world.scenario
    if s.disturbance_kind == "random":
        heading = world.noise(s.dimensions, stream=-2) - 0.5
    elif s.disturbance_kind == "scatter":
        heading = away_from_swarm(world)
    else:
        robot, obstacle = to_nearest_robot(world), to_nearest_obstacle(world)
        robot_gap = np.linalg.norm(robot, axis=-1, keepdims=True) - s.robot_distance
        obstacle_gap = np.linalg.norm(obstacle, axis=-1, keepdims=True) - s.obstacle_clearance
        heading = np.where(robot_gap < obstacle_gap, robot, obstacle)
    return np.copysign(s.disturbance, heading)
