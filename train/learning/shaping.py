"""The terms that a recipe adds to the rewards."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.world.bodies import bodies_of
from robust_swarm_env.world.neighbors import nearest_robots
from robust_swarm_env.world.obstacle_index import nearest_obstacles
from robust_swarm_env.world.state import World


def gaps(world: World) -> Floats:
    """Return each robot's room to others, to obstacles and to lost robustness: (3, B, n)."""
    s = world.scenario
    room = np.empty((3, *world.positions.shape[:2]))
    (others, apart), smaller = nearest_robots(world.positions), bodies_of(s).smaller
    room[0] = apart - s.robot_distance + smaller + smaller[others]
    for index, p in enumerate(world.positions):
        obstacle_index = world.obstacle_index(index)
        room[1, index] = nearest_obstacles(p, obstacle_index)[2] - s.obstacle_clearance + smaller
        room[2, index] = s.comm_range - true_witness(s, p, obstacle_index).critical_range
    return room
