"""What the IMU and the pose say of the time since the last update."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Frame
from tracker.ego.imu import Imu, ImuReading
from tracker.ego.motion import InWorld
from tracker.ego.poses import PoseHistory
from tracker.ego.rotations import turn_between


class PoseReading(NamedTuple):
    """The body at a frame's end, in the poses' steady frame."""

    attitude: Floats
    position: Floats
    velocity: Floats
    acceleration: Floats
    up: Floats  # in body axes


class PoseStep(NamedTuple):
    """Means since the last update. They are in body axes, so the pose's origin and heading do not matter."""

    rate: Floats
    velocity: Floats


class Inputs:
    """`imu` and `pose` are None while they are silent or rejected. The checks still hear them."""

    def __init__(self, mount: Floats, rejected: Container[str]) -> None:
        self.imu_history, self.pose_history = Imu(mount), PoseHistory()
        self._rejected = rejected
        self.heard_imu: ImuReading | None = None
        self.heard_pose: PoseReading | None = None
        self.pose_step: PoseStep | None = None
        self._last_pose: PoseReading | None = None  # at the last update
        self._since = 0.0
        self._knots: Floats = np.zeros(1)

    @property
    def imu(self) -> ImuReading | None:
        return None if "imu" in self._rejected else self.heard_imu

    @property
    def pose(self) -> PoseReading | None:
        return None if "pose" in self._rejected else self.heard_pose

    def read(self, frame: Frame, knots_s: Floats, bias: Floats) -> None:
        now, seconds, poses = frame.time, knots_s.item(-1), self.pose_history
        self._since, self._knots = now - seconds, now - seconds + knots_s
        self.imu_history.receive(frame.imu, now)
        poses.receive(frame.poses, now)
        self.heard_imu, self.heard_pose, self.pose_step = self.imu_history.read(self._since, now), None, None
        if not poses.usable(now):
            return
        if self.imu and poses.newest.time < now:  # past the newest pose, the gyro knows better
            attitude = poses.newest.attitude.dot(
                self.imu_history.turns(poses.newest.time, self._knots[-1:], bias)[0]
            )
        else:
            attitude = poses.attitudes(self._knots[-1:])[0]
        position, velocity, acceleration = poses.path(now)
        self.heard_pose = PoseReading(
            attitude, position, velocity, acceleration, poses.rotation[:, 2].dot(attitude)
        )
        if last := self._last_pose:
            shift = (position - last.position).dot(attitude)
            self.pose_step = PoseStep(turn_between(last.attitude, attitude) / seconds, shift / seconds)

    def gyro_turns(self, bias: Floats) -> Floats:
        """From the body at the last update to the body at each knot."""
        return self.imu_history.turns(self._since, self._knots, bias)

    def pose_turns(self) -> Floats:
        assert self._last_pose
        return np.asarray(self._last_pose.attitude.T @ self.pose_history.attitudes(self._knots))

    def in_world(self, body_velocity: Floats) -> InWorld | None:
        if not (pose := self.pose):
            return None
        steady = self.pose_history
        attitude = steady.rotation.T.dot(pose.attitude)
        return InWorld(
            (pose.position - steady.shift).dot(steady.rotation), attitude.dot(body_velocity), attitude
        )

    def updated(self) -> None:
        self._last_pose = self.heard_pose
