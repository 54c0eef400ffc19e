"""What the three kinds of bag file have in common."""

import bz2
import io
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import lz4.frame

from livoxd.files.recordings.damage import Damage

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 1 << 28
SECTOR_BYTES = 512
_DECOMPRESSORS: dict[str, Any] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
open_zstd = zstd.open
# What a damaged record raises. The decompressors have OSError, RuntimeError and their own kinds.
DAMAGED = (EOFError, ValueError, LookupError, OSError, RuntimeError, struct.error, zlib.error, zstd.ZstdError)


class Unsupported(Exception):
    """A sound record that cannot be read."""


class Record(NamedTuple):
    time_ns: int  # when it was recorded
    data: bytes
    progress: float


class BagFile(Protocol):
    ros1: bool
    types: dict[str, str]  # of each topic, like sensor_msgs/msg/Imu
    cut_off: bool
    damage: Damage

    def records(self, topic: str) -> Iterator[Record]:
        """In the order in which they were written. Several may be read at once."""


class _Written(io.FileIO):
    """A file without the zeros that a power loss can leave in place of its last blocks."""

    def __init__(self, path: Path, end: int) -> None:
        super().__init__(path)
        self._end = end

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[: max(self._end - self.tell(), 0)])


def written_bytes(path: Path) -> int:
    """A few zeros at the end are part of the last message."""
    size = end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = file.seek(max(end - (1 << 16), 0))
            if (end := start + len(file.read(end - start).rstrip(b"\0"))) > start:
                break
    return end if size - end >= SECTOR_BYTES else size


def open_written(path: Path, size: int) -> BinaryIO:
    return io.BufferedReader(_Written(path, size), 1 << 15)


def unpacked(compression: str, data: bytes) -> bytes:
    """As much as there is, if it was cut off."""
    if compression not in _DECOMPRESSORS:
        problem = Unsupported if compression.isalnum() else ValueError
        raise problem(f"it is compressed with {compression[:20]!r}, not with bz2, lz4 or zstd")
    decompressor, parts, size = _DECOMPRESSORS[compression](), [], 0
    while not decompressor.eof and (part := decompressor.decompress(data, 1 << 22)):
        parts.append(part)
        data, size = b"", _within_limit(size + len(part))
    return b"".join(parts)


def take(file: BinaryIO, count: int) -> bytes:
    if len(data := file.read(_within_limit(count))) < count:
        raise EOFError
    return data


def take_some(file: BinaryIO, count: int) -> bytes:
    """Fewer at the end of the file."""
    return file.read(_within_limit(count))


def number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(take(file, size), "little")


def sized(file: BinaryIO) -> bytes:
    return take(file, number(file, 4))


def _within_limit(count: int) -> int:
    if count > MAX_RECORD_BYTES:
        raise ValueError(f"a record claims {count:,} bytes, and the limit is {MAX_RECORD_BYTES:,}")
    return count
