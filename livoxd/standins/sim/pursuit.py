"""A smooth route through poses that are still arriving.

A service pairs each packet with the pose of the same instant, so the route cannot wait for the next pose.
It chases a polynomial through the latest ones instead. The IMU feels the chase, as the points do.
"""

from math import radians, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from livoxd.standins.sim.unplanned import Unplanned
from tracker.data import Floats

STEP_S, MEMORY_S = 0.005, 0.1
SILENT_S = 0.25  # with no newer pose, it goes back to the last and rests
HEARD_S = 2.0  # of poses that are kept
JUMP_M, JUMP_RAD = 1.0, radians(30)  # no chase could make up for more without the service noticing
FEWEST_POSES = 4  # for a fit


class Chase(NamedTuple):
    columns: slice  # of a pose
    fit_s: float
    degree: int
    rate_hz: float  # of the three poles of the chase
    top_acceleration: float  # that the chase may add


TRAVEL = Chase(slice(0, 3), fit_s=0.5, degree=3, rate_hz=8.0, top_acceleration=6.0)
TURN = Chase(slice(3, 7), fit_s=0.16, degree=2, rate_hz=30.0, top_acceleration=40.0)  # of the quaternion


class Pursuit(Unplanned):
    def __init__(self, start: Floats, shake_rad: float) -> None:
        """It rests at the pose `start` until others come. A pose is a position and a quaternion."""
        self._state = np.vstack([start, np.zeros((2, 7))])  # a pose and its two derivatives
        self._times, self._poses = np.array([-np.inf]), start[None]
        super().__init__(np.array([_row(self._state)] * 2), STEP_S, MEMORY_S, shake_rad)

    def hear(self, times: Floats, poses: Floats) -> None:
        for time, pose in zip(times.tolist(), poses.copy(), strict=True):
            if time > self._times[-1]:
                quaternion, last = pose[TURN.columns], self._poses[-1, TURN.columns]
                quaternion /= np.copysign(np.linalg.norm(quaternion), quaternion @ last)
                kept = (self._times > time - HEARD_S) & self._goes_on_to(time, pose)
                self._times = np.append(self._times[kept], time)
                self._poses = np.vstack([self._poses[kept], pose])

    def hears(self, time: float) -> bool:
        return bool(time < self._times[-1] + SILENT_S)

    def rewind(self, seconds: float) -> None:
        """From now on, its times count from so much later."""
        self._times -= seconds
        self._first_step -= round(seconds / STEP_S)

    def jump(self, time: float, always: bool) -> bool:
        """Goes at once to where the poses are, if that is too far for a chase. No IMU feels this."""
        next_step = max(self._first_step + len(self._rows), self._steps_until(time))
        steps = np.arange(next_step - 4, next_step)  # the IMU looks back on these
        if not self.hears(time) or len(self._times) < FEWEST_POSES:
            return False
        wanted = self._wanted(steps * STEP_S)[:, :3]
        if not always and not _far(wanted[-1, 0] - self._state[0]):
            return False
        self._state, self._first_step = wanted[-1], int(steps[0])
        self._rows = np.array([_row(state) for state in wanted])
        return True

    def _goes_on_to(self, time: float, pose: Floats) -> bool:
        """No fit may span a silence, or a simulator's reset."""
        if not self.hears(time):
            return False
        if len(self._times) < FEWEST_POSES:
            return True
        rate = (self._poses[-1] - self._poses[-FEWEST_POSES]) / (self._times[-1] - self._times[-FEWEST_POSES])
        return not _far(self._poses[-1] + rate * (time - self._times[-1]) - pose)

    def _next_rows(self, steps: range) -> Floats:
        rows = []
        for wanted in self._wanted((np.array(steps) - 1) * STEP_S):
            state = self._state
            jerk = np.hstack([_jerk(state, wanted, chase) for chase in (TRAVEL, TURN)])
            self._state = _ONE_STEP @ np.vstack([state, jerk])
            rows.append(_row(self._state))
        return np.array(rows)

    def _wanted(self, times: Floats) -> Floats:
        """The pose and its three derivatives at each time, shaped (times, 4, 7)."""
        wanted = np.zeros((len(times), 4, 7))
        # If the packets are late, the poses after them are known too.
        count = max(int(self._times.searchsorted(times[-1] + TURN.fit_s / 2)), 1)
        heard, poses = self._times[:count], self._poses[:count]
        if times[0] >= heard[-1] + SILENT_S or count < FEWEST_POSES:
            wanted[:, 0] = poses[-1]
            return wanted
        for chase in TRAVEL, TURN:
            latest = slice(min(int(heard.searchsorted(heard[-1] - chase.fit_s)), count - FEWEST_POSES), None)
            terms = polynomial.polyfit(heard[latest] - heard[-1], poses[latest, chase.columns], chase.degree)
            for order in range(4):
                derivative = polynomial.polyder(terms, order)
                wanted[:, order, chase.columns] = polynomial.polyval(times - heard[-1], derivative).T
        return wanted


_ONE_STEP = np.array(
    [[1, STEP_S, STEP_S**2 / 2, STEP_S**3 / 6], [0, 1, STEP_S, STEP_S**2 / 2], [0, 0, 1, STEP_S]]
)


def _far(error: Floats) -> bool:
    off_m, off_rad = np.linalg.norm(error[TRAVEL.columns]), 2 * np.linalg.norm(error[TURN.columns])
    return bool(off_m > JUMP_M or off_rad > JUMP_RAD)


def _jerk(state: Floats, wanted: Floats, chase: Chase) -> Floats:
    """Three nested loops. While no limit binds, they are critically damped."""
    off, slow, weak = (wanted[:3] - state)[:, chase.columns]
    closing = _limited(chase.rate_hz / 3 * off, sqrt(chase.top_acceleration * np.linalg.norm(off)))
    push = _limited(chase.rate_hz * (slow + closing), chase.top_acceleration)
    return np.asarray(wanted[3, chase.columns] + 3 * chase.rate_hz * (weak + push))


def _limited(vector: Floats, length: float) -> Floats:
    return vector * min(1.0, length / max(float(np.linalg.norm(vector)), 1e-12))


def _row(state: Floats) -> Floats:
    return np.concatenate([state[:, TRAVEL.columns].ravel(), state[0, TURN.columns]])
