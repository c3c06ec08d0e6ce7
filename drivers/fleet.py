"""The drones of one flight, from the first contact to the ground again. Nothing here steers."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.types import Floats

from .background import Abort, Signals, in_background
from .capture import Capture
from .crazyflie import CONTROLLER_LAGS, LOST, CrazyflieLink
from .drone import Drone, State
from .flight_log import FlightLog

TICK = 0.02
# In seconds: how long the connection, the estimator and the arming may take.
_CONNECTING, _SETTLING, _ARMING = 40.0, 20.0, 3.0
# Under load a battery gives this much less, in volts.
_SAG = 0.5
# This many drones may share a dongle. Of this many setpoints, this share must get through.
PER_DONGLE, _ENOUGH_SETPOINTS, _THROUGH = 4, 150, 0.9


class Fleet:
    """``drones`` are the links, and ``members`` their states. ``phase`` says what all are doing.

    ``is_stop_pressed`` may be set to a function that asks for an emergency stop.
    """

    log: FlightLog | None
    is_closed = is_stopped = False
    is_stop_pressed: Callable[[], bool] | None = None

    def __init__(
        self,
        uris: Sequence[str],
        source: Callable[[], Any] | None,
        min_battery: float,
        signals: list[int],
        *,
        controller: str = "mellinger",
        bound: float = 0.0,
        fence: Floats | None = None,
    ) -> None:
        """``bound`` is the tracking error, and ``signals`` lists those that have come."""
        _warn_of_crowded_dongles(uris)
        # Each drone's radio link, and then the state of its flight.
        self.drones = [CrazyflieLink(uri, controller) for uri in uris]
        self.members = [
            Drone(link, bound, CONTROLLER_LAGS.get(controller, 0.0)) for link in self.drones
        ]
        self._capture = source and Capture(source, self.drones)
        self._min_battery = min_battery
        self._signals = signals
        self._fence = fence
        self.phase = "connecting"
        self.log = None
        self.floor = np.zeros(len(uris))
        self.was_armed = False
        self._has_warned = False
        # When each was last seen, and last had enough charge.
        self._seen, self._charged = np.zeros((2, len(uris)))
        self._ticked = time.monotonic()
        self._epoch = time.time() - self._ticked

    @property
    def positions(self) -> Floats:
        if self._capture:
            return self._capture.positions
        return np.array([drone.position for drone in self.members])

    def wall_time(self, now: float) -> float:
        return self._epoch + now

    def name(self, i: Any) -> str:
        return f"drone {i} ({self.drones[i].uri})"

    def ticks(
        self, seconds: float = np.inf, watching: bool = True
    ) -> Iterator[tuple[float, Floats]]:
        """Yield the time and positions, and serve each drone. ``watching`` raises at trouble."""
        began = due = time.monotonic()
        while (now := time.monotonic()) - began < seconds:
            positions = self.positions
            self._heed_emergency()
            if watching:
                self._watch(now, positions)
            yield now, positions
            self._serve(now, positions)
            due = max(due + TICK, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0))

    def prepare(self) -> Floats:
        """Connect, check the estimators and the batteries, and return where the drones stand."""
        for link in self.drones:
            link.connect()
        self._until(lambda drone: drone.link.is_connected, _CONNECTING, "does not answer")
        self.phase = "settling"
        for link in self.drones:
            link.reset_estimator()
        self._until(lambda drone: drone.link.has_settled, _SETTLING, "has no steady position fix")
        for i, drone in enumerate(self.members):
            if drone.defect():
                raise Abort(f"{self.name(i)} is {drone.defect().lower()}; level and restart it")
            if self._min_battery and not drone.link.battery >= self._min_battery:
                least = f"--min-battery is {self._min_battery:g}"
                raise Abort(f"{self.name(i)} has {drone.link.battery:.2f} V, and {least}")
        return self.ground()

    def ground(self) -> Floats:
        """Return where the drones stand now."""
        for _, positions in self.ticks(LOST):
            if np.isfinite(positions).all():
                self.floor = positions[:, 2].copy()
                return positions
        raise Abort(f"{self.name(np.isnan(self.positions).any(axis=1).argmax())} is not seen")

    def take_off(self, height: float) -> None:
        places = self.ground()
        self._seen[:] = self._charged[:] = time.monotonic()
        self.phase = "arming"
        self.was_armed = True
        for drone, place in zip(self.members, places, strict=True):
            drone.arm(place)
        self._until(lambda drone: drone.state is State.ARMED, _ARMING, "will not arm; restart it")
        self.phase = "taking off"
        for drone in self.members:
            drone.take_off(height)
        self._until(lambda drone: drone.state is State.FLYING, np.inf, "")
        for _ in self.ticks(0.5):
            pass

    def land(self, height: float = 0.0) -> list[int]:
        """Land from wherever each drone is, and disarm. Return those that were not seen to land."""
        self.phase = "landing"
        for drone in self.members:
            drone.land()
        for _ in self.ticks(watching=False):
            if not any(drone.is_active for drone in self.members):
                break
        self.phase = "landed" if self.was_armed else "not armed"
        well = (State.LANDED, State.NOT_ARMED)
        return [i for i, drone in enumerate(self.members) if drone.state not in well]

    def close(self) -> None:
        self.is_closed = True
        if self._capture:
            self._capture.ended.set()
        for link in self.drones:
            link.close()
        deadline = time.monotonic() + 3
        for link in self.drones:
            link.thread.join(max(deadline - time.monotonic(), 0))

    def _serve(self, now: float, positions: Floats) -> None:
        # After a stall of this program, a setpoint goes on from where it was.
        dt = min(now - self._ticked, 5 * TICK)
        self._ticked = now
        for drone in self.members:
            drone.tick(dt)
        for i, (drone, link) in enumerate(zip(self.members, self.drones, strict=True)):
            if self.log:
                self.log.measured(self.wall_time(now), i, positions[i])
                self.log.health(self.wall_time(now), i, drone.state, link.battery, link.supervisor)
            is_thin = link.offered > _ENOUGH_SETPOINTS and link.sent < _THROUGH * link.offered
            if is_thin and not (self._has_warned or drone.trouble):
                self._has_warned = True
                rate = link.sent / link.offered / TICK
                said = f"only {rate:.0f} of {1 / TICK:.0f} setpoints a second reach {self.name(i)}"
                # A slow terminal must hold up no setpoint.
                in_background(
                    warnings.warn, f"{said}; put fewer drones on its dongle", SwarmWarning
                )

    def _until(self, is_ready: Callable[[Drone], bool], seconds: float, fault: str) -> None:
        waiting = [0]
        for _ in self.ticks(seconds):
            waiting = [i for i, drone in enumerate(self.members) if not is_ready(drone)]
            if not waiting:
                return
        raise Abort(f"{self.name(waiting[0])} {fault}")

    def _heed_emergency(self) -> None:
        is_repeated = isinstance(self._signals, Signals) and self._signals.is_repeated
        self.is_stopped |= is_repeated or bool(self.is_stop_pressed and self.is_stop_pressed())
        for drone in self.members if self.is_stopped else ():
            drone.emergency_stop()

    def _watch(self, now: float, positions: Floats) -> None:
        if self.is_stopped:
            raise Abort("emergency stop")
        if self._signals:
            raise Abort("interrupted")
        if self._capture:
            self._capture.check()
        for i, (drone, link) in enumerate(zip(self.members, self.drones, strict=True)):
            if np.isfinite(positions[i]).all():
                self._seen[i] = now
            if not (self._min_battery and link.battery < self._min_battery - _SAG):
                self._charged[i] = now
            if drone.trouble or link.fault:
                raise Abort(f"{self.name(i)} {drone.trouble or f'has no link: {link.fault}'}")
            if self.was_armed and now - self._seen[i] > LOST + 5 * TICK:
                raise Abort(f"{self.name(i)} is no longer seen")
            if self.was_armed and now - self._charged[i] > LOST:
                raise Abort(f"the battery of {self.name(i)} is down to {link.battery:.2f} V")
            is_trusted = self.was_armed or link.has_settled
            if self._fence is not None and is_trusted and self._is_outside(positions[i]):
                raise Abort(f"{self.name(i)} is outside --fence, at {positions[i].round(2)}")

    def _is_outside(self, position: Floats) -> bool:
        assert self._fence is not None
        return bool((position < self._fence[0]).any() or (position > self._fence[1]).any())


def _warn_of_crowded_dongles(uris: Sequence[str]) -> None:
    dongles = Counter(uri.split("/")[2] for uri in uris if uri.startswith("radio://"))
    for dongle, count in dongles.items():
        if count > PER_DONGLE:
            advice = f"setpoints may not get through to more than {PER_DONGLE}"
            warnings.warn(
                f"--uri: {count} drones share dongle {dongle}; {advice}", SwarmWarning, stacklevel=1
            )
