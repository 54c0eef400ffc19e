"""A frame's returns: those that can be used, and where they were with the observer's motion taken out."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, Points, PointValues, Vector, kernel, kernel_helper
from tracker.config import Region
from tracker.data import SWEEP_S, Frame, Indices
from tracker.ego.deskew import deskewed
from tracker.ego.motion import Motion


class Returns(NamedTuple):
    points: Points
    time_offsets_s: PointValues  # from the frame's end, so negative
    rows: Integers  # of each in the frame

    def take(self, which: Indices) -> "Returns":
        return Returns(self.points.take(which, 0), self.time_offsets_s.take(which), self.rows.take(which))


class Cylinder(NamedTuple):
    """Upright, around the observer."""

    radius_m: float
    floor_m: float
    ceiling_m: float


def cylinder_of(roi: Region, margin_m: float = 0.0) -> Cylinder:
    return Cylinder(roi.max_range + margin_m, roi.z_min - margin_m, roi.z_max + margin_m)


@kernel_helper
def is_inside(cylinder: Cylinder, x: float, y: float, z: float) -> bool:
    """Never for a NaN."""
    return x * x + y * y < cylinder.radius_m**2 and cylinder.floor_m < z < cylinder.ceiling_m


def sweeps_of(frame: Frame, since: float | None) -> list[Frame]:
    """A long frame in two halves, since a fast aircraft smears across it."""
    if since is None or frame.point_times is None or not 1.3 * SWEEP_S < frame.time - since < 2.5 * SWEEP_S:
        return [frame]
    middle = (since + frame.time) / 2
    points, times = np.asarray(frame.points), np.asarray(frame.point_times)
    early = times < middle
    if not early.any():  # not a long frame, but one after a gap
        return [frame]
    return [
        Frame(middle, points[early], times[early], frame.imu, frame.poses),
        Frame(frame.time, points[~early], times[~early]),
    ]


def usable_returns(frame: Frame, roi: Region) -> Returns:
    """In sensor axes: those that are finite, in range and of this frame. All later stages rely on that."""
    times = np.full(len(frame.points), frame.time) if frame.point_times is None else frame.point_times
    with np.errstate(invalid="ignore", over="ignore"):  # what overflows is dropped with the rest
        points = np.require(frame.points, np.float32, ["ALIGNED", "WRITEABLE", "ENSUREARRAY"])
        times = np.require(times, np.float64, ["ALIGNED", "WRITEABLE", "ENSUREARRAY"])
    return _usable(points, times, float(frame.time), max(roi.min_range, 0.01))


def steadied(returns: Returns, motion: Motion) -> Returns:
    """As offsets from the observer at the frame's end, in local axes."""
    points, time_offsets_s, rows = returns
    return Returns(deskewed(motion.deskew, points, time_offsets_s), time_offsets_s, rows)


@kernel
def _usable(points: Points, times: Vector, end: float, min_range_m: float) -> Returns:
    kept = np.empty((len(points), 3), np.float32)
    time_offsets_s, rows = np.empty(len(points), np.float32), np.empty(len(points), np.int64)
    count = 0
    for row in range(min(len(points), len(times))):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        time_offset_s = times[row] - end
        if min_range_m**2 < x * x + y * y + z * z < 1000**2 and abs(time_offset_s) < 1:
            kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
            time_offsets_s[count], rows[count] = time_offset_s, row
            count += 1
    return Returns(kept[:count], time_offsets_s[:count], rows[:count])
