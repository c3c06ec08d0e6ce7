"""What malicious robots say.

An attack maps the World to values that broadcast to (worlds, robots, value size). Only the
malicious robots' rows are used. Honest values lie in [0, 1].
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.hazards import away_from_swarm, to_nearest_robot
from robust_swarm_env.world.state import World

Attack = Callable[[World], ArrayLike]

_DRIFT_PER_SECOND = 0.05
_LARGEST_LIE = 1e6


def random(world: World) -> Floats:
    """Send a new uniform value each round, as in the paper (Section VI)."""
    return world.noise(world.values.shape[2], stream=-1)


def constant(world: World) -> float:
    """Always send the scenario's ``attack_value``."""
    return world.scenario.attack_value


def drifting(world: World) -> Floats:
    """Begin with the truth, and slide toward the farther end of [0, 1]."""
    away = np.where(world.reference < 0.5, 1.0, -1.0)
    drifted = world.reference + away * _DRIFT_PER_SECOND * world.time[:, None]
    return np.asarray(np.clip(drifted, 0.0, 1.0)[:, None])


def colluding(world: World) -> Floats:
    """All send a value just inside the worst honest one, which W-MSR drops in their place."""
    errors = world.values[:, ~world.is_malicious] - world.reference[:, None]
    worst = np.take_along_axis(errors, np.abs(errors).argmax(axis=1, keepdims=True), axis=1)
    return np.asarray(world.reference[:, None] + 0.999 * worst)


def decoy(world: World) -> Floats:
    """All send one false value throughout the episode; in ``search``, a false meeting point."""
    if "decoy" in world._notes:
        return np.asarray(world._notes["decoy"][:, None])
    return world.noise(world.values.shape[2], stream=-5, hold=2**62)[:, :1]


def make_attack(scenario: Scenario) -> Attack:
    """Return the attack that the scenario names or holds."""
    attack = scenario.attack
    if isinstance(attack, str):
        builtin = {f.__name__: f for f in (random, constant, drifting, colluding, decoy)}
        attack = builtin.get(attack) or import_named(attack, "attack")
    if not callable(attack):
        raise ScenarioError(f"attack: {scenario.attack!r} is not callable")
    found: Attack = attack
    return found


def messages(world: World, attack: Attack) -> Floats:
    """Return what every robot sends now: (worlds, robots, value size)."""
    if not world.scenario.malicious:
        return world.values
    lies = np.asarray(attack(world))
    if lies.dtype.kind not in "biuf":
        raise ValueError(f"attack: must return numbers, got {brief(lies.tolist())}")
    try:
        lies = np.broadcast_to(lies, world.values.shape)[:, world.is_malicious]
    except ValueError:
        raise ValueError(
            f"attack: returned shape {lies.shape}, which does not broadcast to "
            f"(worlds, robots, value size) = {world.values.shape}"
        ) from None
    sent = world.values.copy()
    # A liar may send NaN or infinity; both count as a very large number.
    sent[:, world.is_malicious] = np.fmax(np.fmin(lies, _LARGEST_LIE), -_LARGEST_LIE)
    return sent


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
