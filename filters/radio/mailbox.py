"""A pilot's beacons as bytes, in both versions, and how old the messages in them may be."""

import random
from collections import Counter
from collections.abc import Iterable

import numpy as np

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.filters.onboard.wire import checked_inbox

from ._keys import Keys
from ._signing import Signer
from .beacon import BEACON, LONG_VERSION, VERSION, long_wire_of, wire_of

# The times of this many of its own beacons are kept.
_REMEMBERED = 64
# Two robots' clocks run within this share of each other.
_DRIFT = 0.02
_LONG = bytes([LONG_VERSION])
# A call reads at most this many packets, so that no flood makes it miss its step.
_MOST_PACKETS = 3000


class Mailbox:
    """``size`` is that of the message in a beacon, or 0 if it only holds the robot's value."""

    def __init__(self, robots: int, mark: int, key: bytes | Keys | None, size: int) -> None:
        self._robots = robots
        self._mark = mark
        self._size = size
        secret = None if isinstance(key, Keys) else key
        self._wire = wire_of(secret)
        self._long_wire = long_wire_of(secret)
        self.ignored: Counter[str] = Counter()
        self._signer = Signer(key, robots, mark) if isinstance(key, Keys) else None
        # By sender: its newest message, and the boot number and the count of its beacon.
        self.messages = np.full((robots, size), np.nan)
        self._newest = [(0, 0)] * robots
        self._sent: dict[int, float] = {}
        self._chooser = random.Random(mark)

    def read(self, inbox: Iterable[bytes]) -> Array:
        """Return the beacons of our swarm as records of version 2, and keep their messages."""
        packets = checked_inbox(inbox)
        if len(packets) > _MOST_PACKETS:
            self.ignored["unread"] += len(packets) - _MOST_PACKETS
            packets = self._chooser.sample(packets, _MOST_PACKETS)
        if self._signer:
            packets = self._signer.verified(packets, self.ignored)
        long = [packet for packet in packets if _is_long(packet)]
        if not long:
            return self._ours(*self._wire.read(packets), VERSION)
        found = self._ours(*self._long_wire.read(long), LONG_VERSION)
        self._keep_messages(found[found["size"] == self._size])
        plain = [packet for packet in packets if not _is_long(packet)]
        beacons = found[list(BEACON.names or ())].astype(BEACON)
        return np.concatenate([self._ours(*self._wire.read(plain), VERSION), beacons], dtype=BEACON)

    def _keep_messages(self, beacons: Array) -> None:
        for beacon in beacons:
            sender = int(beacon["sender"])
            number = int(beacon["boot"]), int(beacon["count"])
            if number > self._newest[sender]:
                self._newest[sender] = number
                self.messages[sender] = beacon["message"][: self._size]

    def _ours(self, beacons: Array, reasons: list[str], version: int) -> Array:
        n = self._robots
        ours = (beacons["mark"] == self._mark) & (beacons["version"] == version)
        ours &= (beacons["robots"] == n) & (beacons["sender"] < n) & (beacons["boot"] > 0)
        if reasons or not ours.all():
            self.ignored.update(reasons + ["foreign"] * int((~ours).sum()))
            return np.asarray(beacons[ours])
        return beacons

    def pack(self, beacon: Array, message: Floats | None, now: float) -> bytes:
        """Return the bytes of a beacon that is sent at ``now`` or later."""
        packet = self._long_packet(beacon, message, now) if self._size else self._wire.pack(beacon)
        return self._signer.signed(packet) if self._signer else packet

    def _long_packet(self, beacon: Array, message: Floats | None, now: float) -> bytes:
        count = int(beacon["count"][0])
        self._sent[count] = now
        self._sent.pop(count - _REMEMBERED, None)
        long = np.zeros(1, self._long_wire.dtype)
        long[list(BEACON.names or ())] = beacon
        long["version"] = LONG_VERSION
        if message is not None:
            long["size"] = self._size
            long["message"][0, : self._size] = message
        return self._long_wire.pack(long)

    def ages(self, peers: Array, now: float) -> Floats:
        """Bound the age of each sender's message in seconds, or give NaN.

        The clocks have no common zero. But a sender spoke after it heard the beacon of ours that it
        acknowledges, and we know when we sent that.
        """
        sent = np.array([self._sent.get(count, np.nan) for count in peers["acknowledged"].tolist()])
        latest = zip(peers["boot"].tolist(), peers["heard"].tolist(), self._newest, strict=True)
        is_latest = [(boot, count) == newest for boot, count, newest in latest]
        return np.where(is_latest, elapsed(sent, now), np.nan)


def _is_long(packet: object) -> bool:
    return isinstance(packet, bytes | bytearray | memoryview) and bytes(packet[:1]) == _LONG


def elapsed(then: Floats | float, now: float) -> Floats:
    """Return the most that a span on this robot's clock is on any other's."""
    return np.asarray((now - then) * (1 + _DRIFT))
