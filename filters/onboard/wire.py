"""Beacons as bytes.

A beacon is a packed record. Its header comes first, and then its lists, each only as far as a count
in the header says. A CRC-32 ends it, whose upper half a swarm may flip by a *salt* of its own.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Array

_SEAL_BYTES = 4


class Ignored(Exception):
    """A packet is not used. The argument says why, in a word."""


class Wire:
    """Packs records of ``dtype``. ``lists`` gives each list's field, and that of its count."""

    def __init__(self, dtype: np.dtype[Any], lists: Mapping[str, str], salt: int = 0) -> None:
        self._salt = salt << 16
        fields: Any = dtype.fields
        self._dtype, self._header = dtype, min(fields[name][1] for name in lists)
        # Where each list begins, the size of an entry and of the whole, and where its count is.
        self._lists = [
            (fields[name][1], dtype[name].base.itemsize, dtype[name].itemsize, fields[count][1])
            for name, count in lists.items()
        ]
        self.most_bytes = dtype.itemsize + _SEAL_BYTES

    def pack(self, record: Array) -> bytes:
        raw = record.tobytes()
        used = (raw[begin : begin + size * raw[count]] for begin, size, _, count in self._lists)
        body = raw[: self._header] + b"".join(used)
        return body + (zlib.crc32(body) ^ self._salt).to_bytes(_SEAL_BYTES, "little")

    def unpack(self, packet: object) -> bytes:
        """Return the bytes of a packet's whole record, or raise Ignored."""
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise Ignored("garbage")
        raw = bytes(packet)
        if len(raw) > self.most_bytes:
            raise Ignored("oversized")
        body, offset = raw[:-_SEAL_BYTES], self._header
        salt = zlib.crc32(body) ^ int.from_bytes(raw[-_SEAL_BYTES:], "little")
        if len(body) < offset or salt % 2**16:
            raise Ignored("garbage")
        if salt != self._salt:
            raise Ignored("foreign")
        record = body[:offset]
        for _, size, whole, count in self._lists:
            record += body[offset : offset + size * body[count]].ljust(whole, b"\0")
            offset += size * body[count]
        if offset != len(body) or len(record) != self._dtype.itemsize:
            raise Ignored("garbage")
        return record

    def read(self, inbox: Iterable[bytes]) -> tuple[Array, list[str]]:
        """Return the records in an inbox, and why each other packet is ignored."""
        if isinstance(inbox, bytes | bytearray | str | Mapping) or not isinstance(inbox, Iterable):
            raise ValueError(f"inbox must be a list of beacons, got {type(inbox).__name__}")
        records, reasons = bytearray(), []
        for packet in inbox:
            try:
                records += self.unpack(packet)
            except Ignored as reason:
                reasons.append(str(reason))
        return np.frombuffer(records, self._dtype), reasons
