"""One Crazyflie, through cflib.

cflib may block on a bad link, so each drone has a thread that makes all calls to it.
"""

import logging
import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from enum import IntFlag
from queue import SimpleQueue
from typing import Any

import numpy as np

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.files import cache_folder
from robust_swarm_env._support.types import Floats

# What travels as thousandths in 16 bits must stay below this.
LARGEST = 32.0
# In seconds: a position is too old to steer by, and the link is lost.
STALE, LOST = 0.2, 1.0
# The firmware's numbers for them.
CONTROLLERS = {"mellinger": 2, "pid": 1, "indi": 3, "brescianini": 4, "lee": 5}
# Given a position, these ignore the setpoint's velocity, and so trail it by this many seconds: one
# over their gain on the position (position_controller_pid.c, position_controller_indi.c).
CONTROLLER_LAGS = {"pid": 0.5, "indi": 1.0}
_KALMAN = 2
_POSITION = [f"stateEstimate.{axis}" for axis in "xyz"]
_VARIANCES = [f"kalman.varP{axis}" for axis in "XYZ"]
_CLIMB = "stateEstimate.vz"
_BATTERY = "pm.vbat"
_SUPERVISOR = "supervisor.info"
# The estimator has settled when this many of its variances, in m^2, differ by less than this. With
# no absolute position they are steady too, far above the last number.
_SAMPLES, _STEADY, _UNKNOWN = 10, 1e-3, 1.0
# cflib's radio driver closes a link for good after this many missed packets. Its own is the first.
_MISSES_AT_REST, _MISSES_IN_FLIGHT = 100, 10**6
_MOST_WAITING = 8
# In seconds: a connection has got stuck. The console's and the link's own packets do not count.
_UNANSWERED, _CHATTER = 3.0, (0, 15)


class Supervisor(IntFlag):
    """The bits of the firmware's ``supervisor.info``."""

    ARMED = 1 << 1
    ARMS_ITSELF = 1 << 2
    CAN_FLY = 1 << 3
    FLYING = 1 << 4  # until two seconds after the last thrust
    TUMBLED = 1 << 5
    LOCKED = 1 << 6
    CRASHED = 1 << 7


def cflib(module: str) -> Any:
    return optional_module(f"cflib.{module}", "install the extra named 'crazyflie'")


def _connection() -> Any:
    """With its tables of contents cached, a drone connects in a second or two."""
    try:
        folder = cache_folder() / "robust-swarm-env-cflib"
        return cflib("crazyflie").Crazyflie(rw_cache=str(folder))
    except OSError:
        return cflib("crazyflie").Crazyflie()


class CrazyflieLink:
    """``fault`` says what went wrong with the link, if anything did.

    Of the setpoints ``offered`` to it, ``sent`` counts those that the radio took.
    """

    def __init__(self, uri: str, controller: str = "mellinger") -> None:
        self._controller = CONTROLLERS[controller]
        self.offered = 0
        self.sent = 0
        # The newest call of each stream that waits for the radio.
        self._newest: dict[str, tuple[Callable[..., Any], tuple[Any, ...]]] = {}
        self.uri = uri
        self.fault = ""
        self.is_connected = False
        self._opened = threading.Event()
        self._has_answered = False
        self._values: dict[str, float] = {}
        self._heard = -math.inf
        self._variances = deque[list[float]](maxlen=_SAMPLES)
        # cflib warns of older firmware at every call, though it then speaks its dialect.
        warnings.filterwarnings("ignore", "The supervisor subsystem requires")
        # Its errors reach the user through ``fault``.
        logging.getLogger("cflib").addHandler(logging.NullHandler())
        if not cflib("crtp").CLASSES:
            cflib("crtp").init_drivers()
        self._cf = _connection()
        self._calls: SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]] | None] = SimpleQueue()
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def connect(self) -> None:
        cf = self._cf
        cf.fully_connected.add_callback(lambda _: self._later(self._set_up))
        cf.fully_connected.add_callback(lambda _: self._opened.set())
        cf.packet_received.add_callback(lambda packet: self._note_packet(packet.port))
        for event in (cf.connection_failed, cf.connection_lost):
            event.add_callback(lambda _, text: self._fail(text))
        self._later(self._open)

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
    def climb(self) -> float:
        """Its vertical speed, by its own estimate."""
        return self._values.get(_CLIMB, math.nan)

    @property
    def variance(self) -> float:
        """The largest of its position's, in m^2."""
        return max(self._values.get(name, math.nan) for name in _VARIANCES)

    @property
    def supervisor(self) -> Supervisor | None:
        """None from firmware that does not tell."""
        bits = self._values.get(_SUPERVISOR)
        return None if bits is None else Supervisor(int(bits))

    @property
    def is_armed(self) -> bool:
        """Firmware that does not tell is taken at its word."""
        return self.supervisor is None or Supervisor.ARMED in self.supervisor

    @property
    def has_settled(self) -> bool:
        seen = np.array(self._variances.copy())
        is_full = len(seen) == _SAMPLES
        return bool(is_full and np.ptp(seen, axis=0).max() < _STEADY and seen.max() < _UNKNOWN)

    def reset_estimator(self) -> None:
        self._variances.clear()
        self._later(self._cf.param.set_value, "kalman.resetEstimation", 1)
        self._later(time.sleep, 0.1)
        self._later(self._cf.param.set_value, "kalman.resetEstimation", 0)

    def tell_position(self, position: Floats) -> None:
        self._stream("position", self._cf.extpos.send_extpos, *position.tolist())

    def arm(self) -> None:
        cflib("crtp.radiodriver").set_retries_before_disconnect(_MISSES_IN_FLIGHT)
        self._stream("arming", self._cf.supervisor.send_arming_request, True)

    def follow(self, state: Floats) -> None:
        """Send a position, a velocity and an acceleration."""
        self.offered += 1
        self._stream("setpoint", self._send_state, state.clip(-LARGEST, LARGEST).tolist())

    def stop_motors(self) -> None:
        """Like any setpoint, this holds off the watchdog, which would lock the drone."""
        self._stream("setpoint", self._cf.commander.send_stop_setpoint)

    def emergency_stop(self) -> None:
        """This locks the drone until it is restarted."""
        self._stream("setpoint", self._cf.supervisor.send_emergency_stop)

    def disarm(self) -> None:
        self._stream("arming", self._cf.supervisor.send_arming_request, False)

    def take_off(self, height: float, seconds: float) -> None:
        """Leave the climb to the drone, which then hovers on even if its link is lost."""
        self._later(self._cf.commander.send_notify_setpoint_stop)
        self._later(self._cf.high_level_commander.takeoff, height, seconds)

    def land(self, height: float, seconds: float) -> None:
        """Leave the landing to the drone. The notice alone would cut its motors."""
        self._later(self._cf.high_level_commander.land, height, seconds)
        self._later(self._cf.commander.send_notify_setpoint_stop)
        self._later(self._cf.high_level_commander.land, height, seconds)

    def close(self) -> None:
        """This cuts the motors, too."""
        self._opened.set()
        self._later(self._hang_up)
        self._calls.put(None)

    def _open(self) -> None:
        """cflib does not ask again for the first answers, so a lost one needs a new start."""
        self._cf.open_link(self.uri)
        while not (self._opened.wait(_UNANSWERED) or self.fault):
            if not self._has_answered:
                self._cf.close_link()
                self._cf.open_link(self.uri)
            self._has_answered = False

    def _note_packet(self, port: int) -> None:
        self._has_answered |= port not in _CHATTER

    def _send_state(self, state: list[list[float]]) -> None:
        self._cf.commander.send_full_state_setpoint(*state, [0, 0, 0, 1], 0, 0, 0)
        self.sent += 1

    def _hang_up(self) -> None:
        cf = self._cf
        if link := cf.link:
            # ``close_link`` would end on a setpoint, which outranks the next program's take-off.
            cf.commander.send_stop_setpoint()
            cf.commander.send_notify_setpoint_stop()
            time.sleep(0.1)
            cf.link = None
            link.close()
        cf.close_link()
        cflib("crtp.radiodriver").set_retries_before_disconnect(_MISSES_AT_REST)

    def _set_up(self) -> None:
        cf = self._cf
        # A link that fails while cflib's pings go on can block it for good.
        cf.link_statistics.stop()
        cf.param.set_value("stabilizer.estimator", _KALMAN)
        cf.param.set_value("stabilizer.controller", self._controller)
        if cf.param.toc.get_element_by_complete_name("commander.enHighLevel"):
            cf.param.set_value("commander.enHighLevel", 1)
        known = filter(cf.log.toc.get_element_by_complete_name, (_BATTERY, _SUPERVISOR))
        for names, milliseconds in (([*_POSITION, _CLIMB], 20), ([*_VARIANCES, *known], 100)):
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

    def _stream(self, name: str, function: Callable[..., Any], *arguments: Any) -> None:
        """A newer call takes the place of one that still waits, so none is sent stale."""
        self._newest[name] = function, arguments
        if self._calls.qsize() < _MOST_WAITING:
            self._later(self._send_newest)

    def _send_newest(self) -> None:
        for name in list(self._newest):
            function, arguments = self._newest.pop(name)
            function(*arguments)

    def _serve(self) -> None:
        while call := self._calls.get():
            try:
                call[0](*call[1])
            except Exception as error:
                self._fail(str(error))
