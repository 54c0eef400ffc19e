"""What a recorded pose means: whose it is, and which way is up in its world.

FAST-LIO and its kin give the sensor's pose, in a world that is the sensor's first pose. An autopilot gives
the body's, in a world whose z is up, which is what the tracker takes.
"""

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from livoxd.common.datagrams import Integers
from livoxd.files.recordings.clouds.cloud import Sample, Samples
from livoxd.pipeline.poses import QUATERNION_TOLERANCE, PoseLog, body_poses
from tracker.config import Mount
from tracker.data import Floats
from tracker.ego.pose_world import LEVEL_RAD, SLIGHTLY_UP, felt_up, tilt
from tracker.geometry import mount_rotation

Whose = Literal["body", "sensor"]
STRETCH_NS, MOST_STRETCHES, MOST_SAMPLES = 10 * 10**9, 30, 20_000  # it may stand still before it flies
RATE_STEP_NS = 200_000_000  # long enough for a pose's jitter and latency not to matter
TELLING_RAD_S = 0.03  # by which the two readings of the gyro must differ
LEANING_RAD = np.radians(15)  # a body may lean this far for a whole stretch
FARTHEST_M = 1e8


class Odometry(NamedTuple):
    name: str
    poses: Samples
    named_as: Whose  # by the names of its frames


class Reading(NamedTuple):
    """How to turn the recorded poses into the tracker's."""

    whose: Whose
    why: str
    mount: Mount
    level: Rotation | None  # from the poses' world to one whose z is up

    def __str__(self) -> str:
        lean = (
            f", in a world that leans by {np.degrees(self.level.magnitude()):.0f}°"
            if self.level is not None
            else ""
        )
        return f"the {self.whose}'s{self.why}{lean}"

    def for_tracker(self, log: PoseLog) -> PoseLog:
        """The body's poses, still in their own world."""
        return log if self.whose == "body" else body_poses(sound_poses(*log), self.mount)


class _Stretch(NamedTuple):
    poses: PoseLog
    imu_ns: Integers
    imu: Floats  # gyro and acceleration, in the sensor's axes

    @property
    def attitudes(self) -> Rotation:
        return Rotation.from_quat(self.poses.values[:, 3:])


def sound_poses(time_ns: Integers, values: Floats) -> PoseLog:
    with np.errstate(all="ignore"):
        sound = np.abs(np.linalg.norm(values[:, 3:], axis=1) - 1) <= QUATERNION_TOLERANCE
        sound &= (np.abs(values[:, :3]) < FARTHEST_M).all(axis=1)
    return PoseLog(time_ns[sound], values[sound])


def judge(odometry: Odometry, imu: Iterable[Sample], mount: Mount, stated: Whose | None) -> Reading:
    to_body = Rotation.from_matrix(mount_rotation(mount))
    stretches = _stretches(odometry.poses(), iter(imu))
    if (first := next(stretches, None)) is None:
        return Reading(stated or odometry.named_as, "", mount, None)
    if stated:
        whose, why = stated, ", as pose.frame says"
    elif to_body.magnitude() < LEVEL_RAD:
        whose, why = odometry.named_as, ", by the names of its frames"
    elif by_gyro := _by_gyro(first, to_body) or next(
        filter(None, (_by_gyro(each, to_body) for each in stretches)), None
    ):
        whose, why = by_gyro, ", by how it turns with the gyro"
    elif tilt(_up(first, to_body, "body")) > LEANING_RAD > tilt(_up(first, to_body, "sensor")):
        whose, why = "sensor", ", by which way is up in it"
    else:
        whose, why = odometry.named_as, ", by the names of its frames"
    up = _up(first, to_body, whose)
    leans = whose == "sensor" and tilt(up) > (LEVEL_RAD if _has_imu(first) else LEANING_RAD)
    return Reading(whose, why, mount, Rotation.align_vectors([0, 0, 1], up)[0] if leans else None)


def _stretches(poses: Iterator[Sample], imu: Iterator[Sample]) -> Iterator[_Stretch]:
    for _ in range(MOST_STRETCHES):
        if not (head := next(poses, None)):
            return
        time_ns, values = sound_poses(*_arrays([head, *_before(poses, head[0] + STRETCH_NS)], 7))
        time_ns, firsts = np.unique(time_ns, return_index=True)
        if len(time_ns) > 2:
            during = (
                each for each in imu if each[0] >= time_ns[0] and all(abs(value) < 1e3 for value in each[1])
            )
            imu_ns, samples = _arrays(sorted(_before(during, time_ns[-1])), 6)
            yield _Stretch(PoseLog(time_ns, values[firsts]), imu_ns, samples)


def _before(samples: Iterator[Sample], end_ns: int) -> Iterator[Sample]:
    return islice(takewhile(lambda sample: sample[0] <= end_ns, samples), MOST_SAMPLES)


def _arrays(samples: list[Sample], width: int) -> tuple[Integers, Floats]:
    values = np.array([values for _, values in samples], float).reshape(-1, width)
    return np.array([time_ns for time_ns, _ in samples], np.int64), values


def _has_imu(stretch: _Stretch) -> bool:
    return (
        len(stretch.imu_ns) > 10 and stretch.imu_ns[-1] > stretch.imu_ns[0] and bool(stretch.imu[:, 3:].any())
    )


def _by_gyro(stretch: _Stretch, to_body: Rotation) -> Whose | None:
    """The gyro turns with the sensor's pose as it is, and with the body's once the mount is applied."""
    if not _has_imu(stretch):
        return None
    start_ns = stretch.imu_ns[0]
    pose_s, imu_s = (stretch.poses.time_ns - start_ns) * 1e-9, (stretch.imu_ns - start_ns) * 1e-9
    knots_s = np.arange(0, min(imu_s[-1], STRETCH_NS * 1e-9), RATE_STEP_NS * 1e-9)
    if len(knots_s) < 5:
        return None
    attitudes = Slerp(pose_s, stretch.attitudes)(knots_s.clip(pose_s[0], pose_s[-1]))
    angles = np.cumsum(stretch.imu[:, :3] * np.diff(imu_s, prepend=0)[:, None], axis=0)
    felt = np.diff(np.column_stack([np.interp(knots_s, imu_s, axis) for axis in angles.T]), axis=0)
    posed = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
    # The usual error is left out, as it is the gyro's bias.
    errors = (posed - felt, posed - to_body.apply(felt))
    as_sensor, as_body = (
        np.percentile(np.linalg.norm(each - np.median(each, axis=0), axis=1), 90) for each in errors
    )
    if max(as_sensor, as_body) < max(2 * min(as_sensor, as_body), TELLING_RAD_S * RATE_STEP_NS * 1e-9):
        return None
    return "sensor" if as_sensor < as_body else "body"


def _up(stretch: _Stretch, to_body: Rotation, whose: Whose) -> Floats:
    """In the poses' world. With no IMU, the body is taken to be upright on average."""
    sensor = stretch.attitudes * to_body if whose == "body" else stretch.attitudes
    if not _has_imu(stretch):
        return np.asarray((sensor * to_body.inv()).apply([0, 0, 1]).mean(axis=0) + SLIGHTLY_UP)
    start_ns = stretch.imu_ns[0]
    pose_s, imu_s = (stretch.poses.time_ns - start_ns) * 1e-9, (stretch.imu_ns - start_ns) * 1e-9
    return felt_up(pose_s, stretch.poses.values[:, :3], sensor, imu_s, stretch.imu[:, 3:])
