"""Say why no policy could achieve a task. Each test errs toward saying nothing."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.witness import witness_at
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.bodies import sized_as
from robust_swarm_env.world.neighbors import pair_distances
from robust_swarm_env.world.regions import regions_of
from robust_swarm_env.world.routes import plan_route
from robust_swarm_env.world.state import World


def goal_problems(world: World, goals: Floats, key: str) -> list[str]:
    """Describe what keeps the robots of the first world from ``goals``, of which each has one."""
    s = world.scenario
    robots = np.flatnonzero(world.is_awaited)
    p = world.positions[0]
    radius = s.goal_radius
    faults = [f"{key}: {fault}" for fault in _crowding(s, goals[robots])]
    needed = witness_at(goals, s.leaders, s.robustness, s.comm_range).critical_range - 2 * radius
    if len(robots) == s.robots and needed >= s.tightened.comm_range:
        faults.append(
            f"{key}: at their goals the robots need a range above {needed:.2f} m to stay strongly "
            f"{s.robustness}-robust, but have {s.tightened.comm_range:g}"
        )
    if (
        s.altitude
        and (np.abs(goals[:, 2].clip(s.altitude[0], s.altitude[1]) - goals[:, 2]) >= radius).any()
    ):
        faults.append(f"{key}: a goal is more than goal_radius beyond the altitude")
    steps = (np.abs(goals - p)[robots].max() - radius) / (s.max_speed * s.dt)
    if steps > s.max_steps:
        faults.append(f"max_steps: even at max_speed, a goal is {steps:.0f} steps away")
    return faults + unreachable(world, goals, key)


def unreachable(world: World, goals: Floats, key: str) -> list[str]:
    """Name the first robot that has no way to its goal."""
    s = world.scenario
    p = world.positions[0]
    table = world.obstacles[0]
    own, theirs = regions_of(np.r_[p, goals], table, s.tightened.obstacle_clearance).reshape(2, -1)
    for i in np.flatnonzero((own != theirs) & world.is_awaited).tolist():
        if plan_route(sized_as(s, i), table, p[i], goals[i], swarm=False) is None:
            return [f"{key}: no route leads robot {i} to its goal {goals[i].round(2).tolist()}"]
    return []


def _crowding(s: Scenario, goals: Floats) -> list[str]:
    """Robots that are all within a ball must fit into it."""
    smallest = sized_as(s, int(np.argmin(s.radii or [0])))
    distance = smallest.tightened.robot_distance
    radius = s.goal_radius
    apart = pair_distances(goals[:2000])
    sharing = (apart == 0).sum(axis=1).max() + 1
    by_volume = (2 * radius / distance + 1) ** s.dimensions * (0.91 if s.dimensions == 2 else 0.78)
    if apart.min() + 2 * radius <= distance:
        count = max(sharing, 2)
    elif sharing > max(by_volume, 1):
        count = sharing
    else:
        return []
    return [
        f"{count} robots cannot be within goal_radius = {radius:g} of goals so close together, "
        f"and stay {distance:g} m apart"
    ]
