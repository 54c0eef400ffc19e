"""The checks between the pose, the IMU and the scenery, each with its tolerance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.data import GRAVITY_M_S2, Floats
from tracker.ego.imu import LARGEST_BIAS_RAD_S
from tracker.ego.prediction import DIVING_M_S2
from tracker.ego.rotations import length
from tracker.integrity.check import Check, Input, Tolerance

LATENCY_S = {"pose": 0.1, "imu": 0.03}  # that a sound one may have
TUMBLING_RAD_S = 2.5  # of roll and pitch; a flip is over before the check fails
SETTLED_S = 1.2  # a younger map's accelerations are the search for the velocity
ROUGHEST = 0.3  # in m or rad; any more is no excuse, as a pose in centimetres shows
_ALL = np.eye(3)


class Rates(NamedTuple):
    """What each input says of one sweep, or None. Turns are in body axes, the rest in the filter's."""

    seconds: float
    imu_rate: Floats | None
    imu_force: Floats | None
    gravity: Floats | None
    gravity_sigma: float
    pose_rate: Floats | None
    pose_velocity: Floats | None
    pose_up: Floats | None
    pose_interval_s: float
    pose_roughness: tuple[float, float]  # in rad and m
    scenery_rate: Floats | None
    scenery_velocity: Floats | None
    scenery_age_s: float
    scenery_noise_m: float
    observable_turn: Floats
    observable_travel: Floats


class Checks:
    def __init__(self) -> None:
        self.pose_turn = Check("pose", "scenery", "turn", Tolerance(0.03, 0.05))
        self.pose_travel = Check("pose", "scenery", "travel", Tolerance(0.13, 0.02))
        self.gyro = Check("imu", "scenery", "turn", Tolerance(0.015, 0.04, LARGEST_BIAS_RAD_S))
        self.accelerometer = Check("imu", "scenery", "acceleration", Tolerance(0.8, 0.1))
        self.mutual_turn = Check("pose", "imu", "turn", Tolerance(0.02, 0.03, 0.062))
        self.mutual_acceleration = Check("pose", "imu", "acceleration", Tolerance(0.9, 0.2))
        # A gyro that is wildly wrong smears the scenery, which then cannot speak against it.
        self.tumbling = Check("imu", "flight", "turn", Tolerance(TUMBLING_RAD_S))
        self.diving = Check("imu", "flight", "acceleration", Tolerance(DIVING_M_S2))
        self.own: dict[Input, tuple[Check, ...]] = {
            "pose": (self.pose_turn, self.pose_travel),
            "imu": (self.gyro, self.accelerometer, self.tumbling, self.diving),
        }
        self.mutual = self.mutual_turn, self.mutual_acceleration
        self._last: Rates | None = None
        self._posed = False

    def __iter__(self) -> Iterator[Check]:
        return iter((*self.own["pose"], *self.own["imu"], *self.mutual))

    def compare(self, new: Rates) -> None:
        old, self._last = self._last or new, new
        # A mean velocity holds at the middle of its sweep, so its change is over half of each of two.
        span_s, force = (old.seconds + new.seconds) / 2, None
        if new.imu_force is not None and old.imu_force is not None:
            force = (new.imu_force * new.seconds + old.imu_force * old.seconds) / (2 * span_s)
        self._compare_imu(new, force, _change(old.scenery_velocity, new.scenery_velocity, span_s))
        self._posed |= new.pose_up is not None
        if self._posed:
            self._compare_pose(new, force, _change(old.pose_velocity, new.pose_velocity, span_s))

    def _compare_imu(self, new: Rates, force: Floats | None, seen: Floats | None) -> None:
        felt = dive = tumble = None
        if force is not None and new.gravity is not None:
            felt = force + new.gravity
            dive = new.gravity * max(float(felt @ new.gravity) / GRAVITY_M_S2**2, 0)
        if new.imu_rate is not None and length(new.imu_rate) > TUMBLING_RAD_S:
            others = new.pose_rate, new.scenery_rate if new.observable_turn.trace() > 2.5 else None
            confirmed = any(
                rate is not None and length(new.imu_rate - rate) < TUMBLING_RAD_S / 2 for rate in others
            )
            tumble = None if confirmed else new.imu_rate * [1, 1, 0.4]  # a pirouette may be faster
        # A bad registration is a violent acceleration, so one that the pose denies does not count.
        vouched = self.mutual_acceleration.size > 0 and self.mutual_acceleration.level < 0.5
        seen = seen if new.scenery_age_s > SETTLED_S else None
        noise = new.gravity_sigma + 12 * new.scenery_noise_m
        self.gyro.compare(new.imu_rate, new.scenery_rate, new.seconds, new.observable_turn, LATENCY_S["imu"])
        self.accelerometer.compare(
            felt, seen, new.seconds, new.observable_travel * (not vouched), noise=noise
        )
        self.tumbling.compare_alone(tumble, new.seconds)
        self.diving.compare_alone(dive, new.seconds)

    def _compare_pose(self, new: Rates, force: Floats | None, posed: Floats | None) -> None:
        seconds, late_s = new.seconds, LATENCY_S["pose"] + new.pose_interval_s / 2
        rough_rad, rough_m = (min(each, ROUGHEST) for each in new.pose_roughness)
        self.pose_turn.compare(
            new.pose_rate, new.scenery_rate, seconds, new.observable_turn, late_s, rough_rad
        )
        self.mutual_turn.compare(new.pose_rate, new.imu_rate, seconds, _ALL, late_s, rough_rad)
        swing = late_s * self.pose_turn.size * self.pose_travel.size  # a late heading turns the velocity
        noise = rough_m + swing / 4 + 2 * new.scenery_noise_m
        self.pose_travel.compare(
            new.pose_velocity, new.scenery_velocity, seconds, new.observable_travel, late_s, noise
        )
        felt = None if force is None or new.pose_up is None else force - GRAVITY_M_S2 * new.pose_up
        self.mutual_acceleration.compare(posed, felt, seconds, _ALL, late_s, 4 * rough_m)


def _change(old: Floats | None, new: Floats | None, seconds: float) -> Floats | None:
    return None if old is None or new is None else (new - old) / seconds
