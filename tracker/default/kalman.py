"""The Kalman filter, for all targets at once, in a calm and an agile mode. `noise` learns its Q and R.

Each axis has a position, a velocity and an acceleration that dies away (Singer's model). Its state x
stands above its covariance P in one 4 x 3 block, so that a single product serves both.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag, expm

from tracker.data import Floats
from tracker.default.patches import Patch
from tracker.default.target import Target

MANOEUVRE_S = (0.6, 1.6)  # how long an acceleration lasts in each mode
SWING_RAD_S = (0.0, 0.8)  # speed has a limit, so a fast drone that manoeuvres is mostly braking or turning
CRUISE_M_S = 7.0  # speed beyond this is taken to be going somewhere, and does not swing
JERK_SHARES = (0.03, 1.0)  # of the agile jerk
START_SIGMAS = (1e3, 8.0, 2.5)  # position, velocity, acceleration
LONGEST_STEP_S = 0.21
_START_INFORMATION = np.diag(np.array(START_SIGMAS) ** -2)
_UNSEEN = (0, 0, 0, 0, 0, 0, math.inf, math.inf, math.inf)  # an infinite R changes nothing


class Bank:
    def __init__(self) -> None:
        self.targets: list[Target] = []
        # Target, part, axis, block. The parts: calm, agile, and what their disagreement adds to P.
        self._parts: Floats = np.zeros((0, 3, 3, 4, 3))
        self.blocks: Floats = np.zeros((0, 3, 4, 3))  # the modes as one

    def start(self, target: Target, seen: Sequence[Patch]) -> None:
        """Fits it to its sightings. The older ones count for less, by the jerk since."""
        noise, newest = target.noise, np.array(seen[-1].position)
        rows = np.array(
            [
                (*_observation(patch.ago), *patch.position, *noise.centroid_variances(patch.returns))
                for patch in seen
            ]
        ).T
        H, z, R = rows[:3].T, rows[3:6] - newest[:, None], rows[6:]
        level, vertical = noise.jerk
        weighted = H.T / (R + np.outer((level, level, vertical), np.abs(H[:, 1]) ** 5 / 60))[:, None]
        parts = np.zeros((1, 3, 3, 4, 3))
        parts[0, :2, :, 1:] = P = np.linalg.inv(weighted @ H + _START_INFORMATION)
        parts[0, :2, :, 0] = (P @ weighted @ z[..., None])[..., 0]
        parts[0, :2, :, 0, 0] += newest
        self.targets.append(target)
        self._parts = np.concatenate([self._parts, parts])
        self._combine()

    def keep(self, kept: list[int]) -> None:
        self.targets = [self.targets[row] for row in kept]
        self._parts, self.blocks = self._parts[kept], self.blocks[kept]

    def add_velocity(self, step: Floats) -> None:
        self._parts[:, :2, :, 0, 1] += step
        self._combine()

    def predict(self, dt: float, extra_jerks: Sequence[float]) -> None:
        count, steps = len(self.targets), max(math.ceil(dt / LONGEST_STEP_S), 1)
        transition, response = _model(round(dt / steps, 6))
        for _ in range(steps):
            shares: list[float] = []
            inputs: list[float] = []
            for target, extra in zip(self.targets, extra_jerks, strict=True):
                into_calm, into_agile = target.noise.switch(dt / steps)
                shares += *_blend(into_calm), *_blend(into_agile)
                (level, vertical), (vx, vy, vz) = target.noise.jerk, target.velocity
                cruise = 1 - CRUISE_M_S / max(math.hypot(vx, vy, vz), CRUISE_M_S)
                inputs += (
                    level + extra,
                    vx * cruise,
                    level + extra,
                    vy * cruise,
                    vertical + extra,
                    vz * cruise,
                )
            mixed = np.array(shares).reshape(count, 2, 3) @ self._parts.reshape(count, 3, 36)
            np.add(
                mixed.reshape(count, 2, 3, 12) @ transition,
                np.array(inputs).reshape(count, 1, 3, 2) @ response,
                out=self._parts.reshape(count, 3, 3, 12)[:, :2],
            )
            self._combine()

    def update(self, seen: Mapping[Target, Patch]) -> None:
        """With the centroid of each target's returns, at their mean time."""
        rows = [
            (*_observation(patch.ago), *patch.position, *target.noise.centroid_variances(patch.returns))
            if (patch := seen.get(target))
            else _UNSEEN
            for target in self.targets
        ]
        table, modes = np.array(rows).reshape(-1, 3, 1, 3, 1), self._parts[:, :2]
        H, z, R = table[:, 0], table[:, 1], table[:, 2]
        projected = (modes.reshape(-1, 24, 3) @ H[:, 0]).reshape(-1, 2, 3, 4)  # Hx, then PH
        S = projected[..., 1:] @ H + R
        projected[..., :1] -= z
        projected /= np.sqrt(S)
        modes -= projected[..., None] * projected[..., None, 1:]  # x + Ky and P - KSK', symmetric by its form
        surprises = np.square(projected[..., 0]).tolist()
        for target, row, surprise, variances in zip(
            self.targets, rows, surprises, S[..., 0].tolist(), strict=True
        ):
            if row is not _UNSEEN:
                target.noise.learn(surprise, variances, row[6:])
        self._combine()

    def _combine(self) -> None:
        parts = self._parts
        apart = parts[:, 1, :, :1] - parts[:, 0, :, :1]
        np.multiply(apart, apart.swapaxes(2, 3), out=parts[:, 2, :, 1:])
        shares = np.array([_blend(target.noise.agile) for target in self.targets])
        self.blocks = blocks = (shares[:, None] @ parts.reshape(-1, 3, 36)).reshape(-1, 3, 4, 3)
        estimates = blocks[:, :, :2, :2].transpose(0, 2, 3, 1).tolist()
        for target, (state, covariance) in zip(self.targets, estimates, strict=True):
            (target.position, target.velocity), target.variances = state, covariance[0]


def _blend(agile: float) -> tuple[float, float, float]:
    """The shares of the three parts in a mixture of the modes."""
    return 1 - agile, agile, agile * (1 - agile)


def _observation(ago: float) -> tuple[float, float, float]:
    """H: the position a moment before the state's own time."""
    return 1, ago, ago * ago / 2


@lru_cache(8)
def _model(dt: float) -> tuple[Floats, Floats]:
    """For each mode, what a flattened block becomes, and what a unit of jerk and one of cruise add to it."""
    Q = dt * np.array(
        [[dt**4 / 20, dt**3 / 8, dt**2 / 6], [dt**3 / 8, dt**2 / 3, dt / 2], [dt**2 / 6, dt / 2, 1]]
    )
    transition, response = np.zeros((2, 12, 12)), np.zeros((2, 2, 12))
    for mode, (lasts_s, swing) in enumerate(zip(MANOEUVRE_S, SWING_RAD_S, strict=True)):
        F = expm(dt * np.array([[0, 1, 0], [0, 0, 1], [0, -(swing**2), -1 / lasts_s]]))
        transition[mode] = block_diag(F, np.kron(F, F)).T
        response[mode, 0, 3:], response[mode, 1, :3] = JERK_SHARES[mode] * Q.ravel(), (dt, 1, 0) - F[:, 1]
    return transition, response
