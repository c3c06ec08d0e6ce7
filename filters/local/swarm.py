"""The ``local`` shield for the simulator: every robot's own shield, and the radio between them."""

import warnings

import numpy as np

from robust_swarm_env._support.jit import SHIELD_GRAIN, over_worlds
from robust_swarm_env._support.types import Floats
from robust_swarm_env.filters.certified import RowShield
from robust_swarm_env.filters.onboard.parents import NO_STAMP
from robust_swarm_env.filters.pipeline import PENDING, Batch, Report
from robust_swarm_env.scenario.model import Scenario

from .beacon import BEACON
from .handshake import NEIGHBOR, ROBOT
from .lockstep import Memory, Radio, step_worlds
from .settings import checked_rounds, settings_of, warn_of_loss

_NEVER = 2**62


class LocalShield(RowShield):
    """It remembers each robot's parents, so one shield serves one swarm."""

    def __init__(
        self, scenario: Scenario, gain: float, margin: float, rounds: int, lease: float | None
    ) -> None:
        super().__init__(scenario, gain, margin, "auto", ())
        self._settings = settings_of(scenario, self._limits, lease)
        self._rounds = checked_rounds(rounds)
        self._starts: dict[int, int] = {}
        self._memory = self._empty_memory(0)
        self._serve(scenario)

    def _serve(self, scenario: Scenario) -> None:
        s = scenario
        warn_of_loss(s, self._settings.lease)
        absent = s.malicious if s.hostile_motion == "stop" and s.hostile_step < 2 else ()
        if s.robots > s.leaders and s.leaders - sum(i < s.leaders for i in absent) < s.robustness:
            warnings.warn(
                f"hostile_after: fewer than r = {s.robustness} leaders ever answer, so no follower "
                "can join, and all will stand still",
                stacklevel=1,
            )
        silent_from = s.hostile_step if s.hostile_motion == "stop" else _NEVER
        is_liar = np.isin(np.arange(s.robots), s.at_large)
        self._radio = Radio(s.message_loss, self._rounds, is_liar, silent_from)

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        super().start(index, p, v, obstacles, seed)
        self._starts[index] = seed

    def _fill(self, batch: Batch, out: Report, reported: dict[str, Floats]) -> None:
        worlds, n, _ = batch.p.shape
        self._begin_episodes(worlds)
        while True:
            given = (batch, self._settings, self._radio, self._memory, out)
            over_worlds(step_worlds, worlds, *given, grain=SHIELD_GRAIN)
            if out.status.min() != PENDING:
                return
            # Some robot senses more neighbours than there is room for.
            known = self._memory.known
            wider = np.zeros((worlds, n, min(known.shape[2] * 9 // 8 + 1, n)), NEIGHBOR)
            wider[:, :, : known.shape[2]] = known
            self._memory = self._memory._replace(known=wider)

    def _begin_episodes(self, worlds: int) -> None:
        if len(self._memory.seeds) != worlds:
            self._memory = self._empty_memory(worlds)
            self._starts = {index: self._starts.get(index, index) for index in range(worlds)}
        for index, seed in self._starts.items():
            robots = self._memory.robots[index]
            self._memory.seeds[index], robots[:] = seed, 0
            robots["index"], robots["stamp"] = np.arange(len(robots)), NO_STAMP
        self._starts = {}

    def _empty_memory(self, worlds: int) -> Memory:
        n = self.scenario.robots
        robots, beacons = np.zeros((worlds, n), ROBOT), np.zeros((worlds, n), BEACON)
        known = np.zeros((worlds, n, min(n, 32)), NEIGHBOR)
        return Memory(np.zeros(worlds, np.int64), robots, known, beacons)
