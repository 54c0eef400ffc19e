"""The one way to open a recording. It goes by content, not by name."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from livoxd.datagrams import Datagrams
from livoxd.errors import InputError, needs_extra, reason
from livoxd.pipeline.poses import PoseQueue
from livoxd.recordings import capture, lvx2, npy, pcap, pcapng
from livoxd.recordings.stream import ByteStream
from livoxd.settings.models import Settings
from livoxd.text.poses import read_poses

log = logging.getLogger(__name__)

UNCOVERED_NS = 10**9  # of the recording, at either end, that a pose file may miss without a warning
_BAG_MAGICS = {b"#ROSBAG V": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_Source = tuple[Iterator[Datagrams], Callable[[], float]]  # the batches, and the share of them read


class Recording:
    def __init__(self, path: Path, settings: Settings, pose_path: Path | None, stack: ExitStack) -> None:
        self._path, self._settings, self._pose_path, self._stack = path, settings, pose_path, stack
        self._pose_log = read_poses(pose_path) if pose_path else None
        self.poses = PoseQueue(self._pose_log)
        self._stream: ByteStream | None = None
        try:
            self._batches, self.progress = self._open_folder() if path.is_dir() else self._open_file(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error

    def batches(self) -> Iterator[Datagrams]:
        """May be read once. None of them is empty."""
        start_ns, end_ns, has_points = None, 0, False
        for batch in filter(len, self._batches):
            if start_ns is None:
                start_ns = int(batch.arrival_ns[0])
                self._check_overlap(start_ns, None)
            end_ns, has_points = int(batch.arrival_ns[-1]), has_points or bool(batch.holds_points().any())
            yield batch
        if start_ns is None or not has_points:
            raise InputError(
                f"{self._path} holds no whole Mid-360 point packet; record while the sensor streams"
            )
        self._check_overlap(start_ns, end_ns)
        if self._stream and self._stream.cut_off:
            log.warning("%s is cut off; it was read to its last whole packet", self._path)

    def _open_folder(self) -> _Source:
        if (self._path / "metadata.yaml").is_file():
            return self._open_bag(self._path, "")
        stores = [path for path in self._path.iterdir() if path.suffix in (".mcap", ".db3")]
        if len(stores) == 1:  # a power loss leaves a ROS 2 bag with no metadata
            return self._open_file(stores[0])
        frames = npy.Frames(self._path)
        return frames.batches(), frames.progress

    def _open_file(self, path: Path) -> _Source:
        stream, sensor = ByteStream(path, self._stack.enter_context(path.open("rb"))), self._settings.sensor
        stream.fill(16)
        head = stream.data[:16]
        if suffix := next((suffix for magic, suffix in _BAG_MAGICS.items() if head.startswith(magic)), None):
            if stream.gzipped:
                raise InputError(
                    f"{path} is a gzipped bag, and a bag is read by its index; unpack it with gunzip"
                )
            return self._open_bag(path, suffix)
        self._stream = stream
        if head.startswith(lvx2.MAGIC):
            return lvx2.sensor_datagrams(stream, sensor), stream.progress
        if head[:4] in pcap.MAGICS or head[:4] == pcapng.MAGIC:
            pieces = pcapng.read_records(stream) if head[:4] == pcapng.MAGIC else pcap.read_records(stream)
            return capture.sensor_datagrams(path, pieces, sensor), stream.progress
        if head.startswith(b"\x93NUMPY"):
            raise InputError(f"{path} is a single frame; name the folder that holds them all")
        what = "not a recording that livoxd knows" if head else "empty"
        raise InputError(
            f"{path} is {what}; give a pcap, pcapng, LVX2 or MCAP file, a ROS bag, or a folder of .npy frames"
        )

    def _open_bag(self, path: Path, suffix: str) -> _Source:
        with needs_extra("bags", f"reading the bag {path}"):
            from livoxd.recordings.bags import Bag
        bag = Bag(path, suffix, self._settings.bag, None if self._pose_log else self.poses, self._stack)
        return bag.batches(), bag.progress

    def _check_overlap(self, start_ns: int, end_ns: int | None) -> None:
        """Before the end is known, only a pose file that is plainly on another clock is refused."""
        if not self._pose_log:
            return
        first_ns, last_ns = self._pose_log.time_ns.min(), self._pose_log.time_ns.max()
        spans = (
            f"{self._pose_path} runs from {first_ns * 1e-9:.3f} to {last_ns * 1e-9:.3f} s, and "
            f"{self._path} from {start_ns * 1e-9:.3f}"
        )
        spans += f" to {end_ns * 1e-9:.3f} s" if end_ns else " s"
        if last_ns < start_ns or first_ns > (end_ns or start_ns + 86_400 * 10**9):
            raise InputError(f"{spans}: they do not overlap; put the poses on the recording's clock")
        if end_ns and (first_ns > start_ns + UNCOVERED_NS or last_ns < end_ns - UNCOVERED_NS):
            log.warning("%s; the rest was tracked with no pose", spans)


@contextmanager
def open_recording(path: Path, settings: Settings, pose_path: Path | None = None) -> Iterator[Recording]:
    with ExitStack() as stack:
        yield Recording(path, settings, pose_path, stack)
