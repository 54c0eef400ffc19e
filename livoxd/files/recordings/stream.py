"""A file's bytes, a piece at a time, gzipped or not."""

import os
from pathlib import Path
from typing import BinaryIO

from isal import isal_zlib  # inflates three times as fast as zlib

from livoxd.common.errors import InputError, reason

PIECE_BYTES = 1 << 21  # seven frames: they share the fixed costs of a batch, and still fit a cache
_PACKED_BYTES = 1 << 14  # unpacked at once, which gives at most 17 MB
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 31


class ByteStream:
    """`data` holds the bytes that have been read and not yet consumed."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self._file = path, file
        self._size, self._read = os.fstat(file.fileno()).st_size, 0
        self._packed = self._raw(len(_GZIP_MAGIC))
        self._inflater = (
            isal_zlib.decompressobj(_GZIP_WINDOW) if self._packed.startswith(_GZIP_MAGIC) else None
        )
        self.data, self._packed = (b"", self._packed) if self._inflater else (self._packed, b"")
        self.gzipped = bool(self._inflater)
        self.unfinished = False  # set by a reader that expected more

    @property
    def cut_off(self) -> bool:
        """After the end: whether it came in the middle of something."""
        return self.unfinished or bool(self.data) or bool(self._inflater and not self._inflater.eof)

    def progress(self) -> float:
        return min((self._read - len(self._packed)) / max(self._size, 1), 1.0)

    def consume(self, count: int) -> None:
        self.data = self.data[count:]

    def fill(self, count: int) -> bool:
        """Read until `data` holds this many bytes. False if the file ends first."""
        while len(self.data) < count:
            if not self.read_more():
                return False
        return True

    def read_more(self) -> bool:
        parts, size = [self.data], 0
        while size < PIECE_BYTES and (part := self._inflate() if self._inflater else self._raw(PIECE_BYTES)):
            parts.append(part)
            size += len(part)
        self.data = b"".join(parts)
        return size > 0

    def _raw(self, count: int) -> bytes:
        try:
            piece = self._file.read(count)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {reason(error)}; check the disk") from error
        self._read += len(piece)
        return piece

    def _inflate(self) -> bytes:
        assert self._inflater
        while True:
            self._packed = self._packed or self._raw(_PACKED_BYTES)
            ended = not self._packed
            if self._inflater.eof:
                if ended:
                    return b""
                if not self._packed.strip(b"\0"):  # padding, unless something follows it
                    self._packed = b""
                    continue
                self._inflater = isal_zlib.decompressobj(_GZIP_WINDOW)  # files joined with cat
            try:
                piece = self._inflater.decompress(self._packed)
            except isal_zlib.error as error:  # type: ignore[misc]
                raise InputError(f"{self.path} is a damaged gzip file ({error}); copy it again") from error
            self._packed = self._inflater.unused_data
            if piece or ended:
                return piece
