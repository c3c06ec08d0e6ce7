"""Scripts that get round what is in the way. A shield keeps robots safe, but leaves them stuck."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats
from robust_swarm_env.simulation.observations import observation_layout, observe_all
from robust_swarm_env.tasks.travel import LOOK_AHEAD, middle_robot
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.guides import Guides
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.routes import aim_along, plan_route
from robust_swarm_env.world.state import World


class _Gains(NamedTuple):
    """Angles are in radians, and rates per the time to fly ``robot_distance``."""

    held_up: float  # below this share of the speed that it wants
    growth: float  # of its turn, while it is held up
    fading: float
    most: float
    leftward: float  # the chance of a turn to the left
    patience: float  # this much of the turn builds up before the robot acts on it


# In a crowd it pays to go a long way round, and on the same side as everyone. In a linked swarm a
# robot is mostly waiting for the others, and must not stray.
_ALONE = _Gains(0.3, 0.35, 0.1, 2.8, 0.0, 0.0)
_LINKED = _Gains(0.15, 0.3, 2.0, 4.0, 0.5, 2.5)
# A robot stops when it is this many times the range ahead of the last one.
_MOST_LEAD = 2.0
# For give-way: a robot is held up below this share of max_speed, and remembers that for the time to
# fly this many robot_distance. After a long wait it yields to pressure with this gain.
_SLOW, _MEMORY, _YIELDING = 0.25, 10.0, 6.0


@dataclass
class _Memory:
    """What a script remembers of one batch."""

    turns: Floats
    guides: Guides | None = None
    # By world: the goal that a swarm's one route was planned for, and that route.
    plans: dict[int, tuple[Any, Floats | None]] = field(default_factory=dict)


class Sidestep:
    """Head for the goal, and turn aside ever further while held up. It uses only its own motion."""

    def __init__(self) -> None:
        self._memories: WeakKeyDictionary[World, _Memory] = WeakKeyDictionary()

    def __call__(self, world: World) -> Floats:
        memory = self._memories.setdefault(world, _Memory(np.zeros(world.positions.shape[:2])))
        return _head_for(world, memory, *self._aims(world, memory))

    def _aims(self, world: World, memory: _Memory) -> tuple[Floats, Floats | float]:
        """Return where each robot heads, and at what share of its speed."""
        return world.goals, 1.0


class Guided(Sidestep):
    """Follow a route through the known obstacles, and sidestep when held up."""

    def _aims(self, world: World, memory: _Memory) -> tuple[Floats, Floats | float]:
        s = world.scenario
        if (remaining := world.task and ask(world.task.route_remaining, world)) is not None:
            remaining = finite_array(
                remaining, world.goals.shape[:2], "Task.route_remaining()", np.inf
            )
            return world.goals, _pace(world, remaining)
        if not world.obstacles.shape[1] or s.observe_route:
            return world.goals, 1.0
        spread = np.ptp(world.goals, axis=1).max(axis=1)
        together = (s.leaders < s.robots) & (spread < s.goal_radius)
        guides = memory.guides = memory.guides or Guides(world)
        guides.forget(world.steps == 0)
        aims = guides.follow(world, world.goals, ~together)[0]
        for index in np.flatnonzero(together).tolist():
            aims[index] = _shared_aims(world, memory, index)
        return aims, 1.0


class GiveWay:
    """Head for the goal, but back away from other robots, the more the longer it was held up.

    A jam then loosens from within, where turning aside would only block an aisle.
    """

    def __init__(self) -> None:
        self._waits: WeakKeyDictionary[World, Floats] = WeakKeyDictionary()

    def __call__(self, world: World) -> Floats:
        s = world.scenario
        v = world.velocities
        offsets = world.goals - world.positions
        is_slow = (v * directions(offsets)).sum(axis=-1) < _SLOW * s.max_speed
        is_held_up = is_slow & (np.linalg.norm(offsets, axis=-1) > s.goal_radius)
        fading = min(s.dt * s.max_speed / s.robot_distance / _MEMORY, 1.0)
        wait = self._waits.get(world, np.zeros(is_slow.shape))
        wait = (wait + fading * (is_held_up - wait)) * (world.steps > 0)[:, None]
        self._waits[world] = wait
        away = observe_all(world)[..., observation_layout(s)["robot_pressure"]]
        ahead = steer(s, v, offsets).clip(-1, 1)
        return np.asarray((ahead + _YIELDING * wait[..., None] * away).clip(-1, 1))


sidestep = Sidestep()
guided = Guided()
give_way = GiveWay()


def _pace(world: World, remaining: Floats) -> Floats:
    """Let robots far ahead wait for the last, which they would otherwise drag against a wall."""
    last = remaining[:, world.is_awaited].max(axis=1, keepdims=True)
    lead = (last - remaining) / world.scenario.comm_range
    return np.asarray((2 * (_MOST_LEAD - lead)).clip(0.0, 1.0)[..., None])


def _head_for(world: World, memory: _Memory, aims: Floats, pace: Floats | float) -> Floats:
    s = world.scenario
    v = world.velocities
    offsets = aims - world.positions - s.integrator.lag * v
    # As fast as the limits allow, but no faster than stops at the aim.
    farthest = np.abs(offsets).max(axis=-1, keepdims=True)
    wanted = pace * offsets / np.maximum(farthest, 2 * s.dt * s.max_speed)

    gains = _LINKED if s.leaders < s.robots else _ALONE
    turn = memory.turns * (world.steps > 0)[:, None]
    speed, wish = (np.linalg.norm(x, axis=-1) for x in (v / s.max_speed, wanted))
    held_up = (speed < gains.held_up * wish) & (farthest[..., 0] > s.robot_distance / 2)
    size = (
        np.abs(turn)
        + np.where(held_up, gains.growth, -gains.fading) * s.dt * s.max_speed / s.robot_distance
    )
    fresh = np.where(world.noise(1, stream=-6)[..., 0] < gains.leftward, 1.0, -1.0)
    turn = np.where(turn == 0, fresh, np.sign(turn)) * np.maximum(size, 0)
    # A robot that has turned all the way, in vain, tries the other side.
    memory.turns = turn = np.where(size > gains.most, -np.sign(turn) * 1e-9, turn)

    turn = turn - turn.clip(-gains.patience, gains.patience)
    wanted = _turned(wanted, np.cos(turn), np.sin(turn)).clip(-1, 1)
    return np.asarray(s.integrator.action_for(wanted, v).clip(-1, 1))


def _turned(vectors: Floats, cos: Floats, sin: Floats) -> Floats:
    """Turn about z. In 3-D also tilt toward x, so that a vertical vector turns aside too."""
    turned = vectors.copy()
    x = vectors[..., 0]
    y = vectors[..., 1]
    turned[..., 0] = cos * x - sin * y
    turned[..., 1] = sin * x + cos * y
    if vectors.shape[-1] == 3:
        turned[..., 0] += sin * vectors[..., 2]
    return turned


def _shared_aims(world: World, memory: _Memory, index: int) -> Floats:
    """Return a point ahead for each robot, on the one route of a swarm that shares its goal."""
    s = world.scenario
    p = world.positions[index]
    goals = world.goals[index]
    plans = memory.plans
    planned_for, route = plans.get(index, (np.inf, None))
    if world.steps[index] == 0 or np.abs(planned_for - goals[0]).max() > s.goal_radius / 2:
        route = plan_route(s, world.obstacles[index], middle_robot(p), goals[0])
        plans[index] = goals[0].copy(), route
    if route is None:
        return np.asarray(goals)
    reach = LOOK_AHEAD * s.robot_distance / 0.3
    ahead = aim_along(route, p, world.obstacle_index(index), reach, s.obstacle_clearance / 2)
    if (ahead < 0).all():
        # Pushed out of sight of its route, the swarm needs a new one.
        del plans[index]
    return np.asarray(np.where((ahead == len(route) - 1)[:, None], goals, route[ahead]))
