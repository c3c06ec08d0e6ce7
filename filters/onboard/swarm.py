"""A shield on each robot, as the simulator uses it."""

from abc import abstractmethod
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.filters.certified import QPShield
from robust_swarm_env.filters.pipeline import Batch, Report
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World


class OnboardShield(QPShield):
    """Its robots remember what they have heard, so one shield serves one swarm."""

    _memory: Any

    def __init__(self, scenario: Scenario, gain: float, margin: float) -> None:
        super().__init__(scenario, gain, margin, "auto", ())
        self._starts: dict[int, int] = {}
        self._worlds = 0

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        super().start(index, p, v, obstacles, seed)
        self._starts[index] = seed

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        return np.asarray(self._memory.robots["held_by"][worlds])

    def _fill(self, batch: Batch, out: Report, reported: dict[str, Floats]) -> None:
        if self._worlds != len(batch.p):
            self._worlds = len(batch.p)
            self._allocate(self._worlds)
            self._starts = {index: self._starts.get(index, index) for index in range(self._worlds)}
        for index, seed in self._starts.items():
            self._switch_on(index, seed)
        self._starts = {}
        self._step(batch, out)

    @abstractmethod
    def _allocate(self, worlds: int) -> None:
        """Make room for the memory of so many worlds."""

    @abstractmethod
    def _switch_on(self, index: int, seed: int) -> None:
        """Give the robots of one world the memory with which they start."""

    @abstractmethod
    def _step(self, batch: Batch, out: Report) -> None:
        """Run every robot's step."""
