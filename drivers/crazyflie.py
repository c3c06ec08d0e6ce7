"""One Crazyflie, through cflib.

cflib may block on a bad link, so each drone has a thread that makes all calls to it.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.types import Floats

# What travels as thousandths in 16 bits must stay below this.
LARGEST = 32.0
# In seconds: a position is too old to steer by, and the link is lost.
STALE, LOST = 0.2, 1.0
_KALMAN, _MELLINGER, _IS_ARMED = 2, 2, 1 << 1
_POSITION = [f"stateEstimate.{axis}" for axis in "xyz"]
_VARIANCES = [f"kalman.varP{axis}" for axis in "XYZ"]
_BATTERY, _SUPERVISOR = "pm.vbat", "supervisor.info"
# The estimator has settled when so many of its variances, in m^2, differ by less than this.
_SAMPLES, _STEADY = 10, 1e-3


def cflib(module: str) -> Any:
    return optional_module(f"cflib.{module}", "install the extra named 'crazyflie'")


class CrazyflieLink:
    """``fault`` says what went wrong with the link, if anything did."""

    def __init__(self, uri: str) -> None:
        self.uri, self.fault, self.is_connected = uri, "", False
        self._values: dict[str, float] = {}
        self._heard, self._variances = -math.inf, deque[list[float]](maxlen=_SAMPLES)
        # Its errors reach the user through ``fault``.
        logging.getLogger("cflib").addHandler(logging.NullHandler())
        if not cflib("crtp").CLASSES:
            cflib("crtp").init_drivers()
        self._cf = cflib("crazyflie").Crazyflie()
        self._calls: SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]] | None] = SimpleQueue()
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def connect(self) -> None:
        cf = self._cf
        cf.fully_connected.add_callback(lambda _: self._later(self._set_up))
        for event in (cf.connection_failed, cf.connection_lost):
            event.add_callback(lambda _, text: self._fail(text))
        self._later(cf.open_link, self.uri)

    @property
    def silence(self) -> float:
        return time.monotonic() - self._heard

    @property
    def position(self) -> Floats:
        """Its own estimate, or NaN if that is stale."""
        values = self._values if self.silence < STALE else {}
        return np.array([values.get(name, np.nan) for name in _POSITION])

    @property
    def battery(self) -> float:
        return self._values.get(_BATTERY, math.nan)

    @property
    def is_armed(self) -> bool:
        """Firmware that does not tell is taken at its word."""
        return bool(int(self._values.get(_SUPERVISOR, _IS_ARMED)) & _IS_ARMED)

    @property
    def has_settled(self) -> bool:
        seen = np.array(self._variances.copy())
        return len(seen) == _SAMPLES and bool(np.ptp(seen, axis=0).max() < _STEADY)

    def reset_estimator(self) -> None:
        self._variances.clear()
        self._later(self._cf.param.set_value, "kalman.resetEstimation", 1)
        self._later(time.sleep, 0.1)
        self._later(self._cf.param.set_value, "kalman.resetEstimation", 0)

    def tell_position(self, position: Floats) -> None:
        self._unless_busy(self._cf.extpos.send_extpos, *position.tolist())

    def arm(self) -> None:
        self._later(self._cf.supervisor.send_arming_request, True)

    def take_off(self, height: float, seconds: float) -> None:
        self._later(self._cf.high_level_commander.takeoff, height, seconds)

    def follow(self, state: Floats) -> None:
        """Send a position, a velocity and an acceleration."""
        send = self._cf.commander.send_full_state_setpoint
        self._unless_busy(send, *state.tolist(), [0, 0, 0, 1], 0, 0, 0)

    def land(self, height: float, seconds: float) -> None:
        # Streamed setpoints outrank the landing, until they are called off.
        self._later(self._cf.commander.send_notify_setpoint_stop)
        self._later(self._cf.high_level_commander.land, height, seconds)

    def disarm(self) -> None:
        self._later(self._cf.high_level_commander.stop)
        self._later(self._cf.supervisor.send_arming_request, False)

    def close(self) -> None:
        """This cuts the motors, too."""
        self._later(time.sleep, 0.1)
        self._later(self._cf.close_link)
        self._calls.put(None)

    def _set_up(self) -> None:
        cf = self._cf
        # A link that fails while cflib's pings go on can block it for good.
        cf.link_statistics.stop()
        cf.param.set_value("stabilizer.estimator", _KALMAN)
        # The stock controller ignores a setpoint's acceleration.
        cf.param.set_value("stabilizer.controller", _MELLINGER)
        if cf.param.toc.get_element_by_complete_name("commander.enHighLevel"):
            cf.param.set_value("commander.enHighLevel", 1)
        known = filter(cf.log.toc.get_element_by_complete_name, (_BATTERY, _SUPERVISOR))
        for names, milliseconds in ((_POSITION, 20), ([*_VARIANCES, *known], 100)):
            block = cflib("crazyflie.log").LogConfig(names[0], milliseconds)
            for name in names:
                block.add_variable(name)
            cf.log.add_config(block)
            block.data_received_cb.add_callback(self._note)
            block.start()
        self.is_connected = True

    def _note(self, _: int, values: dict[str, float], __: Any) -> None:
        self._values = self._values | values
        if _POSITION[0] in values:
            self._heard = time.monotonic()
        else:
            self._variances.append([values[name] for name in _VARIANCES])

    def _fail(self, text: str) -> None:
        self.fault = self.fault or " ".join(text.split("Traceback")[0].split())

    def _later(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._calls.put((function, arguments))

    def _unless_busy(self, function: Callable[..., Any], *arguments: Any) -> None:
        """What is streamed must not pile up before a landing."""
        if self._calls.qsize() < 4:
            self._later(function, *arguments)

    def _serve(self) -> None:
        while call := self._calls.get():
            try:
                call[0](*call[1])
            except Exception as error:
                self._fail(str(error))
