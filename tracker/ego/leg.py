"""A leg is the time between two corrections of the odometry. This keeps what each witness says of it."""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.ego.inertial import Inertial
from tracker.ego.motion import InWorld
from tracker.ego.odometry import Odometry
from tracker.ego.pace import LONGEST_SWEEP_S
from tracker.ego.pose_witness import Reading
from tracker.ego.rotations import to_vector

SILENT = np.full(3, math.nan)
_UNTURNED, _NOTHING = np.eye(3), np.zeros(3)


class Testimony(NamedTuple):
    """Means over a span of time, with NaN from a witness that is silent.

    Rates of turn are in body axes, and the rest in the odometry's.
    """

    own_rate: Floats  # the odometry's, which is the scenery's in the directions that it holds
    gyro_rate: Floats  # with its bias
    pose_rate: Floats
    own_velocity: Floats
    pose_velocity: Floats
    force: Floats  # the specific force that the IMU feels
    pose_up: Floats


class Ending(NamedTuple):
    """The motion at a span's last instant. Its change over the span shows what a latency would do."""

    rate: Floats
    velocity: Floats
    acceleration: Floats
    gravity: Floats


class Leg:
    def __init__(self, odometry: Odometry, pose: Reading | None) -> None:
        self.seconds = 0.0
        self.attitude, self._position, self._pose = odometry.attitude, odometry.position, pose
        self._gyro_turn, self._impulse, self._broken = _UNTURNED, _NOTHING, False

    def extend(self, dt: float, gyro_turn: Floats | None, force: Floats | None, attitude: Floats) -> None:
        """By one frame, with the attitude at its middle."""
        self.seconds += dt
        self._broken |= dt > 2 * LONGEST_SWEEP_S  # the inputs' histories do not reach across such a gap
        self._gyro_turn = self._gyro_turn * math.nan if gyro_turn is None else self._gyro_turn.dot(gyro_turn)
        self._impulse = SILENT if force is None else self._impulse + attitude.dot(force) * dt

    def own_motion(self, odometry: Odometry) -> tuple[Floats, Floats]:
        """The mean rate of turn and velocity."""
        turn = to_vector(self.attitude.T.dot(odometry.attitude))
        return turn / self.seconds, (odometry.position - self._position) / self.seconds

    def posed_motion(self, pose: Reading | None) -> tuple[Floats, Floats] | None:
        """Likewise. It goes through the body's axes, so the pose's own frame does not matter."""
        if not (pose and self._pose):
            return None
        start = self._pose.attitude
        turn, shift = to_vector(start.T.dot(pose.attitude)), (pose.position - self._pose.position).dot(start)
        return turn / self.seconds, self.attitude.dot(shift) / self.seconds

    def testimony(self, odometry: Odometry, pose: Reading | None, world: InWorld | None) -> Testimony:
        own_rate, own_velocity = self.own_motion(odometry)
        if self._broken:
            return Testimony(own_rate, SILENT, SILENT, own_velocity, SILENT, SILENT, SILENT)
        pose_rate, pose_velocity = self.posed_motion(pose) or (SILENT, SILENT)
        gyro_rate = to_vector(self._gyro_turn) / self.seconds + odometry.bias
        up = odometry.attitude.dot(world.attitude[2]) if world else SILENT
        force = self._impulse / self.seconds
        return Testimony(own_rate, gyro_rate, pose_rate, own_velocity, pose_velocity, force, up)


def ending(odometry: Odometry, inertial: Inertial, pose: Reading | None) -> Ending:
    rate = inertial.rate if inertial.turning_known else pose.rate if pose else SILENT
    velocity = odometry.attitude.dot(pose.velocity.dot(pose.attitude)) if pose else SILENT
    return Ending(rate, velocity, odometry.acceleration, odometry.gravity)
