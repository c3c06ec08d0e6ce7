"""Stand-ins for Crazyflies, which answer the real cflib over UDP on loopback.

They keep the firmware's rules: nothing flies unarmed; streamed setpoints outrank the high-level
commander until they are called off; after 0.5 s without one a drone levels out, and after 2 s it
cuts its motors and locks; and only the Mellinger controller uses a setpoint's acceleration. The
body is a point mass with drag, whose thrust takes time to turn.
"""

import multiprocessing
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.drivers.background import signals_noted

_PARAM, _COMMANDER, _MEMORY, _LOG, _GENERIC, _HIGH_LEVEL, _SUPERVISOR = 2, 3, 4, 5, 7, 8, 9
_LOCALIZATION, _PLATFORM, _LINK = 6, 13, 15
_PARAMS = ("stabilizer.estimator", "stabilizer.controller", "kalman.resetEstimation")
_LOGS = (
    *(f"stateEstimate.{axis}" for axis in "xyz"),
    *(f"kalman.varP{axis}" for axis in "XYZ"),
    *("pm.vbat", "supervisor.info"),
)
# How the tables of contents name a byte, a float and 16 bits.
_BYTE, _FLOAT, _SHORT = 8, 7, 2
_TICK, _LEVELS_OUT, _LOCKS = 0.005, 0.5, 2.0
# The gains on position and velocity, the thrust's lag in s, the drag in 1/s, and the noise in m.
_KP, _KD, _LAG, _DRAG, _NOISE = 15.0, 7.0, 0.06, 0.3, 0.002


class StandIn:
    """``report`` says what became of it. ``battery``, ``is_cut_off`` and ``drift`` may be set."""

    def __init__(self, place: Floats) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.battery, self.is_cut_off, self.drift = 4.1, False, 0.0
        self.state, self._target = np.zeros((2, 3, 3))
        self.state[0, :2] = place[:2]
        self._params, self._rng = [1, 1, 0], np.random.default_rng()
        # By number: each block's variables, its period, and when it is next due.
        self._blocks: dict[int, list[Any]] = {}
        self._peer: Any = None
        self._streamed: float | None = None
        # Where a climb or a descent began, the height that it ends at, its start and its duration.
        self._climb: tuple[Floats, float, float, float] | None = None
        self._reset = time.monotonic()
        self.report: dict[str, Any] = dict.fromkeys(("armed", "flew", "locked", "crashed"), False)
        self.report |= {"longest_gap": 0.0, "positions_told": 0}

    def receive(self, now: float) -> None:
        packet, peer = self.socket.recvfrom(64)
        if packet and not self.is_cut_off:
            self._peer, port, channel = peer, packet[0] >> 4, packet[0] & 3
            self._obey(port, channel, packet[1:], now)
            if (answer := self._answer(port, channel, packet[1:], now)) is not None:
                self.socket.sendto(packet[:1] + answer, peer)

    def _answer(self, port: int, channel: int, data: bytes, now: float) -> bytes | None:
        if port in (_PARAM, _LOG) and channel == 0:
            names = _PARAMS if port == _PARAM else _LOGS
            if len(data) == 1:
                return data + struct.pack("<HI", len(names), 0)
            name = names[data[1]]
            kind = _BYTE if port == _PARAM else _SHORT if name == _LOGS[-1] else _FLOAT
            return data + bytes([kind]) + name.replace(".", "\0").encode() + b"\0"
        if port == _PARAM and channel == 1:
            return data + bytes([0, self._params[data[0]]])
        if port == _PARAM:
            self._params[data[0]] = data[2]
            self._reset = now if self._params[2] else self._reset
            return data
        if port == _LOG:
            self._set_block(data, now)
            return data[:2].ljust(3, b"\0")
        answers = {(_LINK, 0): data, (_LINK, 1): b"Bitcraze Crazyflie", (_PLATFORM, 1): b"\0\x0c"}
        return b"\x01\0" if port == _MEMORY else answers.get((port, channel))

    def _set_block(self, data: bytes, now: float) -> None:
        start, reset, create = 3, 5, 6
        if data[0] == reset:
            self._blocks = {}
        elif data[0] == create:
            self._blocks[data[1]] = [list(data[3::3]), 0.0, np.inf]
        elif data[0] == start:
            self._blocks[data[1]][1:] = data[2] / 100, now

    def _obey(self, port: int, channel: int, data: bytes, now: float) -> None:
        arm, stop, full_state, take_off, land = 1, 3, 6, 7, 8
        report = self.report
        if port == _SUPERVISOR and data[0] == arm:
            report["armed"] = bool(data[1]) and not report["locked"]
        elif port == _GENERIC and channel == 0 and data[0] == full_state:
            report["longest_gap"] = max(report["longest_gap"], now - (self._streamed or now))
            self._target = np.reshape(struct.unpack_from("<9h", data, 1), (3, 3)) / 1000
            self._streamed, self._climb = now, None
        elif port == _GENERIC and channel == 1:
            self._streamed, self._climb = None, (self.state[0].copy(), self.state[0, 2], now, 1.0)
        elif port == _HIGH_LEVEL and data[0] in (take_off, land) and self._streamed is None:
            height, _, _, seconds = struct.unpack_from("<ff?f", data, 2)
            self._climb = self.state[0].copy(), height, now, seconds
        elif port == _COMMANDER or (port == _HIGH_LEVEL and data[0] == stop):
            self._streamed = self._climb = None
        report["positions_told"] += port == _LOCALIZATION

    def move(self, now: float) -> None:
        (p, v, a), report = self.state, self.report
        silence = now - (self._streamed or now)
        if silence > _LOCKS:
            report["locked"], report["armed"] = True, False
        if self._climb:
            start, height, began, seconds = self._climb
            share = (1 - np.cos(np.pi * min((now - began) / seconds, 1))) / 2
            self._target[:] = [
                [*start[:2], start[2] + share * (height - start[2])],
                [0] * 3,
                [0] * 3,
            ]
        error = self._target - self.state
        wanted = _KP * error[0] + _KD * error[1] + (self._params[1] == 2) * self._target[2]
        if not (report["armed"] and (self._climb or self._streamed)):
            wanted = np.array([0, 0, -9.81])
        elif silence > _LEVELS_OUT:
            wanted = np.zeros(3)
        a += _TICK / _LAG * (wanted.clip(-9.81, 9.81) - a)
        v += _TICK * (a - _DRAG * v)
        p += _TICK * v
        report["flew"] |= bool(p[2] > 0.1)
        if p[2] <= 0:
            report["crashed"] |= bool(v[2] < -1)
            p[2], v[:] = 0.0, 0.0

    def send_logs(self, now: float) -> None:
        for number, block in self._blocks.items():
            if now >= block[2] and not self.is_cut_off:
                block[2] = max(block[2] + block[1], now)
                variance = np.exp(20 * (self._reset - now)) + self.drift * (now - self._reset)
                place = self.state[0] + self._rng.normal(0, _NOISE, 3)
                values = [*place, *[variance] * 3, self.battery, 2 * self.report["armed"]]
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
            for ready in select.select(list(sockets), [], [], _TICK)[0]:
                sockets[ready].receive(time.monotonic())
            while clock + _TICK <= time.monotonic():
                clock += _TICK
                for drone in drones:
                    drone.move(clock)
            for drone in drones:
                drone.send_logs(clock)
            try:
                if pipe.poll():
                    for index, name, value in pipe.recv():
                        setattr(drones[index], name, value)
                    pipe.send([x.report | {"position": x.state[0].tolist()} for x in drones])
            except EOFError:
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
