"""Scripted and stress policies. Each maps the World to actions (worlds, robots, dimensions)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.envs.adapter import Adapter
from robust_swarm_env.envs.pettingzoo_env import agent_names
from robust_swarm_env.scenario.components import BUILT_IN, find
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.tasks.base import Script, task_class
from robust_swarm_env.world import hazards
from robust_swarm_env.world._views import checked_answer
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .steering import give_way, guided, sidestep


def nominal(world: World) -> Floats:
    """The paper's desired control (Section VI-A): settle at 1 m/s toward the goal, if any."""
    s = world.scenario
    heading = directions(world.goals - world.positions)
    has_goal = heading.any(axis=-1, keepdims=True)
    return np.asarray(
        has_goal * (heading - s.is_double_integrator * world.velocities) / s.max_control
    )


def full_speed(world: World) -> Floats:
    """Straight for the goal, as fast as the limits allow."""
    return steer(world.scenario, world.velocities, world.goals - world.positions)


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
SCRIPTS = _by_name(nominal, full_speed)
SCRIPTS |= {"sidestep": sidestep, "guided": guided, "give-way": give_way}
SCRIPTS |= {k: v for name in BUILT_IN["task"] for k, v in find(name, "task").named_scripts.items()}
SCRIPTS |= STRESS


def scripts_for(scenario: Scenario | None) -> dict[str, Script]:
    """Return the scripts by name, with those of the scenario's task."""
    return SCRIPTS | dict(task_class(scenario).named_scripts if scenario else {})


def baseline_script(scenario: Scenario) -> str:
    """Name the script that a policy for this scenario is set against."""
    return task_class(scenario).baseline_script_name(scenario)


def script_actions(script: Script, world: World) -> Floats:
    """Return a script's whole actions. Its messages are zeros."""
    motion = np.asarray(checked_answer(script, world, world.positions.shape))
    size = world.scenario.message_size
    return np.pad(motion, [(0, 0), (0, 0), (0, size)]) if size else motion


def scripted_policy(name: str, env: Any) -> Callable[[Any], Any]:
    """Return a scripted or stress policy that reads the true state of ``env``.

    For a PettingZoo parallel environment it maps observations to a dict of actions; for one from
    ``gym.make`` or ``gym.make_vec``, to an array.
    Names: nominal, full-speed, sidestep, guided, give-way, sweep, fan, random, held-random, flee,
    ram, split, into-obstacles, and those of the task.
    """
    core = getattr(env, "unwrapped", None)
    scripts = scripts_for(core.scenario if isinstance(core, Adapter) else None)
    if name not in scripts:
        raise ValueError(unknown("scripted policy", name, scripts))
    if not isinstance(core, Adapter):
        raise TypeError("scripted_policy needs an environment from parallel_env or gym.make")

    def policy(observations: Any) -> Any:
        world = core.simulator.world
        actions = script_actions(scripts[name], world)
        actions = actions[core.shown].clip(-1, 1).astype(np.float32)
        if isinstance(observations, Mapping):
            named = zip(agent_names(core.scenario), actions, strict=True)
            return {k: v for k, v in named if k in observations or not core.simulator.attackers}
        return actions.reshape(*actions.shape[:-2], -1)

    return policy
