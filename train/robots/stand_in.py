"""Stand-ins for Crazyflies, which answer the real cflib over UDP on loopback.

This file speaks the protocol. ``firmware`` has the rules.
"""

import multiprocessing
import select
import socket
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.drivers.background import signals_noted

from .firmware import TICK, Firmware

_PARAM = 2
_COMMANDER = 3
_MEMORY = 4
_LOG = 5
_GENERIC = 7
_HIGH_LEVEL = 8
_SUPERVISOR = 9
_LOCALIZATION = 6
_PLATFORM = 13
_LINK = 15
_PARAMS = ("stabilizer.estimator", "stabilizer.controller", "kalman.resetEstimation")
_LOGS = (
    *(f"stateEstimate.{axis}" for axis in ("x", "y", "z", "vz")),
    *(f"kalman.varP{axis}" for axis in "XYZ"),
    *("pm.vbat", "supervisor.info"),
)
# How the tables of contents name a byte, a float and 16 bits.
_BYTE, _FLOAT, _SHORT = 8, 7, 2
# Of the estimate, in m.
_NOISE = 0.002


class StandIn(Firmware):
    """``is_cut_off`` may be set too."""

    is_cut_off = False

    def __init__(self, place: Floats) -> None:
        super().__init__(place)
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self._params = [1, 1, 0]
        self._rng = np.random.default_rng()
        # By number: each block's variables, its period, and when it is next due.
        self._blocks: dict[int, list[Any]] = {}
        self._peer: Any = None
        self.report["names_asked"] = 0

    def receive(self, now: float) -> None:
        try:
            packet, peer = self.socket.recvfrom(64)
        except ConnectionResetError:
            # So Windows reports that an earlier answer found no listener.
            return
        if packet and not self.is_cut_off:
            self._peer = peer
            # The header of CRTP, the Crazyflie's protocol.
            port = packet[0] >> 4
            channel = packet[0] & 3
            self._obey(port, channel, packet[1:])
            if (answer := self._answer(port, channel, packet[1:], now)) is not None:
                self.socket.sendto(packet[:1] + answer, peer)

    def _answer(self, port: int, channel: int, data: bytes, now: float) -> bytes | None:
        if port in (_PARAM, _LOG) and channel == 0:
            names = _PARAMS if port == _PARAM else _LOGS
            if len(data) == 1:
                return data + struct.pack("<HI", len(names), zlib.crc32(repr(names).encode()))
            self.report["names_asked"] += 1
            name = names[data[1]]
            kind = _BYTE if port == _PARAM else _SHORT if name == _LOGS[-1] else _FLOAT
            return data + bytes([kind]) + name.replace(".", "\0").encode() + b"\0"
        if port == _PARAM and channel == 1:
            return data + bytes([0, self._params[data[0]]])
        if port == _PARAM:
            self._params[data[0]] = data[2]
            self.controller = self._params[1]
            if self._params[2]:
                self.reset_estimator()
            return data
        if port == _LOG:
            self._set_block(data, now)
            return data[:2].ljust(3, b"\0")
        answers = {(_LINK, 0): data, (_LINK, 1): b"Bitcraze Crazyflie", (_PLATFORM, 1): b"\0\x0c"}
        return b"\x01\0" if port == _MEMORY else answers.get((port, channel))

    def _set_block(self, data: bytes, now: float) -> None:
        start = 3
        reset = 5
        create = 6
        if data[0] == reset:
            self._blocks = {}
        elif data[0] == create:
            self._blocks[data[1]] = [list(data[3::3]), 0.0, np.inf]
        elif data[0] == start:
            self._blocks[data[1]][1:] = data[2] / 100, now

    def _obey(self, port: int, channel: int, data: bytes) -> None:
        arm = 1
        stop = 3
        full_state = 6
        take_off = 7
        land = 8
        if port == _SUPERVISOR and data[0] == arm:
            self.arm(bool(data[1]))
        elif port == _SUPERVISOR and data[0] == stop:
            self.emergency_stop()
        elif port == _GENERIC and channel == 0 and data[0] == full_state:
            self.follow(np.reshape(struct.unpack_from("<9h", data, 1), (3, 3)) / 1000)
        elif port == _GENERIC and channel == 1:
            self.notify_setpoints_stop()
        elif port in (_GENERIC, _COMMANDER):
            self.follow(None)
        elif port == _HIGH_LEVEL and data[0] in (take_off, land):
            height, _, _, seconds = struct.unpack_from("<ff?f", data, 2)
            (self.land if data[0] == land else self.take_off)(height, seconds)
        elif port == _HIGH_LEVEL and data[0] == stop:
            self.stop()
        self.report["positions_told"] += port == _LOCALIZATION

    def send_logs(self, now: float) -> None:
        for number, block in self._blocks.items():
            if now >= block[2] and not self.is_cut_off:
                block[2] = max(block[2] + block[1], now)
                place, velocity = self.estimate + self._rng.normal(0, _NOISE, (2, 3))
                values = [*place, velocity[2], *[self.variance] * 3, self.battery, self.supervisor]
                kinds = "".join("H" if _LOGS[k] == _LOGS[-1] else "f" for k in block[0])
                body = struct.pack(f"<{kinds}", *(values[k] for k in block[0]))
                self.socket.sendto(bytes([_LOG << 4 | 2, number, 0, 0, 0]) + body, self._peer)


def _serve(places: Floats, pipe: Connection) -> None:
    # Ctrl-C reaches the whole group of processes, and these drones must still land.
    with signals_noted() as signals:
        drones = [StandIn(place) for place in places]
        sockets = {drone.socket: drone for drone in drones}
        pipe.send([f"udp://127.0.0.1:{each.getsockname()[1]}" for each in sockets])
        clock = time.monotonic()
        while True:
            for ready in select.select(list(sockets), [], [], TICK)[0]:
                sockets[ready].receive(time.monotonic())
            while clock + TICK <= time.monotonic():
                clock += TICK
                for drone in drones:
                    drone.move(clock)
            for drone in drones:
                drone.send_logs(clock)
            try:
                if pipe.poll():
                    for index, name, value in pipe.recv():
                        setattr(drones[index], name, value)
                    pipe.send([x.report | {"position": x.state[0].tolist()} for x in drones])
            except (EOFError, OSError):
                # On Windows a closed pipe is a BrokenPipeError.
                signals.clear()
                return


@contextmanager
def stand_ins(places: Floats) -> Iterator[tuple[list[str], Connection]]:
    """Run drones in a process of their own. Yield their URIs, and a pipe.

    Send the pipe a list of (drone, attribute, value) to set, and it answers with their reports.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(places, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours.recv(), ours
    finally:
        ours.close()
        process.join(5)
