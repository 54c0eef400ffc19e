"""A simulated flight, saved as owners' tools save it. rosbags writes the containers and the messages."""

import struct
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation, Slerp

from livoxd.common.datagrams import Datagrams
from livoxd.files.recordings.opener import open_recording
from livoxd.pipeline.assembler import Assembler
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.poses import PoseLog
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from protocol import imu, packets, points

CLOUD_PACKETS = 208
CLOUD_RAYS = 96 * CLOUD_PACKETS
# As in livox_ros_driver2/msg.
CUSTOM_POINT = (
    "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
)
CUSTOM_MSG = (
    "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "CustomPoint[] points"
)
FIELD_TYPES = {"u1": 2, "i4": 5, "u4": 6, "f4": 7, "f8": 8}  # of sensor_msgs/PointField


@dataclass(frozen=True)
class Flight:
    time_ns: np.ndarray  # of every ray
    xyz: np.ndarray
    imu_ns: np.ndarray
    imu: np.ndarray  # gyro, and acceleration in g
    poses: PoseLog

    def clouds(self, size=CLOUD_RAYS):
        starts = range(0, len(self.xyz) - size + 1, size)
        return [(self.time_ns[at : at + size], self.xyz[at : at + size]) for at in starts]

    def moved(self, rpy_deg=(0, 0, 0), xyz=(0, 0, 0)):
        """As the driver does it: every ray, the empty ones too, and not the IMU."""
        return replace(self, xyz=turn(rpy_deg).apply(self.xyz) + xyz)

    def body_at(self, time_ns):
        known, wanted = self.poses.time_ns - START_NS, time_ns - START_NS
        places = np.column_stack([np.interp(wanted, known, axis) for axis in self.poses.values[:, :3].T])
        return places, Slerp(known, Rotation.from_quat(self.poses.values[:, 3:]))(
            wanted.clip(*known[[0, -1]])
        )


def turn(rpy_deg):
    return Rotation.from_euler("xyz", rpy_deg, degrees=True)


@cache
def flown(rpy_deg=(0, 0, 0), seconds=2.0):
    scene = {
        "seconds": seconds,
        "observer": {"height": 12 if rpy_deg[0] else 4, "mount_rpy_deg": rpy_deg},
        "scenery": {"buildings": 2, "poles": 4},
        "targets": [{"range": (6, 9), "elevation_deg": (20, 25)}],
    }
    simulation = Simulation(Scene.model_validate(scene), 1)
    everything = Datagrams.merged(*simulation.batches())
    rays, inertial = everything[everything.holds_points()], everything[~everything.holds_points()]
    count = len(rays) // CLOUD_PACKETS * CLOUD_RAYS
    gyro, force = imu.decode(inertial.rows)
    return Flight(
        START_NS + np.arange(count) * 5000,
        points.all_rays(rays.rows).reshape(-1, 3)[:count].astype(float),
        inertial.arrival_ns,
        np.hstack([gyro, force / imu.GRAVITY_M_S2]),
        simulation.poses(),
    )


@cache
def _store(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for text, name in (CUSTOM_POINT, "CustomPoint"), (CUSTOM_MSG, "CustomMsg"):
        store.register(get_types_from_msg(text, f"livox_ros_driver2/msg/{name}"))
    store.register(
        get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
    )
    return store


class Bag:
    def __init__(self, ros1=False):
        self.ros1, self.store, self.rows = ros1, _store(ros1), []

    @classmethod
    def of(cls, flight, ros1=False):
        """What the Livox driver publishes."""
        bag = cls(ros1).imu(flight)
        for time_ns, xyz in flight.clouds():
            bag.custom(time_ns, xyz)
        return bag

    def custom(self, time_ns, xyz, lidar_id=192, late_ns=0):
        """Its points are packed here for speed. tests/support/containers.py lets rosbags pack each one."""
        start = int(time_ns[0])
        head = self._header(start), start, len(xyz), lidar_id, np.zeros(3, "u1"), []
        rays = np.zeros(len(xyz), [("time", "<u4"), ("xyz", "<f4", 3), ("rest", "V3" if self.ros1 else "V4")])
        rays["time"], rays["xyz"] = time_ns - start, xyz
        self._add("/livox/lidar", time_ns[-1] + late_ns, self._make("livox_ros_driver2/CustomMsg", *head))
        *key, empty = self.rows.pop()
        self.rows.append((*key, empty[:-4] + struct.pack("<I", len(xyz)) + rays.tobytes()))

    def cloud(self, stamp_ns, xyz, topic="/livox/lidar", frame="livox_frame", late_ns=0, **fields):
        rows = np.rec.fromarrays([*xyz.astype("f4").T, *fields.values()], names=[*"xyz", *fields])
        layout = [
            self._make("sensor_msgs/PointField", name, offset, FIELD_TYPES[kind.str[1:]], 1)
            for name, (kind, offset) in rows.dtype.fields.items()
        ]
        body = layout, False, rows.itemsize, rows.nbytes, np.frombuffer(rows.tobytes(), "u1"), True
        message = self._make("sensor_msgs/PointCloud2", self._header(stamp_ns, frame), 1, len(xyz), *body)
        self._add(topic, stamp_ns + 10**8 + late_ns, message)

    def imu(self, flight, scale=1, stamp_of=lambda time_ns: time_ns):
        nine, level = np.zeros(9), self._make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        for time_ns, values in zip(flight.imu_ns, flight.imu, strict=True):
            vectors = self._vector(values[:3]), nine, self._vector(values[3:] * scale), nine
            self._add(
                "/livox/imu",
                time_ns,
                self._make("sensor_msgs/Imu", self._header(stamp_of(time_ns)), level, nine, *vectors),
            )
        return self

    def odometry(self, time_ns, places, turns, frames=("camera_init", "body"), late_ns=30_000_000):
        still = self._make("geometry_msgs/Twist", *[self._vector((0, 0, 0))] * 2)
        twist = self._make("geometry_msgs/TwistWithCovariance", still, np.zeros(36))
        for stamp_ns, place, quaternion in zip(time_ns, places, turns.as_quat(), strict=True):
            parts = (
                self._make("geometry_msgs/Point", *place),
                self._make("geometry_msgs/Quaternion", *quaternion),
            )
            pose = self._make(
                "geometry_msgs/PoseWithCovariance", self._make("geometry_msgs/Pose", *parts), np.zeros(36)
            )
            message = self._make(
                "nav_msgs/Odometry", self._header(stamp_ns, frames[0]), frames[1], pose, twist
            )
            self._add("/Odometry", stamp_ns + late_ns, message)
        return self

    def transforms(self, *links, topic="/tf_static", time_ns=START_NS):
        """Each link is a parent, a child, and the child's angles and place."""
        stamped = [
            self._make(
                "geometry_msgs/TransformStamped",
                self._header(time_ns, parent),
                child,
                self._make(
                    "geometry_msgs/Transform",
                    self._vector(xyz),
                    self._make("geometry_msgs/Quaternion", *turn(rpy_deg).as_quat()),
                ),
            )
            for parent, child, rpy_deg, xyz in links
        ]
        self._add(topic, time_ns, self._make("tf2_msgs/TFMessage", stamped))
        return self

    def write(self, path, storage="SQLITE3", compression=None, part=(0, 1)):
        """`part` is which share of the messages to write, and of how many."""
        if self.ros1:
            writer = rosbag1.Writer(path)
        else:
            writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression and self.ros1:
            writer.set_compression(writer.CompressionFormat[compression])
        elif compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        rows, links = sorted(self.rows, key=lambda row: row[0]), {}
        with writer:
            for time_ns, topic, kind, data in rows[
                len(rows) * part[0] // part[1] : len(rows) * (part[0] + 1) // part[1]
            ]:
                if topic not in links:
                    links[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(links[topic], time_ns, data)
        return path

    def _make(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def _vector(self, values):
        return self._make("geometry_msgs/Vector3", *values)

    def _header(self, stamp_ns, frame="livox_frame"):
        stamp = self._make("builtin_interfaces/Time", *divmod(int(stamp_ns), 10**9))
        return self._make("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def _add(self, topic, time_ns, message):
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.rows.append(
            (int(time_ns), topic, message.__msgtype__, bytes(serialize(message, message.__msgtype__)))
        )


class Seen(NamedTuple):
    """What the tracker would be given, with times on the host's clock."""

    time_ns: np.ndarray
    xyz: np.ndarray
    imu_ns: np.ndarray
    imu: np.ndarray
    poses: np.ndarray  # rows of seconds into the flight, position and quaternion
    mount: object
    decided: str
    lost: int


def read(path, *overrides, pose=None):
    with open_recording(path, load_settings(overrides=overrides, environment={}), pose) as recording:
        assembler, sweeps, frames, inertial = Assembler(10**8, Counters(), lambda frame: None), [], [], []
        for batch in recording.batches():
            inertial.append(batch[packets.headers(batch.rows)["data_type"] == packets.DataType.IMU])
            for sweep in assembler.feed(batch):
                sweeps.append(sweep)
                frames.append(recording.world.levelled(recording.poses.attach(sweep)))
        sweeps += assembler.finish()
    samples = Datagrams.merged(*inertial)
    gyro, force = imu.decode(samples.rows)
    poses = [
        np.column_stack([frame.poses.times - frame.time + (sweep.host_ns - START_NS) / 1e9, *frame.poses[1:]])
        for frame, sweep in zip(frames, sweeps, strict=False)
        if frame.poses
    ]
    return Seen(
        np.concatenate(
            [
                each.host_ns + np.rint((each.frame.point_times - each.frame.time) * 1e9).astype(np.int64)
                for each in sweeps
            ]
        ),
        np.concatenate([each.frame.points for each in sweeps]),
        samples.arrival_ns,
        np.hstack([gyro, force / imu.GRAVITY_M_S2]),
        np.concatenate(poses or [np.empty((0, 8))]),
        recording.settings.mount,
        recording.decided,
        sum(each.lost + each.unheard for each in sweeps),
    )


def assert_gives_back(seen, flight, share=1.0, within_ms=0.02, within_m=0.002):
    """The returns, or at least the first `share` of them, in the sensor's frame and at their true times."""
    hit, count = flight.xyz.any(axis=1), len(seen.xyz)
    assert hit.sum() * share <= count <= hit.sum()
    assert np.abs(seen.xyz - flight.xyz[hit][:count]).max() < within_m
    assert np.abs(seen.time_ns - flight.time_ns[hit][:count]).max() < within_ms * 1e6
    assert seen.lost == 0


def assert_has_imu(seen, flight, within_ms=0.02):
    count = len(seen.imu)
    assert count > 0.97 * len(flight.imu)
    assert np.abs(seen.imu - flight.imu[:count]).max() < 1e-4
    assert np.abs(seen.imu_ns - flight.imu_ns[:count]).max() < within_ms * 1e6


def tracked(path, *overrides, pose=None):
    """The messages, and the counters."""
    with open_recording(path, load_settings(overrides=overrides, environment={}), pose) as recording:
        replay = recording.replay()
        return list(replay.messages(recording.batches())), replay.counters
