"""A frame's returns: those that can be used, and where they were with the observer's motion taken out."""

from typing import NamedTuple

import numpy as np

from tracker.config import Region
from tracker.data import Floats, Frame, Indices, Mask
from tracker.ego.deskew import deskewed
from tracker.ego.motion import Motion
from tracker.geometry import in_region, squared_norms

SWEEP_S = 0.1  # the scan covers its field of view about this often, whatever the frame rate
MARGIN_M = 3.0  # kept around the region, so that a tree cut by its edge is still a tree


class Returns(NamedTuple):
    cloud: Floats  # (3, n)
    ago: Floats  # seconds from the frame's end: negative
    rows: Indices  # of each in the frame

    def take(self, which: Indices) -> "Returns":
        return Returns(self.cloud.take(which, axis=1), self.ago.take(which), self.rows.take(which))

    def only(self, wanted: Mask) -> "Returns":
        return self if np.count_nonzero(wanted) == len(wanted) else self.take(wanted.nonzero()[0])


def sound_returns(frame: Frame, roi: Region) -> Returns:
    """In sensor axes."""
    ago = np.zeros(len(frame.points), np.float32)
    with np.errstate(invalid="ignore", over="ignore"):  # what is not finite fails the tests below
        if frame.point_times is not None:
            np.subtract(frame.point_times, frame.time, out=ago, casting="unsafe")
        cloud = np.asarray(frame.points).T.astype(np.float32, order="C", copy=False)
        squared = squared_norms(cloud)
        sound = (squared > max(roi.min_range, 0.01) ** 2) & (squared < 1000**2) & (np.abs(ago) < 1)
    return Returns(cloud, ago, np.arange(len(ago))).only(sound)


def steadied(returns: Returns, motion: Motion, roi: Region) -> Returns:
    """As offsets from the observer at the frame's end, in local axes."""
    cloud = deskewed(motion.deskew, returns.cloud.T, returns.ago).T.copy()
    return Returns(cloud, returns.ago, returns.rows).only(in_region(cloud, roi, MARGIN_M))


def sweeps_of(frame: Frame, since: float | None) -> list[Frame]:
    """A long frame in two halves, since a fast aircraft smears across it."""
    if since is None or frame.point_times is None or not 1.3 * SWEEP_S < frame.time - since < 2.5 * SWEEP_S:
        return [frame]
    middle = (since + frame.time) / 2
    early = frame.point_times < middle
    if not early.any():  # not a long frame, but one after a gap
        return [frame]
    first, second = ((frame.points[half], frame.point_times[half]) for half in (early, ~early))
    return [Frame(middle, *first, frame.imu, frame.poses), Frame(frame.time, *second)]
