"""Scripted and stress policies. Each maps the World to actions (worlds, robots, dimensions)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.envs.adapter import Adapter
from robust_swarm_env.envs.pettingzoo_env import agent_names
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import hazards
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .steering import guided, sidestep

Script = Callable[[World], Floats]

# The width of a robot's lane in a sweep, in metres.
_LANE = 0.8


def nominal(world: World) -> Floats:
    """The paper's desired control (Section VI-A): settle at 1 m/s toward the goal, if any."""
    s, heading = world.scenario, directions(world.goals - world.positions)
    has_goal = heading.any(axis=-1, keepdims=True)
    return np.asarray(
        has_goal * (heading - s.is_double_integrator * world.velocities) / s.max_control
    )


def full_speed(world: World) -> Floats:
    """Straight for the goal, as fast as the limits allow."""
    return steer(world.scenario, world.velocities, world.goals - world.positions)


def sweep(world: World) -> Floats:
    """For ``search``: fly along a diagonal, side by side, and go to the goal once there is one."""
    s, p = world.scenario, world.positions
    aside = (p[..., 0] - p[..., 1]) / np.sqrt(2)
    lanes = _LANE * (aside.argsort().argsort() - (s.robots - 1) / 2) + aside.mean(
        axis=1, keepdims=True
    )
    heading = np.zeros_like(p)
    heading[..., :2] = 1 + (lanes - aside).clip(-1, 1)[..., None] * [1, -1]
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return steer(s, world.velocities, np.where(has_goal, world.goals - p, heading))


def fan(world: World) -> Floats:
    """For ``search``: as ``sweep``, in a line as wide as the links allow.

    Its constants were tuned on the built-in scenario, by the cross-entropy method.
    """
    s, p, unit = world.scenario, world.positions, world.scenario.comm_range / 3
    offsets = (p - p.mean(axis=1, keepdims=True)) / (unit * np.sqrt(2))
    aside, ahead = offsets[..., 0] - offsets[..., 1], offsets[..., 0] + offsets[..., 1]
    leader, follower = (_centred_ranks(x) for x in np.split(aside, [s.leaders], axis=1))
    outward = np.interp(np.abs(follower), [0, 1, 2, 3, 5, 1005], [0, 2.25, 4, 4.6, 7.1, 1000])
    lanes = np.hstack([2.05 * leader, np.sign(follower) * outward])
    sideways, forward = (1.8 * (lanes - aside)).clip(-2.5, 2.5), 1 - (0.6 * ahead).clip(-2, 2)
    wanted = np.zeros_like(p)
    wanted[..., 0], wanted[..., 1] = forward + sideways, forward - sideways
    spreading = 2 * (
        (3 * wanted).clip(-1, 1) - s.is_double_integrator * world.velocities / s.max_speed
    )
    has_goal = (world.goals != p).any(axis=-1, keepdims=True)
    return np.where(has_goal, full_speed(world), spreading.clip(-1, 1))


def _centred_ranks(values: Floats) -> Floats:
    return np.asarray(values.argsort().argsort() - (values.shape[1] - 1) / 2)


def random(world: World) -> Floats:
    """A new uniform action each step."""
    return 2 * world.noise(world.scenario.dimensions, stream=-3) - 1


def held_random(world: World) -> Floats:
    """A uniform action, held for two seconds."""
    s = world.scenario
    return 2 * world.noise(s.dimensions, stream=-4, hold=max(1, round(2 / s.dt))) - 1


def flee(world: World) -> Floats:
    """Every robot leaves the swarm's centre."""
    return steer(world.scenario, world.velocities, hazards.away_from_swarm(world))


def ram(world: World) -> Floats:
    """Every robot flies at its nearest neighbour."""
    return steer(world.scenario, world.velocities, hazards.to_nearest_robot(world))


def split(world: World) -> Floats:
    """Leaders against followers: the two groups fly opposite ways along y."""
    heading = np.zeros_like(world.positions)
    heading[..., 1] = np.where(world.is_leader, 1.0, -1.0)
    return steer(world.scenario, world.velocities, heading)


def into_obstacles(world: World) -> Floats:
    """Every robot flies at its nearest obstacle."""
    return steer(world.scenario, world.velocities, hazards.to_nearest_obstacle(world))


def _by_name(*scripts: Script) -> dict[str, Script]:
    return {script.__name__.replace("_", "-"): script for script in scripts}


STRESS = _by_name(random, held_random, flee, ram, split, into_obstacles)
SCRIPTS = _by_name(nominal, full_speed, sidestep, guided, sweep, fan) | STRESS


def baseline_script(scenario: Scenario) -> str:
    """Name the script that a policy for this scenario is set against."""
    best = {"travel": "guided", "navigate": "sidestep"}
    best["search"] = "fan" if scenario.observe_place else "sweep"
    return best.get(str(scenario.task), "full-speed")


def scripted_policy(name: str, env: Any) -> Callable[[Any], Any]:
    """Return a scripted or stress policy that reads the true state of ``env``.

    For a PettingZoo parallel environment it maps observations to a dict of actions; for one from
    ``gym.make`` or ``gym.make_vec``, to an array.
    Names: nominal, full-speed, sidestep, guided, sweep, fan, random, held-random, flee, ram,
    split, into-obstacles.
    """
    if name not in SCRIPTS:
        raise ValueError(unknown("scripted policy", name, SCRIPTS))
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, Adapter):
        raise TypeError("scripted_policy needs an environment from parallel_env or gym.make")

    def policy(observations: Any) -> Any:
        actions = SCRIPTS[name](core._simulator.world)[core._index].clip(-1, 1).astype(np.float32)
        if isinstance(observations, Mapping):
            return dict(zip(agent_names(core.scenario), actions, strict=True))
        return actions.reshape(*actions.shape[:-2], -1)

    return policy
