"""The ``radio`` shield as it runs on one robot."""

import copy
import hashlib
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array, measured_array
from robust_swarm_env._support.jit import entry, kernel
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env._support.vectors import add, at, load
from robust_swarm_env.filters.base import FARTHEST, UnsafeStartError
from robust_swarm_env.filters.onboard.reporting import held_by
from robust_swarm_env.filters.qp.limits import (
    MARGIN,
    agreed_on,
    command_box,
    limits_of,
    write_control,
)
from robust_swarm_env.filters.setpoint import ErrorWatch, Motion, Setpoint, StepClock, require_real
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.table import obstacle_name, obstacle_table, solid_rows
from robust_swarm_env.simulation.shielding import Status
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.stalls import StallWatch
from robust_swarm_env.world.bodies import sized_as
from robust_swarm_env.world.dynamics import advance, held_motion
from robust_swarm_env.world.layouts import random_layout
from robust_swarm_env.world.movers import Movers, later, sensed_movers
from robust_swarm_env.world.obstacle_index import (
    ObstacleIndex,
    clearances,
    index_obstacles,
    nearest_obstacles,
)

from ._keys import Keys, read_keys
from .beacon import LONGEST_MESSAGE, MOST_VALUES
from .control import Turn, begin, command, decide, hear, speak, write_constraints
from .mailbox import Mailbox
from .memory import CONSTRAINT, Settings, fresh_memory, settings_of
from .mission import Mission, warm_up
from .shapes import Twin

_STATUSES = list(Status)
_last_boot = 0


class _Call(NamedTuple):
    """What one call hands to the compiled code."""

    points: Floats  # the twin's p and v, the desired control, and the two ``early`` points
    obstacle_index: ObstacleIndex
    settings: Settings
    movers: Floats


class _Memory(NamedTuple):
    robot: Array  # of one Robot
    peers: Array
    constraints: Array
    beacon: Array  # of one Beacon


class RobotPilot:
    """The pilot of robot ``index``, which stands at rest at ``position``. Call it about every dt.

    Args:
        run: a number that all robots share. Beacons with another are foreign.
        key: a secret that all robots share, with which beacons are authenticated.
        keys: instead, this robot's file from ``robust-swarm keys``. No robot can speak as another.
        lease: the seconds of silence after which the others go on without a robot.
        seed: for what the task draws, the same on all robots; by default ``run``.
        boot: a number that rises with each start of this robot; by default from the wall clock.

    Attributes:
        ignored: how many beacons were "garbage", "oversized", "forged", "foreign" or "replayed",
            or went "unread" in a flood.
    """

    ignored: Counter[str]

    def __init__(
        self,
        scenario: ScenarioSource,
        index: int,
        position: ArrayLike,
        run: int = 0,
        key: bytes | str | None = None,
        lease: float = 3.0,
        *,
        seed: int | None = None,
        boot: int | None = None,
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        s = self._scenario = load_scenario(scenario)
        if s.barriers:
            raise ValueError("barriers: only a central shield keeps them; use certified or minimal")
        require_real(s)
        self._me = _whole("index", index, 0, s.robots - 1)
        run = _whole("run", run, -(2**63), 2**64)
        seed = abs(run) if seed is None else _whole("seed", seed, 0, 2**64)
        secret = _secret_of(key, keys, self._me, s.robots)
        limits = limits_of(s, 1 / s.dt, 1 / s.dt, MARGIN)
        self._settings = settings_of(s, limits, lease)
        self._mission = Mission(s, self._me, seed)
        if (size := len(self._mission.value)) > MOST_VALUES:
            raise ValueError(f"task: a beacon has room for {MOST_VALUES} values, not {size}")
        if (size := self._mission.message_size) > LONGEST_MESSAGE:
            cause = "message_size" if self._mission.shared_size else "consensus"
            raise ValueError(
                f"{cause}: a beacon has room for {LONGEST_MESSAGE} numbers, not {size}"
            )
        if len(s.malicious) > s.max_malicious:
            warnings.warn(
                "malicious: on board a liar can claim to be in range of any robot, so consensus "
                f"needs at most max_malicious = {s.max_malicious} of them in the whole swarm",
                SwarmWarning,
                stacklevel=2,
            )
        if self._mission.agreement.rule.needs_signatures and keys is None:
            warnings.warn(
                "keys: without them a follower can speak as a leader, and break this consensus "
                "rule; make some with `robust-swarm keys`",
                SwarmWarning,
                stacklevel=2,
            )
        table = obstacle_table(s)
        self._ground = index_obstacles(
            table if s.layout_seed is None else random_layout(s, table, s.layout_seed)
        )
        p = finite_array(position, (s.dimensions,), "position", FARTHEST)
        self._require_clear(p)

        # Robots that would mean different things by a contract must not take each other's word.
        agreed = (
            run,
            s.robots,
            s.dimensions,
            s.max_malicious,
            agreed_on(s, limits),
            self._settings.unit,
        )
        digest = hashlib.sha256(
            repr(agreed).encode() + self._ground.table.round(6).tobytes()
        ).digest()
        mark = int.from_bytes(digest[:8], "little", signed=True)
        boot = _next_boot() if boot is None else _whole("boot", boot, 1, 2**63 - 1)
        robot, peers, beacon = fresh_memory(np.array([self._me]), limits.bodies, boot, mark)
        self._memory = _Memory(robot, peers[0], np.zeros(64, CONSTRAINT), beacon)
        self._mailbox = Mailbox(s.robots, mark, secret, self._mission.message_size)
        self._grid = StepClock(s, p)
        self._watch = ErrorWatch(s)
        self._start = np.floor(p / self._settings.unit + 0.5) * self._settings.unit
        self._status = Status.JOINING
        self._beacon = b""
        self._unread = beacon[:0]
        self._stalls = StallWatch(s, 1, 1)
        self._held_by = ""
        self.ignored = self._mailbox.ignored
        # Compile and load everything now, and not in the first step.
        self._mission.own_start = warm_up(s, peers[0], seed)
        copy.deepcopy(self)(p, np.zeros(s.action_size), now=0.0, movers=[])

    @property
    def value(self) -> Floats:
        """The robot's estimate of the leaders' value. A leader's may be set."""
        return self._mission.value

    @value.setter
    def value(self, value: ArrayLike) -> None:
        self.set_value(value)

    def set_value(
        self, value: ArrayLike, epoch: int | None = None, now: float | None = None
    ) -> None:
        """Set a leader's value.

        Args:
            epoch: under ``bounds`` and ``signed``, this numbers the value's jumps from 1. All
                honest leaders must give the same number to the same value.
            now: when it was measured, on the clock of the calls. Left out, that counts as any
                moment between the last call and the next.
        """
        if self._me >= self._scenario.leaders:
            raise ValueError(f"value: robot {self._me} is a follower, which learns its value")
        number = None if epoch is None else _whole("epoch", epoch, 1, 2**53)
        given = finite_array(np.atleast_1d(value), self.value.shape, "value", 1e6)
        when = None if now is None else float(finite_array(now, (), "now"))
        self._mission.set_value(given, number, when)

    @property
    def bounds(self) -> Floats:
        """Under ``bounds`` and ``signed``: the lower and upper ends (2, k), at the last step."""
        return np.array(self._mission.world.consensus.ends_of(self._mission.agreement.message()))

    @property
    def epoch(self) -> int:
        """The epoch that they are for: the task's number, or that of a value that was set."""
        sent = int(self._mission.world.consensus.epochs[0, self._me])
        return self._mission.agreement.given.own_number(sent)

    @property
    def done(self) -> bool:
        """Whether the robot knows that the swarm has achieved the scenario's task."""
        return self._mission.done

    @property
    def largest_error(self) -> float:
        """The robot's largest distance from its setpoint so far, in metres."""
        return self._watch.largest

    @property
    def parents(self) -> list[int]:
        """The robots to which this one has a link that both keep."""
        return [int(j) for j in np.flatnonzero(self._memory.peers["is_parent"])]

    @property
    def dropped(self) -> list[int]:
        """The robots that this one goes on without."""
        robots = int(self._memory.robot["dropped"][0])
        return [j for j in range(self._scenario.robots if robots else 0) if robots >> j & 1]

    @property
    def stalled_pairs(self) -> list[tuple[int, int]]:
        """Pairs of which the first has long waited for the second, which is not dropped."""
        robot = self._memory.robot
        peers = self._memory.peers
        waits = peers["waits_for"].tolist()
        waits[self._me] = int(robot["waits_for"][0])
        live = [i for i in range(len(waits)) if i not in self.dropped]
        return [(i, j) for i in live for j in live if i != j and waits[i] >> j & 1]

    @property
    def twins(self) -> Simulator | None:
        """The swarm as this robot knows it, once the task has begun. Only the drivers use this."""
        return self._mission.simulator if self._mission.age else None

    def observation(self) -> Array:
        """Return what a policy reads, from the robot's twin and the others' beacons."""
        return self._mission.observation()

    def __call__(
        self,
        measured: Any,
        desired: ArrayLike,
        inbox: Iterable[bytes] = (),
        now: float | None = None,
        *,
        movers: Movers = None,
    ) -> Setpoint:
        """Return the setpoint from now on, with the beacon to broadcast.

        Args:
            measured: the robot's position. None or NaN is missing, and the twin then brakes.
            desired: the control in SI units; a policy's action times ``scenario.max_control``.
                With a ``message_size``, the robot's message follows it.
            inbox: the beacons that came since the last call, in any order.
            now: the robot's own clock in seconds; ``time.monotonic()`` by default.
            movers: those that the robot senses now, as for a central shield.
        """
        s = self._scenario
        grid = self._grid
        now = time.monotonic() if now is None else now
        place = measured_array(measured, (s.dimensions,))
        u, message = np.split(finite_array(desired, (s.action_size,), "desired"), [s.dimensions])
        due = grid.steps_due(now)
        walking = sensed_movers(s, movers)
        beacons = self._read(inbox)
        self._mission.agreement.given.note_call(now)
        error = self._watch.note(place - grid.position(now))
        if due:
            self._mission.world.movers = walking[None]
            self._plan(u, beacons, due, grid.elapsed(now), self._watch.is_lagging(error))
            self._mission.world.policy_messages[0, self._me] = message.clip(-1, 1)
            self._carry_on(due, now)
            carried = self._mission.message() if self._mission.age else None
            self._beacon = self._mailbox.pack(self._memory.beacon, carried, now)
        # A call that comes too soon leaves the plan as it is, and its beacons to the next.
        self._unread = beacons[:0] if due else beacons[-4 * s.robots :]
        setpoint = grid.setpoint(now, due, self._status, error)
        return replace(setpoint, beacon=self._beacon, held_by=self._held_by)

    def _plan(self, u: Floats, inbox: Array, due: int, elapsed: float, is_lagging: bool) -> None:
        s = self._scenario
        grid = self._grid
        memory = self._memory
        if due > 1:
            grid.add(grid.path.braking(due - 2))
        p, v = advance(*grid.path.current, s.dt)
        early = due * s.dt - elapsed
        points = np.array([p, v, u, p, p])
        if early > 1e-9:
            here, velocity = advance(*grid.path.current, s.dt - early)
            points[3:] = here, here + early / 2 * velocity
        movers = later(self._mission.world.movers[0], early)
        control = np.empty((1, s.dimensions))
        call = _Call(points, self._ground, self._settings, movers)
        if replayed := _listen(call, inbox, due, is_lagging, memory):
            self.ignored["replayed"] += replayed
        while (needed := _act(call, memory, control)) > len(memory.constraints):
            memory = self._memory = memory._replace(constraints=np.zeros(2 * needed, CONSTRAINT))
        grid.add(Motion(p, *held_motion(s, v, control[0])))
        self._status = _STATUSES[memory.robot["status"][0]]
        self._held_by = held_by(memory.robot, p, self._stalls, s.max_speed)

    def _carry_on(self, steps: int, now: float) -> None:
        """Move the task on, and put its part into the beacon."""
        s = self._scenario
        mission = self._mission
        robot, peers, _, beacon = self._memory
        if not mission.age and not robot["has_started"][0]:
            return
        if not mission.age:
            starts = peers["start"][:, : s.dimensions].copy()
            starts[self._me] = self._start
            mission.begin(starts, peers)
        dropped = np.zeros(s.robots, bool)
        dropped[self.dropped] = True
        box = self._mailbox
        has_mail = mission.message_size
        mail = (box.messages, box.ages(peers, now)) if has_mail else None
        mission.step(*advance(*self._grid.path.current, s.dt), peers, dropped, steps, now, mail)
        own = beacon[0]
        value = mission.value
        own["age"] = min(mission.age, 2**32 - 1)
        own["leg"] = min(mission.leg, 2**16 - 1)
        own["value"][: len(value)] = value
        centre = np.rint(mission.centre / self._settings.unit) - own["anchor"][: s.dimensions]
        own["centre"][: s.dimensions] = np.minimum(np.maximum(centre, -2e9), 2e9)

    def _read(self, inbox: Iterable[bytes]) -> Array:
        beacons = self._mailbox.read(inbox)
        if len(self._unread):
            beacons = np.concatenate([self._unread, beacons], dtype=beacons.dtype)
        return beacons

    def _require_clear(self, p: Floats) -> None:
        s = sized_as(self._scenario, self._me)
        table = self._ground.table
        if clearances(p[None], table, solid_rows(s))[0] < s.obstacle_clearance - 1e-9:
            name = obstacle_name(s, nearest_obstacles(p[None], self._ground)[0][0])
            raise UnsafeStartError(f"the start is not safe: the robot is in or too near {name}")


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise ValueError(
            f"{name} must be a whole number from {least} to {most}, got {brief(value)}"
        )
    return int(value)


def _secret_of(key: Any, keys: Any, index: int, robots: int) -> bytes | Keys | None:
    if keys is not None and key is not None:
        raise ValueError("keys: give either these, or one key for all, but not both")
    if keys is not None:
        return read_keys(keys, index, robots)
    if key is not None and not (isinstance(key, bytes | str) and key):
        raise ValueError("key must be bytes or text, and not empty")
    return key.encode() if isinstance(key, str) else key


def _next_boot() -> int:
    global _last_boot
    _last_boot = max(time.time_ns() // 1000, _last_boot + 1)
    return _last_boot


@kernel
def _turn(call: _Call) -> Turn:
    p, v = at(call.points, 0), at(call.points, 1)
    twin = Twin(
        p, v, add(p, v, call.settings.limits.lead), (at(call.points, 3), at(call.points, 4))
    )
    return Turn(twin, call.obstacle_index, call.settings, call.movers)


@entry
def _listen(call: _Call, inbox: Array, steps: int, is_lagging: bool, memory: _Memory) -> int:
    """Hear the beacons and decide. Count those that were not their sender's newest."""
    robot = memory.robot[0]
    turn = _turn(call)
    replayed = 0
    robot.is_lagging = is_lagging
    begin(robot, memory.peers, steps)
    for beacon in inbox:
        # A broadcast may come back to its sender.
        if beacon.sender != robot.index:
            replayed += not hear(robot, memory.peers[beacon.sender], beacon, turn)
    decide(robot, memory.peers, turn)
    return replayed


@entry
def _act(call: _Call, memory: _Memory, control: Floats) -> int:
    """Write the constraints and count them. If they all fit, solve and speak."""
    robot = memory.robot[0]
    turn = _turn(call)
    limits = call.settings.limits
    v = call.points[1:2]
    write_constraints(robot, memory.peers, turn, memory.constraints)
    if robot.constraint_count <= len(memory.constraints):
        target = command_box(v, call.points[2:3], limits).target
        command(robot, memory.peers, turn, memory.constraints, load(target))
        speak(robot, memory.peers, turn, memory.beacon[0])
        write_control(robot.w, target, v, limits, control, np.empty(v.shape))
    return int(robot.constraint_count)
