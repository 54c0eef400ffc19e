"""A bag file that is read from its start, so that it needs no index and no memory for one.

Where a record makes no sense, the walk goes on from the next thing that looks like one.
"""

import io
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import DAMAGED, Record, open_written, written_bytes
from livoxd.files.recordings.damage import Damage

Messages = list[tuple[int, bytes]]  # when each was recorded, and its bytes
_SEARCHED_BYTES, _OVERLAP_BYTES = 1 << 20, 64


class WalkedFile(ABC):
    _RECORD_START: re.Pattern[bytes]  # it need not be sure

    def __init__(self, path: Path, magic: bytes) -> None:
        self._path, self._size, self._first_record = path, written_bytes(path), len(magic)
        self.types: dict[str, str] = {}
        self.damage = Damage()

    def records(self, topic: str) -> Iterator[Record]:
        with self._open() as file:
            for time_ns, data in self._walk(file, self._first_record, topic):
                yield Record(time_ns, data, min(file.tell() / self._size, 1.0))

    def _open(self) -> BinaryIO:
        return open_written(self._path, self._size)

    def _list(self, file: BinaryIO, start: int) -> None:
        for _ in self._walk(file, start, None):
            pass

    def _walk(self, file: BinaryIO, start: int, topic: str | None) -> Iterator[tuple[int, bytes]]:
        """Damage begins within the record before the one that shows it, so each waits for the next."""
        waiting: Messages = []
        waiting_at = file.seek(start)
        while (at := file.tell()) < self._size:
            try:
                messages = self._read_record(file, topic, nested=False)
            except DAMAGED as error:
                resumed = self._next_record(file, at + 1)
                if resumed == self._size and isinstance(error, EOFError):  # it is only cut off
                    break
                if resumed == self._size and at == self._first_record:
                    raise
                self.damage.add(waiting_at, resumed)
                waiting, waiting_at = [], file.seek(resumed)
            else:
                yield from waiting
                waiting, waiting_at = messages, at
        yield from waiting

    def _next_record(self, file: BinaryIO, start: int) -> int:
        """The file's size, if there is none."""
        for piece_at in range(start, self._size, _SEARCHED_BYTES):
            file.seek(piece_at)
            for match in self._RECORD_START.finditer(file.read(_SEARCHED_BYTES + _OVERLAP_BYTES)):
                file.seek(at := piece_at + match.start())
                with suppress(*DAMAGED):
                    if self._is_record(file):
                        return at
        return self._size

    def _read_chunk(self, records: bytes, topic: str | None, whole: bool) -> Messages:
        """Of one that was cut off, as much as there is."""
        file, messages = io.BytesIO(records), []
        try:
            while file.tell() < len(records):
                messages += self._read_record(file, topic, nested=True)
        except EOFError:
            if whole:
                raise ValueError("a chunk ends within a record") from None
        return messages

    def _skip(self, file: BinaryIO, count: int, nested: bool) -> None:
        if not nested and file.tell() + count > self._size:
            raise EOFError
        file.seek(min(count, 1 << 40), os.SEEK_CUR)

    @abstractmethod
    def _read_record(self, file: BinaryIO, topic: str | None, nested: bool) -> Messages:
        """Its messages of `topic`. Without a topic, it only fills `types`."""

    @abstractmethod
    def _is_record(self, file: BinaryIO) -> bool:
        """Whether one starts here."""
