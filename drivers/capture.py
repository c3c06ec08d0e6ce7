"""Positions from a function of the user's, such as a motion capture system's."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.inputs import measured_array
from robust_swarm_env._support.types import Floats

from .background import Abort, in_background
from .crazyflie import STALE, CrazyflieLink

_PERIOD = 0.01


class Capture:
    """Calls ``source`` in a thread of its own, and tells each drone where it is."""

    def __init__(self, source: Callable[[], Any], drones: Sequence[CrazyflieLink]) -> None:
        self._source = source
        self._drones = drones
        self.ended = threading.Event()
        self._latest = np.full((len(drones), 3), np.nan), -math.inf
        self._running = in_background(self._run)

    @property
    def positions(self) -> Floats:
        """NaN where a drone is not seen."""
        positions, when = self._latest
        return positions if time.monotonic() - when < STALE else positions * np.nan

    def check(self) -> None:
        if self._running.done() and (error := self._running.exception()):
            raise Abort(f"the positions' function raised {type(error).__name__}: {error}")

    def _run(self) -> None:
        while not self.ended.wait(_PERIOD):
            positions = measured_array(self._source(), (len(self._drones), 3))
            self._latest = positions, time.monotonic()
            for drone, position in zip(self._drones, positions, strict=True):
                if drone.is_connected and np.isfinite(position).all():
                    drone.tell_position(position)
