"""The drones of one flight, from the first contact to the ground again. Nothing here steers."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats

from .background import Abort
from .capture import Capture
from .crazyflie import LOST, CrazyflieLink
from .flight_log import FlightLog

TICK = 0.02
# In seconds: how long the connection, the estimator and the arming may take.
_CONNECTING, _SETTLING, _ARMING = 40.0, 20.0, 3.0
# Under load a battery gives this much less, in volts.
_SAG = 0.5
# Up and down, in m/s, and how near the floor a drone has landed, in m.
_CLIMB, _DOWN = 0.5, 0.15


class Fleet:
    """``phase`` says in a word what it is doing."""

    log: FlightLog | None
    is_closed = False

    def __init__(
        self,
        uris: Sequence[str],
        source: Callable[[], Any] | None,
        min_battery: float,
        signals: list[int],
    ) -> None:
        self.drones = [CrazyflieLink(uri) for uri in uris]
        self._capture = source and Capture(source, self.drones)
        self._min_battery, self._signals = min_battery, signals
        self.phase, self.log = "connecting", None
        self.floor, self._is_armed = np.zeros(len(uris)), False
        # When each was last seen, and last had enough charge.
        self._seen, self._charged = np.zeros((2, len(uris)))
        self._epoch = time.time() - time.monotonic()

    @property
    def positions(self) -> Floats:
        if self._capture:
            return self._capture.positions
        return np.array([drone.position for drone in self.drones])

    def wall_time(self, now: float) -> float:
        return self._epoch + now

    def ticks(
        self, seconds: float = np.inf, watching: bool = True
    ) -> Iterator[tuple[float, Floats]]:
        """Yield the time and the positions, which are logged. ``watching`` raises at trouble."""
        began = due = time.monotonic()
        while (now := time.monotonic()) - began < seconds:
            positions = self.positions
            if watching:
                self._watch(now, positions)
            yield now, positions
            for i, position in enumerate(positions):
                if self.log:
                    self.log.measured(self.wall_time(now), i, position)
            due = max(due + TICK, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0))

    def prepare(self) -> Floats:
        """Connect, check the estimators and the batteries, and return where the drones stand."""
        for drone in self.drones:
            drone.connect()
        self._until(lambda drone: drone.is_connected, _CONNECTING, "does not answer")
        self.phase = "settling"
        for drone in self.drones:
            drone.reset_estimator()
        self._until(lambda drone: drone.has_settled, _SETTLING, "has no steady position")
        for i, drone in enumerate(self.drones):
            if self._min_battery and not drone.battery >= self._min_battery:
                least = f"--min-battery is {self._min_battery:g}"
                raise Abort(f"{self._name(i)} has {drone.battery:.2f} V, and {least}")
        for _, positions in self.ticks(LOST):
            if np.isfinite(positions).all():
                self.floor = positions[:, 2].copy()
                return positions
        raise Abort(f"{self._name(np.isnan(self.positions).any(axis=1).argmax())} is not seen")

    def take_off(self, height: float) -> None:
        self._watch(time.monotonic(), self.positions)
        self._seen[:] = self._charged[:] = time.monotonic()
        self.phase, self._is_armed = "arming", True
        for drone in self.drones:
            drone.arm()
        self._until(lambda drone: drone.is_armed, _ARMING, "will not arm; restart it")
        self._wait(0.5)
        self.phase, seconds = "taking off", self._seconds(height)
        for drone in self.drones:
            drone.take_off(height, seconds)
        self._wait(seconds + 0.5)

    def land(self, height: float) -> list[int]:
        """Land from about ``height``, and disarm. Return the drones that were not seen to land."""
        flying, self.phase = list(range(len(self.drones) * self._is_armed)), "landing"
        # A command may be lost.
        for _ in range(3):
            seconds = self._seconds(height)
            for i in flying:
                self.drones[i].land(self.floor[i], seconds)
            self._wait((seconds + 0.5) * bool(flying), watching=False)
            heights = np.fmin(self.positions, [drone.position for drone in self.drones])[:, 2]
            for i in [i for i in flying if heights[i] - self.floor[i] < _DOWN]:
                self.drones[i].disarm()
                flying.remove(i)
        self.phase = "landed" if self._is_armed else "not armed"
        return flying

    def close(self) -> None:
        self.is_closed = True
        if self._capture:
            self._capture.ended.set()
        for drone in self.drones:
            drone.close()
        deadline = time.monotonic() + 3
        for drone in self.drones:
            drone.thread.join(max(deadline - time.monotonic(), 0))

    def _seconds(self, height: float) -> float:
        return max(float(np.abs(height - self.floor).max()) / _CLIMB, 2.0)

    def _name(self, i: Any) -> str:
        return f"drone {i} ({self.drones[i].uri})"

    def _wait(self, seconds: float, watching: bool = True) -> None:
        for _ in self.ticks(seconds, watching):
            pass

    def _until(self, is_ready: Callable[[CrazyflieLink], bool], seconds: float, fault: str) -> None:
        waiting = [0]
        for _ in self.ticks(seconds):
            waiting = [i for i, drone in enumerate(self.drones) if not is_ready(drone)]
            if not waiting:
                return
        raise Abort(f"{self._name(waiting[0])} {fault}")

    def _watch(self, now: float, positions: Floats) -> None:
        if self._signals:
            raise Abort("interrupted")
        if self._capture:
            self._capture.check()
        for i, drone in enumerate(self.drones):
            if np.isfinite(positions[i]).all():
                self._seen[i] = now
            if not (self._min_battery and drone.battery < self._min_battery - _SAG):
                self._charged[i] = now
            if drone.fault or (self._is_armed and drone.silence > LOST):
                raise Abort(f"no link to {self._name(i)}: {drone.fault or 'it has fallen silent'}")
            if self._is_armed and now - self._seen[i] > LOST:
                raise Abort(f"{self._name(i)} is no longer seen")
            if self._is_armed and now - self._charged[i] > LOST:
                raise Abort(f"the battery of {self._name(i)} is down to {drone.battery:.2f} V")
