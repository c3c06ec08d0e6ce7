"""What a scenario's ``disturbance`` adds to the controls."""

import numpy as np

from robust_swarm_env._support.types import Floats

from .hazards import away_from_swarm, to_nearest_obstacle, to_nearest_robot
from .state import World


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
