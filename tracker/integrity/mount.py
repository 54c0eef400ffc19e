"""Notices when gravity is not where the mount says."""

import math

import numpy as np

from tracker.data import Floats

MOUNT_S = 3.0  # longer than an acceleration lasts
MOUNT_TILT_RAD = {"pose": math.radians(15), "imu": math.radians(25)}  # in flight, the body itself leans


class MountCheck:
    def __init__(self) -> None:
        self._force, self._pose_up = np.zeros((2, 3))  # averages, in body axes
        self._seconds, self.wrong = 0.0, False

    def feel(self, force: Floats, pose_up: Floats | None, seconds: float) -> None:
        share, self._seconds = min(seconds / MOUNT_S, 1), self._seconds + seconds
        self._force += (force - self._force) * share
        tilt = _angle(self._force, np.array([0, 0, 1.0]))
        if pose_up is not None:  # it tells a leaning body from a leaning mount, unless it leans itself
            self._pose_up += (pose_up - self._pose_up) * share
            tilt = min(tilt, _angle(self._force, self._pose_up))
        # Early on, the average still holds the observer's first acceleration.
        leeway = max(1, MOUNT_S / (self._seconds + 1))
        self.wrong = tilt > MOUNT_TILT_RAD["imu" if pose_up is None else "pose"] * leeway


def _angle(one: Floats, other: Floats) -> float:
    cosine = float(one @ other) / (math.sqrt((one @ one) * (other @ other)) + 1e-12)
    return math.acos(min(max(cosine, -1), 1))
