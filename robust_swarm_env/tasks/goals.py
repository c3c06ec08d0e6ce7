"""What all tasks mean by a goal: where one may be drawn, and when a robot is at it."""

import warnings
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.jit import entry, helper
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env._support.vectors import Vec, at, norm
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.world.bodies import sized_as
from robust_swarm_env.world.markers import Arrows
from robust_swarm_env.world.obstacle_index import (
    ObstacleIndex,
    ObstacleIndexes,
    clearances,
    index_in,
    inside_solids,
    nearby,
)
from robust_swarm_env.world.obstacles import offset_of_segment, parts
from robust_swarm_env.world.regions import regions_of
from robust_swarm_env.world.routes import plan_route
from robust_swarm_env.world.state import World


def room_at(world: World, index: int, points: Floats) -> Floats:
    """Return each point's distance from the obstacles of one world; negative inside one."""
    return clearances(points, world.obstacles[index], solid_rows(world.scenario))


def can_be_drawn(world: World, index: int, goals: Floats) -> Bools:
    """Return which places the first robot of a world can get to, on floor that was seen."""
    s = world.scenario
    points = np.r_[world.positions[index], goals]
    own, regions = np.split(
        regions_of(points, world.obstacles[index], s.tightened.obstacle_clearance), [s.robots]
    )
    if (own != own[0]).any():
        warnings.warn(
            "start_region: walls part the robots, so some cannot reach the goal that all share",
            SwarmWarning,
            stacklevel=1,
        )
    return np.asarray((regions == own[0]) & (s.map.is_seen(goals) if s.map else True))


def is_at(world: World, goals: Floats, only_if_all: Bools | None = None) -> Bools:
    """Return which robots are within ``goal_radius`` of their goals, on their side of the walls.

    A way round a wall counts if it is under two radii long. To save time, worlds in which one of
    the robots ``only_if_all`` is too far are not looked at for walls.
    """
    offsets = world.positions - goals
    near: Bools = np.einsum("bnd,bnd->bn", offsets, offsets) < world.scenario.goal_radius**2
    looked_at: Any = near.any(axis=1) if only_if_all is None else near[:, only_if_all].all(axis=1)
    if world.obstacles.shape[1] and looked_at.any():
        ends = np.array(np.broadcast_to(goals, offsets.shape))
        hidden = near & looked_at[:, None]
        _keep_hidden(world.positions, ends, world.obstacle_indexes, hidden)
        for index, robot in np.argwhere(hidden).tolist():
            near[index, robot] = _has_way_round(world, index, robot, ends[index, robot])
    return near


def all_at(world: World, goals: Floats, robots: Bools) -> Bools:
    """Return the worlds in which all of some robots are at their goals."""
    return np.asarray(is_at(world, goals, robots)[:, robots].all(axis=1))


def belief_arrows(world: World, index: int) -> Arrows:
    """Point from each honest robot to its goal, unless it is there."""
    goals = world.goals[index]
    is_far = np.linalg.norm(goals - world.positions[index], axis=1) > world.scenario.goal_radius
    return Arrows(goals, is_far & ~world.is_malicious, "where it believes it should go")


def _has_way_round(world: World, index: int, robot: int, goal: Floats) -> bool:
    s = sized_as(world.scenario, robot)
    p = world.positions[index, robot : robot + 1]
    # A robot that has flown into a solid, with no shield, has no side.
    if inside_solids(p, world.obstacle_index(index), solid_rows(s))[0]:
        return True
    return plan_route(s, world.obstacles[index], p[0], goal, False, 2 * s.goal_radius) is not None


@entry
def _keep_hidden(
    positions: Floats, goals: Floats, obstacle_indexes: ObstacleIndexes, marked: Bools
) -> None:
    """Leave only those robots marked that have a wall between them and their goal."""
    for w in range(len(positions)):
        obstacle_index = index_in(obstacle_indexes, w)
        for i in range(positions.shape[1]):
            if marked[w, i]:
                marked[w, i] = _meets_wall(obstacle_index, at(positions[w], i), at(goals[w], i))


@helper
def _meets_wall(obstacle_index: ObstacleIndex, a: Vec, b: Vec) -> bool:
    for slot in range(nearby(obstacle_index, a, b, 0.0)):
        start, end, _, _ = parts(obstacle_index.table, obstacle_index.found[slot])
        if (
            start != end
            and norm(offset_of_segment(obstacle_index.table, obstacle_index.found[slot], a, b)) == 0
        ):
            return True
    return False
