"""The ROS messages that livoxd uses, as arrays."""

import struct
from typing import Any, NamedTuple

import numpy as np
from rosbags.typesys import Stores, get_typestore

from livoxd.datagrams import Integers
from tracker.data import Floats

CLOUD_TYPES, IMU_TYPES, POSE_TYPES = ("CustomMsg", "PointCloud2"), ("Imu",), ("Odometry", "PoseStamped")
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_TIME_FIELDS = ("timestamp", "offset_time", "t", "time")
_CUSTOM_POINT_BYTES = 19  # offset_time, x, y, z, reflectivity, tag, line


class Cloud(NamedTuple):
    stamp_ns: int
    xyz: Floats
    offsets_ns: Integers | None


class Decoder:
    def __init__(self, ros1: bool) -> None:
        self._ros1 = ros1
        store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        self._read: Any = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def imu(self, data: bytes, kind: str) -> tuple[int, list[float]]:
        message = self._read(data, kind)
        return _stamp_ns(message), [*_xyz(message.angular_velocity), *_xyz(message.linear_acceleration)]

    def pose(self, data: bytes, kind: str) -> tuple[int, list[float]]:
        message = self._read(data, kind)
        pose = getattr(message.pose, "pose", message.pose)
        return _stamp_ns(message), [*_xyz(pose.position), *_xyz(pose.orientation), pose.orientation.w]

    def cloud(self, data: bytes, kind: str) -> Cloud:
        return self._custom(data) if kind.endswith("CustomMsg") else _point_cloud(self._read(data, kind))

    def _custom(self, data: bytes) -> Cloud:
        """By hand: a bag need not define this type, and an object for each point would be slow."""
        order = "<" if self._ros1 or data[1] & 1 else ">"
        # After seq, or CDR's own header.
        seconds, nanoseconds, name_bytes = struct.unpack_from(f"{order}III", data, 4)
        at = 16 + name_bytes
        at += 0 if self._ros1 else -(at - 4) % 8
        timebase_ns, count = struct.unpack_from(f"{order}Q8xI", data, at)
        stride = _CUSTOM_POINT_BYTES + (not self._ros1)
        layout = np.dtype([("offset", f"{order}u4"), ("xyz", f"{order}f4", 3)])
        rays = np.ndarray(count, layout, data, at + 20, (stride,))
        return Cloud(
            seconds * 10**9 + nanoseconds or timebase_ns,
            rays["xyz"].astype(float),
            rays["offset"].astype(np.int64),
        )


def _point_cloud(message: Any) -> Cloud:
    order, fields = ">" if message.is_bigendian else "<", {field.name: field for field in message.fields}

    def column(name: str) -> Floats:
        field, shape = fields[name], (message.height, message.width)
        strides = message.row_step or message.width * message.point_step, message.point_step
        if message.height * message.width * max(message.point_step, 1) > len(message.data):
            raise ValueError("a cloud is shorter than it claims")
        return (
            np.ndarray(shape, order + _FIELD_TYPES[field.datatype], message.data, field.offset, strides)
            .astype(float)
            .ravel()
        )

    stamp_ns = _stamp_ns(message)
    if not message.height * message.width:
        return Cloud(stamp_ns, np.empty((0, 3)), None)
    times = next((column(name) for name in _TIME_FIELDS if name in fields), None)
    return Cloud(
        stamp_ns,
        np.column_stack([column(axis) for axis in "xyz"]),
        None if times is None else _offsets_ns(times, stamp_ns),
    )


def _offsets_ns(times: Floats, stamp_ns: int) -> Integers | None:
    """Drivers differ: seconds or nanoseconds, and from the stamp or from some epoch."""
    if not np.isfinite(times).all() or not np.ptp(times) > 0:
        return None
    times = times * (1 if np.ptp(times) > 1000 else 1e9)
    epoch = next((each for each in (stamp_ns, 0) if np.abs(times - each).max() < 1e9), times.min())
    return np.rint(times - epoch).clip(-1e18, 1e18).astype(np.int64)


def _stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
