"""A shield on each robot, as the simulator uses it."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.filters.base import Shield, ShieldSettings
from robust_swarm_env.filters.certified import QPShield
from robust_swarm_env.filters.pipeline import Batch, Report
from robust_swarm_env.network.inbox import NO_CHANNEL, LinkLosses
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.barriers import Barriers
from robust_swarm_env.world.state import World


class OnboardShield(QPShield):
    """Its robots remember what they have heard, so one shield serves one swarm."""

    is_on_board = True
    keeps_barriers = False
    refused_keys = ("barriers",)
    _usual_gain = math.inf
    _memory: Any

    def __init__(
        self,
        scenario: Scenario,
        gain: float | None,
        margin: float | None,
        disturbance: float | None = 0.0,
        **own: Any,
    ) -> None:
        bound = scenario.disturbance if disturbance is None else disturbance
        if bound:
            raise ValueError(
                "a shield on each robot takes no disturbance; use certified or minimal"
            )
        super().__init__(scenario, gain, margin)
        self.settings = replace(self.settings or ShieldSettings(), **own)
        self._starts: dict[int, int] = {}
        self._worlds = 0
        self._channel = NO_CHANNEL

    @classmethod
    def assemble(cls, scenario: Scenario, settings: dict[str, Any]) -> Shield:
        return cls(scenario, **settings)

    def keep(self, barriers: Barriers) -> None:
        Shield.keep(self, barriers)

    def use_channel(self, losses: LinkLosses) -> None:
        self._channel = losses

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        super().start(index, p, v, obstacles, seed)
        self._starts[index] = seed

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        return np.asarray(self._memory.robots["held_by"][worlds])

    def _fill(self, batch: Batch, out: Report, reported: dict[str, Floats]) -> None:
        if self.scenario.channel != "none" and len(self._channel.senders) != len(batch.p):
            raise ValueError("channel: needs an environment; put this shield into ShieldWrapper")
        if self._worlds != len(batch.p):
            self._worlds = len(batch.p)
            self._allocate(self._worlds)
            self._starts = {index: self._starts.get(index, index) for index in range(self._worlds)}
        for index, seed in self._starts.items():
            self._switch_on(index, seed)
        self._starts = {}
        self._step(batch, out)
        self._channel = NO_CHANNEL

    @abstractmethod
    def _allocate(self, worlds: int) -> None:
        """Make room for the memory of this many worlds."""

    @abstractmethod
    def _switch_on(self, index: int, seed: int) -> None:
        """Give the robots of one world the memory with which they start."""

    @abstractmethod
    def _step(self, batch: Batch, out: Report) -> None:
        """Run every robot's step."""
