"""A pilot's beacons as bytes, in both versions, and how old the messages in them may be."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.filters.onboard.wire import checked_inbox

from .beacon import BEACON, LONG_VERSION, VERSION, long_wire_of, wire_of

# The times of so many of its own beacons are kept.
_REMEMBERED = 64
# Two robots' clocks run within this share of each other.
_DRIFT = 0.02
_LONG = bytes([LONG_VERSION])


class Mailbox:
    """``size`` is that of the rule's message, or 0 if it only sends its value."""

    def __init__(self, robots: int, mark: int, key: bytes | None, size: int) -> None:
        self._robots, self._mark, self._size = robots, mark, size
        self._wire, self._long_wire = wire_of(key), long_wire_of(key)
        self.ignored: Counter[str] = Counter()
        # By sender: its newest message, and the boot number and the count of its beacon.
        self.messages, self._newest = np.full((robots, size), np.nan), [(0, 0)] * robots
        self._sent: dict[int, float] = {}

    def read(self, inbox: Iterable[bytes]) -> Array:
        """Return the beacons of our swarm as records of version 2, and keep their messages."""
        packets = checked_inbox(inbox)
        is_long = [
            isinstance(x, bytes | bytearray | memoryview) and bytes(x[:1]) == _LONG for x in packets
        ]
        if not any(is_long):
            return self._ours(*self._wire.read(packets), VERSION)
        plain, long = (
            [x for x, y in zip(packets, is_long, strict=True) if y == z] for z in (False, True)
        )
        found = self._ours(*self._long_wire.read(long), LONG_VERSION)
        for beacon in found[found["size"] == self._size]:
            sender, number = int(beacon["sender"]), (int(beacon["boot"]), int(beacon["count"]))
            if number > self._newest[sender]:
                self._newest[sender], self.messages[sender] = (
                    number,
                    beacon["message"][: self._size],
                )
        beacons = found[list(BEACON.names or ())].astype(BEACON)
        return np.concatenate([self._ours(*self._wire.read(plain), VERSION), beacons], dtype=BEACON)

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
        if not self._size:
            return self._wire.pack(beacon)
        count, names = int(beacon["count"][0]), list(BEACON.names or ())
        self._sent[count] = now
        self._sent.pop(count - _REMEMBERED, None)
        long = np.zeros(1, self._long_wire.dtype)
        long[names], long["version"] = beacon, LONG_VERSION
        if message is not None:
            long["size"], long["message"][0, : self._size] = self._size, message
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


def elapsed(then: Floats | float, now: float) -> Floats:
    """Return the most that a span on this robot's clock is on any other's."""
    return np.asarray((now - then) * (1 + _DRIFT))
