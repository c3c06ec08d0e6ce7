"""What the simulator asks of a shield. The shields themselves are in ``filters``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.network.inbox import LinkLosses
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World

from .barriers import Barrier, Barriers


class Status(StrEnum):
    """What a shield did with the desired control."""

    PASSED = "passed"
    CORRECTED = "corrected"
    FALLBACK = "fallback"
    BRAKING = "braking"
    RECOVERING = "recovering"
    UNFILTERED = "unfiltered"
    JOINING = "joining"
    LAGGING = "lagging"
    SHORT = "short"
    LEASHED = "leashed"


# Compiled code reports a status by its place in the list.
PASSED, CORRECTED, FALLBACK, BRAKING, RECOVERING, UNFILTERED = range(6)
JOINING, LAGGING, SHORT, LEASHED = range(6, len(Status))
STATUS_NAMES = np.array([status.value for status in Status], dtype=object)


class UnsafeStartError(ValueError):
    """An episode was to begin in a state from which the shield can promise nothing."""


@dataclass
class BatchResult:
    """A shield's answer for B worlds of n robots in d dimensions."""

    control: Floats  # (B, n, d)
    correction: Floats  # (B, n, d): the part of ``control`` that the shield added
    status: Ints  # (B,): places in ``list(Status)``
    # (B, ...) each; negative where a limit is broken.
    barriers: dict[str, Floats] = field(default_factory=dict)
    # (B, n): how far the desired control broke each robot's constraints, in m/s. It has no columns
    # unless the shield was asked for it.
    row_violation: Floats = field(default_factory=lambda: np.zeros((0, 0)))


class BatchShield(Protocol):
    """A shield, as the simulator uses it."""

    delays_beacons: bool
    keeps_barriers: bool

    @property
    def is_on_board(self) -> bool:
        """Whether it sends beacons."""

    def use_channel(self, losses: LinkLosses) -> None:
        """Lose the next step's beacons by these chances."""

    @property
    def barriers(self) -> Sequence[Barrier]:
        """Its own barriers."""

    def keep(self, barriers: Barriers) -> None:
        """Keep these from now on, or raise a ValueError."""

    def refit(self, scenario: Scenario) -> "BatchShield":
        """Return a shield like this one for another scenario, or raise a ValueError."""

    def tighten(self, scenario: Scenario) -> Scenario:
        """Return an environment's scenario with this shield's limits, to draw a start from."""

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        """Begin an episode in world ``index``, or raise a ValueError that says why not."""

    def checked_filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        """Filter the desired controls of a batch."""

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        """Return what has just held back each robot of some worlds, as in ``stalls.CAUSES``."""
