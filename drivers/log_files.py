"""Get the messages out of a log's file: an MCAP, however damaged or compressed, or a ROS bag."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lz4.frame
import zstandard
from mcap import records
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory

_MAGIC = b"\x89MCAP0\r\n"
_MOST_BYTES = 2**31
_OURS = re.compile(r"/flight|/robot_\d+/(measured|commanded|status|sent|heard)")
# A record begins with its opcode and its length. A footer is 20 bytes more.
_HEAD, _FOOTER = struct.Struct("<BQ"), 29
# A chunk is known by the name of its compression, which follows four of its numbers.
_CHUNK = re.compile(rb"(?s)\x06.{36}(\x04\0\0\0zstd|\x03\0\0\0lz4)")
_READ = (Opcode.CHUNK, Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE)
_READ_TOO = (Opcode.ATTACHMENT, Opcode.METADATA, Opcode.STATISTICS)


def _only_member(file: Any) -> Any:
    archive = zipfile.ZipFile(file)
    (name,) = (x for x in archive.namelist() if x.endswith(".mcap") and "__MACOSX" not in x)
    return archive.open(name)


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstandard.open,
    b"\x04\x22\x4d\x18": lz4.frame.open,
    b"PK\x03\x04": _only_member,
}


@dataclass
class Content:
    """``flaw`` says what is wrong with the file, if anything."""

    messages: list[tuple[str, float, Any]] = field(default_factory=list)  # topic, time, message
    attachments: dict[str, bytes] = field(default_factory=dict)
    metadata: dict[str, dict[str, str]] = field(default_factory=dict)
    flaw: str = ""


def read_content(path: Path) -> Content:
    """Return all that is whole in a file, or in a ROS 2 bag's folder."""
    listing = path if path.name == "metadata.yaml" else path.parent / "metadata.yaml"
    if listing.is_file() and (path == listing or path.name in listing.read_text(errors="replace")):
        # Only the folder says whether each message is compressed.
        path = path.parent
    if path.is_dir() or (path.exists() and path.suffix in (".bag", ".db3")):
        return _from_bag(path)
    return _from_mcap(_unpacked(path))


def _from_bag(path: Path) -> Content:
    from rosbags.highlevel import AnyReader

    content = Content()
    try:
        with AnyReader([path]) as reader:
            for connection, stamp, raw in reader.messages():
                if _OURS.fullmatch(connection.topic):
                    message = reader.deserialize(raw, connection.msgtype)
                    content.messages.append((connection.topic, stamp / 1e9, message))
    except Exception as error:
        if not content.messages:
            raise ValueError(f"{path} is not a readable ROS bag: {error!s:.100}") from None
        content.flaw = "is damaged"
    return content


def _unpacked(path: Path) -> bytes:
    data = bytearray()
    with path.open("rb") as file:
        start = file.peek(8)
        unpack = next((f for mark, f in _UNPACKERS.items() if start.startswith(mark)), None)
        # What came before an error is read as a log that was cut short.
        with suppress(Exception):
            stream = unpack(file) if unpack else file
            while len(data) <= _MOST_BYTES and (piece := stream.read(4096)):
                data += piece
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path} is larger than the limit of {_MOST_BYTES:,} bytes")
    return bytes(data)


def _from_mcap(data: bytes) -> Content:
    found = list(_records(data))
    content = Content()
    decoders = DecoderFactory()

    def of_kind(kind: type) -> list[Any]:
        return [record for record in found if isinstance(record, kind)]

    # The summary repeats these with no checksum, so the first of each counts.
    schemas, channels = (
        {x.id: x for x in of_kind(kind)[::-1]} for kind in (records.Schema, records.Channel)
    )
    content.attachments = {x.name: x.data for x in of_kind(records.Attachment)}
    content.metadata = {x.name: x.metadata for x in of_kind(records.Metadata)}
    messages = of_kind(records.Message)
    is_damaged = any(x.message_count != len(messages) for x in of_kind(records.Statistics))
    for record in messages:
        try:
            channel = channels[record.channel_id]
            if _OURS.fullmatch(channel.topic):
                decode: Any = decoders.decoder_for("cdr", schemas[channel.schema_id])
                content.messages.append((channel.topic, record.log_time / 1e9, decode(record.data)))
        except Exception:
            is_damaged = True
    if not data.endswith(_MAGIC):
        content.flaw = "is cut short"
    elif is_damaged or None in found:
        content.flaw = "is damaged"
    return content


def _records(data: bytes) -> Iterator[Any]:
    """Yield the records, and None for each damaged place. mcap's own reader stops at the first."""
    at = len(_MAGIC)
    footer = len(data) - len(_MAGIC) - _FOOTER
    is_closed = footer > 0 and data.endswith(_MAGIC)
    summary = struct.unpack_from("<Q", data, footer + _HEAD.size)[0] if is_closed else 0
    while at < (footer if is_closed else len(data)):
        try:
            opcode, length = _HEAD.unpack_from(data, at)
            end = at + _HEAD.size + length
            if end > len(data):
                raise EOFError
            yield from _parsed(Opcode(opcode), data[at:end])
            at = end
        except Exception:
            yield None
            chunk = _CHUNK.search(data, at + 1)
            at = chunk.start() if chunk else summary if summary > at else len(data)


def _parsed(opcode: Opcode, raw: bytes) -> list[Any]:
    if opcode not in (*_READ, *_READ_TOO):
        return []
    checksums = (0, zlib.crc32(raw[_HEAD.size : -4]))
    if opcode == Opcode.ATTACHMENT and int.from_bytes(raw[-4:], "little") not in checksums:
        raise ValueError("wrong checksum")
    ending = _HEAD.pack(Opcode.FOOTER, _FOOTER - _HEAD.size).ljust(_FOOTER, b"\0") + _MAGIC
    return list(StreamReader(io.BytesIO(_MAGIC + raw + ending), validate_crcs=True).records)
