"""An MCAP file: its records, and the topics that it lists."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import chunk, number, sized, skip, take
from livoxd.files.recordings.bags.walked import WalkedFile

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_TAIL = struct.Struct("<BQQ12x8s")  # the footer's kind and size, where the summary starts, the magic
_MESSAGE_HEADER = struct.Struct("<H4xQ8x")  # channel, when it was recorded
_CHUNK_HEADER_BYTES = 28  # two times, the size unpacked, a CRC


class McapFile(WalkedFile):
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

    def _walk(self, file: BinaryIO, topic: str | None, nested: bool) -> Iterator[tuple[int, bytes]]:
        with suppress(EOFError):
            while (kind := number(file, 1)) not in (0, _FOOTER):
                size = number(file, 8)
                if kind == _CHUNK and not nested:
                    skip(file, _CHUNK_HEADER_BYTES)
                    compression, size = sized(file).decode(), number(file, 8)
                    if compression:  # the records of a plain chunk follow as they are
                        yield from self._walk(chunk(file, compression, size), topic, nested=True)
                elif kind in (_SCHEMA, _CHANNEL) and topic is None:
                    self._note(kind, io.BytesIO(take(file, size)))
                elif kind == _MESSAGE and topic and size >= _MESSAGE_HEADER.size:
                    channel, time_ns = _MESSAGE_HEADER.unpack(take(file, _MESSAGE_HEADER.size))
                    if self._topics.get(channel) == topic:
                        yield time_ns, take(file, size - _MESSAGE_HEADER.size)
                    else:
                        skip(file, size - _MESSAGE_HEADER.size)
                else:
                    skip(file, size)

    def _note(self, kind: int, body: BinaryIO) -> None:
        key = number(body, 2)
        if kind == _SCHEMA:
            package, _, name = sized(body).decode().replace("/msg/", "/").partition("/")
            self._schemas[key] = f"{package}/msg/{name}"
        else:
            schema, topic, encoding = number(body, 2), sized(body).decode(), sized(body)
            self._topics[key], self.types[topic] = topic, self._schemas.get(schema, "")
            self.ros1 |= encoding == b"ros1"  # converted from a ROS 1 bag
