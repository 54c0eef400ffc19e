"""Writes all that comes in and goes out from a thread of its own, so that no disk holds up the tracker."""

import json
import logging
import queue
import re
import shutil
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import reason
from livoxd.files import heard
from livoxd.files.poses import delay_line, pose_lines
from livoxd.files.recordings import pcap
from livoxd.flight.service.trouble import Trouble
from livoxd.pipeline.messages import Message
from livoxd.pipeline.poses import Delay, PoseLog
from livoxd.pipeline.swarm.roster import Heard
from livoxd.settings.models import Record, Settings
from livoxd.settings.reference import as_toml

log = logging.getLogger(__name__)

QUEUED = 90  # batches, sets of poses and messages: 3 s at 10 Hz, and 10 MB
PARTS = 8  # the cap is shared among so many files, so that rotating loses only an eighth
EARLY_POSE_SETS = 40  # two seconds; the tracker uses poses from before the first packet too
OPEN_FRAME_MARGIN_NS = 10_000_000  # half the shortest frame, since the end moves a little as the frame closes
RETRY_S = 5.0
CLOSE_S = 0.4
_OURS = re.compile(r"flight-(\d{6})\.(pcap|tum|toml|heard\.jsonl|messages\.jsonl)")


class Packets(NamedTuple):
    batch: Datagrams
    sensor_address: str
    host_address: str


class Poses(NamedTuple):
    log: PoseLog
    came_ns: int  # a time within the first frame that could use them


class Published(NamedTuple):
    message: Message
    heard: Sequence[Heard] = ()  # from teammates, since the message before


Item = Packets | Poses | Published


class RecordingState(NamedTuple):
    missed: int  # packets, since the start
    trouble: str | None  # now


class Part:
    """One capture, with its poses and teammates beside it. A kill loses only what is queued."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        self._to_wall_ns = time.time_ns() - time.monotonic_ns()  # fixed, so that no step gets into the file
        self._files = ExitStack()
        self._capture = self._files.enter_context(path.open("xb"))
        self._capture.write(pcap.FILE_HEADER)

    def write(self, item: Item) -> None:
        if isinstance(item, Poses):
            time_ns = item.log.time_ns + self._to_wall_ns
            delay = Delay(item.came_ns + self._to_wall_ns, int(time_ns.min()))
            text = pose_lines(PoseLog(time_ns, item.log.values))
            with self.path.with_suffix(".tum").open("a") as file:
                self.size += file.write(text + delay_line(delay) * (delay.from_ns < delay.until_ns))
        elif isinstance(item, Packets):
            batch = Datagrams(item.batch.rows, item.batch.lengths, item.batch.arrival_ns + self._to_wall_ns)
            written = self._capture.write(pcap.encode_records(batch, item.sensor_address, item.host_address))
            self._capture.flush()
            self.size += written
        elif item.heard:
            from_ns = item.message["monotonic_ns"] - OPEN_FRAME_MARGIN_NS
            with self.path.with_suffix(heard.SUFFIX).open("a") as file:
                self.size += file.write(heard.heard_lines(item.heard, from_ns, self._to_wall_ns))

    def close(self) -> None:
        with suppress(OSError):  # the write that failed has been reported
            self._files.close()


class Rotation:
    """Numbered parts in a folder, since a drone's clock may not know the date.

    A part's capture begins with its first packet, so a service with no sensor leaves only messages.
    """

    def __init__(self, settings: Settings) -> None:
        self._folder, self._cap = Path(settings.record.folder or ""), settings.record.max_mb * 10**6
        self._settings_text = as_toml(settings)
        self._stem: Path | None = None
        self._part: Part | None = None
        self._message_bytes = 0
        self._early: deque[Poses] = deque(maxlen=EARLY_POSE_SETS)

    def write(self, item: Item) -> None:
        if isinstance(item, Poses):
            (self._part.write if self._part else self._early.append)(item)
        elif isinstance(item, Published):
            line = json.dumps(item.message, separators=(",", ":")) + "\n"
            with self._with_room_for(len(line)).with_suffix(".messages.jsonl").open("a") as file:
                self._message_bytes += file.write(line)
            if self._part:
                self._part.write(item)
        else:
            stem = self._with_room_for(item.batch.rows.size)
            self._part = self._part or self._begin_capture(stem.with_suffix(".pcap"))
            self._part.write(item)
            while self._early:
                self._part.write(self._early.popleft())

    def close(self) -> None:
        if self._part:
            self._part.close()
            if not self._part.size:
                _remove(self._part.path)
        if self._stem:
            with suppress(OSError):
                if not (messages := self._stem.with_suffix(".messages.jsonl")).stat().st_size:
                    messages.unlink()
        self._stem, self._part, self._message_bytes = None, None, 0

    def _with_room_for(self, size: int) -> Path:
        """The path of the part to write to, with no suffix."""
        if self._message_bytes + (self._part.size if self._part else 0) + size > self._cap / PARTS:
            self.close()
        if not self._stem:
            self._folder.mkdir(parents=True, exist_ok=True)
            old = sorted(path for path in self._folder.iterdir() if _OURS.fullmatch(path.name))
            self._stem = self._folder / f"flight-{_number(old[-1]) + 1 if old else 1:06d}"
            self._make_room({path: path.stat().st_size for path in old})
        return self._stem

    def _make_room(self, sizes: dict[Path, int]) -> None:
        """Oldest first. Messages are small, so they outlive their captures until they fill a part's share."""
        while sum(sizes.values()) > self._cap * (1 - 1.2 / PARTS):
            messages = [path for path in sizes if path.name.endswith(".messages.jsonl")]
            spared = set(messages) if sum(map(sizes.__getitem__, messages)) <= self._cap / PARTS else set()
            others = [path for path in sizes if path not in spared]
            for path in [path for path in others if _number(path) == _number(others[0])]:
                path.unlink()
                del sizes[path]

    def _begin_capture(self, path: Path) -> Part:
        try:
            path.with_suffix(".toml").write_text(self._settings_text)
            return Part(path)
        except OSError:
            _remove(path)
            raise


def _number(path: Path) -> int:
    return int(path.name.removeprefix("flight-")[:6])


def _remove(capture: Path) -> None:
    """A part that holds no packet. Each try on a full disk would otherwise leave one behind."""
    for path in capture, capture.with_suffix(".toml"):
        with suppress(OSError):
            path.unlink()


def spare_mb(record: Record) -> int:
    """What would be left of the disk with the recordings at their cap. Below zero, it will fill up."""
    folder = Path(record.folder or "").absolute()
    used = sum(path.stat().st_size for path in folder.glob("flight-*") if _OURS.fullmatch(path.name))
    disk = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists()))
    return (disk.free + used) // 10**6 - record.max_mb


class Recorder:
    def __init__(self, target: Part | Rotation) -> None:
        self._target = target
        self._queue: queue.Queue[Item | None] = queue.Queue(QUEUED)
        self._skipped = self._failed = 0  # each has one writer, so neither needs a lock
        self.error: Exception | None = None  # the latest, even if it is over
        self._trouble = Trouble(log, "the recording")
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def missed(self) -> int:
        """Packets that did not reach the disk."""
        return self._skipped + self._failed

    @property
    def state(self) -> RecordingState:
        return RecordingState(self.missed, self._trouble.cause)

    def add(self, item: Item) -> None:
        """Never waits."""
        try:
            self._queue.put_nowait(
                item._replace(batch=Datagrams.merged(item.batch)) if isinstance(item, Packets) else item
            )
        except queue.Full:
            self._skipped += _packets_in(item)
            self._trouble.report("the disk is too slow; use a faster one")

    def close(self, patience_s: float = CLOSE_S) -> None:
        with suppress(queue.Full):
            self._queue.put(None, timeout=patience_s / 2)
        self._thread.join(patience_s / 2)

    def _work(self) -> None:
        retry_at = 0.0
        while (item := self._queue.get()) is not None:
            if time.monotonic() < retry_at:
                self._failed += _packets_in(item)
                continue
            try:
                self._target.write(item)
                if isinstance(item, Packets) and self._queue.qsize() < QUEUED // 2:
                    self._trouble.end()
            except Exception as error:  # whatever it is, this thread must live to try again
                self.error, retry_at = error, time.monotonic() + RETRY_S
                self._trouble.report(f"{reason(error)}; make room, or choose another place")
                self._failed += _packets_in(item)
                self._target.close()
        self._target.close()


def _packets_in(item: Item) -> int:
    return len(item.batch) if isinstance(item, Packets) else 0
