"""What a robot broadcasts: a row of integers for compiled code, and bytes for a radio.

version, swarm, sender, step, stamp, three counts    16 bytes
wants:  parent (top bit: echoed), serial              6 bytes each
echoes: child, serial                                 6 bytes each
gifts:  neighbour, row, amount                        5 bytes each
CRC-32                                                4 bytes
"""

import struct
import zlib

import numpy as np

from robust_swarm_env._support.types import Ints

VERSION = 1
MOST_WANTS, MOST_ECHOES, MOST_GIFTS = 13, 12, 16
MOST_BYTES = 250
# The stamp of a follower that has not joined yet.
NO_STAMP = -(2**31)
ECHOED = 2**15
LARGEST_GIFT = 2**16 - 1

SENDER, STEP, STAMP, WANT_COUNT, ECHO_COUNT, GIFT_COUNT = range(6)
WANTS = 6
ECHOES = WANTS + 2 * MOST_WANTS
GIFTS = ECHOES + 2 * MOST_ECHOES
SIZE = GIFTS + 3 * MOST_GIFTS

_HEADER = struct.Struct("<BHHIiBBB")
_LISTS = ((WANTS, "HI", MOST_WANTS), (ECHOES, "HI", MOST_ECHOES), (GIFTS, "HBH", MOST_GIFTS))


def encode(row: Ints, swarm: int) -> bytes:
    """Return a beacon's bytes. ``swarm`` tells those of one swarm from all others."""
    numbers = row.tolist()
    body = _HEADER.pack(VERSION, swarm, *numbers[:WANTS])
    for (begin, form, _), count in zip(_LISTS, numbers[WANT_COUNT:WANTS], strict=True):
        body += struct.pack("<" + form * count, *numbers[begin : begin + len(form) * count])
    return body + zlib.crc32(body).to_bytes(4, "little")


def decode(packet: object, swarm: int, robots: int) -> Ints | str:
    """Return a beacon's row, or why it is ignored: oversized, garbage or foreign."""
    if not isinstance(packet, bytes | bytearray | memoryview):
        return "garbage"
    raw = bytes(packet)
    if len(raw) > MOST_BYTES:
        return "oversized"
    if len(raw) < _HEADER.size + 4 or zlib.crc32(raw[:-4]).to_bytes(4, "little") != raw[-4:]:
        return "garbage"
    version, whose, *header = _HEADER.unpack_from(raw)
    if (version, whose) != (VERSION, swarm) or header[SENDER] >= robots:
        return "foreign"
    row, offset = np.zeros(SIZE, np.int64), _HEADER.size
    row[:WANTS] = header
    for (begin, form, most), count in zip(_LISTS, header[WANT_COUNT:], strict=True):
        end = offset + struct.calcsize("<" + form) * count
        if count > most or end > len(raw) - 4:
            return "garbage"
        row[begin : begin + len(form) * count] = struct.unpack("<" + form * count, raw[offset:end])
        offset = end
    return row if offset == len(raw) - 4 else "garbage"
