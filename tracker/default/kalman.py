"""The adaptive Kalman filter, for all tracks at once.

The state x is position, velocity and acceleration, and the acceleration dies away (Singer's model). As in the
paper, Q is learned from the innovations and R from the residuals. Here both are bounded scales on a known
form, so Q follows the length of an interval and R the number of returns.

A single Q cannot be learned well: it shrinks in a hover, and the next manoeuvre is over before it has grown.
So each track has a calm and an agile filter, and the innovations weigh the two (interacting multiple models).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg import expm

from tracker.config import Filter
from tracker.data import Floats, Indices
from tracker.default.table import Table

MODE_S = np.array([0.9, 2.5])  # how long the calm and the agile mode last
MANOEUVRE_S = (0.6, 1.6)  # how long an acceleration lasts in each
SWING_RAD_S = (0.0, 0.8)  # speed has a limit, so a fast drone that manoeuvres is mostly braking or turning
CRUISE_M_S = 7.0  # speed beyond this is taken to be going somewhere, and does not swing
FIRST_SPEEDS_M_S = np.outer([3.0, 16.0], [1, 1, 0.35])  # the doubt of a new track, by mode and axis
FIRST_ACCELERATIONS_M_S2 = np.outer([1.5, 4], [1, 1, 0.5])
JERK_SHARES = np.outer([0.03, 1.0], [1, 1, 0.3])  # by mode and axis: climbs are gentler than turns
JERK_RANGE, JERK_GAIN = (0.7, 12.0), 0.08  # of what is learned, over the setting
LARGEST_SURPRISE = 6.0  # one stray return must not throw Q
AXES = np.array([0, 0, 1])  # from a level and a vertical value to x, y and z
LEVEL_AND_VERTICAL = np.array([[0.5, 0.5, 0], [0, 0, 1]])  # and back


@dataclass
class Filters(Table):
    x: Floats  # (track, mode, 9)
    P: Floats  # (track, mode, 9, 9)
    weights: Floats  # (track, mode)
    jerk: Floats  # (track, axis): the learned scale of Q

    @classmethod
    def started(cls, z: Floats, ago: Floats, R: Floats, settings: Filter) -> Self:
        """From one sighting each. The calm mode takes it to be slow, and the agile one allows any speed."""
        count, x = len(z), np.zeros((len(z), 2, 9))
        x[:, :, :3] = z[:, None]
        variances = np.empty((count, 2, 3, 3))
        variances[:, :, 0], variances[:, :, 1:] = R[:, None], _FIRST_VARIANCES
        F = _IDENTITY - ago[:, None, None, None] * _RATES
        weights = np.full((count, 2), (0.6, 0.4) if settings.adapt else (0.0, 1.0))
        return cls(x, F * variances.reshape(count, 2, 1, 9) @ F.swapaxes(2, 3), weights, np.ones((count, 3)))

    def combined(self) -> tuple[Floats, Floats]:
        """The modes as one: x and P for each track."""
        x, P = self._mixed(self.weights[:, None])
        return x[:, 0], P[:, 0]

    def predict(self, dt: float, settings: Filter) -> None:
        F, Q, cruising, switches = _model(round(dt, 4))
        if settings.adapt:
            came_from = switches * self.weights[:, None]
            self.weights = came_from.sum(axis=2)
            self.x, self.P = self._mixed(came_from / self.weights[..., None])
        velocity = self.x[..., 3:6]
        speed = np.sqrt(np.vecdot(velocity, velocity))[..., None]
        cruise = velocity * (1 - CRUISE_M_S / np.maximum(speed, CRUISE_M_S))
        density = self.jerk[:, None] * settings.jerk_density * JERK_SHARES

        self.x = np.matvec(F, self.x) + np.matvec(cruising, cruise)
        self.P = F @ self.P @ F.swapaxes(1, 2) + Q * np.concatenate([density] * 3, axis=2)[..., None]

    def update(self, rows: Indices, z: Floats, ago: Floats, R: Floats, settings: Filter) -> Floats:
        """With positions seen `ago`, and the diagonals of their R. Gives the mean surprise of each."""
        x, P, H = self.x[rows], self.P[rows], observation(ago)[:, None]

        y = z[:, None] - np.matvec(H, x)
        PH = P @ H.swapaxes(2, 3)
        S = (H @ PH).diagonal(axis1=2, axis2=3) + R[:, None]  # the axes are independent, so S is diagonal
        K = PH / S[:, :, None]
        self.x[rows] = x + np.matvec(K, y)
        P = P - K @ PH.swapaxes(2, 3)
        self.P[rows] = (P + P.swapaxes(2, 3)) / 2

        surprises = y * y / S
        if settings.adapt:
            self._adapt(rows, surprises, S, R)
        return np.asarray(np.vecdot(surprises.sum(axis=2), self.weights[rows]) / 3)

    def blur(self, variances: Floats) -> None:
        """Adds doubt that is no manoeuvre. `variances` has a row for each track: position, velocity."""
        self.P[..., range(6), range(6)] += variances.repeat(3, axis=1)[:, None]

    def turn(self, turn: Floats, about: Floats) -> None:
        """The local frame has turned about a point. Each axis keeps its own uncertainty."""
        self.x[..., :3] -= about
        self.x = (self.x.reshape(-1, 2, 3, 3) @ turn.T).reshape(-1, 2, 9)
        self.x[..., :3] += about

    def _adapt(self, rows: Indices, surprises: Floats, S: Floats, R: Floats) -> None:
        misfit = (surprises + np.log(S)).sum(axis=2)
        weights = self.weights[rows] * (np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2) + 1e-9)
        self.weights[rows] = weights = weights / weights.sum(axis=1, keepdims=True)
        # An innovation that is larger than expected blames Q by its share of S.
        blame = (np.minimum(surprises[:, 1], LARGEST_SURPRISE) - 1) * (1 - R / S[:, 1]) * weights[:, 1:]
        blame[:, :2] = (blame[:, :1] + blame[:, 1:2]) / 2  # the level axes are alike
        self.jerk[rows] = (self.jerk[rows] * (1 + JERK_GAIN * blame)).clip(*JERK_RANGE)

    def _mixed(self, shares: Floats) -> tuple[Floats, Floats]:
        """For each track, mixtures of its two modes: `shares` is shaped (track, mixture, mode)."""
        apart = self.x[:, 0] - self.x[:, 1]
        spread = apart[:, :, None] * apart[:, None] * _SAME_AXIS
        between = (shares[..., 0] * shares[..., 1])[..., None, None] * spread[:, None]
        return shares @ self.x, (shares @ self.P.reshape(-1, 2, 81)).reshape(between.shape) + between


def observation(ago: Floats) -> Floats:
    """H for each time: the position a moment before the state's own."""
    return np.asarray((ago[:, None] ** np.arange(3) @ _POWERS).reshape(-1, 3, 9))


def _spread_out(matrices: Floats) -> Floats:
    """From matrices for one axis to those for all three."""
    *count, rows, columns = matrices.shape
    return np.asarray(matrices[..., :, None, :, None] * np.eye(3)[:, None]).reshape(
        *count, 3 * rows, 3 * columns
    )


_FIRST_VARIANCES = np.stack([FIRST_SPEEDS_M_S, FIRST_ACCELERATIONS_M_S2], axis=1) ** 2
_IDENTITY, _RATES = np.eye(9), np.eye(9, k=3)
_SAME_AXIS = _spread_out(np.ones((3, 3)))
_POWERS = _spread_out(np.diag([1, 1, 0.5])[:, None]).reshape(3, 27)


@lru_cache(16)
def _model(dt: float) -> tuple[Floats, Floats, Floats, Floats]:
    """F for each mode, Q for a unit of jerk, what cruising adds to x, and the chances of changing mode."""
    F = np.array(
        [
            expm(dt * np.array([[0, 1, 0], [0, 0, 1], [0, -(swing**2), -1 / lasts_s]]))
            for lasts_s, swing in zip(MANOEUVRE_S, SWING_RAD_S, strict=True)
        ]
    )
    Q = dt * np.array(
        [[dt**4 / 20, dt**3 / 8, dt**2 / 6], [dt**3 / 8, dt**2 / 3, dt / 2], [dt**2 / 6, dt / 2, 1]]
    )
    stays = np.exp(-dt / MODE_S)
    switches = np.diag(stays) + np.diag(1 - stays)[::-1] + 1e-12
    return _spread_out(F), _spread_out(Q), _spread_out(np.array([[dt], [1], [0]]) - F[:, :, 1:2]), switches
