"""A bag file that is read from its start, so that it needs no index and no memory for one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from livoxd.files.recordings.bags.records import Record, open_written, written_bytes


class WalkedFile(ABC):
    def __init__(self, path: Path, magic: bytes) -> None:
        self._path, self._size, self._first_record = path, written_bytes(path), len(magic)
        self.types: dict[str, str] = {}

    def records(self, topic: str) -> Iterator[Record]:
        with self._open() as file:
            file.seek(self._first_record)
            for time_ns, data in self._walk(file, topic, nested=False):
                yield Record(time_ns, data, file.tell() / self._size)

    def _open(self) -> BinaryIO:
        return open_written(self._path, self._size)

    def _list(self, file: BinaryIO, start: int) -> None:
        file.seek(start)
        for _ in self._walk(file, None, nested=False):
            pass

    @abstractmethod
    def _walk(self, file: BinaryIO, topic: str | None, nested: bool) -> Iterator[tuple[int, bytes]]:
        """The time and the bytes of each message of `topic`. Without a topic, it only fills `types`."""
