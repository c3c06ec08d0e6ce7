"""The ``radio`` shield for the simulator: every robot's own protocol, and their network."""

import math
import warnings
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.jit import over_worlds
from robust_swarm_env.filters.onboard.faults import faults_of
from robust_swarm_env.filters.onboard.swarm import OnboardShield
from robust_swarm_env.filters.pipeline import Batch, Report
from robust_swarm_env.network.inbox import NO_CHANNEL
from robust_swarm_env.network.links import true_rule
from robust_swarm_env.scenario.model import Scenario

from .beacon import BEACON
from .memory import PEER, ROBOT, fresh_memory, settings_of
from .network import Memory, Network, step_worlds

# A beacon is lost once it is older than the longest delay of this many hops, or than this many
# steps.
_HOPS, _OLDEST = 4, 100
# A world is so much work that two are worth a thread.
_GRAIN = 2


class RadioShield(OnboardShield):
    delays_beacons = True

    def __init__(
        self,
        scenario: Scenario,
        gain: float | None = None,
        margin: float | None = None,
        lease: Any = None,
        disturbance: float | None = None,
    ) -> None:
        super().__init__(scenario, gain, margin, disturbance, lease=lease)
        self._settings = settings_of(scenario, self._limits, lease)
        self.serve(scenario)

    def serve(self, scenario: Scenario) -> None:
        s = scenario
        if s.channel != "none" and s.leaders == s.robots:
            raise ValueError("channel: with no followers, radio uses an access point; use local")
        if s.non_cooperative and s.hostile_motion == "stop" and s.hostile_step < 4:
            warnings.warn(
                "hostile_after: a robot that is silent from the start keeps all others waiting",
                SwarmWarning,
                stacklevel=1,
            )
        self._network = Network(true_rule(s), s.message_delay / s.dt, faults_of(s), NO_CHANNEL)
        # The memory's size depends on the delay.
        self._worlds = 0

    def _allocate(self, worlds: int) -> None:
        n = self.scenario.robots
        kept = min(math.ceil(2 * _HOPS * self._network.delay) + 1, _OLDEST)
        self._fresh = fresh_memory(np.arange(n), self._limits.bodies, boot=1, mark=0)
        robots = np.zeros((worlds, n), ROBOT)
        peers = np.zeros((worlds, n, n), PEER)
        air = np.zeros((worlds, kept, n), BEACON)
        self._memory = Memory(np.zeros(worlds, np.int64), robots, peers, air)

    def _switch_on(self, index: int, seed: int) -> None:
        memory = self._memory
        memory.robots[index], memory.peers[index], memory.air[index] = self._fresh
        memory.seeds[index] = seed

    def _step(self, batch: Batch, out: Report) -> None:
        network = self._network._replace(channel=self._channel)
        given = (batch, self._settings, network, self._memory, out)
        over_worlds(step_worlds, len(batch.p), *given, grain=_GRAIN)
