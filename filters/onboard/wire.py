"""Beacons as bytes.

A beacon is a packed record. Its header comes first, and then its lists, each only as far as a count
in the header says. A CRC-32 ends it, whose upper half a swarm may flip by a *salt* of its own.
With a key, the first half of an HMAC-SHA256 takes the checksum's place.
"""

import hmac
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Array

CHECKSUM_BYTES = 4
_HMAC_BYTES = 16


class Ignored(Exception):
    """A packet is not used. The argument says why, in a word."""


def checked_inbox(inbox: Iterable[bytes]) -> list[bytes]:
    if isinstance(inbox, bytes | bytearray | str | Mapping) or not isinstance(inbox, Iterable):
        raise ValueError(f"inbox must be a list of beacons, got {type(inbox).__name__}")
    return list(inbox)


def with_checksum(body: bytes) -> bytes:
    """Seal a beacon as a swarm with no key and no salt does."""
    return body + zlib.crc32(body).to_bytes(CHECKSUM_BYTES, "little")


class Wire:
    """Packs records of ``dtype``. ``lists`` gives each list's field, and that of its count."""

    def __init__(
        self,
        dtype: np.dtype[Any],
        lists: Mapping[str, str],
        salt: int = 0,
        key: bytes | None = None,
    ) -> None:
        self._salt = salt << 16
        self._key = key
        self._seal_bytes = CHECKSUM_BYTES if key is None else _HMAC_BYTES
        fields: Any = dtype.fields
        self.dtype = dtype
        self._header = min(fields[name][1] for name in lists)
        # Where each list begins, the size of an entry and of the whole, and where its count is.
        self._lists = [
            (fields[name][1], dtype[name].base.itemsize, dtype[name].itemsize, fields[count][1])
            for name, count in lists.items()
        ]
        self.most_bytes = dtype.itemsize + self._seal_bytes

    def pack(self, record: Array) -> bytes:
        raw = record.tobytes()
        used = (raw[begin : begin + size * raw[count]] for begin, size, _, count in self._lists)
        body = raw[: self._header] + b"".join(used)
        return body + self._seal(body)

    def _seal(self, body: bytes) -> bytes:
        if self._key is None:
            return (zlib.crc32(body) ^ self._salt).to_bytes(CHECKSUM_BYTES, "little")
        return hmac.digest(self._key, body, "sha256")[:_HMAC_BYTES]

    def unpack(self, packet: object) -> bytes:
        """Return the bytes of a packet's whole record, or raise Ignored."""
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise Ignored("garbage")
        raw = bytes(packet)
        if len(raw) > self.most_bytes:
            raise Ignored("oversized")
        body = raw[: -self._seal_bytes]
        seal = raw[-self._seal_bytes :]
        offset = self._header
        if len(body) < offset:
            raise Ignored("garbage")
        if not hmac.compare_digest(seal, expected := self._seal(body)):
            is_other_salt = seal[:2] == expected[:2]
            raise Ignored("forged" if self._key else "foreign" if is_other_salt else "garbage")
        record = body[:offset]
        for _, size, whole, count in self._lists:
            record += body[offset : offset + size * body[count]].ljust(whole, b"\0")
            offset += size * body[count]
        if offset != len(body) or len(record) != self.dtype.itemsize:
            raise Ignored("garbage")
        return record

    def read(self, inbox: Iterable[bytes]) -> tuple[Array, list[str]]:
        """Return the records in an inbox, and why each other packet is ignored."""
        records = bytearray()
        reasons = []
        for packet in checked_inbox(inbox):
            try:
                records += self.unpack(packet)
            except Ignored as reason:
                reasons.append(str(reason))
        return np.frombuffer(records, self.dtype), reasons
