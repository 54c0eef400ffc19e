"""An MCAP file: its records, and the topics that it lists."""

import io
import re
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import MAX_RECORD_BYTES, number, sized, take, take_some, unpacked
from livoxd.files.recordings.bags.walked import Messages, WalkedFile

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_TAIL = struct.Struct("<BQQ12x8s")  # the footer's kind and size, where the summary starts, the magic
_MESSAGE_HEADER = struct.Struct("<H4xQ8x")  # channel, when it was recorded
_CHUNK_HEADER = struct.Struct("<16xQI")  # two times, the size unpacked, a CRC or zero
_KINDS, _FIRST_PRIVATE, _FOOTER_BYTES = range(1, 0x10), 0x80, 20
_LONGEST_NAME = 32  # of a compression
_RECORDS_IN_A_ROW = 3  # that show a message among the bytes of points


class McapFile(WalkedFile):
    _RECORD_START = re.compile(rb"[\5\6](?=.{4}\0{4})", re.DOTALL)  # a message or a chunk, and its size

    def __init__(self, path: Path) -> None:
        super().__init__(path, MAGIC)
        self.ros1 = False
        self._schemas: dict[int, str] = {}
        self._topics: dict[int, str] = {}
        with self._open() as file:
            file.seek(max(self._size - _TAIL.size, 0))
            kind, _, summary, magic = _TAIL.unpack(file.read(_TAIL.size).rjust(_TAIL.size))
            self.cut_off = (kind, magic) != (_FOOTER, MAGIC)
            if not self.cut_off and 0 < summary < self._size:
                self._list(file, summary)
            if not (self.types and all(self.types.values())):  # the summary is optional
                self._list(file, len(MAGIC))

    def _read_record(self, file: BinaryIO, topic: str | None, nested: bool) -> Messages:
        kind, size = number(file, 1), number(file, 8)
        if kind not in _KINDS and kind < _FIRST_PRIVATE:
            raise ValueError(f"a record is of the unknown kind {kind}")
        if kind == _FOOTER and size == _FOOTER_BYTES and not nested:
            file.seek(self._size)
        elif kind == _CHUNK and not nested:
            plain_size, crc, compression, size = _chunk_header(file)
            if compression:  # the records of a plain chunk follow as they are
                packed = take_some(file, size or MAX_RECORD_BYTES)
                records, whole = unpacked(compression, packed), len(packed) == size
                if whole and (len(records) != plain_size or (crc and crc != zlib.crc32(records))):
                    raise ValueError("a chunk does not unpack to its size and CRC")
                return self._read_chunk(records, topic, whole)
        elif kind in (_SCHEMA, _CHANNEL) and topic is None:
            self._note(kind, io.BytesIO(take(file, size)))
        elif kind == _MESSAGE and topic and size >= _MESSAGE_HEADER.size:
            channel, time_ns = _MESSAGE_HEADER.unpack(take(file, _MESSAGE_HEADER.size))
            if self._topics.get(channel) == topic:
                return [(time_ns, take(file, size - _MESSAGE_HEADER.size))]
            self._skip(file, size - _MESSAGE_HEADER.size, nested)
        else:
            self._skip(file, size, nested)
        return []

    def _is_record(self, file: BinaryIO) -> bool:
        """The format has no marker, so the sizes must fit: within a chunk, or from one record to the next."""
        for count in range(_RECORDS_IN_A_ROW):
            kind, size, body = number(file, 1), number(file, 8), file.tell()
            if kind == _CHUNK:
                records_size = _chunk_header(file)[-1]
                return file.tell() + records_size == body + size
            if kind not in _KINDS or not 0 < size <= self._size:
                return False
            if kind == _MESSAGE and (size <= _MESSAGE_HEADER.size or number(file, 2) not in self._topics):
                return False
            if count and body + size >= self._size:
                break
            file.seek(body + size)
        return True

    def _note(self, kind: int, body: BinaryIO) -> None:
        key = number(body, 2)
        if kind == _SCHEMA:
            package, _, name = sized(body).decode().replace("/msg/", "/").partition("/")
            self._schemas[key] = f"{package}/msg/{name}"
        else:
            schema, topic, encoding = number(body, 2), sized(body).decode(), sized(body)
            self._topics[key], self.types[topic] = topic, self._schemas.get(schema, "")
            self.ros1 |= encoding == b"ros1"  # converted from a ROS 1 bag


def _chunk_header(file: BinaryIO) -> tuple[int, int, str, int]:
    """The size and the CRC of its records, their compression, and their size in the file."""
    plain_size, crc = _CHUNK_HEADER.unpack(take(file, _CHUNK_HEADER.size))
    if (name_size := number(file, 4)) > _LONGEST_NAME:
        raise ValueError("a chunk names no compression")
    return plain_size, crc, take(file, name_size).decode(), number(file, 8)
