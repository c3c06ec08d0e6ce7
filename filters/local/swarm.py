"""The ``local`` shield for the simulator: every robot's own shield, and the radio between them."""

import warnings
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.jit import SHIELD_GRAIN, over_worlds
from robust_swarm_env.filters.onboard.faults import faults_of
from robust_swarm_env.filters.onboard.parents import NO_STAMP
from robust_swarm_env.filters.onboard.swarm import OnboardShield
from robust_swarm_env.filters.pipeline import PENDING, Batch, Report
from robust_swarm_env.scenario.model import Scenario

from .beacon import BEACON
from .handshake import NEIGHBOR, ROBOT
from .lockstep import Memory, Radio, step_worlds
from .settings import NO_DELAY, ROUNDS, checked_rounds, settings_of, warn_of_loss


class LocalShield(OnboardShield):
    _memory: Memory

    def __init__(
        self,
        scenario: Scenario,
        gain: float | None = None,
        margin: float | None = None,
        rounds: Any = None,
        lease: Any = None,
        disturbance: float | None = None,
    ) -> None:
        super().__init__(scenario, gain, margin, disturbance, rounds=rounds, lease=lease)
        self._settings = settings_of(scenario, self._limits, lease)
        self._rounds = checked_rounds(ROUNDS if rounds is None else rounds)
        self.serve(scenario)

    def serve(self, scenario: Scenario) -> None:
        s = scenario
        if s.message_delay:
            raise ValueError(NO_DELAY)
        warn_of_loss(s, self._settings.lease)
        absent = s.malicious if s.hostile_motion == "stop" and s.hostile_step < 2 else ()
        if s.robots > s.leaders and s.leaders - sum(i < s.leaders for i in absent) < s.robustness:
            warnings.warn(
                f"hostile_after: fewer than r = {s.robustness} leaders ever answer, so no follower "
                "can join, and all will stand still",
                SwarmWarning,
                stacklevel=1,
            )
        self._faults = faults_of(s)
        self._malicious = s.malicious
        # How long a channel silences a link is not known beforehand, as it is for message_loss.
        self._watches_drops = s.channel != "none"

    def _step(self, batch: Batch, out: Report) -> None:
        worlds, n, _ = batch.p.shape
        radio = Radio(self._faults, self._rounds, self._channel)
        while True:
            given = (batch, self._settings, radio, self._memory, out)
            over_worlds(step_worlds, worlds, *given, grain=SHIELD_GRAIN)
            if out.status.min() != PENDING:
                break
            # Some robot senses more neighbours than there is room for.
            known = self._memory.known
            wider = np.zeros((worlds, n, min(known.shape[2] * 9 // 8 + 1, n)), NEIGHBOR)
            wider[:, :, : known.shape[2]] = known
            self._memory = self._memory._replace(known=wider)
        if self._watches_drops and self._has_dropped_honest():
            self._watches_drops = False
            warnings.warn(
                f"lease: the channel silenced an honest robot for all its {self._settings.lease} "
                "steps, so it was dropped and the graph may break; lengthen it, or set it to inf",
                SwarmWarning,
                stacklevel=1,
            )

    def _has_dropped_honest(self) -> bool:
        robots = self._memory.robots
        dropping = robots[robots["dropped_count"] > 0]
        if not len(dropping):
            return False
        dropping = dropping[~np.isin(dropping["index"], self._malicious)]
        is_listed = np.arange(dropping["dropped"].shape[1]) < dropping["dropped_count"][:, None]
        return not np.isin(dropping["dropped"][is_listed], self._malicious).all()

    def _switch_on(self, index: int, seed: int) -> None:
        robots = self._memory.robots[index]
        self._memory.seeds[index] = seed
        robots[:] = 0
        robots["index"] = np.arange(len(robots))
        robots["stamp"] = NO_STAMP

    def _allocate(self, worlds: int) -> None:
        n = self.scenario.robots
        robots, beacons = np.zeros((worlds, n), ROBOT), np.zeros((worlds, n), BEACON)
        known = np.zeros((worlds, n, min(n, 32)), NEIGHBOR)
        self._memory = Memory(np.zeros(worlds, np.int64), robots, known, beacons)
