"""Reads a ROS 1 bag or an MCAP file from its start, for when a power loss has left it with no index."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import decompressors
from rosbags.rosbag2.storage_mcap import DECOMPRESSORS

MAX_RECORD_BYTES = 1 << 28
Message = tuple[str, str, bytes]  # topic, type, data


def salvaged(path: Path, ros1: bool) -> Iterator[Message]:
    with path.open("rb") as file, suppress(EOFError):
        file.seek(len(b"#ROSBAG V2.0\n") if ros1 else len(b"\x89MCAP0\r\n"))
        yield from _bag_records(file, {}) if ros1 else _mcap_records(file, {}, {})


def _take(file: BinaryIO, count: int) -> bytes:
    if count > MAX_RECORD_BYTES:
        raise ValueError(f"a record claims {count:,} bytes, and the limit is {MAX_RECORD_BYTES:,}")
    if len(data := file.read(count)) < count:
        raise EOFError
    return data


def _number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(_take(file, size), "little")


def _sized(file: BinaryIO) -> bytes:
    return _take(file, _number(file, 4))


def _fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = _sized(file).partition(b"=")
        fields[name] = value
    return fields


def _bag_records(file: BinaryIO, topics: dict[bytes, tuple[str, str]]) -> Iterator[Message]:
    message, chunk, connection = b"\2", b"\5", b"\7"
    while header := _fields(_sized(file)):
        if header[b"op"] == chunk and header[b"compression"] == b"none":
            _number(file, 4)  # its records follow as they are, even if it was never closed
            continue
        data = _sized(file)
        if header[b"op"] == chunk and data:
            with suppress(EOFError):
                yield from _bag_records(
                    io.BytesIO(decompressors[header[b"compression"].decode()](data)), topics
                )
        elif header[b"op"] == chunk:
            return
        elif header[b"op"] == connection:
            topics[header[b"conn"]] = (
                header[b"topic"].decode(),
                _fields(data)[b"type"].decode().replace("/", "/msg/"),
            )
        elif header[b"op"] == message:
            yield *topics[header[b"conn"]], data


def _mcap_records(
    file: BinaryIO, types: dict[int, str], topics: dict[int, tuple[str, str]]
) -> Iterator[Message]:
    schema, channel, message, chunk = 3, 4, 5, 6
    while kind := _number(file, 1):
        size = _number(file, 8)
        if kind == chunk:
            _take(file, 28)
            compression, size = _sized(file).decode(), _number(file, 8)
            if compression:
                with suppress(EOFError):
                    yield from _mcap_records(
                        io.BytesIO(DECOMPRESSORS[compression](_take(file, size), 0)), types, topics
                    )
            continue
        body = io.BytesIO(_take(file, size))
        if kind == schema:
            number = _number(body, 2)
            types[number] = _sized(body).decode()
        elif kind == channel:
            number, of_type = struct.unpack("<HH", _take(body, 4))
            topics[number] = _sized(body).decode(), types.get(of_type, "")
        elif kind == message:
            yield *topics[_number(body, 2)], body.read()[20:]
