"""The ROS messages that livoxd uses, as arrays."""

import struct
from typing import Any, NamedTuple

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from livoxd.files.recordings.clouds.cloud import TIME_FIELDS, Cloud, Sample, check_size

CLOUD_TYPES, IMU_TYPES = ("CustomMsg", "PointCloud2"), ("Imu",)
POSE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
TRANSFORM_TYPES = ("TFMessage", "tfMessage")
_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_CUSTOM_POINT_BYTES = 19  # offset_time, x, y, z, reflectivity, tag, line


class Header(NamedTuple):
    stamp_ns: int
    frame: str
    end: int  # the offset at which the rest of the message starts


class Link(NamedTuple):
    parent: str
    child: str
    pose: tuple[float, ...]  # of the child in the parent: x, y, z, qx, qy, qz, qw


class Decoder:
    def __init__(self, ros1: bool) -> None:
        self._ros1 = ros1
        store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        if _TRANSFORMS not in store.types:
            store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TRANSFORMS))
        self._read: Any = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def header(self, data: bytes) -> Header:
        """Each of these messages starts with one, after its sequence number or CDR's own four bytes."""
        seconds, nanoseconds, name_bytes = struct.unpack_from(f"{self._order(data)}III", data, 4)
        frame = data[16 : 16 + min(name_bytes, 200)].decode(errors="replace").strip("/\0")
        return Header(seconds * 10**9 + nanoseconds, frame, 16 + name_bytes)

    def imu(self, data: bytes, kind: str) -> Sample:
        message = self._read(data, kind)
        return self.header(data).stamp_ns, [
            *_xyz(message.angular_velocity),
            *_xyz(message.linear_acceleration),
        ]

    def pose(self, data: bytes, kind: str) -> Sample:
        message = self._read(data, kind)
        pose = getattr(message.pose, "pose", message.pose)
        return self.header(data).stamp_ns, [*_xyz(pose.position), *_xyz(pose.orientation), pose.orientation.w]

    def child_frame(self, data: bytes, kind: str) -> str:
        return str(getattr(self._read(data, kind), "child_frame_id", "")).strip("/")

    def links(self, data: bytes) -> list[Link]:
        """ROS 1's older tf/tfMessage has the same bytes."""
        return [
            Link(
                each.header.frame_id.strip("/"),
                each.child_frame_id.strip("/"),
                (
                    *_xyz(each.transform.translation),
                    *_xyz(each.transform.rotation),
                    each.transform.rotation.w,
                ),
            )
            for each in self._read(data, _TRANSFORMS).transforms
        ]

    def sensor(self, data: bytes, kind: str) -> str:
        """What tells the clouds of several sensors apart."""
        return str(self._custom_header(data)[1]) if kind.endswith("CustomMsg") else self.header(data).frame

    def has_livox_fields(self, data: bytes, kind: str) -> bool:
        return kind.endswith("CustomMsg") or "tag" in {field.name for field in self._read(data, kind).fields}

    def cloud(self, data: bytes, kind: str) -> Cloud:
        stamp_ns = self.header(data).stamp_ns
        if not kind.endswith("CustomMsg"):
            return _point_cloud(self._read(data, kind), stamp_ns)
        # By hand: a bag need not define this type, and an object for each point would be slow.
        timebase_ns, _, count, at = self._custom_header(data)
        check_size(count)
        order, stride = self._order(data), _CUSTOM_POINT_BYTES + (not self._ros1)
        layout = np.dtype([("offset_time", f"{order}u4"), *((axis, f"{order}f4") for axis in "xyz")])
        rays = np.ndarray(count, layout, data, at, (stride,))
        return Cloud.of_fields(stamp_ns or timebase_ns, {name: rays[name] for name in layout.names or ()})

    def _custom_header(self, data: bytes) -> tuple[int, int, int, int]:
        """Its timebase, lidar_id and count of points, and where they start."""
        at = self.header(data).end
        at += 0 if self._ros1 else -(at - 4) % 8
        timebase_ns, lidar_id, count = struct.unpack_from(f"{self._order(data)}Q4xB3xI", data, at)
        return timebase_ns, lidar_id, count, at + 20

    def _order(self, data: bytes) -> str:
        return "<" if self._ros1 or data[1] & 1 else ">"


def _point_cloud(message: Any, stamp_ns: int) -> Cloud:
    shape, step = (message.height, message.width), message.point_step
    check_size(count := message.height * message.width)
    if not count:
        return Cloud(stamp_ns, np.empty((0, 3)))
    if count * max(step, 1) > len(message.data):
        raise ValueError("a cloud is shorter than it claims")
    order, strides = ">" if message.is_bigendian else "<", (max(message.row_step, message.width * step), step)
    columns = {
        field.name: np.ndarray(
            shape, order + _FIELD_TYPES[field.datatype], message.data, field.offset, strides
        )
        for field in message.fields
        if field.name.lower() in ("x", "y", "z", *TIME_FIELDS) and field.datatype in _FIELD_TYPES
    }
    return Cloud.of_fields(stamp_ns, {name: column.ravel() for name, column in columns.items()})


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
