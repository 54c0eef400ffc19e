"""An error-state Kalman filter for the observer's own motion, in a frame that the landmarks are fixed in.

A gyro, or else a pose, carries it from frame to frame. The scenery corrects it where that holds it, and the
pose does elsewhere. That frame is only roughly level, so gravity is part of the state.
"""

import math

import numpy as np

from tracker.data import Floats
from tracker.ego.fit import Fit
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S
from tracker.ego.rotations import cross_matrices, from_vectors

# The errors. A fit measures the first four. SPIN is a rate of turn that no input has reported.
TURN, PLACE, SPIN, VELOCITY, BIAS, GRAVITY = (slice(first, first + 3) for first in range(0, 18, 3))
START_SIGMAS = np.array([*np.repeat([0.002, 0.02, 0.01], 3), 3, 3, 0.6, *[0.02] * 3, 1.2, 1.2, 0.2])
LOOSEST = np.repeat([0.02, 0.3], 3)  # landmarks are only seconds old, so against them no error grows further
SPIN_RAD_S = {True: 0.008, False: 0.3}  # in a sweep, by whether the turn is reported
SPIN_S = 0.25  # how long a turn is taken to go on
JOLT_M_S2 = {True: 0.4, False: 2.5}  # likewise
PLACE_WALK_M, GRAVITY_WALK_M_S2 = 0.02, 0.02  # in a second
BIAS_WALK_RAD_S = {True: 0.003, False: 0.0003}  # it may change quickly only while something can tell
SURPRISING, LARGEST_SURPRISE = 30.0, (0.5, 4.0)  # a χ² with six degrees of freedom; rad/s and m/s²
SURPRISE_ON_GRAVITY = 0.2
MOSTLY_LEVEL = np.array([1, 1, 0.2])  # as flight is, and as the effect of a wrong tilt is
TRUST_S = 4.0
SWEEP_S = 0.1
_LOOSE_PRIOR = np.diag(np.repeat([0.05, 0.7, 0.1, 1.0], 3) ** -2)
_LASTING = slice(BIAS.start, GRAVITY.stop)
_IDENTITY = np.eye(18)


class Odometry:
    def __init__(self, attitude: Floats) -> None:
        self.attitudes: Floats = attitude[None]  # body to this frame, through the latest sweep
        self.position, self.velocity, self.acceleration = np.zeros((3, 3))
        self.spin, self.bias, self._trusted_bias = np.zeros((3, 3))
        self.gravity = np.array([0, 0, -GRAVITY_M_S2])
        self.P = np.diag(START_SIGMAS**2)
        self._ago: Floats = np.zeros(1)
        self._rate_errors = _IDENTITY[:12].copy()  # from the state's errors to those of a fit
        self._surprise = np.zeros(2)  # the spin and the jolt that the scenery has lately had to make good

    @property
    def attitude(self) -> Floats:
        return np.asarray(self.attitudes[-1])

    @property
    def surprised(self) -> bool:
        return bool(self._surprise[0] > SPIN_RAD_S[True] or self._surprise[1] > JOLT_M_S2[True])

    def predict(
        self,
        dt: float,
        ago: Floats,
        turns: Floats | None,
        push: Floats | None,
        *,
        by_gyro: bool,
        felt: bool,
        witnessed: bool,
    ) -> None:
        """`turns` lead from the last frame's end to each instant `ago`, in body axes.

        `push` is the mean acceleration in body axes, which lacks gravity if it is `felt`.
        """
        reported, F = turns is not None, _IDENTITY.copy()
        lasting = 0.0 if reported else math.exp(-dt / SPIN_S)
        self.spin = self.spin * lasting
        if turns is None:
            turns = np.outer(dt + ago, self.spin @ self.attitude)
        self.attitudes, self._ago = self.attitude @ from_vectors(turns), ago
        midway = self.attitudes[len(ago) // 2]
        self.acceleration = np.zeros(3) if push is None else midway @ push
        if felt:
            F[VELOCITY, TURN] = cross_matrices(self.acceleration) * -dt
            F[VELOCITY, GRAVITY] = _IDENTITY[:3, :3] * dt
            self.acceleration = self.acceleration + self.gravity
        self.position = self.position + (self.velocity + self.acceleration * (dt / 2)) * dt
        self.velocity = self.velocity + self.acceleration * dt

        self._rate_errors[SPIN, BIAS] = midway * -float(by_gyro)
        F[TURN] += self._rate_errors[SPIN] * dt
        F[PLACE, VELOCITY] = _IDENTITY[:3, :3] * dt
        Q = np.zeros(18)
        Q[PLACE] = PLACE_WALK_M**2
        Q[SPIN] = (SPIN_RAD_S[reported] + self._surprise[0]) ** 2 * SWEEP_S * (1 - lasting**2) / dt**2
        Q[VELOCITY] = (JOLT_M_S2[push is not None] + self._surprise[1] * MOSTLY_LEVEL) ** 2 * SWEEP_S
        Q[BIAS] = BIAS_WALK_RAD_S[witnessed] ** 2 * by_gyro
        Q[GRAVITY] = (
            (GRAVITY_WALK_M_S2 + SURPRISE_ON_GRAVITY * self._surprise[1]) * MOSTLY_LEVEL
        ) ** 2 * felt
        self._surprise *= math.exp(-dt)
        self.P[SPIN] *= lasting
        self.P[:, SPIN] *= lasting
        self.P = F @ (self.P + np.diag(Q * dt)) @ F.T

    def fit_prior(self) -> Floats:
        return np.linalg.inv(self._rate_errors @ self.P @ self._rate_errors.T)

    def is_surprised_by(self, fit: Fit, since_s: float) -> bool:
        """Inputs that the scenery contradicts are believed less for a while, so that it can overrule them."""
        free = np.linalg.solve(_LOOSE_PRIOR + fit.information, fit.evidence)
        if (free - fit.errors) @ fit.evidence < SURPRISING:  # the normalised innovation, squared
            return False
        spin, speed = np.linalg.norm(free[:6].reshape(2, 3), axis=1) / since_s
        self.doubt(spin, speed / since_s)
        # As if that much had been allowed for since the last fit.
        for rate, part, size in (SPIN, TURN, spin), (VELOCITY, PLACE, speed * MOSTLY_LEVEL):
            effect = (_IDENTITY[rate] + _IDENTITY[part] * since_s).T * size
            self.P = self.P + effect @ effect.T
        return True

    def take_fit(self, fit: Fit, young: bool) -> None:
        """A fit to `young` landmarks shares their errors, so it teaches nothing that would last."""
        H, PH = self._rate_errors, self.P @ self._rate_errors.T
        gain = PH @ np.linalg.inv(_IDENTITY[:12, :12] + fit.information @ H @ PH)
        errors, learned = gain @ fit.evidence, gain @ fit.information @ PH.T
        if young:
            errors[_LASTING], learned[_LASTING, _LASTING] = 0, 0
        self._correct(errors, learned)

    def take_rates(self, spin: Floats, velocity: Floats, information: Floats) -> None:
        """Measured errors of the rate of turn and of the velocity, with their joint information."""
        H = self._rate_errors[6:]
        PH = self.P @ H.T
        gain = PH @ np.linalg.solve(_IDENTITY[:6, :6] + information @ H @ PH, information)
        self._correct(gain @ np.concatenate([spin, velocity]), gain @ PH.T)

    def limit_doubt(self) -> None:
        """What the tilt sheds of its doubt, gravity takes on."""
        if (self.P.diagonal()[:6] < LOOSEST**2).all():
            return
        variances, directions = np.linalg.eigh(self.P[:6, :6] / LOOSEST / LOOSEST[:, None])
        shares = 0.7 / np.sqrt(np.maximum(variances, 0.7**2))
        T = _IDENTITY.copy()
        T[:6, :6] = (LOOSEST[:, None] * directions * shares) @ (directions.T / LOOSEST)
        T[GRAVITY, :6] = cross_matrices(self.gravity) @ (_IDENTITY - T)[TURN, :6]
        self.P = T @ self.P @ T.T

    def doubt(self, spin: float, jolt: float) -> None:
        """The inputs may be out by this much, in rad/s and m/s²."""
        self._surprise = np.maximum(self._surprise, np.minimum((spin, jolt), LARGEST_SURPRISE))

    def trust_bias(self, seconds: float) -> None:
        """All inputs have agreed for this long."""
        self._trusted_bias = self._trusted_bias + (self.bias - self._trusted_bias) * (seconds / TRUST_S)

    def unlearn(self) -> None:
        """What an input taught before it was found out."""
        self.bias = self._trusted_bias
        self.forget(VELOCITY, GRAVITY, BIAS)

    def forget(self, *parts: slice) -> None:
        """They are as unknown as at the start."""
        for part in parts:
            self.P[part], self.P[:, part] = 0, 0
            self.P[part, part] = np.diag(START_SIGMAS[part] ** 2)

    def _correct(self, errors: Floats, learned: Floats) -> None:
        P = self.P - learned
        self.P = (P + P.T) / 2
        bend = np.outer(self._ago, self._rate_errors[SPIN] @ errors)
        self.attitudes = from_vectors(errors[TURN] + bend) @ self.attitudes
        self.position, self.velocity = self.position + errors[PLACE], self.velocity + errors[VELOCITY]
        self.spin, self.gravity = self.spin + errors[SPIN], self.gravity + errors[GRAVITY]
        self.bias = (self.bias + errors[BIAS]).clip(-LARGEST_BIAS_RAD_S, LARGEST_BIAS_RAD_S)
