"""A ROS 1 bag: its records, and the topics that it lists."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import chunk, number, sized, skip, take
from livoxd.files.recordings.bags.walked import WalkedFile

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"


class Ros1File(WalkedFile):
    ros1 = True

    def __init__(self, path: Path) -> None:
        super().__init__(path, MAGIC)
        self._topics: dict[bytes, str] = {}
        self.cut_off = True
        with self._open() as file, suppress(EOFError):
            if (magic := take(file, len(MAGIC))) != MAGIC:
                raise ValueError(f"it starts with {magic!r}, and only version 2.0 is supported")
            header = _fields(sized(file))
            index, connections = (
                int.from_bytes(header[key], "little") for key in (b"index_pos", b"conn_count")
            )
            if 0 < index <= self._size:
                self._list(file, index)
                self.cut_off = len(self._topics) < connections
            if self.cut_off:
                self._list(file, len(MAGIC))

    def _walk(self, file: BinaryIO, topic: str | None, nested: bool) -> Iterator[tuple[int, bytes]]:
        with suppress(EOFError):
            while b"op" in (header := _fields(sized(file))):
                kind, size = header[b"op"], number(file, 4)
                if kind == _CHUNK and not nested:
                    # The records of a plain chunk follow as they are, even if it was never closed.
                    if (compression := header[b"compression"].decode()) != "none":
                        yield from self._walk(chunk(file, compression, size), topic, nested=True)
                elif kind == _CONNECTION and topic is None:
                    package, _, name = _fields(take(file, size))[b"type"].decode().partition("/")
                    self._topics[header[b"conn"]] = header[b"topic"].decode()
                    self.types[header[b"topic"].decode()] = f"{package}/msg/{name}"
                elif kind == _MESSAGE and topic and self._topics.get(header[b"conn"]) == topic:
                    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                    yield seconds * 10**9 + nanoseconds, take(file, size)
                else:
                    skip(file, size)


def _fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data) and (field := sized(file)):
        name, _, value = field.partition(b"=")
        fields[name] = value
    return fields
