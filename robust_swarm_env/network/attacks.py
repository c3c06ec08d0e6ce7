"""What malicious robots say and do. Honest values lie in [0, 1]."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.scenario.components import make
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.hazards import away_from_swarm, to_nearest_robot
from robust_swarm_env.world.state import World

_DRIFT_PER_SECOND = 0.05
LARGEST_LIE = 1e6


class Attack:
    """Subclass this and override what you need. The base tells the truth.

    Methods see the whole batch: B worlds of n robots, whose values have k numbers. Only the
    malicious robots' rows are used. The arguments of ``__init__`` are the attack's settings. Each
    simulator gets its own copy.
    """

    reads_scenario_keys: tuple[str, ...] | None = None
    """As for a task."""

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        """Begin an episode in world ``index``. Draw only from ``rng``."""

    def messages(self, world: World) -> ArrayLike:
        """Return values that broadcast to (B, n, k), or (B, malicious, n, k) for each hearer.

        With a rule whose messages are longer than k, the last axis may hold a whole one.
        """
        return world.values

    def forge_shared(self, world: World, honest: Floats) -> ArrayLike:
        """Return the readings and the policy's numbers that the liars share, within [-1, 1].

        ``honest`` (B, malicious, 1, size) is the truth. The answer broadcasts to (B, malicious, n,
        size), with a message for each hearer.
        """
        return honest

    def motion(self, world: World) -> Floats:
        """Return actions (B, n, d). If you override this, no policy steers a malicious robot."""
        return hostile_actions(world)

    def silence(self, world: World) -> ArrayLike:
        """Return who sends nothing in this round of consensus; it broadcasts to (B, n)."""
        s = world.scenario
        return ((s.hostile_motion == "stop") & (world.steps > s.hostile_step))[:, None]

    @classmethod
    def has_own_motion(cls) -> bool:
        """Return whether ``motion`` steers even with no ``hostile_motion``."""
        return cls.motion is not Attack.motion

    def __call__(self, world: World) -> ArrayLike:
        return self.messages(world)


class Random(Attack):
    """Send a new uniform value each round, as in the paper (Section VI)."""

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        return world.noise(world.values.shape[2], stream=-1)

    def forge_shared(self, world: World, honest: Floats) -> Floats:
        return np.asarray(2 * world.noise(honest.shape[3], stream=-8)[:, None] - 1)


class Constant(Attack):
    """Always send the scenario's ``attack_value``."""

    reads_scenario_keys = ("attack_value",)

    def messages(self, world: World) -> float:
        return world.scenario.attack_value

    def forge_shared(self, world: World, honest: Floats) -> float:
        return world.scenario.attack_value


class Drifting(Attack):
    """Begin with the truth, and slide toward the farther end of [0, 1]."""

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        away = np.where(world.reference < 0.5, 1.0, -1.0)
        drifted = world.reference + away * _DRIFT_PER_SECOND * world.time[:, None]
        return np.asarray(np.clip(drifted, 0.0, 1.0)[:, None])


class Colluding(Attack):
    """All send a value just inside the worst honest one, which W-MSR drops in their place."""

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        errors = world.values[:, ~world.is_malicious] - world.reference[:, None]
        worst = np.take_along_axis(errors, np.abs(errors).argmax(axis=1, keepdims=True), axis=1)
        return np.asarray(world.reference[:, None] + 0.999 * worst)


class Decoy(Attack):
    """All send the task's ``decoy_value``, or else one false value throughout the episode."""

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        if (value := world.task and ask(world.task.decoy_value, world)) is not None:
            return finite_array(value, world.reference.shape, "Task.decoy_value()", np.inf)[:, None]
        return world.noise(world.values.shape[2], stream=-5, hold=2**62)[:, :1]


# Each is a function of the world, too.
random, constant, drifting, colluding, decoy = (
    Random(),
    Constant(),
    Drifting(),
    Colluding(),
    Decoy(),
)


class _Function(Attack):
    """A user's function or callable object, which they may go on changing."""

    def __init__(self, function: Callable[[World], ArrayLike]) -> None:
        self._function = function

    def messages(self, world: World) -> ArrayLike:
        return ask(self._function, world)


def make_attack(scenario: Scenario) -> Attack:
    """Return the attack that the scenario names or holds."""
    return attack_from(scenario.attack)


def attack_from(given: Any) -> Attack:
    attack = make(given, "attack", Attack)
    if not callable(attack):
        raise ScenarioError(f"attack: {brief(given)} is not callable")
    return attack if isinstance(attack, Attack) else _Function(attack)


def lies_of(world: World, attack: Callable[[World], ArrayLike], size: int) -> Floats:
    """Return what the malicious robots send now: (B, malicious, 1 or n, k or ``size``)."""
    given = np.asarray(ask(attack, world))
    worlds, n, k = world.values.shape
    if given.dtype.kind not in "biuf":
        raise ValueError(f"attack: must return numbers, got {brief(given.tolist())}")
    count = len(world.scenario.malicious)
    size = size if given.shape[-1:] == (size,) else k
    try:
        if given.ndim == 4:
            lies: Array = _spread(given, (worlds, count, n, size))
        else:
            lies = _spread(given, (worlds, n, size))[:, world.is_malicious, None]
    except ValueError:
        raise ValueError(
            f"attack: returned shape {given.shape}, which does not broadcast to (worlds, robots, "
            f"value size) = {(worlds, n, k)}, or with a value for each hearer to (worlds, "
            f"malicious, robots, value size) = {(worlds, count, n, k)}"
        ) from None
    # NaN and infinity both count as a very large number.
    return np.fmax(np.fmin(lies, LARGEST_LIE, dtype=float), -LARGEST_LIE, order="C")


def _spread(given: Array, shape: tuple[int, ...]) -> Array:
    return given if given.shape == shape else np.broadcast_to(given, shape)


def with_lies(world: World, lies: Floats) -> Floats:
    """Return each robot's value, or what it tells the last honest robot: (B, n, k)."""
    sent = world.values.copy()
    hearer = -1 - world.is_malicious[::-1].argmin()
    sent[:, world.is_malicious] = lies[:, :, hearer % lies.shape[2], : sent.shape[2]]
    return sent


def messages(world: World, attack: Any) -> Floats:
    """Return what every robot sends now: (worlds, robots, value size)."""
    if not world.scenario.malicious:
        return world.values
    return with_lies(world, lies_of(world, attack, world.values.shape[2]))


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
