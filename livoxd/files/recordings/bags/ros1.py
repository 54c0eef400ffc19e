"""A ROS 1 bag: its records, and the topics that it lists."""

import io
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import MAX_RECORD_BYTES, number, sized, take, take_some, unpacked
from livoxd.files.recordings.bags.walked import Messages, WalkedFile

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"
_LONGEST_HEADER = 1 << 16


class Ros1File(WalkedFile):
    ros1 = True
    # The length of a header, that of its first field, and a name that this field may have.
    _RECORD_START = re.compile(rb"[^\0].\0\0.\0\0\0(?:op|conn|time|compression|size|topic)=", re.DOTALL)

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

    def _read_record(self, file: BinaryIO, topic: str | None, nested: bool) -> Messages:
        header = _header(file)
        kind, size = header[b"op"], number(file, 4)
        if kind == _CHUNK and not nested:
            # The records of a plain chunk follow as they are. One that was never closed has no size.
            if (compression := header[b"compression"].decode()) != "none":
                packed = take_some(file, size or MAX_RECORD_BYTES)
                records, whole = unpacked(compression, packed), len(packed) == size
                if whole and len(records) != int.from_bytes(header[b"size"], "little"):
                    raise ValueError("a chunk does not unpack to its size")
                return self._read_chunk(records, topic, whole)
        elif kind == _CONNECTION and topic is None:
            package, _, name = _fields(take(file, size))[b"type"].decode().partition("/")
            self._topics[header[b"conn"]] = header[b"topic"].decode()
            self.types[header[b"topic"].decode()] = f"{package}/msg/{name}"
        elif kind == _MESSAGE and topic and self._topics.get(header[b"conn"]) == topic:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            return [(seconds * 10**9 + nanoseconds, take(file, size))]
        else:
            self._skip(file, size, nested)
        return []

    def _is_record(self, file: BinaryIO) -> bool:
        """LZ4 leaves some headers readable within a chunk, but no record follows those."""
        if _header(file)[b"op"] == _CHUNK:
            return True
        self._skip(file, number(file, 4), nested=False)
        return b"op" in _header(file)


def _header(file: BinaryIO) -> dict[bytes, bytes]:
    if (size := number(file, 4)) > _LONGEST_HEADER:
        raise ValueError(f"a record's header claims {size:,} bytes")
    return _fields(take(file, size))


def _fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data) and (field := sized(file)):
        name, _, value = field.partition(b"=")
        fields[name] = value
    return fields
