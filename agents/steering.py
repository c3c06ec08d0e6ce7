"""Scripts that get round what is in the way. A shield keeps robots safe, but leaves them stuck."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.tasks.travel import LOOK_AHEAD, middle_robot
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.routes import aim_along, plan_route
from robust_swarm_env.world.state import World

# A robot that makes less than this share of the headway it wants is held up.
_HELD_UP = 0.3
# The turn grows and fades by these radians while a robot could fly its ``robot_distance``.
_GROWTH, _FADING = 0.35, 0.25
_MOST_TURN = 2.8
# It may change sides after this many such spells.
_PATIENCE = 25


def sidestep(world: World) -> Floats:
    """Head for the goal, and turn aside ever further while held up. It uses only its own motion."""
    return _head_for(world, world.goals)


def guided(world: World) -> Floats:
    """Follow a route through the known obstacles, and sidestep when held up."""
    # The goals of ``travel`` already lie on a route.
    if "routes" in world._notes:
        return steer(world.scenario, world.velocities, world.goals - world.positions)
    if not world.obstacles.shape[1]:
        return sidestep(world)
    return _head_for(world, np.array([_aims(world, index) for index in range(len(world.steps))]))


def _head_for(world: World, aims: Floats) -> Floats:
    s, v = world.scenario, world.velocities
    lag = s.max_speed / s.max_acceleration if s.is_double_integrator else 0.0
    offsets = aims - world.positions - lag * v
    # As fast as the limits allow, but no faster than stops at the aim.
    farthest = np.abs(offsets).max(axis=-1, keepdims=True)
    wanted = offsets / np.maximum(farthest, 2 * s.dt * s.max_speed)

    spell = s.robot_distance / s.max_speed
    turn = world._notes.get("turns", np.zeros(v.shape[:2])) * (world.steps > 0)[:, None]
    cos, sin = np.cos(turn), np.sin(turn)
    tried = _turned(wanted, cos, sin)
    headway = (v * tried).sum(axis=-1) / s.max_speed
    held_up = (headway < _HELD_UP * (tried**2).sum(axis=-1)) & (
        farthest[..., 0] > s.robot_distance / 2
    )
    # Mostly to the right, so that two robots that meet turn apart.
    hold = max(1, round(_PATIENCE * spell / s.dt))
    side = np.where(world.noise(1, stream=-6, hold=hold)[..., 0] < 0.25, 1.0, -1.0)
    side = np.where((world.steps >= hold)[:, None], side, -1.0)
    size = np.abs(turn) + np.where(held_up, _GROWTH, -_FADING) * s.dt / spell
    world._notes["turns"] = turn = side * size.clip(0, _MOST_TURN)

    wanted = _turned(wanted, np.cos(turn), np.sin(turn)).clip(-1, 1)
    return np.asarray((wanted - s.is_double_integrator * v / s.max_speed).clip(-1, 1))


def _turned(vectors: Floats, cos: Floats, sin: Floats) -> Floats:
    """Turn about z. What points straight up or down tilts instead."""
    turned, x, y = vectors.copy(), vectors[..., 0], vectors[..., 1]
    turned[..., 0], turned[..., 1] = cos * x - sin * y, sin * x + cos * y
    turned[..., 0] += sin * vectors[..., 2:].sum(axis=-1)
    return turned


def _aims(world: World, index: int) -> Floats:
    """Return a point ahead on each robot's route. Robots that share a goal share a route."""
    s, p, goals = world.scenario, world.positions[index], world.goals[index]
    together = s.leaders < s.robots and np.ptp(goals, axis=0).max() < s.goal_radius
    groups = [np.arange(s.robots)] if together else np.arange(s.robots)[:, None]
    plans = world._notes.setdefault("plans", {})
    if world.steps[index] == 0 or index not in plans:
        plans[index] = {}
    aims, ground = goals.copy(), world._ground(index)
    reach = LOOK_AHEAD * s.robot_distance / 0.3
    for group in groups:
        goal, key = goals[group[0]], (together, group[0])
        planned_for, route = plans[index].get(key, (np.inf, None))
        if np.abs(planned_for - goal).max() > s.goal_radius / 2:
            route = plan_route(s, world.obstacles[index], middle_robot(p[group]), goal, together)
            plans[index][key] = goal.copy(), route
        if route is not None:
            ahead = aim_along(route, p[group], ground, reach, s.obstacle_clearance / 2)
            aims[group] = np.where((ahead == len(route) - 1)[:, None], goals[group], route[ahead])
            if (ahead < 0).all():
                # Pushed out of sight of its route, a robot needs a new one.
                del plans[index][key]
    return aims
