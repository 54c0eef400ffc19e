"""The constant-acceleration model. A state is position, velocity and acceleration (eq. 7)."""

import numpy as np

from tracker.config import Paper
from tracker.data import Floats

H = np.eye(3, 9)
_DIAGONALS = np.array([np.eye(9, k=k).ravel() for k in (0, 3, 6)])


def transition(dt: float) -> Floats:
    """F, eq. 8."""
    return np.asarray(np.dot((1, dt, dt**2 / 2), _DIAGONALS).reshape(9, 9))


def process_noise(dt: float, jerk_density: float) -> Floats:
    """The paper gives no Q₀. This is the usual one: white jerk over one interval."""
    one_axis = [
        [dt**5 / 20, dt**4 / 8, dt**3 / 6],
        [dt**4 / 8, dt**3 / 3, dt**2 / 2],
        [dt**3 / 6, dt**2 / 2, dt],
    ]
    return np.asarray(jerk_density * np.kron(one_axis, np.eye(3)))


def initial_covariance(paper: Paper) -> Floats:
    variances = [
        paper.measurement_variance,
        paper.initial_speed_sigma**2,
        paper.initial_acceleration_sigma**2,
    ]
    return np.diag(np.repeat(variances, 3))
