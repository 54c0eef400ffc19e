"""The files of one bag as a whole, whether it is split, compressed or cut off."""

import gzip
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from livoxd.common.errors import InputError, reason
from livoxd.files.recordings.bags import kinds
from livoxd.files.recordings.bags.mcap import McapFile
from livoxd.files.recordings.bags.records import (
    DAMAGED,
    BagFile,
    Record,
    open_written,
    open_zstd,
    unpacked,
    written_bytes,
)
from livoxd.files.recordings.bags.ros1 import Ros1File
from livoxd.files.recordings.bags.sqlite import NeverBegun, SqliteFile

log = logging.getLogger(__name__)

MAX_FILES = 10_000
MAX_GROWTH = 1000  # of a compressed file; even clouds of empty rays shrink less than this
SPARE_DISK_BYTES = 1 << 28
OVERLAP_NS = 10**9  # a recorder's queue may put a few messages into the next file
_PIECE_BYTES = 1 << 20


class Storage:
    def __init__(self, path: Path, paths: list[Path], stack: ExitStack) -> None:
        if len(paths) > MAX_FILES:
            raise InputError(f"{path} has more bag files than the limit of {MAX_FILES:,}; split it")
        self._path, self._stack, self._numbers = path, stack, count()
        self._scratch: Path | None = None
        self._files: dict[Path, BagFile] = {}
        self._unpacked_shares: dict[Path, float] = {}  # of compressed files that are damaged
        self._spoiled: set[tuple[str, int]] = set()  # the topic and time of each message that will not unpack
        for part in paths:
            with reading(part):
                try:
                    self._files[part] = self._open(part)
                except NeverBegun:
                    if len(paths) == 1:
                        raise
                    log.warning("%s holds no messages, as after a power loss; the rest is read", part)
        if len({file.ros1 for file in self._files.values() if file.types}) > 1:
            raise InputError(f"{path} holds both ROS 1 and ROS 2 bags; name the file that you mean")
        self.ros1 = any(file.ros1 for file in self._files.values())
        self.types = {topic: kind for file in self._files.values() for topic, kind in file.types.items()}
        self._orders: dict[str, list[Path]] = {}
        self._warn_of_missing_files(paths)

    def __len__(self) -> int:
        return len(self._files)

    def records(self, topic: str) -> Iterator[Record]:
        parts, before = self._order(topic), None
        for done, part in enumerate(parts):
            with reading(part):
                for time_ns, data, progress in self._files[part].records(topic):
                    if before and before[0] != part and time_ns < before[1] - OVERLAP_NS:
                        raise InputError(
                            f"{before[0]} and {part} overlap in time, so they are not parts of one bag; "
                            f"name the file that you mean"
                        )
                    before = part, time_ns
                    if data.startswith(kinds.ZSTD) and not self.ros1:  # it can compress each message alone
                        try:
                            data = unpacked("zstd", data)
                        except DAMAGED:
                            self._spoiled.add((topic, time_ns))
                            continue
                    yield Record(time_ns, data, (done + progress) / len(parts))

    def report_losses(self) -> None:
        for path, file in self._files.items():
            if share := self._unpacked_shares.get(path):
                log.warning(
                    "%s is damaged, and compressed as a whole, so all past its first %.0f %% is lost",
                    path,
                    share * 100,
                )
                continue
            file.damage.report(path)
            if file.cut_off:
                log.warning(
                    "%s is cut off, as after a power loss; it was read to its last whole message", path
                )
        if self._spoiled:
            log.warning("%s is damaged; messages that are lost: %d", self._path, len(self._spoiled))

    def _order(self, topic: str) -> list[Path]:
        """By time, since the tenth part's name sorts before the second's."""
        if topic not in self._orders:
            starts = {}
            for part, file in self._files.items():
                with reading(part):
                    if topic in file.types and (first := next(file.records(topic), None)):
                        starts[part] = first.time_ns
            self._orders[topic] = sorted(starts, key=starts.__getitem__)
        return self._orders[topic]

    def _open(self, path: Path) -> BagFile:
        head, whole = kinds.head_of(path), True
        if head.startswith((kinds.ZSTD, kinds.GZIP)):
            path, whole = self._unpack(path, gzipped=head.startswith(kinds.GZIP))
            head = kinds.head_of(path)
        if head.startswith(kinds.SQLITE):
            file: BagFile = SqliteFile(path, self._scratch_file)
        else:
            file = Ros1File(path) if head.startswith(kinds.ROS1) else McapFile(path)
        file.cut_off |= not whole
        return file

    def _unpack(self, path: Path, gzipped: bool) -> tuple[Path, bool]:
        """Into a temporary file, as each topic is read at its own pace. Also gives whether it was whole."""
        target, limit = self._scratch_file(), MAX_GROWTH * max(path.stat().st_size, _PIECE_BYTES // 16)
        with (
            open_written(path, written_bytes(path)) as packed,
            (gzip.open if gzipped else open_zstd)(packed) as source,
            target.open("wb") as file,
        ):
            while True:
                try:
                    piece = source.read1(_PIECE_BYTES)
                except DAMAGED as error:
                    if not isinstance(error, EOFError):
                        if not file.tell():
                            raise
                        self._unpacked_shares[path] = packed.tell() / path.stat().st_size
                    return target, False
                if not piece:
                    return target, True
                if not file.tell() and not piece.startswith((kinds.ROS1, kinds.MCAP, kinds.SQLITE)):
                    raise InputError(f"{path} is compressed, and holds no bag; unpack it first")
                if file.tell() > limit:
                    raise InputError(
                        f"{path} grows past the limit of {MAX_GROWTH:,} times its size; unpack it first"
                    )
                if shutil.disk_usage(target).free < SPARE_DISK_BYTES:
                    raise InputError(
                        f"there is no room to unpack {path} in {target.parent}; set TMPDIR to a larger disk"
                    )
                file.write(piece)

    def _scratch_file(self) -> Path:
        if not self._scratch:
            self._scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="livoxd-")))
        return self._scratch / str(next(self._numbers))

    def _warn_of_missing_files(self, paths: list[Path]) -> None:
        if self._path.is_dir() and (metadata := self._path / "metadata.yaml").is_file():
            with metadata.open(errors="replace") as file:
                listed = re.findall(
                    r"^ *- ['\"]?(?:\S*/)?([^\s/]+\.(?:db3|mcap))", file.read(_PIECE_BYTES), re.MULTILINE
                )
            there = {name for path in paths for name in (path.name, path.stem)}
            if len(listed) > len(paths) and (missing := [name for name in listed if name not in there]):
                log.warning(
                    "%s lists %s, which is missing; the rest is read", metadata, ", ".join(missing[:5])
                )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # rosbags, SQLite and the decompressors raise many kinds
        raise InputError(f"cannot read the bag {path}: {reason(error)}; copy or record it again") from error
