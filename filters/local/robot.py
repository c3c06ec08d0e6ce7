"""The ``local`` shield as it runs on one robot."""

import copy
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.jit import entry
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env._support.vectors import at, between, dot, load
from robust_swarm_env.filters.base import FARTHEST, Obstacles, sensed_table
from robust_swarm_env.filters.onboard.parents import NO_STAMP, NOT_ASKED
from robust_swarm_env.filters.onboard.reporting import held_by
from robust_swarm_env.filters.qp.limits import (
    MARGIN,
    agreed_on,
    command_box,
    limits_of,
    write_control,
)
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.simulation.shielding import Status
from robust_swarm_env.simulation.stalls import StallWatch
from robust_swarm_env.world.movers import Movers, sensed_movers
from robust_swarm_env.world.obstacle_index import ObstacleIndexer, ObstacleIndexes, index_in

from .beacon import BEACON, VERSION, wire_of
from .catching_up import Senders
from .control import begin_command, command, final_status, keep_parents
from .handshake import NEIGHBOR, ROBOT, announce, hear, track
from .settings import Settings, settings_of, warn_of_loss
from .shares import CONSTRAINT, Scene, write_constraints
from .slack_transfers import give, take

_STATUSES = list(Status)
# A neighbour at the edge of the range may be measured this much beyond it.
_EDGE = 1.05
_MOST_KEPT = 8


@dataclass(frozen=True)
class RobotResult:
    """One robot's answer.

    Attributes:
        control: (dimensions,), to be held for one step.
        status: what the shield did.
        beacon: bytes to broadcast, at most 250.
        held_by: what holds a robot that is stalled, such as "link"; otherwise empty.
    """

    control: Floats
    status: Status
    beacon: bytes
    held_by: str = ""


class _View(NamedTuple):
    """What a robot senses and wants. It is itself the first row of each array."""

    p: Floats
    q: Floats
    v: Floats
    indices: Ints
    desired: Floats
    obstacle_indexes: ObstacleIndexes
    movers: Floats


class _Memory(NamedTuple):
    robot: Array  # of one Robot
    known: Array
    constraints: Array
    beacon: Array  # of one Beacon


class RobotShield:
    """The shield of robot ``index``. Call it once a step.

    Args:
        lease: the seconds of silence after which a robot counts as lost. By default it is 3,
            or 30 steps if that is longer.
        run: a number that all robots share. Change it for each run, so that beacons left over
            from an earlier one are foreign.

    Attributes:
        ignored: how many beacons were "garbage", "foreign" or "oversized".
    """

    ignored: Counter[str]

    def __init__(
        self, scenario: ScenarioSource, index: int, *, lease: float | None = None, run: int = 0
    ) -> None:
        s = self._scenario = load_scenario(scenario)
        if s.barriers:
            raise ValueError("barriers: only a central shield keeps them; use certified or minimal")
        if not (isinstance(index, int | np.integer) and 0 <= index < s.robots):
            raise ValueError(f"index must be a whole number from 0 to {s.robots - 1}, got {index}")
        if not isinstance(run, int | np.integer):
            raise ValueError(f"run must be a whole number, got {run!r}")
        if s.disturbance:
            raise ValueError("disturbance: the 'local' shield has no proof for one")
        limits = limits_of(s, 1 / s.dt, 1 / s.dt, MARGIN)
        self._settings = settings_of(s, limits, lease)
        warn_of_loss(s, self._settings.lease)
        # Robots that would compute other constraints must not take each other's word.
        mark = zlib.crc32(repr((s.robots, s.dimensions, agreed_on(s, limits))).encode())
        self._swarm = (mark + int(run)) % 2**16
        self._wire = wire_of(int(run))
        self._me = int(index)
        self._obstacles = obstacle_table(s)
        self._index = ObstacleIndexer()
        robot, beacon = np.zeros(1, ROBOT), np.zeros(1, BEACON)
        robot["index"] = index
        robot["stamp"] = NO_STAMP
        beacon["version"] = VERSION
        beacon["swarm"] = self._swarm
        self._memory = _Memory(robot, np.zeros(0, NEIGHBOR), np.zeros(32, CONSTRAINT), beacon)
        self._view: _View | None = None
        self._senders = Senders(s.max_malicious)
        self._refined = beacon[:0]
        self.ignored = Counter()
        self._stalls = StallWatch(s, 1, 1)
        self._held_by = ""
        # Compile and load everything now, and not in the first step.
        rest = np.zeros(s.dimensions)
        copy.deepcopy(self)(rest, rest, rest, {}, obstacles=self._obstacles, movers=[])

    def __call__(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        desired: ArrayLike,
        neighbors: Mapping[int, tuple[ArrayLike, ArrayLike]],
        inbox: Iterable[bytes] = (),
        *,
        obstacles: Obstacles = None,
        step: int | None = None,
        movers: Movers = None,
    ) -> RobotResult:
        """Filter ``desired``.

        Args:
            neighbors: the position and velocity of every robot within ``comm_range``, by index.
            inbox: the beacons that came since the last call, in any order.
            obstacles: as for a central shield. Neighbours must know the same ones.
            movers: as for a central shield.
            step: the swarm's step, if the robots count together. Without it, a robot that is
                behind catches up with the beacons that it hears.
        """
        s = self._scenario
        me = self._me
        if not isinstance(neighbors, Mapping):
            raise ValueError("neighbors must be a dict of (position, velocity) by index")
        for index in neighbors:
            if not (isinstance(index, int | np.integer) and 0 <= index < s.robots) or index == me:
                raise ValueError(f"neighbors: {index!r} is not the index of another robot")
        indices = [me, *sorted(neighbors)]
        shape = (s.dimensions,)
        states = np.empty((len(indices), 2, s.dimensions))
        states[0, 0] = finite_array(position, shape, "position", FARTHEST)
        states[0, 1] = finite_array(velocity, shape, "velocity", FARTHEST)
        if neighbors:
            states[1:] = finite_array(
                [neighbors[j] for j in indices[1:]], states[1:].shape, "neighbors", FARTHEST
            )
        u = finite_array(desired, shape, "desired")[None]
        obstacle_indexes = self._index(sensed_table(s, self._obstacles, obstacles)[None])
        walking = sensed_movers(s, movers)
        beacons = self._begin_step(inbox, step)

        p, v = np.ascontiguousarray(states.swapaxes(0, 1))
        view = self._view = _View(
            p, np.empty(p.shape), v, np.array(indices), u, obstacle_indexes, walking
        )
        if (missing := len(neighbors) - len(self._memory.known)) > 0:
            known = np.concatenate(
                [self._memory.known, np.zeros(missing, NEIGHBOR)], dtype=NEIGHBOR
            )
            self._memory = self._memory._replace(known=known)
        _listen(view, beacons, self._settings, self._memory)
        while (needed := _plan(view, self._settings, self._memory)) > len(self._memory.constraints):
            self._memory = self._memory._replace(constraints=np.zeros(2 * needed, CONSTRAINT))
        self._held_by = held_by(self._memory.robot, p[0], self._stalls, s.max_speed)
        return self._answer(view, beacons[:0])

    def refine(self, inbox: Iterable[bytes]) -> RobotResult:
        """Use the room that neighbours gave in this step's beacons. Each call is one round.

        Apply only the latest control. It is safe with any number of rounds, and any loss.
        """
        if self._view is None:
            raise RuntimeError("call the shield itself before refine()")
        beacons = self._read(inbox)
        # What the latest few of each robot say of the links is for the next step.
        kept = np.concatenate([self._refined, beacons], dtype=BEACON)
        self._refined = kept[-_MOST_KEPT * self._scenario.robots :]
        running = int(self._memory.beacon["step"][0])
        self._senders.in_unison &= not (beacons["step"] > running).any()
        return self._answer(self._view, beacons if self._senders.in_unison else beacons[:0])

    def _begin_step(self, inbox: Iterable[bytes], step: int | None) -> Array:
        """Set the robot's clock, and return the beacons to believe."""
        robot = self._memory.robot
        known = self._memory.known
        now = int(robot["clock"][0])
        if step is not None and not (isinstance(step, int | np.integer) and now <= step < 2**29):
            raise ValueError(f"step must be a whole number from {now} on, got {step!r}")
        beacons = self._read(inbox)
        if len(self._refined):
            beacons, self._refined = (
                np.concatenate([self._refined, beacons], dtype=BEACON),
                beacons[:0],
            )
        if step is None:
            believed, step = self._senders.screen(beacons, now)
        else:
            believed = beacons["step"] <= step
            self._senders.in_unison = True
        if step > now:
            robot["clock"] = step
            robot["is_late"] = True
            # Neither a lease nor a request's patience runs out while the robot catches up.
            known["heard"] += step - now
            known["asked"][(known["asked"] != NOT_ASKED) & ~known["is_parent"]] = step
        return self._only(beacons, believed)

    def _answer(self, view: _View, beacons: Array) -> RobotResult:
        control = np.empty(view.desired.shape)
        status = _exchange(view, beacons, self._settings, self._memory, control)
        beacon = self._wire.pack(self._memory.beacon)
        return RobotResult(control[0], _STATUSES[status], beacon, self._held_by)

    def _read(self, inbox: Iterable[bytes]) -> Array:
        beacons, reasons = self._wire.read(inbox)
        self.ignored.update(reasons)
        ours = (beacons["version"] == VERSION) & (beacons["swarm"] == self._swarm)
        return self._only(beacons, ours & (beacons["sender"] < self._scenario.robots))

    def _only(self, beacons: Array, believed: Bools) -> Array:
        if believed.all():
            return beacons
        self.ignored["foreign"] += int((~believed).sum())
        kept: Array = beacons[believed]
        return kept


@entry
def _listen(view: _View, inbox: Array, settings: Settings, memory: _Memory) -> None:
    """Begin a step: hear the beacons, settle the links, and write the robot's own beacon."""
    robot = memory.robot[0]
    known = memory.known
    limits = settings.limits
    in_range = np.empty(len(view.p), np.int64)
    count = 0
    for place in range(len(view.p)):
        for axis in range(view.p.shape[1]):
            view.q[place, axis] = view.p[place, axis] + limits.lead * view.v[place, axis]
        offset = between(view.p, 0, place)
        in_range[count] = place
        count += place > 0 and dot(offset, offset) < (_EDGE * settings.true_rule.comm_range) ** 2
    spare = np.empty(len(known), NEIGHBOR)
    track(robot, known, spare, view.indices, in_range[:count], limits.leaders)
    for beacon in inbox:
        for other in known[: robot.sensed]:
            if other.index == beacon.sender:
                hear(robot, other, beacon)
    scene = Scene(
        view.p, view.q, view.v, view.indices, index_in(view.obstacle_indexes, 0), view.movers
    )
    keep_parents(robot, known, scene, 0, settings)
    announce(robot, known, memory.beacon[0])
    robot.clock += 1


@entry
def _plan(view: _View, settings: Settings, memory: _Memory) -> int:
    """Write the constraints and count them. If they all fit, solve."""
    robot = memory.robot[0]
    limits = settings.limits
    scene = Scene(
        view.p, view.q, view.v, view.indices, index_in(view.obstacle_indexes, 0), view.movers
    )
    write_constraints(robot, memory.known, scene, 0, limits, memory.constraints)
    if robot.constraint_count <= len(memory.constraints):
        begin_command(robot, load(command_box(view.v[:1], view.desired, limits).target))
        command(robot, memory.constraints, at(view.q, 0), settings)
    return int(robot.constraint_count)


@entry
def _exchange(
    view: _View, inbox: Array, settings: Settings, memory: _Memory, control: Floats
) -> int:
    """Take this step's transfers, and give in turn. Write the control, and return the status."""
    robot = memory.robot[0]
    own = memory.beacon[0]
    is_richer = False
    for beacon in inbox:
        if beacon.step == own.step:
            is_richer |= take(robot, memory.constraints, beacon, settings.limits)
    if is_richer:
        command(robot, memory.constraints, at(view.q, 0), settings)
    give(robot, memory.constraints, own, settings.limits)
    v = view.v[:1]
    write_control(robot.w, robot.target, v, settings.limits, control, np.empty(v.shape))
    return final_status(robot, at(v, 0), settings)
