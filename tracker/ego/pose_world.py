"""Finds which way is up in the world of the poses, by gravity."""

import math

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from tracker.config import Mount
from tracker.data import GRAVITY_M_S2, Floats, Frame, ImuSamples, Poses
from tracker.geometry import mount_rotation

JUDGED_AFTER_S = (0.0, 0.95, 1.45)  # a later turn of the world would pass for a fault of the pose
RESTART_S = 1.0  # after so long with no pose, the odometry may have started again in a new world
SHORTEST_FIT_S = 0.5
STILL_M_S2 = 0.3  # the spread of the force on a drone that stands
SHAKEN_RAD = math.radians(7)  # by which so short a fit can be wrong in flight
CLEARLY_RAD = math.radians(5)  # by which a usual world must fit gravity better than the present one
LEVEL_RAD = math.radians(2)  # a world that is this near to level is left as it is
STEEPEST_RAD = math.radians(35)  # nothing starts on a steeper slope, so an input is at fault
SLIGHTLY_UP = np.array([0, 0, 1e-9])  # so that a mean of nothing but zeros has a direction


class WorldFinder:
    """The world of a sensor's poses, judged as they come.

    FAST-LIO and its kin take the sensor's first pose for their world, so the mount tilts it, and so does
    the slope that the drone stood on. Other odometry has z up. Gravity tells which.
    """

    def __init__(self, mount: Mount) -> None:
        self.level: Rotation | None = None  # from that world to one whose z is up, if it is not so itself
        self._mount, self._lever = Rotation.from_matrix(mount_rotation(mount)), mount.xyz
        self._poses: list[Poses] = []
        self._imu: list[ImuSamples] = []
        self._due: list[float] = []
        self._heard_at = -math.inf

    def hear(self, frame: Frame) -> None:
        if frame.poses:
            if frame.time - self._heard_at > RESTART_S:
                self._poses, self._imu = [], []
                self._due = [frame.time + after_s for after_s in JUDGED_AFTER_S]
            self._heard_at = frame.time
        if self._due and frame.time - self._heard_at <= RESTART_S:
            self._poses += filter(None, [frame.poses])
            self._imu += filter(None, [frame.imu])
            if frame.time >= self._due[0]:
                self._judge()
                del self._due[0]

    def _judge(self) -> None:
        up, doubt = self._up()
        level = before = Rotation.identity() if self.level is None else self.level
        usual = min(Rotation.identity(), self._mount, key=lambda turn: tilt(turn.apply(up)))
        if tilt(level.apply(up)) - tilt(usual.apply(up)) > CLEARLY_RAD:
            level = usual
        if doubt < tilt(seen := level.apply(up)) < STEEPEST_RAD:
            level = Rotation.align_vectors([0, 0, 1], seen)[0] * level
        if level is not before:
            self.level = level

    def _up(self) -> tuple[Floats, float]:
        """In the poses' world, and the angle by which that may be wrong."""
        times, positions, orientations = map(np.concatenate, zip(*self._poses, strict=True))
        times, firsts = np.unique(times.round(6), return_index=True)
        body = Rotation.from_quat(orientations[firsts])
        samples = np.vstack([np.empty((0, 4)), *(np.c_[each.times, each.acceleration] for each in self._imu)])
        samples = samples[(np.abs(samples[:, 1:]) < 1e3).all(axis=1) & samples[:, 1:].any(axis=1)]
        during = samples[(times[0] <= samples[:, 0]) & (samples[:, 0] <= times[-1])]
        if len(times) > 3 and len(during) > 10 and np.ptp(during[:, 0]) > SHORTEST_FIT_S:
            places = positions[firsts] + body.apply(self._lever)
            doubt = LEVEL_RAD if during[:, 1:].std(axis=0).max() < STILL_M_S2 else SHAKEN_RAD
            return felt_up(times, places, body * self._mount, during[:, 0], during[:, 1:]), doubt
        force = self._mount.apply(samples[:, 1:].mean(axis=0)) if len(samples) else [0, 0, 1]
        return body.apply(force).mean(axis=0), math.pi  # the observer's own acceleration is still in it


def felt_up(pose_s: Floats, positions: Floats, attitudes: Rotation, imu_s: Floats, forces: Floats) -> Floats:
    """Which way is up in the world of a sensor's poses, by its accelerometer. Any unit of force will do."""
    pose_s, imu_s = pose_s - imu_s[0], imu_s - imu_s[0]
    forces = Slerp(pose_s, attitudes)(imu_s.clip(pose_s[0], pose_s[-1])).apply(forces)
    forces *= GRAVITY_M_S2 / max(np.linalg.norm(forces, axis=1).mean(), 1e-9)
    # What the accelerometer makes of the path differs from the pose's by the parabola of a free fall.
    steps_s = np.diff(imu_s, prepend=0)[:, None]
    felt = np.cumsum(np.cumsum(forces * steps_s, axis=0) * steps_s, axis=0)
    posed = np.column_stack([np.interp(imu_s, pose_s, axis) for axis in positions.T])
    up = 2 * np.linalg.lstsq(np.vander(imu_s, 3), felt - posed)[0][0]
    return np.asarray(
        up if abs(np.linalg.norm(up) / GRAVITY_M_S2 - 1) < 0.2 else forces.mean(axis=0) + SLIGHTLY_UP
    )


def tilt(up: Floats) -> float:
    return float(np.arctan2(np.hypot(up[0], up[1]), up[2]))
