"""The ``local`` shield for the simulator: every robot's own shield, and the radio between them."""

import warnings
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import SHIELD_GRAIN, inline, kernel, over_worlds
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env._support.vectors import at, dot
from robust_swarm_env.filters.certified import RowShield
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
from robust_swarm_env.filters.onboard.projection import ROW, normal_of
from robust_swarm_env.filters.qp.limits import Limits, command_box, write_control
from robust_swarm_env.filters.qp.survey import SLACKS
from robust_swarm_env.network.radio import chance
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import (
    CORRECTED,
    FALLBACK,
    JOINING,
    PASSED,
    RECOVERING,
    BatchResult,
)
from robust_swarm_env.world.ground import Ground, Grounds, ground_in, is_clear
from robust_swarm_env.world.neighbors import longest_list, neighbor_lists, span

from .beacon import GIFT_COUNT, GIFTS, LARGEST_GIFT, NO_STAMP, SIZE, STAMP, STEP
from .control import command, judged, keep_parents
from .settings import Protocol, checked_rounds, protocol_of, warn_of_loss
from .shares import give, take, write_rows

# A world reports the last of these that one of its robots does.
_GRAVITY = (PASSED, CORRECTED, JOINING, FALLBACK, RECOVERING)
_OVERFULL = -1
# The chance of a loss, the robots that lie, and the step from which they are silent.
Radio = tuple[float, Bools, int]
# Each world's seed, and each robot's own state, neighbours and latest beacon.
Memory = tuple[Ints, Ints, Array, Ints]


class LocalShield(RowShield):
    """It remembers each robot's parents, so one shield serves one swarm."""

    _memory: Memory

    def __init__(
        self, scenario: Scenario, gain: float, margin: float, rounds: int, lease: float | None
    ) -> None:
        super().__init__(scenario, gain, margin, "auto", ())
        self._protocol, self._rounds = (
            protocol_of(scenario, self._limits, lease),
            checked_rounds(rounds),
        )
        self._starts: dict[int, int] = {}
        self._allocate(0)
        self._serve(scenario)

    def _serve(self, scenario: Scenario) -> None:
        s = scenario
        warn_of_loss(s, self._protocol)
        absent = s.malicious if s.hostile_motion == "stop" and s.hostile_step < 2 else ()
        if s.robots > s.leaders and s.leaders - sum(i < s.leaders for i in absent) < s.robustness:
            warnings.warn(
                f"hostile_after: fewer than r = {s.robustness} leaders ever answer, so no follower "
                "can join, and all will stand still",
                stacklevel=1,
            )
        silent_from = s.hostile_step if s.hostile_motion == "stop" else 2**62
        self._radio: Radio = (s.message_loss, np.isin(np.arange(s.robots), s.at_large), silent_from)

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        super().start(index, p, v, obstacles, seed)
        self._starts[index] = seed

    def filter(self, p: Floats, v: Floats, desired: Floats, obstacles: Floats) -> BatchResult:
        worlds, n, _ = p.shape
        if len(self._memory[0]) != worlds:
            self._allocate(worlds)
            self._starts = {index: self._starts.get(index, index) for index in range(worlds)}
        keys, own, _, beacons = self._memory
        for index, seed in self._starts.items():
            keys[index], own[index], beacons[index, :, STEP] = seed, 0, -1
            own[index, :, INDEX], own[index, :, OWN_STAMP] = np.arange(n), NO_STAMP
        self._starts = {}

        status, slacks = np.full(worlds, _OVERFULL), np.empty((len(SLACKS), worlds))
        control, correction, blame = np.empty(p.shape), np.empty(p.shape), np.zeros((worlds, n))
        given = (p, v, desired, self._index(obstacles))
        constants = (self._limits[:], self._protocol[:], self._radio, self._rounds)
        while True:
            out = (control, correction, status, slacks, blame)
            over_worlds(
                _filter_worlds, worlds, *given, *constants, self._memory, *out, grain=SHIELD_GRAIN
            )
            if status.min() != _OVERFULL:
                break
            # Some robot senses more neighbours than there is room for.
            known = self._memory[2]
            wider = np.zeros((worlds, n, min(known.shape[2] * 9 // 8 + 1, n)), NEIGHBOR)
            wider[:, :, : known.shape[2]] = known
            self._memory = (keys, own, wider, beacons)
        return BatchResult(
            control, correction, status, dict(zip(SLACKS, slacks, strict=True)), blame
        )

    def _allocate(self, worlds: int) -> None:
        n = self.scenario.robots
        self._memory = (
            np.zeros(worlds, np.int64),
            np.zeros((worlds, n, OWN_SIZE), np.int64),
            np.zeros((worlds, n, min(n, 32)), NEIGHBOR),
            np.zeros((worlds, n, SIZE), np.int64),
        )


@kernel
def _filter_worlds(
    first: int,
    last: int,
    positions: Floats,
    velocities: Floats,
    desired: Floats,
    grounds: Grounds,
    limit_values: tuple[Any, ...],
    protocol_values: tuple[Any, ...],
    radio: Radio,
    rounds: int,
    memory: Memory,
    control: Floats,
    correction: Floats,
    status: Ints,
    slacks: Floats,
    blame: Floats,
) -> None:
    limits, c = Limits(*limit_values), Protocol(*protocol_values)
    n, d = positions.shape[1:]
    spare, indices = np.empty(memory[2].shape[2], NEIGHBOR), np.arange(n)
    # Robot i's rows are rows[begins[i]:begins[i + 1]].
    rows, begins = np.empty(16 * n, ROW), np.zeros(n + 1, np.int64)
    q, w, room, outcomes = np.empty((n, d)), np.empty((n, d)), np.empty(n), np.empty(n, np.int64)
    for k in range(first, last):
        if status[k] != _OVERFULL:
            continue
        p, v, ground = positions[k], velocities[k], ground_in(grounds, k)
        key, own, known, beacons = memory[0][k], memory[1][k], memory[2][k], memory[3][k]
        starts, sensed = neighbor_lists(p, limits.comm_range)
        if longest_list(starts) > len(spare):
            continue
        for i in range(n):
            for axis in range(d):
                q[i, axis], w[i, axis] = p[i, axis] + limits.lead * v[i, axis], 0.0
        scene, target = (p, q, v, indices), command_box(v, desired[k], limits)[0].reshape(n, d)
        now, lengths = own[0, CLOCK], (limits.comm_range, np.inf, np.inf)

        for i in range(n):
            track(own[i], known[i], spare, indices, sensed[starts[i] : starts[i + 1]], c)
            for slot in range(own[i, COUNT] if c.leaders < n else 0):
                j = known[i, slot]["index"]
                if _arrives(p, ground, limits, radio, key, now, 0, j, i):
                    hear(own[i], known[i], slot, beacons[j])
        for i in range(n):
            spare_range = keep_parents(scene, i, own[i], known[i], ground, limits, c)
            while True:
                count, robots, walls = write_rows(
                    rows[begins[i] :], scene, i, own[i], known[i], ground, limits
                )
                if begins[i] + count <= len(rows):
                    break
                rows = _widened(rows, begins[i], 2 * (len(rows) + count))
            begins[i + 1], room[i] = begins[i] + count, min(robots, walls)
            outcomes[i] = command(rows[begins[i] :], count, own[i], at(target, i), w[i])
            announce(own[i], known[i], beacons[i])
            if not radio[1][i]:
                lengths = (
                    min(lengths[0], spare_range),
                    min(lengths[1], robots),
                    min(lengths[2], walls),
                )

        for exchange in range(1, rounds + 1):
            for i in range(n):
                give(rows[begins[i] :], begins[i + 1] - begins[i], at(w, i), beacons[i], limits)
                for gift in range(beacons[i, GIFT_COUNT] if radio[1][i] else 0):
                    beacons[i, GIFTS + 3 * gift + 2] = LARGEST_GIFT
            for i in range(n):
                mine, count, richer = rows[begins[i] :], begins[i + 1] - begins[i], False
                # A robot that has what it wants has no use for a gift, but may pass it on.
                if outcomes[i] == PASSED and exchange == rounds:
                    continue
                for slot in span(starts, i):
                    j = sensed[slot]
                    if beacons[j, GIFT_COUNT] and _arrives(
                        p, ground, limits, radio, key, now, exchange, j, i
                    ):
                        richer |= take(mine, count, own[i], beacons[j], limits)
                if richer:
                    outcomes[i] = command(mine, count, own[i], at(target, i), w[i])

        gravest = 0
        for i in range(n):
            for row in range(begins[i], begins[i + 1]):
                blame[k, i] += max(
                    dot(normal_of(rows, row), at(target, i)) - rows[row]["bound"], 0.0
                )
            own[i, CLOCK] += 1
            if radio[1][i]:
                # A false stamp offers a liar as everyone's parent, or holds its children back.
                beacons[i, STAMP] = int(4 * now + 4000 * (chance(key, now // 8, 1023, i, i) - 0.2))
                continue
            outcome = judged(outcomes[i], v, i, own[i], room[i], limits, c)
            for rank in range(len(_GRAVITY)):
                gravest = max(gravest, rank * (outcome == _GRAVITY[rank]))
        write_control(w.reshape(n * d), target.reshape(n * d), v, limits, control[k], correction[k])
        status[k], (slacks[0, k], slacks[1, k], slacks[2, k]) = _GRAVITY[gravest], lengths


@inline
def _arrives(
    p: Floats,
    ground: Ground,
    limits: Limits,
    radio: Radio,
    key: int,
    step: int,
    exchange: int,
    sender: int,
    receiver: int,
) -> bool:
    """Return whether a sensed robot's beacon is heard. That of exchange 0 left in the last step."""
    loss, liars, silent_from = radio
    if liars[sender] and step - (exchange == 0) >= silent_from:
        return False
    if loss > 0 and chance(key, step, exchange, sender, receiver) < loss:
        return False
    ends = at(p, min(sender, receiver)), at(p, max(sender, receiver))
    return limits.sight < 0 or is_clear(ground, ends[0], ends[1], 0.0)


@kernel
def _widened(rows: Array, used: int, size: int) -> Array:
    wider = np.empty(size, ROW)
    for k in range(used):
        wider[k] = rows[k]
    return wider
