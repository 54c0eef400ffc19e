"""A file's bytes, a piece at a time, gzipped or not."""

import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from isal import isal_zlib  # inflates three times as fast as zlib

from livoxd.common.errors import InputError, reason
from livoxd.files.recordings.damage import Damage

log = logging.getLogger(__name__)

PIECE_BYTES = 1 << 21  # seven frames: they share the fixed costs of a batch, and still fit a cache
_PACKED_BYTES = 1 << 14  # unpacked at once, which gives at most 17 MB
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_MEMBER = b"\x1f\x8b\x08"
_GZIP_WINDOW = 31
_OVERLAP_BYTES = 1 << 12  # between the pieces in which a record is sought
_WORTH_READING_BYTES = 1 << 18  # about a frame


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
        self.position = 0  # of `data`, among the unpacked bytes
        self._damage = Damage()
        self._inflated = False
        self._spoiled: int | None = None  # how many packed bytes were lost, if the gzip itself is damaged

    @property
    def cut_off(self) -> bool:
        """After the end: whether it came in the middle of something."""
        return self.unfinished or bool(self.data) or bool(self._inflater and not self._inflater.eof)

    def progress(self) -> float:
        return min((self._read - len(self._packed)) / max(self._size, 1), 1.0)

    def consume(self, count: int) -> None:
        self.data, self.position = self.data[count:], self.position + count

    def skip_damage(
        self, marker: re.Pattern[bytes], offset: int, is_record: Callable[[int], bool], refusal: str
    ) -> bool:
        """Goes on to the next record, which has `marker` at `offset`. False if there is none.

        With nothing worth reading before the damage either, the file is refused, unless zeros end it.
        """
        start, blank = self.position, not self.data[_OVERLAP_BYTES:].strip(b"\0")
        blank &= self.data.endswith(bytes(16))
        while True:
            found = (match.start() - offset for match in marker.finditer(self.data, offset + 1))
            if (at := next(filter(is_record, found), None)) is not None:
                self.consume(at)
                self._damage.add(start, self.position)
                return True
            self.consume(max(len(self.data) - _OVERLAP_BYTES, 0))
            if not self.read_more():
                break
            blank &= not self.data[_OVERLAP_BYTES:].strip(b"\0")
        if not blank:  # as opposed to cut off by a power loss
            if start < _WORTH_READING_BYTES:
                raise InputError(f"{self.path} is {refusal}")
            self.consume(len(self.data))
            self._damage.add(start, self.position)
        return False

    def report_losses(self) -> None:
        """After the end."""
        if self._spoiled is not None:
            log.warning(
                "%s is a damaged gzip file: %.0f %% of it could not be unpacked, and the rest was read, "
                "though what lay near the damage may be wrong",
                self.path,
                100 * self._spoiled / max(self._size, 1),
            )
            return
        self._damage.report(self.path)
        if self.cut_off:
            log.warning("%s is cut off; it was read to its last whole packet", self.path)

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
            if self._packed.count(0) == _PACKED_BYTES:  # a hole, which could unpack to a gigabyte of nonsense
                self._skip_member()
                continue
            try:
                piece = self._inflater.decompress(self._packed)
            except isal_zlib.error as error:  # type: ignore[misc]
                if not self._inflated:
                    raise InputError(
                        f"{self.path} is a damaged gzip file ({error}); copy it again"
                    ) from error
                self._skip_member()
                continue
            self._packed, self._inflated = self._inflater.unused_data, self._inflated or bool(piece)
            if piece or ended:
                return piece

    def _skip_member(self) -> None:
        """Nothing after damage can be unpacked, but for another gzip file that was joined to this one."""
        start = self._read - len(self._packed)
        while (at := self._packed.find(_GZIP_MEMBER, 1)) < 0 and (more := self._raw(_PACKED_BYTES)):
            self._packed = self._packed[-len(_GZIP_MEMBER) :] + more
        self._packed = self._packed[at:] if at > 0 else b""
        self._inflater = isal_zlib.decompressobj(_GZIP_WINDOW)
        self._spoiled = (self._spoiled or 0) + self._read - len(self._packed) - start
