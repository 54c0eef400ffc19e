"""An error-state Kalman filter for the observer's own motion, in a frame that the landmarks are fixed in.

A gyro, or else a pose, carries it from frame to frame. The scenery corrects it where that holds it, and the
pose does elsewhere. That frame is only roughly level, so gravity is part of the state.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.ego.algebra import eigen, inverse, solve
from tracker.ego.fit import Fit
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S
from tracker.ego.pace import SWEEP_S
from tracker.ego.rotations import cross_matrices, from_vector, from_vectors, length, to_upright

# The errors. A fit measures the first four. SPIN is a rate of turn that no input has reported.
TURN, PLACE, SPIN, VELOCITY, BIAS, GRAVITY = (slice(first, first + 3) for first in range(0, 18, 3))
START_SIGMAS = np.array([*np.repeat([0.002, 0.02, 0.01], 3), 6, 6, 1.0, *[0.02] * 3, 1.2, 1.2, 0.2])
LOOSEST = np.repeat([0.02, 0.3], 3)  # landmarks are only seconds old, so against them no error grows further
SPIN_RAD_S = {True: 0.008, False: 0.3}  # in a sweep, by whether the turn is reported
POSED_SPIN_RAD_S = 0.03  # a pose's heading may drift, and the scenery must be free to show that
SPIN_S = 0.25  # how long a turn is taken to go on
JOLT_M_S2 = {True: 0.4, False: 2.5}  # likewise
PLACE_WALK_M, GRAVITY_WALK_M_S2 = 0.02, 0.02  # in a second
BIAS_WALK_RAD_S = {True: 0.003, False: 0.0003}  # it may change quickly only while something can tell
SURPRISING, LARGEST_SURPRISE = 30.0, (0.5, 4.0)  # a χ² with six degrees of freedom; rad/s and m/s²
SUDDEN_SPEED_M_S = 1.0  # no flight changes by more between two fits
UNUSUAL = 11.0  # likewise: twice what sound inputs reach, and worth a second look
SURPRISE_ON_GRAVITY = 0.2  # the share of a surprising jolt that may be a wrong vertical
MOSTLY_LEVEL = np.array([1, 1, 0.2])  # as flight is, and as the effect of a wrong tilt is
TRUST_S = 4.0  # longer than a fault takes to be found
SURPRISE_S = 1.0  # in which it fades
DIVING_M_S2 = 1.3 * GRAVITY_M_S2  # to fall faster than a stone, it must be upside down
THRUST_COSINE = 0.9  # thrust leans less than this from the vertical
SPARING_POWER = 8  # a direction that is a third held is then hardly spared
_LOOSE_PRIOR = np.diag(np.repeat([0.05, 0.7, 0.1, 1.0], 3) ** -2)
_SAME_PART = np.kron(np.eye(4), np.ones((3, 3)))
_IDENTITY, _NONE = np.eye(18), np.zeros(3)


class State(NamedTuple):
    attitude: Floats
    position: Floats
    velocity: Floats


@dataclass
class Drive:
    """What has carried the state since its covariance was last moved on."""

    seconds: float = 0.0
    felt_s: float = 0.0  # of them, with an accelerometer
    impulse: Floats = field(default_factory=lambda: _NONE)  # the integral of what that felt
    turn_reported: bool = False
    push_reported: bool = False
    by_gyro: bool = False


class Odometry:
    def __init__(self) -> None:
        self.attitudes: Floats = np.eye(3)[None]  # body to this frame, through the latest sweep
        self.position: Floats = np.zeros(3)
        self.velocity: Floats = np.zeros(3)
        self.acceleration: Floats = np.zeros(3)
        self.spin, self.bias, self._trusted_bias = np.zeros((3, 3))
        self.gravity, self.knows_gravity = np.array([0, 0, -GRAVITY_M_S2]), False
        self.P = np.diag(START_SIGMAS**2)
        self._ago: Floats = np.zeros(1)
        self._fit_errors = _IDENTITY[:12].copy()  # from the state's errors to those of a fit
        self._mean_errors = _IDENTITY[6:12]  # and to those of the latest leg's mean rates
        self._spin_surprise = self._jolt_surprise = 0.0  # what the scenery has lately had to make good
        self._drive = Drive()

    @property
    def attitude(self) -> Floats:
        return self.attitudes[-1]  # type: ignore[no-any-return]

    @property
    def state(self) -> State:
        return State(self.attitude, self.position, self.velocity)

    @property
    def midway(self) -> Floats:
        return self.attitudes[len(self.attitudes) // 2]  # type: ignore[no-any-return]

    @property
    def up(self) -> Floats | None:
        return -self.gravity if self.knows_gravity else None

    @property
    def surprised(self) -> bool:
        return self._spin_surprise > 2 * SPIN_RAD_S[True] or self._jolt_surprise > JOLT_M_S2[True]

    def find_down(self, force: Floats | None, posed_up: Floats | None, by_gyro: bool, first: bool) -> None:
        """When the accelerometer comes into use. In flight it feels the thrust, so a pose knows better."""
        if not self.knows_gravity:
            up = posed_up
            if force is not None and (up is None or up @ force < THRUST_COSINE * length(force)):
                up = force / (length(force) + 1e-9)
            if first and up is not None:
                self.attitudes = from_vector(to_upright(up))[None]
            if force is not None and up is not None:
                self.gravity = self.attitude @ up * -GRAVITY_M_S2
                self.forget(GRAVITY, BIAS)
        self.knows_gravity = force is not None or (self.knows_gravity and by_gyro)

    def predict(
        self, dt: float, ago: Floats, turns: Floats | None, push: Floats | None, by_gyro: bool
    ) -> None:
        """Moves the state on by a frame. `turns` lead from the last frame's end to each instant `ago`.

        `push` is the mean acceleration in body axes. Beside a gyro it is felt, so it lacks gravity.
        """
        drive = self._drive
        if by_gyro and push is not None and self._dives(push):
            push = None  # until the checks have named the IMU, it would drag every track
        drive.seconds += dt
        drive.turn_reported, drive.push_reported, drive.by_gyro = turns is not None, push is not None, by_gyro
        if turns is None:
            self.spin = self.spin * math.exp(-dt / SPIN_S)
            turns = from_vectors(np.outer(dt + ago, self.spin @ self.attitude))
        else:
            self.spin = _NONE
        self.attitudes, self._ago = self.attitude @ turns, ago
        self.acceleration = _NONE if push is None else self.midway.dot(push)
        if by_gyro and push is not None:
            drive.impulse, drive.felt_s = drive.impulse + self.acceleration * dt, drive.felt_s + dt
            self.acceleration = self.acceleration + self.gravity
        gained = self.acceleration * dt
        self.position = self.position + (self.velocity + gained / 2) * dt
        self.velocity = self.velocity + gained

    def _dives(self, force: Floats) -> bool:
        downwards = self.attitude.dot(force).dot(self.gravity) / GRAVITY_M_S2
        return bool(downwards + GRAVITY_M_S2 > DIVING_M_S2)

    def propagate(self, witnessed: bool) -> None:
        """Moves the covariance on, in one step, over all the frames predicted since the last call."""
        drive, self._drive = self._drive, Drive()
        T, lasting = drive.seconds, 0.0 if drive.turn_reported else math.exp(-drive.seconds / SPIN_S)
        self._fit_errors[SPIN, BIAS] = self.attitude * -float(drive.by_gyro)
        F = _IDENTITY.copy()
        F[TURN] += self._fit_errors[SPIN] * T
        gained = cross_matrices(drive.impulse).dot(_IDENTITY[TURN] + F[TURN]) / -2
        gained += _IDENTITY[GRAVITY] * drive.felt_s
        F[VELOCITY] += gained
        F[PLACE] += (_IDENTITY[VELOCITY] + gained / 2) * T
        self._mean_errors = np.concatenate([self._fit_errors[SPIN], _IDENTITY[VELOCITY] - gained / 2])

        Q, jolt = np.zeros(18), self._jolt_surprise * MOSTLY_LEVEL
        Q[PLACE] = PLACE_WALK_M**2 * T
        spin = (
            POSED_SPIN_RAD_S if drive.turn_reported and not drive.by_gyro else SPIN_RAD_S[drive.turn_reported]
        )
        Q[SPIN] = (spin + self._spin_surprise) ** 2 * SWEEP_S * (1 - lasting**2) / T
        Q[VELOCITY] = (JOLT_M_S2[drive.push_reported] + jolt) ** 2 * (SWEEP_S * T)
        Q[BIAS] = BIAS_WALK_RAD_S[witnessed] ** 2 * drive.by_gyro * T
        Q[GRAVITY] = (GRAVITY_WALK_M_S2 * MOSTLY_LEVEL + SURPRISE_ON_GRAVITY * jolt) ** 2 * drive.felt_s
        self.P[SPIN] *= lasting
        self.P[:, SPIN] *= lasting
        self.P = F.dot(self.P + _IDENTITY * Q).dot(F.T)
        self._spin_surprise *= math.exp(-T / SURPRISE_S)
        self._jolt_surprise *= math.exp(-T / SURPRISE_S)

    def stop(self) -> None:
        self.velocity = self.acceleration = self.spin = _NONE
        self.attitudes, self._ago, self._drive = self.attitudes[-1:], np.zeros(1), Drive()

    def move_to(self, state: State) -> None:
        self.attitudes = state.attitude.dot(self.attitude.T) @ self.attitudes
        self.position, self.velocity = state.position, state.velocity

    def lose_track(self, velocity: Floats) -> None:
        """That velocity is a guess, and the vertical is to be found again."""
        self.velocity, self.knows_gravity = velocity, False
        self.forget(VELOCITY)

    def fit_prior(self) -> Floats:
        return inverse(self._fit_errors @ self.P @ self._fit_errors.T)

    def is_surprised_by(self, fit: Fit, limit: float = SURPRISING) -> bool:
        """By the normalised innovation, squared."""
        return float((_unaided(fit) - fit.errors) @ fit.evidence) > limit

    def make_room_for(self, fit: Fit, since_s: float) -> None:
        """Inputs that the scenery contradicts are believed less for a while, so that it can overrule them."""
        free = _unaided(fit)
        spin, speed = length(free[TURN]) / since_s, length(free[PLACE]) / since_s
        self.doubt(spin, speed / since_s)
        # As if that much had been allowed for since the last fit. The rest of a shift is older.
        lately = min(speed, SUDDEN_SPEED_M_S)
        for rate, part, size in (SPIN, TURN, spin), (VELOCITY, PLACE, lately * MOSTLY_LEVEL):
            effect = (_IDENTITY[rate] + _IDENTITY[part] * since_s).T * size
            self.P = self.P + effect @ effect.T
        self.P[PLACE, PLACE] += np.diag(np.square((speed - lately) * since_s * MOSTLY_LEVEL))

    def take_fit(self, fit: Fit, young: bool) -> None:
        """A fit to `young` landmarks shares their errors, so it teaches nothing that would last."""
        H, PH = self._fit_errors, self.P @ self._fit_errors.T
        gain = PH @ inverse(_IDENTITY[:12, :12] + fit.information @ H @ PH)
        errors, learned = gain @ fit.evidence, gain @ fit.information @ PH.T
        # As in a Schmidt filter, some errors are weighed and yet left alone. Along flat ground the doubt is
        # so large that the least slope would otherwise be taken for travel.
        spared = _IDENTITY * young
        # Only what is hardly held at all is spared, and each part by itself: a direction that mixes turn and
        # travel would make a small error of the turn into a large one of the travel.
        spared[:12, :12] = np.linalg.matrix_power(_IDENTITY[:12, :12] - fit.held * _SAME_PART, SPARING_POWER)
        self._correct(errors - spared.dot(errors), learned - spared.dot(learned).dot(spared.T))

    def take_rates(self, spin: Floats, velocity: Floats, information: Floats) -> None:
        """Measured errors of the leg's mean rate of turn and velocity, with their joint information."""
        H = self._mean_errors
        PH = self.P @ H.T
        gain = PH @ solve(_IDENTITY[:6, :6] + information @ H @ PH, information)
        self._correct(gain @ np.concatenate([spin, velocity]), gain @ PH.T)

    def limit_doubt(self) -> None:
        """What the tilt sheds of its doubt, gravity takes on."""
        if (self.P.diagonal()[:6] < LOOSEST**2).all():
            return
        variances, directions = eigen(self.P[:6, :6] / LOOSEST / LOOSEST[:, None])
        shares = 0.7 / np.sqrt(np.maximum(variances, 0.7**2))
        T = _IDENTITY.copy()
        T[:6, :6] = (LOOSEST[:, None] * directions * shares) @ (directions.T / LOOSEST)
        T[GRAVITY, :6] = cross_matrices(self.gravity) @ (_IDENTITY - T)[TURN, :6]
        self.P = T @ self.P @ T.T

    def doubt(self, spin: float, jolt: float) -> None:
        """The inputs may be out by this much, in rad/s and m/s²."""
        self._spin_surprise = max(self._spin_surprise, min(spin, LARGEST_SURPRISE[0]))
        self._jolt_surprise = max(self._jolt_surprise, min(jolt, LARGEST_SURPRISE[1]))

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
        bend = self._ago[:, None] * self._fit_errors[SPIN].dot(errors)
        self.attitudes = from_vectors(errors[TURN] + bend) @ self.attitudes
        self.position, self.velocity = self.position + errors[PLACE], self.velocity + errors[VELOCITY]
        self.spin, self.gravity = self.spin + errors[SPIN], self.gravity + errors[GRAVITY]
        self.bias = np.minimum(np.maximum(self.bias + errors[BIAS], -LARGEST_BIAS_RAD_S), LARGEST_BIAS_RAD_S)


def _unaided(fit: Fit) -> Floats:
    """The errors as the scenery alone has them."""
    return solve(_LOOSE_PRIOR + fit.information, fit.evidence)
