"""An error-state Kalman filter for the observer's own motion.

The errors of attitude and position are against the map. That is only seconds old, and was placed by this
same filter, so they fade as it renews.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import GRAVITY_M_S2, SWEEP_S, Ego, Floats
from tracker.ego.linear import solve
from tracker.ego.prediction import SPIN_LASTS_S, Prediction, State
from tracker.ego.registration import PLACE, SPIN, TURN, VELOCITY, Registration
from tracker.ego.rotations import cross_matrix, length, turn_between, turned, turned_steadily
from tracker.ego.scenery import Observable

BIAS, GRAVITY = slice(12, 15), slice(15, 18)  # after the errors that a registration measures
MOSTLY_LEVEL = np.array([1, 1, 0.25])  # as flight is, and as the effect of a wrong tilt is


class Noise(NamedTuple):
    """Standard deviations, by the input that they come with."""

    spin_rad_s: float  # of its rate of turn, over one sweep
    jolt_m_s2: float  # of its acceleration, likewise
    gravity_m_s2: float  # of the first gravity, if it tells that: an accelerometer feels the thrust


NOISES: dict[Ego, Noise] = {
    "imu": Noise(0.008, 0.4, 2.0),
    "pose": Noise(0.04, 1.5, 0.5),
    "none": Noise(0.3, 2.5, math.inf),
}
FIRST_SPEED_M_S, FIRST_BIAS_RAD_S = 2.0, 0.02
PLACE_WALK_M, BIAS_WALK_RAD_S, GRAVITY_WALK_M_S2 = 0.02, 0.0005, 0.02  # in a second
MAP_AGE_S, UNOBSERVED_S = 3.0, 0.3  # in which an error against the map fades
SURPRISING = 30.0  # a χ² with six degrees of freedom
_I3, _I18 = np.eye(3), np.eye(18)
_WALKS = np.repeat([0, PLACE_WALK_M, 0, 0, BIAS_WALK_RAD_S, GRAVITY_WALK_M_S2], 3) ** 2
_GRAVITY_IN_G = _I18[GRAVITY] / GRAVITY_M_S2
_AT_REST = np.diag(np.repeat([0, 0, 0, 0, 0.001, 0.07], 3) ** 2)


class MotionFilter(State):
    def __init__(self) -> None:
        super().__init__()
        self.P = np.zeros((18, 18))
        self._measured = _I18[:12].copy()  # from the state's errors to those that a registration measures
        self.corrections: Floats = np.zeros(
            12
        )  # of those, that have been made good since the last prediction

    def advance(self, to: Prediction, observable: Observable, map_age_s: float) -> None:
        T, F, Q = to.seconds, _I18.copy(), _WALKS * to.seconds
        self.corrections = np.zeros(12)
        self.spin = to.attitudes[-1].dot(turn_between(self.attitude, to.attitudes[-1])) / T
        self.attitude, self.position, self.velocity = to.attitudes[-1], to.position, to.velocity

        observed, unobserved = (
            1 - T / (T + min(age_s, map_age_s + SWEEP_S)) for age_s in (MAP_AGE_S, UNOBSERVED_S)
        )
        F[TURN, TURN] = unobserved * _I3 + (observed - unobserved) * observable.turn
        F[PLACE, PLACE] = unobserved * _I3 + (observed - unobserved) * observable.travel
        self._measured[SPIN, BIAS] = -self.attitude if to.turned_by == "imu" else 0
        F[TURN] += self._measured[SPIN] * T
        if self.gravity is not None:  # the tilt that passes into the map is an error of gravity there
            F[GRAVITY, TURN] = cross_matrix(self.gravity).dot(_I3 - F[TURN, TURN])
            if to.pushed_by == "imu":
                F[VELOCITY, TURN] = cross_matrix((self.gravity - to.acceleration) * T)
                F[VELOCITY, GRAVITY] = _I3 * T
        F[PLACE] += (_I18[VELOCITY] + F[VELOCITY]) * (T / 2)

        # What no input has reported comes at the start of the interval, and lasts through it.
        lasting = np.exp(-T / SPIN_LASTS_S) * (to.turned_by == "none")
        self.P[SPIN] *= lasting[:, None]
        self.P[:, SPIN] *= lasting
        Q[SPIN], Q[VELOCITY] = (
            NOISES[to.turned_by].spin_rad_s ** 2,
            NOISES[to.pushed_by].jolt_m_s2 ** 2 * SWEEP_S * T,
        )
        self.P = F @ (self.P + _I18 * Q) @ F.T

    def corrected(self, prediction: Prediction) -> Prediction:
        """The sweep as the state now has it."""
        bend = turned_steadily(self.corrections[SPIN], prediction.knots_s - prediction.seconds)
        attitudes = bend @ (self.attitude.dot(prediction.attitudes[-1].T)) @ prediction.attitudes
        return prediction._replace(attitudes=attitudes, position=self.position, velocity=self.velocity)

    def is_surprised_by(self, found: Registration) -> bool:
        """By the normalised innovation, squared."""
        H = self._measured
        spread = _I18[:12, :12] + found.information @ H @ self.P @ H.T
        return bool(found.errors @ solve(spread, found.evidence) > SURPRISING)

    def make_room_for(self, found: Registration) -> None:
        """So that what the inputs have missed goes to the motion, and not to the bias or to gravity."""
        self.doubt(SPIN, found.errors[TURN] / SWEEP_S, SWEEP_S)
        self.doubt(VELOCITY, found.errors[PLACE] / (3 * SWEEP_S), 3 * SWEEP_S)

    def take_registration(self, found: Registration) -> None:
        self._update(self._measured, found.information, found.evidence)

    def take_rate(self, rate: slice, error: Floats, information: Floats) -> None:
        """A measured error of SPIN or of VELOCITY."""
        self._update(self._measured[rate], information, information.dot(error))

    def stand_still(self, rate: Floats, force: Floats, share: float) -> None:
        """What the IMU then reads is its bias, and gravity. `share` is this reading's, in their means."""
        self.bias = self.bias + (rate - self.bias) * share
        if self.gravity is not None:
            self.gravity = self.gravity * (1 - share) - self.attitude.dot(force) * share
        self.P = _AT_REST.copy()

    def stop(self) -> None:
        self.velocity, self.spin, self.corrections = np.zeros(3), np.zeros(3), np.zeros(12)

    def add_yaw(self, rad_s: float) -> None:
        self.spin = self.spin + np.array([0, 0, rad_s])
        self.corrections[SPIN][2] += rad_s

    def find_gravity(self, up: Floats, told_by: Ego) -> None:
        """`up` is in body axes."""
        self.gravity = self.attitude.dot(up) * -GRAVITY_M_S2
        self.forget(GRAVITY, NOISES[told_by].gravity_m_s2 * MOSTLY_LEVEL)
        self.forget(BIAS, FIRST_BIAS_RAD_S)

    def forget(self, part: slice, sigmas: Floats | float) -> None:
        self.P[part] = self.P[:, part] = 0
        self.P[part, part] = _I3 * np.square(sigmas)

    def doubt(self, rate: slice, errors: Floats, for_s: float) -> None:
        """SPIN or VELOCITY may have been out by this much, or by any of several rows, for so long."""
        effects = np.atleast_2d(errors) @ (_I18[rate] + _I18[TURN if rate == SPIN else PLACE] * for_s)
        self.P += effects.T @ effects

    def tilt_sigma_rad(self) -> float:
        """Of the vertical as the body has it."""
        if self.gravity is None:
            return math.inf
        cross = cross_matrix(self.gravity / GRAVITY_M_S2)
        H = cross.dot(_GRAVITY_IN_G + cross.dot(_I18[TURN]))
        return math.sqrt(abs(np.vdot(H.dot(self.P), H)))

    def _update(self, H: Floats, information: Floats, evidence: Floats) -> None:
        """Kalman's, for a measurement whose information may be singular."""
        HP = H @ self.P
        gain = solve(_I18[: len(H), : len(H)] + HP @ H.T @ information, HP).T
        errors, P = gain @ evidence, self.P - gain @ information @ HP
        self.P = (P + P.T) / 2
        self.attitude = turned(errors[TURN], 1.0) @ self.attitude
        self.position, self.velocity = self.position + errors[PLACE], self.velocity + errors[VELOCITY]
        measured = self._measured @ errors
        self.spin, self.bias = self.spin + measured[SPIN], self.bias + errors[BIAS]
        self.corrections += measured
        if self.gravity is not None:  # its strength is known, but for the accelerometer's own bias
            strength = length(gravity := self.gravity + errors[GRAVITY])
            self.gravity = gravity * (min(max(strength, GRAVITY_M_S2 - 0.3), GRAVITY_M_S2 + 0.3) / strength)
