"""Sign beacons, and check those that come, in a bounded time.

A signed beacon ends in its sender's signature and a short *tag*, in place of its checksum. The tag
is an HMAC under the swarm's secret. It proves no sender, but is some forty times quicker to check,
so a flood from outside the swarm costs no signature check at all.
"""

import hmac
import random
import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from robust_swarm_env.filters.onboard.wire import CHECKSUM_BYTES, with_checksum

from ._keys import SIGNATURE_BYTES, Keys

_TAG_BYTES = 4
# A beacon begins with its version, sender, robots, mark, boot and count.
_HEADER = struct.Struct("<BBBqqI")
_LONGEST = 2048
# A call checks at most this many signatures.
_MOST_CHECKS = 96


class _Candidate(NamedTuple):
    sender: int
    number: tuple[int, int]  # its boot and its count
    body: bytes
    signature: bytes


class Signer:
    def __init__(self, keys: Keys, robots: int, mark: int) -> None:
        self._keys = keys
        self._mark = mark
        self._newest = [(0, 0)] * robots
        self._chooser = random.Random(keys.swarm_secret)

    def signed(self, packet: bytes) -> bytes:
        """Replace a packet's checksum."""
        body = packet[:-CHECKSUM_BYTES]
        signed = body + self._keys.sign(body)
        return signed + self._tag(signed)

    def verified(self, packets: Sequence[object], ignored: Counter[str]) -> list[bytes]:
        """Return the authentic packets, each with a checksum again. Count the others."""
        candidates = []
        for packet in packets:
            opened = self._opened(packet)
            if isinstance(opened, str):
                ignored[opened] += 1
            else:
                candidates.append(opened)
        distinct = list(dict.fromkeys(candidates))
        ignored.update(["replayed"] * (len(candidates) - len(distinct)))
        if len(distinct) > _MOST_CHECKS:
            ignored["unread"] += len(distinct) - _MOST_CHECKS
            distinct = self._fair_share(distinct)
        authentic = []
        for sender, number, body, signature in distinct:
            if self._keys.is_from(sender, body, signature):
                self._newest[sender] = max(self._newest[sender], number)
                authentic.append(with_checksum(body))
            else:
                ignored["forged"] += 1
        return authentic

    def _opened(self, packet: object) -> _Candidate | str:
        """Return a packet's parts, or why it is ignored."""
        if not isinstance(packet, bytes | bytearray | memoryview):
            return "garbage"
        if len(packet) > _LONGEST:
            return "oversized"
        raw = bytes(packet)
        signed = raw[:-_TAG_BYTES]
        if len(signed) < _HEADER.size + SIGNATURE_BYTES:
            return "garbage"
        if not hmac.compare_digest(raw[-_TAG_BYTES:], self._tag(signed)):
            return "forged"
        _, sender, _, mark, boot, count = _HEADER.unpack_from(signed)
        if mark != self._mark or sender >= len(self._newest):
            return "foreign"
        body = signed[:-SIGNATURE_BYTES]
        signature = signed[-SIGNATURE_BYTES:]
        return _Candidate(sender, (boot, count), body, signature)

    def _fair_share(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Let the senders take turns, so that a flood in one name silences no other."""
        self._chooser.shuffle(candidates)
        turns: Counter[int] = Counter()
        ranks = []
        for candidate in candidates:
            is_old = candidate.number <= self._newest[candidate.sender]
            turns[candidate.sender] += not is_old
            ranks.append((is_old, turns[candidate.sender]))
        order = sorted(range(len(candidates)), key=ranks.__getitem__)
        return [candidates[k] for k in order[:_MOST_CHECKS]]

    def _tag(self, signed: bytes) -> bytes:
        return hmac.digest(self._keys.swarm_secret, signed, "sha256")[:_TAG_BYTES]
