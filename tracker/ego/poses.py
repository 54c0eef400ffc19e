"""The pose as an input. Poses are carried into a steady frame, which never jumps though their world may."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrices, Vector, kernel
from tracker.data import Floats, Poses
from tracker.ego.linear import solve
from tracker.ego.rotations import from_quaternion, length, product, put, turn_between, turned

FRESH_S = 0.45  # extrapolation holds to about 0.3 m for this long
FIT_S = 0.35  # long enough to average jitter out of the velocity, short enough to follow a manoeuvre
CLOSEST_S = 0.028  # poses closer than this add little, and would turn their jitter into a wild rate
HARDEST_M_S2, HARDEST_RAD_S2 = 15.0, 25.0  # a multirotor's accelerations
JUMP_M, JUMP_RAD = 0.25, 0.03  # beyond those, and beyond the pose's own roughness


class Pose(NamedTuple):
    time: float
    position: Floats
    attitude: Floats


class PoseHistory:
    """A world point w lies at `rotation @ w + shift` in the steady frame."""

    def __init__(self) -> None:
        self._poses: deque[Pose] = deque()
        self._jumps = self._count = 0
        self.rotation: Floats = np.eye(3)
        self.shift: Floats = np.zeros(3)
        self.seen = False
        # How far a pose usually is from where the two before it lead. Jitter and a low rate both add to it.
        self.roughness_m = self.roughness_rad = 0.0

    @property
    def newest(self) -> Pose:
        return self._poses[-1]

    @property
    def interval_s(self) -> float:
        return (self.newest.time - self._poses[0].time) / (len(self._poses) - 1)

    def usable(self, now: float) -> bool:
        return len(self._poses) > 1 and self.newest.time > now - FRESH_S

    def receive(self, poses: Poses | None, now: float) -> None:
        if poses is None:
            return
        history = self._poses
        for time, position, quaternion in zip(*(np.asarray(each).tolist() for each in poses), strict=True):
            after = history[-1].time + CLOSEST_S if history else now - 2 * FRESH_S
            on_earth, a_rotation = math.hypot(*position) < 1e8, 0.7 < math.hypot(*quaternion) < 1.25
            if after < time < now + 2 * FRESH_S and on_earth and a_rotation:
                if time > after + 2 * FRESH_S:
                    history.clear()
                self._append(time, np.array(position, float), from_quaternion(*quaternion))
        while len(history) > 4 and history[0].time < history[-1].time - FIT_S:
            history.popleft()

    def path(self, now: float) -> Floats:
        """Position, velocity and acceleration at `now`, as rows, from a least squares fit."""
        offsets_s = np.array([pose.time - now for pose in self._poses])
        moves = np.array([pose.position for pose in self._poses]) - self.newest.position
        terms = 3 if len(offsets_s) > 3 and offsets_s[-1] - offsets_s[0] > FIT_S / 2 else 2
        basis, path = np.array([offsets_s**0, offsets_s, offsets_s**2 / 2][:terms]), np.zeros((3, 3))
        path[:terms] = solve(basis.dot(basis.T), basis.dot(moves))
        path[0] += self.newest.position
        return path

    def attitudes(self, times: Floats) -> Floats:
        """Between two poses, and past the newest, the body turns steadily."""
        stamps = np.array([pose.time for pose in self._poses])
        return _interpolated(stamps, np.array([pose.attitude for pose in self._poses]), times)

    def _append(self, time: float, position: Floats, attitude: Floats) -> None:
        pose = Pose(time, self.rotation.dot(position) + self.shift, self.rotation.dot(attitude))
        if len(self._poses) > 1:
            expected = _extrapolated(self._poses[-2], self.newest, time)
            # A third jump in a row shows that the step before them was the one that jumped.
            self._jumps = self._jumps + 1 if self._jumped(pose, expected) else 0
            if 0 < self._jumps < 3:
                self.rotation, pose = expected.attitude.dot(attitude.T), expected
                self.shift = expected.position - self.rotation.dot(position)
        self._poses.append(pose)
        self.seen = True

    def _jumped(self, pose: Pose, expected: Pose) -> bool:
        """It also learns the roughness, to which a jump adds no more than the limit."""
        off_m = math.dist(pose.position.tolist(), expected.position.tolist())
        off_rad = length(turn_between(pose.attitude, expected.attitude))
        step_s, span_s = pose.time - self._poses[-1].time, pose.time - self._poses[-2].time
        stretch = max(step_s / (span_s - step_s), 1)  # a short step before a long one magnifies jitter
        limit_m = stretch * max(JUMP_M, 4 * self.roughness_m) + HARDEST_M_S2 * step_s * span_s / 2
        limit_rad = stretch * max(JUMP_RAD, 4 * self.roughness_rad) + HARDEST_RAD_S2 * step_s * span_s / 2
        self._count = min(self._count + 1, 30)
        self.roughness_m += (min(off_m, limit_m) / stretch - self.roughness_m) / self._count
        self.roughness_rad += (min(off_rad, limit_rad) / stretch - self.roughness_rad) / self._count
        return off_m > limit_m or off_rad > limit_rad


def _extrapolated(first: Pose, second: Pose, time: float) -> Pose:
    share = (time - second.time) / (second.time - first.time)
    turn = turned(turn_between(first.attitude, second.attitude), share)
    return Pose(time, second.position + (second.position - first.position) * share, second.attitude.dot(turn))


@kernel
def _interpolated(stamps: Vector, attitudes: Matrices, times: Vector) -> Matrices:
    result, after = np.empty((len(times), 3, 3)), 1
    for index in range(len(times)):
        while after + 1 < len(stamps) and stamps[after] < times[index]:
            after += 1
        share = (times[index] - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
        turn = turned(turn_between(attitudes[after - 1], attitudes[after]), share)
        put(result, index, product(attitudes[after - 1], turn))
    return result
