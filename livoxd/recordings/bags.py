"""ROS 1 and ROS 2 bags, through rosbags. Times are those in the messages' headers."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2

from livoxd.datagrams import Datagrams
from livoxd.errors import InputError, reason
from livoxd.pipeline.poses import PoseLog, PoseQueue
from livoxd.recordings.clouds import Packer
from livoxd.recordings.ros_messages import CLOUD_TYPES, IMU_TYPES, POSE_TYPES, Cloud, Decoder
from livoxd.recordings.salvage import Message, salvaged
from livoxd.settings.models import Bag as Topics
from protocol import imu

log = logging.getLogger(__name__)

OFF = "off"
MAX_WAITING = 20_000  # IMU samples and poses, while no cloud comes
IN_G_BELOW = 4.0  # the Livox driver gives acceleration in g, though ROS asks for m/s²
SAME_CLOCK_NS = 60 * 10**9


class Bag:
    def __init__(
        self, path: Path, suffix: str, wanted: Topics, poses: PoseQueue | None, stack: ExitStack
    ) -> None:
        """`suffix` is the one that its content calls for. Its odometry goes into `poses`."""
        self._path, self._ros1, self._poses = path, suffix == ".bag", poses
        self._reader: Any = None
        self._read = 0
        with self._reading():
            types, self._counts = self._open(suffix, stack)
        self._points = self._choose(types, CLOUD_TYPES, wanted.points_topic, "points", "")
        if not self._points:
            listing = ", ".join(types) or "nothing"
            raise InputError(
                f"{path} has no CustomMsg or PointCloud2 topic, only {listing}; record the driver's "
                f"/livox/lidar"
            )
        self._imu = self._choose(types, IMU_TYPES, wanted.imu_topic, "imu", self._points)
        pose_types = POSE_TYPES if wanted.pose_topic else POSE_TYPES[:1]  # a PoseStamped is as often a goal
        self._pose = self._choose(types, pose_types, wanted.pose_topic, "pose", "") if poses else None
        self._topics = [topic for topic in (self._points, self._imu, self._pose) if topic]
        self._to_m_s2: float | None = None
        log.debug("reading %s", ", ".join(self._topics))

    def progress(self) -> float:
        return self._read / max(sum(self._counts[topic] for topic in self._topics), 1)

    def batches(self) -> Iterator[Datagrams]:
        """Each cloud waits for the next, by when the IMU data and poses of its time have come."""
        decoder, packer = Decoder(self._ros1), Packer(self._path)
        cloud: Cloud | None = None
        samples: list[tuple[int, list[float]]] = []
        poses: list[tuple[int, list[float]]] = []
        with self._reading():
            for topic, kind, data in self._messages():
                self._read += 1
                if topic == self._points:
                    before, cloud = cloud, decoder.cloud(data, kind)
                    if before:
                        yield self._batch(
                            packer.pack(before.xyz, before.stamp_ns, before.offsets_ns, cloud.stamp_ns),
                            samples,
                            poses,
                        )
                else:
                    waiting, decode = (samples, decoder.imu) if topic == self._imu else (poses, decoder.pose)
                    waiting.append(decode(data, kind))
                    del waiting[:-MAX_WAITING]
            if cloud:
                yield self._batch(
                    packer.pack(cloud.xyz, cloud.stamp_ns, cloud.offsets_ns, None), samples, poses
                )

    def _batch(self, rays: Datagrams, samples: list[Any], poses: list[Any]) -> Datagrams:
        """Takes what is due out of the two lists."""
        if not len(rays):
            return rays
        end_ns = rays.arrival_ns[-1]
        for name, waiting in ("imu", samples), ("pose", poses):
            if waiting and abs(waiting[-1][0] - end_ns) > SAME_CLOCK_NS:
                lead_s = (waiting[-1][0] - end_ns) * 1e-9
                raise InputError(
                    f"{self._path}: its {name} stamps are {lead_s:+.0f} s from the points', on "
                    f"another clock; add --set bag.{name}_topic={OFF}"
                )
        if self._poses and poses:
            self._poses.extend(PoseLog(*map(np.array, zip(*poses, strict=True))))
            poses.clear()
        due, samples[:] = (
            [each for each in samples if each[0] <= end_ns],
            [each for each in samples if each[0] > end_ns],
        )
        if not due:
            return rays
        time_ns, values = map(np.array, zip(*due, strict=True))
        if self._to_m_s2 is None and np.isfinite(force := np.median(np.linalg.norm(values[:, 3:], axis=1))):
            self._to_m_s2 = imu.GRAVITY_M_S2 if force < IN_G_BELOW else 1.0
        rows = imu.encode(values[:, :3], values[:, 3:] * (self._to_m_s2 or 1.0), time_ns)
        return Datagrams.merged(rays, Datagrams.of_packets(rows, time_ns))

    def _open(self, suffix: str, stack: ExitStack) -> tuple[dict[str, str], dict[str, int]]:
        path = self._path
        if path.is_file() and path.suffix != suffix:  # rosbags goes by the name
            (path := Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"bag{suffix}").symlink_to(
                self._path.resolve()
            )
        try:
            self._reader = stack.enter_context((rosbag1.Reader if self._ros1 else rosbag2.Reader)(path))
            listed = [(each.topic, each.msgtype, each.msgcount) for each in self._reader.connections]
        except Exception:
            if suffix not in (".bag", ".mcap"):
                raise
            log.warning(
                "%s has no index, as after a power loss; it is read to its last whole message", self._path
            )
            listed = [(topic, kind, 1) for topic, kind, _ in salvaged(self._path, self._ros1)]
        counts: dict[str, int] = {}
        for topic, _, count in listed:
            counts[topic] = counts.get(topic, 0) + count
        return {topic: kind for topic, kind, _ in listed}, counts

    def _messages(self) -> Iterator[Message]:
        if not self._reader:
            return (message for message in salvaged(self._path, self._ros1) if message[0] in self._topics)
        connections = [each for each in self._reader.connections if each.topic in self._topics]
        return (
            (each.topic, each.msgtype, bytes(data)) for each, _, data in self._reader.messages(connections)
        )

    def _choose(
        self, types: dict[str, str], kinds: Sequence[str], wanted: str | None, name: str, beside: str
    ) -> str | None:
        """Of several, the one whose name is that of `beside` but for one word, as the Livox driver has it."""
        topics = [topic for topic, kind in types.items() if kind.rpartition("/")[2] in kinds]
        if wanted == OFF:
            return None
        if wanted and (wanted := "/" + wanted.lstrip("/")) not in [
            "/" + topic.lstrip("/") for topic in topics
        ]:
            raise InputError(
                f"{self._path} has no {' or '.join(kinds)} topic {wanted}, only "
                f"{', '.join(topics) or 'none'}; correct bag.{name}_topic"
            )
        twins = [topic for topic in topics if topic == beside.replace("lidar", name)]
        topics = [topic for topic in topics if "/" + topic.lstrip("/") == wanted] or twins or topics
        if len(topics) > 1:
            raise InputError(
                f"{self._path} has several {name} topics: {', '.join(topics)}; choose with --set "
                f"bag.{name}_topic=..."
            )
        return next(iter(topics), None)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # rosbags and the decompressors raise many kinds
            raise InputError(
                f"cannot read the bag {self._path}: {reason(error)}; reindex it with ROS, or copy it again"
            ) from error
