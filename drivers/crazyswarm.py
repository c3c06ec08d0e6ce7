"""Take a ROS drone off and land it, through the services of Crazyswarm2."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from robust_swarm_env._support.types import Floats

from . import vertical
from .ros_outputs import ros

_TYPES = {
    "arm": ("crazyflie_interfaces", "Arm"),
    "takeoff": ("crazyflie_interfaces", "Takeoff"),
    "land": ("crazyflie_interfaces", "Land"),
    "notify_setpoints_stop": ("crazyflie_interfaces", "NotifySetpointsStop"),
    "emergency": ("std_srvs", "Empty"),
}
# In seconds: between two commands, which the server may otherwise reorder; for the motors to spin
# up; and by which a drone may be late.
_PAUSE, _SPIN_UP, _LATE = 0.05, 1.0, 2.0
# A landing shows within this many seconds.
_SINKING = 1.2
_FLOOR = 0.0


class Server(Protocol):
    def has(self, name: str) -> bool:
        """Return whether a service is there."""

    def call(self, name: str, **fields: Any) -> None:
        """Call a service, if it is there, and do not wait."""


class Services:
    """Those of Crazyswarm2's server for one drone, in the node's namespace."""

    def __init__(self, node: Any) -> None:
        self._clients = {}
        for name, (package, kind) in _TYPES.items():
            try:
                self._clients[name] = node.create_client(getattr(ros(f"{package}.srv"), kind), name)
            except (ValueError, AttributeError):
                continue

    def has(self, name: str) -> bool:
        return name in self._clients and bool(self._clients[name].service_is_ready())

    def call(self, name: str, **fields: Any) -> None:
        if self.has(name):
            request = self._clients[name].srv_type.Request()
            if "duration" in fields:
                nanoseconds = divmod(round(fields.pop("duration") * 1e9), 10**9)
                request.duration.sec, request.duration.nanosec = nanoseconds
            for key, value in fields.items():
                setattr(request, key, value)
            self._clients[name].call_async(request)


class RosDrone:
    """``wait(seconds)`` lets time pass, and returns the drone's height, or NaN if it is not seen.

    ``send`` streams a setpoint: a position, a velocity and an acceleration.
    """

    def __init__(
        self, server: Server, wait: Callable[[float], float], send: Callable[[Floats], None]
    ) -> None:
        self._server = server
        self._wait = wait
        self._send = send

    def take_off(self, height: float, is_called_off: Callable[[], bool]) -> bool:
        """Return whether the drone was seen to get there."""
        server = self._server
        seconds = _seconds(height)
        server.call("arm", arm=True)
        self._wait(_SPIN_UP)
        spent = 0.0
        while spent < seconds + _LATE and not is_called_off():
            if spent < 4 * _PAUSE:
                # The last program's setpoints may still outrank it, and a packet may be lost.
                server.call("notify_setpoints_stop")
                server.call("takeoff", height=float(height), duration=seconds)
            spent += _PAUSE
            if abs(self._wait(_PAUSE) - height) < vertical.NEAR_FLOOR and spent > seconds:
                return True
        return False

    def land(self, setpoint: Floats) -> bool:
        """Land from rest at a setpoint. Return whether the drone was seen on the floor."""
        server = self._server
        top = float(setpoint[0, 2])
        if server.has("land") and server.has("notify_setpoints_stop"):
            # The notice with no landing under way would cut the motors.
            for name in ("land", "land", "notify_setpoints_stop") * 2:
                self._wait(_PAUSE)
                landing = {"height": _FLOOR, "duration": _seconds(top)} if name == "land" else {}
                server.call(name, **landing)
            # If it has not begun to sink, setpoints must take over before the watchdog does.
            seconds = _seconds(top)
            is_high = top > _FLOOR + 2 * vertical.NEAR_FLOOR
            if not (self._wait(_SINKING) > top - 0.03 and is_high):
                return self._wait(seconds) < _FLOOR + vertical.NEAR_FLOOR
        return self._stream_down(setpoint)

    def _stream_down(self, setpoint: Floats) -> bool:
        """With no services, the firmware's watchdog stops the motors once the drone is down."""
        dt = 0.02
        height = math.nan
        setpoint[1:] = np.zeros((2, 3))
        while setpoint[0, 2] > _FLOOR - 2 * vertical.NEAR_FLOOR:
            vertical.descend(setpoint, _FLOOR, dt)
            self._send(setpoint)
            height = self._wait(dt)
        return height < _FLOOR + vertical.NEAR_FLOOR


def _seconds(height: float) -> float:
    return max(abs(height - _FLOOR) / vertical.SPEED, 2.0)
