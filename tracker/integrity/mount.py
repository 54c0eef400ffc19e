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
        x, y, z = self._force.tolist()
        # Early on, the average still holds the observer's first acceleration.
        allowed_rad = MOUNT_TILT_RAD["imu" if pose_up is None else "pose"] * max(
            1, MOUNT_S / (self._seconds + 1)
        )
        self.wrong = math.atan2(math.hypot(x, y), z) > allowed_rad
        if pose_up is not None:  # it tells a leaning body from a leaning mount, unless it leans itself
            self._pose_up += (pose_up - self._pose_up) * share
            self.wrong = self.wrong and self._angle_to_pose() > allowed_rad

    def _angle_to_pose(self) -> float:
        return math.atan2(np.linalg.norm(np.cross(self._force, self._pose_up)), self._force @ self._pose_up)
