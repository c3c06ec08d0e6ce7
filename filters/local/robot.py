"""The ``local`` shield as it runs on one robot."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import at, between, dot
from robust_swarm_env.filters.base import FARTHEST, Obstacles, sensed_table
from robust_swarm_env.filters.onboard.parents import (
    CLOCK,
    COUNT,
    INDEX,
    NEIGHBOR,
    OWN_SIZE,
    OWN_STAMP,
    announce,
    hear,
    track,
)
from robust_swarm_env.filters.onboard.projection import ROW
from robust_swarm_env.filters.qp.limits import MARGIN, Limits, command_box, limits_of, write_control
from robust_swarm_env.scenario.loading import ScenarioSource, load_scenario
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.simulation.shielding import Status
from robust_swarm_env.world.ground import GroundIndex, Grounds, ground_in

from .beacon import NO_STAMP, SENDER, SIZE, STEP, decode, encode
from .control import command, judged, keep_parents
from .settings import Protocol, protocol_of, warn_of_loss
from .shares import give, take, write_rows

_STATUSES = list(Status)


@dataclass(frozen=True)
class RobotResult:
    """One robot's answer.

    Attributes:
        control: (dimensions,), to be held for one step.
        status: what the shield did.
        beacon: bytes to broadcast, at most 250.
    """

    control: Floats
    status: Status
    beacon: bytes


class RobotShield:
    """The shield of robot ``index``. Call it once a step; all robots begin in the same step.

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
        if not (isinstance(index, int | np.integer) and 0 <= index < s.robots):
            raise ValueError(f"index must be a whole number from 0 to {s.robots - 1}, got {index}")
        if not isinstance(run, int | np.integer):
            raise ValueError(f"run must be a whole number, got {run!r}")
        if s.disturbance:
            raise ValueError("disturbance: the 'local' shield has no proof for one")
        self._limits = limits_of(s, 1 / s.dt, 1 / s.dt, MARGIN)
        self._protocol = protocol_of(s, self._limits, lease)
        warn_of_loss(s, self._protocol)
        # Robots that would compute other rows must not take each other's word.
        mark = zlib.crc32(repr((s.robots, s.dimensions, self._limits[:])).encode())
        self._swarm = (mark + int(run)) & 0xFFFF
        self._obstacles, self._index = obstacle_table(s), GroundIndex()
        self._own, self._beacon = np.zeros(OWN_SIZE, np.int64), np.zeros(SIZE, np.int64)
        self._own[[INDEX, OWN_STAMP]] = index, NO_STAMP
        self._known = np.zeros(0, NEIGHBOR)
        self._step: tuple[Any, ...] = ()
        self.ignored = Counter()

    def __call__(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        desired: ArrayLike,
        neighbors: Mapping[int, tuple[ArrayLike, ArrayLike]],
        inbox: Iterable[bytes] = (),
        *,
        obstacles: Obstacles = None,
    ) -> RobotResult:
        """Filter ``desired``.

        Args:
            neighbors: the position and velocity of every robot within ``comm_range``, by index.
            inbox: the beacons that came since the last call, in any order.
            obstacles: as for a central shield. Neighbours must know the same ones.
        """
        s, me = self._scenario, int(self._own[INDEX])
        if not isinstance(neighbors, Mapping):
            raise ValueError("neighbors must be a dict of (position, velocity) by index")
        for index in neighbors:
            if not (isinstance(index, int | np.integer) and 0 <= index < s.robots) or index == me:
                raise ValueError(f"neighbors: {index!r} is not the index of another robot")
        indices, shape = [me, *sorted(neighbors)], (s.dimensions,)
        states = np.empty((len(indices), 2, s.dimensions))
        states[0, 0] = finite_array(position, shape, "position", FARTHEST)
        states[0, 1] = finite_array(velocity, shape, "velocity", FARTHEST)
        if neighbors:
            states[1:] = finite_array(
                [neighbors[j] for j in indices[1:]], states[1:].shape, "neighbors", FARTHEST
            )
        u = finite_array(desired, shape, "desired")[None]
        grounds = self._index(sensed_table(s, self._obstacles, obstacles)[None])
        beacons = self._read(inbox)

        if len(self._known) < len(indices):
            known, self._known = self._known, np.zeros(2 * len(indices), NEIGHBOR)
            self._known[: len(known)] = known
        p, v = np.ascontiguousarray(states.swapaxes(0, 1))
        constants = (self._limits[:], self._protocol[:])
        rows, room = _begin(
            p,
            v,
            np.array(indices),
            beacons,
            grounds,
            self._own,
            self._known,
            self._beacon,
            *constants,
        )
        self._step = (
            rows,
            room,
            v[:1],
            u,
            np.zeros_like(u),
            np.full(1, -1),
            self._own,
            self._beacon,
            *constants,
        )
        return self._solve(beacons[:0])

    def refine(self, inbox: Iterable[bytes]) -> RobotResult:
        """Use the room that neighbours gave in this step's beacons. Each call is one round.

        Apply only the latest control. It is safe with any number of rounds, and any loss.
        """
        if not self._step:
            raise RuntimeError("call the shield itself before refine()")
        return self._solve(self._read(inbox))

    def _solve(self, beacons: Ints) -> RobotResult:
        control = np.empty((1, self._scenario.dimensions))
        status = _solve(beacons, control, *self._step)
        return RobotResult(control[0], _STATUSES[status], encode(self._beacon, self._swarm))

    def _read(self, inbox: Iterable[bytes]) -> Ints:
        if isinstance(inbox, bytes | bytearray | str | Mapping) or not isinstance(inbox, Iterable):
            raise ValueError(f"inbox must be a list of beacons, got {type(inbox).__name__}")
        found = [decode(packet, self._swarm, self._scenario.robots) for packet in inbox]
        # A beacon from the future is of another run, and would silence its sender's true ones.
        now = self._own[CLOCK]
        found = [row if isinstance(row, str) or row[STEP] <= now else "foreign" for row in found]
        self.ignored.update(row for row in found if isinstance(row, str))
        rows = [row for row in found if not isinstance(row, str)]
        return np.array(rows, np.int64).reshape(-1, SIZE)


@kernel
def _begin(
    p: Floats,
    v: Floats,
    indices: Ints,
    inbox: Ints,
    grounds: Grounds,
    own: Ints,
    known: Array,
    beacon: Ints,
    limit_values: tuple[Any, ...],
    protocol_values: tuple[Any, ...],
) -> tuple[Array, float]:
    """Run the protocol, and return the rows and the least room. The robot itself is row 0."""
    limits, c, ground = Limits(*limit_values), Protocol(*protocol_values), ground_in(grounds, 0)
    q, places, count = np.empty(p.shape), np.empty(len(p), np.int64), 0
    for i in range(len(p)):
        for axis in range(p.shape[1]):
            q[i, axis] = p[i, axis] + limits.lead * v[i, axis]
        offset, places[count] = between(p, 0, i), i
        count += i > 0 and dot(offset, offset) < limits.comm_range * limits.comm_range
    track(own, known, np.empty(len(known), NEIGHBOR), indices, places[:count], c)
    for beacon_in in inbox:
        for k in range(own[COUNT]):
            if known[k]["index"] == beacon_in[SENDER]:
                hear(own, known, k, beacon_in)
    scene, rows = (p, q, v, indices), np.empty(32, ROW)
    keep_parents(scene, 0, own, known, ground, limits, c)
    announce(own, known, beacon)
    own[CLOCK] += 1
    while True:
        count, robots, walls = write_rows(rows, scene, 0, own, known, ground, limits)
        if count <= len(rows):
            return rows[:count], min(robots, walls)
        rows = np.empty(count, ROW)


@kernel
def _solve(
    inbox: Ints,
    control: Floats,
    rows: Array,
    room: float,
    v: Floats,
    desired: Floats,
    w: Floats,
    outcome: Ints,
    own: Ints,
    beacon: Ints,
    limit_values: tuple[Any, ...],
    protocol_values: tuple[Any, ...],
) -> int:
    limits, c = Limits(*limit_values), Protocol(*protocol_values)
    unsolved = outcome[0] < 0
    for beacon_in in inbox:
        if beacon_in[STEP] == beacon[STEP]:
            unsolved |= take(rows, len(rows), own, beacon_in, limits)
    target = command_box(v, desired, limits)[0]
    if unsolved:
        outcome[0] = command(rows, len(rows), own, at(target.reshape(w.shape), 0), w[0])
    give(rows, len(rows), at(w, 0), beacon, limits)
    write_control(w[0], target, v, limits, control, np.empty(w.shape))
    return judged(outcome[0], v, 0, own, room, limits, c)
