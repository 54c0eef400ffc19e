"""The one way to open a recording. It goes by content, not by name."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError, needs_extra, reason
from livoxd.files.heard import heard_beside, read_heard
from livoxd.files.recordings import capture, lvx2, pcap, pcapng
from livoxd.files.recordings.bags import kinds
from livoxd.files.recordings.clouds import folder, pcd, ply
from livoxd.files.recordings.clouds.point_table import PointTable, is_point_table
from livoxd.files.recordings.clouds.source import CloudSource, Contents
from livoxd.files.recordings.pose_sources import PoseFile, PoseSource, RecordedOdometry
from livoxd.files.recordings.stream import ByteStream
from livoxd.pipeline.replay import Replay
from livoxd.pipeline.swarm.roster import Roster
from livoxd.settings.models import Settings
from protocol import imu, packets
from protocol.points import POINT_INTERVAL_NS, POINTS_PER_PACKET

log = logging.getLogger(__name__)

BATCHES_FOR_GRAVITY = 12  # of a capture: about eight seconds
_Source = tuple[Iterator[Datagrams], Callable[[], float]]  # the batches, and the share of them read
_NOT_RECORDINGS = {
    (b"\x93NUMPY", *pcd.MAGICS, *ply.MAGICS): "a single frame; name the folder that holds them all",
    (
        b"LASF",
        b"ASTM-E57",
    ): "a LAS, LAZ or E57 cloud, which is not read; give the LVX2 file or the bag behind it",
    (b"PK\3\4", b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"BZh"): "an archive; unpack it first",
}


class Recording:
    def __init__(self, path: Path, settings: Settings, pose_path: Path | None, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self.settings = settings  # a bag's extrinsic becomes the mount, if they have none
        self._decided: list[str] = []
        self._pose_file = PoseFile(pose_path, path) if pose_path else None
        self._pose_source = self._pose_file or PoseSource()
        self._stream: ByteStream | None = None
        try:
            self._batches, self.progress = self._open_folder() if path.is_dir() else self._open_file()
        except OSError as error:
            raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error
        self.poses, self.world = self._pose_source.queue, self._pose_source.world

    @property
    def decided(self) -> str:
        """In one line, what was judged from the data. Empty for a file that leaves nothing open."""
        return "; ".join(filter(None, [*self._decided, self._pose_source.decided]))

    def replay(self, roster: Roster | None = None) -> Replay:
        """With no roster, it hears what the recorder kept of the swarm, if anything."""
        source = self._pose_source
        if self.settings.pose.endpoint and type(source) is PoseSource:
            log.warning("pose.endpoint is set, so frames warn no_pose; name the run's .tum file with --pose")
        if not roster and self.settings.tracker.method == "default" and (kept := heard_beside(self._path)):
            log.info("teammates are heard as in %s", kept)
            roster = Roster(read_heard(kept))
        return Replay(self.settings, self.poses, world=self.world, pose_due_s=source.due_s, roster=roster)

    def batches(self) -> Iterator[Datagrams]:
        """May be read once. None of them is empty."""
        has_points = False
        for batch in filter(len, self._batches):
            self._pose_source.follow(int(batch.arrival_ns[0]), int(batch.arrival_ns[-1]))
            has_points = has_points or self._has_points(batch)
            yield batch
        if not has_points:
            raise InputError(
                f"{self._path} holds no whole Mid-360 point packet; record while the sensor streams"
            )
        self._pose_source.finish()
        if self._stream:
            self._stream.report_losses()

    def _has_points(self, batch: Datagrams) -> bool:
        """A HAP sends the same packets, but fills them twice as fast."""
        headers = packets.headers(batch.rows)[batch.holds_points()]
        spans_ns = headers["span_100ns"][headers["count"] == POINTS_PER_PACKET] * 100.0
        if (
            len(spans_ns)
            and 0 < (step_ns := np.median(spans_ns) / POINTS_PER_PACKET) < 0.8 * POINT_INTERVAL_NS
        ):
            raise InputError(
                f"{self._path} has {round(1e9 / step_ns, -4):,.0f} points a second, so it is from another "
                f"Livox model, such as a HAP; only the Mid-360 is supported"
            )
        return len(headers) > 0

    def _open_folder(self) -> _Source:
        if files := kinds.bag_files(self._path):
            return self._open_bag(files)
        if files := folder.frame_files(self._path):
            return self._open_clouds(folder.read_folder(self._path, files, self.settings))
        if capture := min(self._path.glob("*.pcap*"), default=None):
            raise InputError(f"{self._path} is a folder of captures; name one of them, such as {capture}")
        raise InputError(
            f"{self._path} holds neither .npy, .pcd, .ply or .bin frames nor a ROS bag; name the folder that "
            f"does, or a file"
        )

    def _open_file(self) -> _Source:
        path, sensor = self._path, self.settings.sensor
        stream = ByteStream(path, self._stack.enter_context(path.open("rb")))
        stream.fill(512)
        head = stream.data[:512]
        if head.startswith(kinds.MAGICS):
            return self._open_bag([path])
        self._stream = stream
        if head.startswith(lvx2.MAGIC):
            return self._open_packets(lvx2.sensor_datagrams(stream, sensor)), stream.progress
        if head[:4] in pcap.MAGICS or head[:4] == pcapng.MAGIC:
            pieces = pcapng.read_records(stream) if head[:4] == pcapng.MAGIC else pcap.read_records(stream)
            return self._open_packets(capture.sensor_datagrams(path, pieces, sensor)), stream.progress
        for magics, what in _NOT_RECORDINGS.items():
            if head.startswith(magics) or ("archive" in what and head[257:262] == b"ustar"):
                raise InputError(f"{path} is {what}")
        if head and path.is_file() and is_point_table(path):
            self._stream = None
            return self._open_clouds(PointTable(path, self.settings.bag).contents())
        what = "not a recording that livoxd knows" if head else "empty"
        raise InputError(
            f"{path} is {what}; give a pcap, pcapng, LVX2 or MCAP file, a ROS bag, a folder of .npy, .pcd, "
            f".ply or .bin frames, or a CSV file with the columns Timestamp, X, Y, Z and Reflectivity"
        )

    def _open_packets(self, batches: Iterator[Datagrams]) -> Iterator[Datagrams]:
        if not self._pose_file:
            return batches
        first = list(islice(batches, BATCHES_FOR_GRAVITY if self.settings.pose.frame == "sensor" else 0))
        self._pose_file.interpret(self.settings, chain.from_iterable(map(_imu_samples, first)))
        return chain(first, batches)

    def _open_bag(self, files: list[Path]) -> _Source:
        with needs_extra("bags", f"reading the bag {self._path}"):
            from livoxd.files.recordings.bags.bag import Bag
        bag = Bag(self._path, files, self.settings.bag, self._stack)
        return self._open_clouds(bag.contents(with_pose=not self._pose_file))

    def _open_clouds(self, contents: Contents) -> _Source:
        source = CloudSource(self._path, contents, self.settings)
        self.settings = self.settings.model_copy(update={"mount": source.mount})
        self._decided += source.decided
        samples = contents.imu() if contents.imu else ()
        if self._pose_file:
            self._pose_file.interpret(self.settings, samples)
        elif contents.odometry:
            self._pose_source = RecordedOdometry(contents.odometry, self.settings, samples)
        return source.batches(), source.progress


def _imu_samples(batch: Datagrams) -> Iterator[tuple[int, list[float]]]:
    inertial = batch[packets.check(batch.rows, batch.lengths)[0] & ~batch.holds_points()]
    return zip(inertial.arrival_ns.tolist(), np.hstack(imu.decode(inertial.rows)).tolist(), strict=True)


@contextmanager
def open_recording(path: Path, settings: Settings, pose_path: Path | None = None) -> Iterator[Recording]:
    with ExitStack() as stack:
        yield Recording(path, settings, pose_path, stack)
