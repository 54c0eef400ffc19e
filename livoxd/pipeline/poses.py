"""The observer's poses, held until the frame that they belong to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livoxd.datagrams import Integers
from livoxd.pipeline.assembler import Sweep
from tracker import Frame, Poses
from tracker.data import Floats

QUATERNION_TOLERANCE = 0.1  # of its length


class PoseLog(NamedTuple):
    time_ns: Integers  # on the host's clock
    values: Floats  # x, y, z, qx, qy, qz, qw


class PoseQueue:
    def __init__(self, log: PoseLog | None = None) -> None:
        self._time_ns: Integers = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, 7))
        if log:
            self.extend(log)

    def extend(self, log: PoseLog) -> None:
        time_ns = np.concatenate([self._time_ns, log.time_ns])
        order = np.argsort(time_ns, kind="stable")
        self._time_ns, self._values = time_ns[order], np.concatenate([self._values, log.values])[order]

    def attach(self, sweep: Sweep) -> Frame:
        """The sweep's frame with the poses up to its end. Later ones wait, so replays match live runs."""
        count = int(self._time_ns.searchsorted(sweep.host_ns, "right"))
        if not count:
            return sweep.frame
        times = sweep.frame.time + (self._time_ns[:count] - sweep.host_ns) * 1e-9
        poses = Poses(times, self._values[:count, :3], self._values[:count, 3:])
        self._time_ns, self._values = self._time_ns[count:], self._values[count:]
        return replace(sweep.frame, poses=poses)

    def forget_before(self, time_ns: int) -> None:
        kept = self._time_ns >= time_ns
        self._time_ns, self._values = self._time_ns[kept], self._values[kept]
