"""One extended Kalman filter over ourselves and the teammates that have been found.

A sighting ties two members together, whoever made it. So one model places a teammate that we see, one that
sees us, and one that a third drone sees, and an error that they share is counted once.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from tracker.data import Floats
from tracker.ego.rotations import turned
from tracker.team.drone import Drone
from tracker.team.members import (
    DELAY,
    ERRORS,
    FORCE_BIAS,
    GYRO_BIAS,
    MEMBER,
    POSITION,
    TILT_LASTS_S,
    TURN,
    VELOCITY,
    YAW,
    advance,
    correct,
)
from tracker.team.views import View, view_from

FIRST_M, FIRST_M_S = 50.0, 5.0  # of a new member: so wide that they say nothing of its heading
FIRST_GYRO_RAD_S, FIRST_FORCE_M_S2, FIRST_DELAY_S = 0.005, 0.1, 0.08
OWN_SPEED_M_S = 30.0  # nothing observes the speed that an unanchored team shares, so this bounds it
KNOWN_HEADING_RAD = 0.3  # beyond this the errors are no longer linear
MOST_SIGHTINGS = 8  # in one update: those that tell the most
UP = np.array([0.0, 0.0, 1.0])


class Measurement(NamedTuple):
    """A sighting of one member by another."""

    observer: int
    target: int
    view: View
    position: Floats
    variance: float
    prior_variance: float  # of where the filter expects it


class TeamFilter:
    def __init__(self) -> None:
        self.index: dict[Drone, int] = {}  # of each member, in that order. Ours is 0.
        self.members, self.axes, self.P = np.zeros(0, MEMBER), np.zeros((0, 3, 3)), np.zeros((0, 0))

    def begin(self, us: Drone) -> None:
        self._add(us, np.zeros(3), us.report.velocity, 0.0, 0.0)
        self.P[DELAY, DELAY] = 0

    def join(self, drone: Drone, beside: Drone, state: Floats, heading_rad: float, sigma_rad: float) -> None:
        """Its position and velocity, as rows, and its heading are relative to the member beside it."""
        self.remove(drone)
        known, R = self.members[self.index[beside]], self.axes[self.index[beside]]
        velocity = known["velocity"] + R @ state[1]
        position = known["position"] + R @ state[0] + velocity * (drone.time - known["time"])
        self._add(drone, position, velocity, heading_rad + math.atan2(R[1, 0], R[0, 0]), sigma_rad)
        shared = np.array([*range(POSITION, VELOCITY + 3), YAW])
        new, old = shared + self.index[drone] * ERRORS, shared + self.index[beside] * ERRORS
        self.P[new] += self.P[old]
        self.P[:, new] += self.P[:, old]

    def remove(self, drone: Drone) -> None:
        """With all that ties it to the others. Without ourselves, nobody stays."""
        if drone not in self.index:
            return
        leaving = list(self.index) if drone.is_us else [drone]
        for each in leaving:
            each.labels, each.failing, each.sighted_at, each.was_seen = {}, {}, {}, False
        for each in self.index:
            each.unlabel(drone)
            each.sighted_at.pop(drone, None)
        kept = np.array([each not in leaving for each in self.index])
        self.members, self.axes = self.members[kept], self.axes[kept]
        self.P = np.ascontiguousarray(self.P[np.ix_(kept.repeat(ERRORS), kept.repeat(ERRORS))])
        self.index = {each: index for index, each in enumerate(compress(self.index, kept))}

    def predict(self) -> None:
        """Each member, to its latest report."""
        for (drone, index), time in zip(self.index.items(), self.members["time"].tolist(), strict=True):
            if drone.time > time:
                report = drone.report
                advance(
                    self.members,
                    self.axes,
                    self.P,
                    index,
                    drone.time,
                    report.position,
                    report.velocity,
                    report.heading_rad,
                    report.corrections,
                    report.anchored,
                    report.tilt_sigma_rad,
                )

    def view(self, observer: Drone, to_body: Floats | None = None) -> View:
        index = self.index[observer]
        to_axes = self.axes[index].T if to_body is None else to_body @ self.axes[index].T
        return View(*view_from(self.members, self.P, index, to_axes))

    def heading_sigma_rad(self, drone: Drone) -> float:
        yaw = self.index[drone] * ERRORS + YAW
        return math.sqrt(abs(self.P.item(yaw, yaw)))

    def oriented(self, drone: Drone) -> bool:
        return drone in self.index and self.heading_sigma_rad(drone) < KNOWN_HEADING_RAD

    def update(self, sightings: Sequence[Measurement], levelled: Sequence[Drone]) -> None:
        """`levelled` are the members whose own vertical is to be counted."""
        sightings = sorted(sightings, key=lambda each: each.variance / each.prior_variance)[:MOST_SIGHTINGS]
        size = 3 * len(sightings) + 2 * len(levelled) + 3
        H, innovation, variances = np.zeros((size, len(self.members), ERRORS)), np.empty(size), np.empty(size)
        row = 0
        for each in sightings:
            rows, jacobian = slice(row, row + 3), each.view.jacobians[each.target, :3]
            H[rows, each.target], H[rows, each.observer] = jacobian[:, :ERRORS], jacobian[:, ERRORS:]
            innovation[rows] = each.position - each.view.states[each.target, :3]
            variances[rows] = each.variance
            row += 3
        for drone in levelled:
            index, seconds = self.index[drone], min(drone.time - drone.looked_at, 1.0)
            H[row, index, TURN] = H[row + 1, index, TURN + 1] = 1
            innovation[row], innovation[row + 1] = self.axes[index, 1, 2], -self.axes[index, 0, 2]
            variances[row : row + 2] = drone.report.tilt_sigma_rad**2 / 2 * TILT_LASTS_S / seconds + 1e-6
            row += 2
        for axis in range(3):
            H[row + axis, 0, VELOCITY + axis] = 1
        innovation[row:] = self.members["own_velocity"][0] - self.members["velocity"][0]
        variances[row:] = OWN_SPEED_M_S**2
        self._kalman(H.reshape(size, -1), innovation, variances)

    def _kalman(self, H: Floats, innovation: Floats, variances: Floats) -> None:
        """Whitened by the innovation's Cholesky factor, which keeps P symmetric."""
        HP = H.dot(self.P)
        factor, failed = dpotrf(HP.dot(H.T) + np.diag(variances), lower=True)
        if failed:  # P is no longer a covariance, so all begins again
            self.remove(next(iter(self.index)))
            return
        whitened = dtrsm(1.0, factor, HP.T, side=1, lower=True, trans_a=True)
        errors = whitened.dot(dtrsm(1.0, factor, innovation, lower=True))
        self.P -= whitened.dot(whitened.T)
        correct(self.members, self.axes, self.P, errors.reshape(-1, ERRORS))

    def _add(
        self, drone: Drone, position: Floats, velocity: Floats, heading_rad: float, sigma_rad: float
    ) -> None:
        report, member, sigmas = drone.report, np.zeros(1, MEMBER), np.empty(ERRORS)
        member["time"], member["position"], member["velocity"] = drone.time, position, velocity
        member["own_position"], member["own_velocity"] = report.position, report.velocity
        member["own_heading_rad"], member["corrections"] = report.heading_rad, report.corrections
        sigmas[POSITION:VELOCITY], sigmas[VELOCITY:TURN] = FIRST_M, FIRST_M_S
        sigmas[TURN:YAW], sigmas[YAW] = report.tilt_sigma_rad / math.sqrt(2), sigma_rad
        sigmas[GYRO_BIAS:FORCE_BIAS], sigmas[FORCE_BIAS:DELAY] = FIRST_GYRO_RAD_S, FIRST_FORCE_M_S2
        sigmas[DELAY] = FIRST_DELAY_S
        self.index[drone] = len(self.members)
        self.members = np.concatenate([self.members, member], dtype=MEMBER)
        self.axes = np.concatenate([self.axes, [turned(UP, heading_rad)]])
        self.P = np.pad(self.P, (0, ERRORS))
        self.P[-ERRORS:, -ERRORS:] = np.diag(sigmas**2)
