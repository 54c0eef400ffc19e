"""A bag's clouds, IMU samples and odometry. Times are those in the messages' headers, less their steps."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.recordings.bags.clocks import Clock
from livoxd.files.recordings.bags.messages import Decoder
from livoxd.files.recordings.bags.records import Record
from livoxd.files.recordings.bags.storage import Storage, reading
from livoxd.files.recordings.bags.topics import OFF, Topic, Topics
from livoxd.files.recordings.bags.transforms import stated_mount
from livoxd.files.recordings.clouds.cloud import Cloud, Sample, Samples, without_leap
from livoxd.files.recordings.clouds.mounts import Stated
from livoxd.files.recordings.clouds.source import Contents
from livoxd.files.recordings.odometry import Odometry, Whose
from livoxd.settings.models import Bag as Choices
from protocol import imu

log = logging.getLogger(__name__)

SURVEYED_CLOUDS = 30
SAME_CLOCK_NS = 5 * 10**9  # odometry can come a second or two late
SAME_STAMP_NS = 1000
_SENSOR_FRAMES = re.compile(r"camera_init|aft_mapped|livox|lidar|laser|imu|sensor", re.IGNORECASE)


class Bag:
    def __init__(self, path: Path, files: list[Path], wanted: Choices, stack: ExitStack) -> None:
        self._path, self._wanted = path, wanted
        self._storage = Storage(path, files, stack)
        self._decoder = Decoder(self._storage.ros1)
        self._clocks: dict[str, Clock] = {}

    def contents(self, with_pose: bool) -> Contents:
        """Its odometry is looked for `with_pose`, and where the clouds cannot be read without it."""
        with reading(self._path):
            topics = Topics(self._path, self._storage, self._decoder)
            points = topics.points(self._wanted.points_topic)
            sensor, sensors = self._sensor(points)
            self._clocks[points.name] = self._new_clock(points.name, lambda: self._of_sensor(points, sensor))
            inertial = self._own_imu(topics.imu(self._wanted.imu_topic, points), sensors)
            in_world = topics.in_world(points)
            pose = (
                topics.pose(self._wanted.pose_topic, points)
                if with_pose or in_world or points.deskewed
                else None
            )
            if in_world and not (pose and pose.frame == points.frame):
                raise InputError(
                    f"{self._path}: {points.name} is in the world frame '{points.frame}', and no odometry in "
                    f"that frame is read to bring it back; record the driver's /livox/lidar, or choose "
                    f"with bag.points_topic or bag.pose_topic"
                )
            chosen = {"points": points, "imu": inertial, "pose": pose}
            for use, topic in chosen.items():
                self._check_clock(use, topic or points, points)
            decided = [", ".join(f"{use} {topic.name if topic else 'none'}" for use, topic in chosen.items())]
            if sensors > 1:
                decided.append(f"only sensor {sensor}")
            if (parts := len(self._storage)) > 1:
                decided.insert(0, f"{parts} files as one bag")
            contents = Contents(
                self._clouds(points),
                imu=self._samples(inertial, self._decoder.imu) if inertial else None,
                odometry=self._odometry(pose) if pose else None,
                from_driver=True,
                mount=self._mount(points, sensor, inertial if in_world else points, pose),
                decided=decided,
            )
            if not (contents.odometry and (in_world or points.deskewed)):
                return contents
            poses = contents.odometry.poses
            at_end = self._stamped_like(points, poses)
            if not (in_world or at_end):
                return contents
            decided.append("registered clouds, brought back by their odometry")
            return replace(
                contents, registered=("world" if in_world else "body", poses), stamped_at_end=at_end
            )

    def _new_clock(self, topic: str, records: Callable[[], Iterator[Record]]) -> Clock:
        return Clock(topic, records, lambda data: self._decoder.header(data).stamp_ns)

    def _clock(self, topic: Topic) -> Clock:
        if topic.name not in self._clocks:
            self._clocks[topic.name] = self._new_clock(topic.name, lambda: self._storage.records(topic.name))
        return self._clocks[topic.name]

    def _of_sensor(self, points: Topic, sensor: str) -> Iterator[Record]:
        for record in self._storage.records(points.name):
            if (source := self._decoder.sensor(record.data, points.kind)) == sensor:
                yield record
            elif self._wanted.lidar_id is None:
                raise self._several_sensors(points, [sensor, source])

    def _clouds(self, points: Topic) -> Iterator[Cloud]:
        with reading(self._path):
            for record, step_ns, before_step in self._clock(points).messages():
                cloud = self._decoder.cloud(record.data, points.kind)
                # A converter may leave the header's stamp at zero.
                stamp_ns = cloud.stamp_ns or record.time_ns * (points.first.time_ns > 10**18)
                cloud = replace(cloud, stamp_ns=stamp_ns - step_ns, step_ns=step_ns, progress=record.progress)
                yield without_leap(cloud) if before_step else cloud
        self._storage.report_losses()

    def _samples(self, topic: Topic, decode: Callable[[bytes, str], Sample]) -> Samples:
        def samples() -> Iterator[Sample]:
            with reading(self._path):
                for record, step_ns, _ in self._clock(topic).messages():
                    stamp_ns, values = decode(record.data, topic.kind)
                    yield stamp_ns - step_ns, values

        return samples

    def _odometry(self, pose: Topic) -> Odometry:
        whose: Whose = "body" if self._body_frame(pose) is not None else "sensor"
        return Odometry(pose.name, self._samples(pose, self._decoder.pose), whose)

    def _body_frame(self, pose: Topic) -> str | None:
        """None if the names of its frames make it the sensor's pose."""
        child = self._decoder.child_frame(pose.first.data, pose.kind)
        return None if _SENSOR_FRAMES.search(child if "base" in child else f"{pose.frame} {child}") else child

    def _mount(
        self, points: Topic, sensor: str, in_sensor: Topic | None, pose: Topic | None
    ) -> Stated | None:
        """`in_sensor` is a topic in the sensor's frame."""
        frame = in_sensor.frame if in_sensor else "livox_frame"
        if in_sensor is points and not points.kind.endswith("CustomMsg"):
            frame = sensor
        body = self._body_frame(pose) if pose else None
        return stated_mount(self._path, self._storage, self._decoder, frame, body or "")

    def _sensor(self, points: Topic) -> tuple[str, int]:
        """The one to read, and how many share the topic."""
        wanted, found = self._wanted.lidar_id, dict[str, None]()
        for count, record in enumerate(self._storage.records(points.name)):
            found[self._decoder.sensor(record.data, points.kind)] = None
            if count >= SURVEYED_CLOUDS and (wanted is None or str(wanted) in found):
                break
        if wanted is None and len(found) > 1:
            raise self._several_sensors(points, list(found))
        if wanted is not None and str(wanted) not in found:
            raise InputError(
                f"{self._path} has no sensor {wanted} on {points.name}, only {', '.join(islice(found, 20))}; "
                f"correct bag.lidar_id"
            )
        return next(iter(found)) if wanted is None else str(wanted), len(found)

    def _several_sensors(self, points: Topic, sensors: list[str]) -> InputError:
        field = "lidar_id" if points.kind.endswith("CustomMsg") else "frame_id"
        return InputError(
            f"{self._path} holds several sensors on {points.name}, with the {field} "
            f"{' and '.join(sensors[:20])}; choose one with --set bag.lidar_id={sensors[0]}"
        )

    def _own_imu(self, topic: Topic | None, sensors: int) -> Topic | None:
        """The driver puts all its sensors' IMUs on one topic too, with nothing to tell them by."""
        if not topic or sensors == 1 or self._wanted.imu_topic:
            return topic
        stamps = [time_ns for time_ns, _ in islice(self._samples(topic, self._decoder.imu)(), 1000)]
        if len(stamps) < 1.5 * imu.RATE_HZ * (max(stamps) - min(stamps)) * 1e-9:
            return topic
        log.warning(
            "%s mixes the IMUs of several sensors, and is not used; record with multi_topic=1", topic.name
        )
        return None

    def _check_clock(self, use: str, topic: Topic, points: Topic) -> None:
        """A topic may start late. It is on another clock if the recorder's own times do not show that."""
        lead_ns = topic.stamp_ns - points.stamp_ns
        lead_ns -= self._clock(topic).first_step_ns - self._clock(points).first_step_ns
        unexplained_ns = lead_ns - (topic.first.time_ns - points.first.time_ns)
        if points.stamp_ns and min(abs(lead_ns), abs(unexplained_ns)) > SAME_CLOCK_NS:
            raise InputError(
                f"{self._path}: its {use} stamps are {unexplained_ns * 1e-9:+.0f} s from the points', on "
                f"another clock; add --set bag.{use}_topic={OFF}"
            )

    def _stamped_like(self, points: Topic, poses: Samples) -> bool:
        """FAST-LIO gives a registered cloud the stamp of its pose, which is the end of the sweep."""
        first = islice(self._clock(points).messages(), SURVEYED_CLOUDS)
        clouds_ns = np.array(
            [self._decoder.header(each.record.data).stamp_ns - each.step_ns for each in first]
        )
        poses_ns = np.array([time_ns for time_ns, _ in islice(poses(), 100 * SURVEYED_CLOUDS)])
        shared = np.abs(clouds_ns[:, None] - poses_ns).min(axis=1) < SAME_STAMP_NS
        return bool(shared.mean() > 0.5)
