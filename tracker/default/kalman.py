"""The adaptive Kalman filter, for all tracks at once.

Each axis has a position, a velocity and an acceleration that dies away (Singer's model). As in the
paper, Q is learned from innovations and R from residuals. Here both are bounded scales on a known
form, so Q follows the length of an interval and R the number of returns.

A single Q cannot be learned well: it shrinks in a hover, and the next manoeuvre is over before it has
grown. So the filter runs at a calm and at an agile Q at once, and the innovations weigh the two
(interacting multiple models). They also set the agile Q itself, slowly, for each target.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from tracker.config import Filter
from tracker.data import Floats, Indices
from tracker.default.drone import SCATTER_M
from tracker.default.patches import Patches

FIELDS: list[Any] = [
    ("x", float, (3, 3)),  # axis, derivative: the modes as one
    ("P", float, (3, 3, 3)),
    ("mode_x", float, (2, 3, 3)),  # calm, agile
    ("mode_P", float, (2, 3, 3, 3)),
    ("weights", float, 2),
    ("jerk", float, 3),  # Q's scale when agile: density in m²/s⁵
    ("scatter", float, 3),  # R's scale: variance of one return
]
Bank = NDArray[np.void]

MANOEUVRE_S = (0.6, 1.6)  # how long an acceleration lasts in each mode
SWING_RAD_S = (0.0, 0.8)  # speed has a limit, so a fast drone that manoeuvres is mostly braking or turning
CRUISE_M_S = 7.0  # speed beyond this is taken to be going somewhere, and does not swing
MODE_S = (1.2, 2.5)  # how long each mode lasts
CALM_SHARE = 0.03  # of the agile jerk
VERTICAL_SHARE = np.array([1.0, 1.0, 0.3])  # multirotors climb more gently than they turn
JERK_RANGE = (0.25, 8.0)  # of the starting value
JERK_GAIN = 0.05
SCATTER_LIMITS = (0.05**2, 0.35**2)
SCATTER_GAIN = 0.02
SHARED_ERROR = 0.3  # of the scatter: returns in one sweep lie on a few scan lines, so it does not average out
LARGEST_SURPRISE = 6.0  # one stray return must not throw Q or R
START_SIGMAS = (8.0, 2.5)  # velocity, acceleration
LONGEST_STEP_S = 0.21
_SHARED = np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])  # the level axes are alike


def start(bank: Bank, seen: Patches, settings: Filter) -> None:
    """One track, fitted to its sightings. The older ones count for less, by the jerk since."""
    bank["jerk"] = jerk = settings.jerk_density * VERTICAL_SHARE
    bank["scatter"] = scatter = (SCATTER_M * settings.scatter_scale) ** 2
    H = _observation(seen.ago)
    variances = _centroid_variances(scatter, seen).T + jerk[:, None] * np.abs(seen.ago) ** 5 / 60
    weighted = H.T / variances[:, None]
    P = np.linalg.inv(weighted @ H + np.diag(np.array([1e3, *START_SIGMAS]) ** -2))
    x = (P @ weighted @ (seen.positions - seen.positions[:, -1:])[..., None])[..., 0]
    x[:, 0] += seen.positions[:, -1]
    bank["x"], bank["mode_x"], bank["P"], bank["mode_P"] = x, x, P, P
    bank["weights"] = (0.5, 0.5) if settings.adapt else (0, 1)


def predict(bank: Bank, dt: float, settings: Filter, extra_jerk: Floats | float = 0.0) -> None:
    steps = max(math.ceil(dt / LONGEST_STEP_S), 1)
    F, Q, switch = _model(round(dt / steps, 6))
    x, P, weights = bank["mode_x"], bank["mode_P"], bank["weights"]
    for _ in range(steps):
        if settings.adapt:
            flows = weights[:, None] * switch + 1e-12  # track, to, from
            weights = flows.sum(axis=2)
            x, P = _blend(x, P, flows / weights[..., None])
        speed = np.sqrt(np.square(x[..., 1]).sum(axis=2, keepdims=True))
        cruise = x[..., 1] * (1 - CRUISE_M_S / np.maximum(speed, CRUISE_M_S))
        x = x @ F[:, 0].swapaxes(1, 2) + cruise[..., None] * ((dt / steps, 1, 0) - F[..., 1])
        P = F @ P @ F.swapaxes(2, 3) + (bank["jerk"] + extra_jerk)[:, None, :, None, None] * Q
    _store(bank, slice(None), x, P, weights)


def update(bank: Bank, which: Indices, seen: Patches, settings: Filter) -> None:
    """With the centroid of each track's returns, at their mean time."""
    x, P, weights, scatter = (bank[name][which] for name in ("mode_x", "mode_P", "weights", "scatter"))
    H = _observation(seen.ago)[:, None, None]  # track, mode, axis, derivative
    R = _centroid_variances(scatter, seen)[:, None]
    PH = (P @ H[..., None])[..., 0]
    S = (PH * H).sum(axis=3) + R
    innovation = seen.positions.T[:, None] - (x * H).sum(axis=3)
    K = PH / S[..., None]
    x += K * innovation[..., None]
    P -= K[..., None] * K[..., None, :] * S[..., None, None]  # symmetric by its form; R > 0 keeps it definite
    if settings.adapt:
        surprise = innovation * innovation / S
        cost = (surprise + np.log(S)).sum(axis=2) / 2
        weights *= np.exp(cost.min(axis=1, keepdims=True) - cost) + 1e-9
        weights /= weights.sum(axis=1, keepdims=True)
        # An innovation that is larger than expected blames Q and R by their shares of S. The share
        # of R is the residual's, so this is the paper's rule for R with the posterior covariance.
        excess, share_of_R = (np.minimum(surprise, LARGEST_SURPRISE) - 1) * weights[..., None], R / S
        scatter *= 1 + SCATTER_GAIN * (excess * share_of_R).sum(axis=1) @ _SHARED
        jerk = bank["jerk"][which] * (1 + JERK_GAIN * (excess * (1 - share_of_R))[:, 1] @ _SHARED)
        nominal = settings.jerk_density * VERTICAL_SHARE
        bank["scatter"][which] = np.minimum(np.maximum(scatter, SCATTER_LIMITS[0]), SCATTER_LIMITS[1])
        bank["jerk"][which] = np.minimum(np.maximum(jerk, JERK_RANGE[0] * nominal), JERK_RANGE[1] * nominal)
    _store(bank, which, x, P, weights)


def add_velocity(bank: Bank, step: Floats) -> None:
    bank["mode_x"][..., 1] += step


def _centroid_variances(scatter: Floats, seen: Patches) -> Floats:
    """R, for each patch and axis."""
    return np.asarray(scatter * (SHARED_ERROR + (1 - SHARED_ERROR) / seen.counts[:, None]))


def _observation(ago: Floats) -> Floats:
    """H: the position a moment before the state's own time."""
    return np.asarray(ago[:, None] ** (0, 1, 2) * (1, 1, 0.5))


def _blend(x: Floats, P: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of the two modes, for each row of shares."""
    apart, agile = (x[:, 1] - x[:, 0])[:, None], shares[:, :, 1, None, None]
    spread = (1 - agile[..., None]) * (apart[..., None] * apart[..., None, :])
    return x[:, :1] + agile * apart, P[:, :1] + agile[..., None] * (P[:, 1:] - P[:, :1] + spread)


def _store(bank: Bank, which: Indices | slice, x: Floats, P: Floats, weights: Floats) -> None:
    bank["mode_x"][which], bank["mode_P"][which], bank["weights"][which] = x, P, weights
    x, P = _blend(x, P, weights[:, None])
    bank["x"][which], bank["P"][which] = x[:, 0], P[:, 0]


@lru_cache(8)
def _model(dt: float) -> tuple[Floats, Floats, Floats]:
    """F and Q for each mode, Q at an agile jerk of 1, and the chances of going to each mode from each."""
    F = [
        [expm(dt * np.array([[0, 1, 0], [0, 0, 1], [0, -(swing**2), -1 / lasts_s]]))]
        for lasts_s, swing in zip(MANOEUVRE_S, SWING_RAD_S, strict=True)
    ]
    Q = (
        np.array([[dt**4 / 20, dt**3 / 8, dt**2 / 6], [dt**3 / 8, dt**2 / 3, dt / 2], [dt**2 / 6, dt / 2, 1]])
        * dt
    )
    stirs, settles = (-math.expm1(-dt / lasts_s) for lasts_s in MODE_S)
    return (
        np.array(F),
        np.array([[CALM_SHARE * Q], [Q]]),
        np.array([[1 - stirs, settles], [stirs, 1 - settles]]),
    )
