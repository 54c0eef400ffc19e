"""The observer's poses, held until the frame that they belong to."""

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Integers
from livoxd.pipeline.assembler import Sweep
from tracker import Frame, Poses
from tracker.config import Mount
from tracker.data import Floats
from tracker.geometry import mount_rotation

QUATERNION_TOLERANCE = 0.1  # of its length


class PoseLog(NamedTuple):
    time_ns: Integers  # on the host's clock
    values: Floats  # x, y, z, qx, qy, qz, qw


class Delay(NamedTuple):
    """Poses that a live run got too late for their own frame."""

    until_ns: int  # no frame that ended before this had them
    from_ns: int  # the stamp of the first


def body_poses(sensor_poses: PoseLog, mount: Mount) -> PoseLog:
    """The body's poses from the sensor's, in the same world."""
    time_ns, values = sensor_poses
    if not len(values):
        return sensor_poses
    body = Rotation.from_quat(values[:, 3:]) * Rotation.from_matrix(mount_rotation(mount)).inv()
    return PoseLog(time_ns, np.hstack([values[:, :3] - body.apply(mount.xyz), body.as_quat()]))


class PoseQueue:
    def __init__(self, log: PoseLog | None = None) -> None:
        self._time_ns: Integers = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, 7))
        self.delays: list[Delay] = []  # in order
        if log:
            self.extend(log)

    def extend(self, log: PoseLog) -> None:
        time_ns = np.concatenate([self._time_ns, log.time_ns])
        order = np.argsort(time_ns, kind="stable")
        self._time_ns, self._values = time_ns[order], np.concatenate([self._values, log.values])[order]

    def attach(self, sweep: Sweep) -> Frame:
        """The sweep's frame with the poses up to its end. Later ones wait, so replays match live runs."""
        newest_ns = sweep.host_ns
        if (ahead := bisect(self.delays, (sweep.host_ns,))) < len(self.delays):
            newest_ns = min(newest_ns, self.delays[ahead].from_ns - 1)
        count = int(self._time_ns.searchsorted(newest_ns, "right"))
        if not count:
            return sweep.frame
        times = sweep.frame.time + (self._time_ns[:count] - sweep.host_ns) * 1e-9
        poses = Poses(times, self._values[:count, :3], self._values[:count, 3:])
        self._time_ns, self._values = self._time_ns[count:], self._values[count:]
        return replace(sweep.frame, poses=poses)

    def forget_before(self, time_ns: int) -> None:
        if len(self._time_ns) and self._time_ns[0] < time_ns:
            count = self._time_ns.searchsorted(time_ns)
            self._time_ns, self._values = self._time_ns[count:], self._values[count:]
