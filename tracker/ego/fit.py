"""Fits returns to the landmarks, in the directions that these hold and in no other.

The unknowns are twelve errors of the guess: a turn and a shift at the frame's end, then their rates, which
bend the sweep. The solver is Gauss-Newton, with weights that close in on the returns that agree.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Mask
from tracker.ego.algebra import eigen, inverse, solve
from tracker.ego.landmarks import Constraints, Landmarks
from tracker.ego.rotations import cross_matrices, from_vector

KERNELS_M = (0.7, 0.15)  # how far from its landmark a return still counts, in each round
SETTLED_M = 0.15  # a smaller step hardly changes which cell a return is in
MAX_SEARCHES = 3
LEAST_CONSTRAINTS = 25
LOOSEST_M = 0.5  # a direction that is known less well is not held...
WOBBLE_MARGIN = 2.0  # ...nor one that only the errors of the normals hold, as along flat ground
LEAST_AGREEMENT = 0.5  # with fewer of the returns on their landmarks, the match is a wrong one
SHARED_ERRORS = np.repeat([0.001, 0.02, 0.01, 0.2], 3)  # rad, m, rad/s, m/s
_IDENTITY: Floats = np.eye(12)


class Fit(NamedTuple):
    """The least squares problem at its solution: `information @ errors = evidence`."""

    information: Floats  # (12, 12)
    evidence: Floats
    errors: Floats  # with the prior
    held: Floats  # the projection onto the errors that the landmarks hold
    agrees: bool
    recognised: Mask  # for every return: whether it fell among the landmarks


def fit(landmarks: Landmarks, offsets: Floats, ago: Floats, origin: Floats, prior: Floats) -> Fit | None:
    """`offsets` are returns as the guess places them around `origin`, and `prior` is its information."""
    errors: Floats = np.zeros(12)
    placed, held = offsets, _IDENTITY
    for search in range(MAX_SEARCHES):
        constraints = landmarks.constraints(placed + origin[:, None])
        if len(constraints.returns) < LEAST_CONSTRAINTS:
            return None
        J, lever_m = _jacobian(constraints, placed, ago)
        start, distances, noise = errors, constraints.distances, constraints.variances
        misses = start.dot(J) - distances  # as if at the guess
        for kernel_m in KERNELS_M[-1:] if search else KERNELS_M:
            weights = 1 / (noise * np.square(1 + np.square(distances) / (kernel_m**2 + 12 * noise)))
            weighted = J * weights
            information, evidence = weighted.dot(J.T), weighted.dot(misses)
            if held is _IDENTITY:
                held = _held(information, lever_m, WOBBLE_MARGIN * weights.dot(constraints.wobbles))
            information, evidence = held.T.dot(information).dot(held), evidence.dot(held)
            errors = solve(prior + information, evidence)
            distances = errors.dot(J) - misses
        step = (errors - start).tolist()
        if math.hypot(*step[:3]) * lever_m + math.hypot(*step[3:6]) < SETTLED_M:
            break
        placed = corrected(offsets, ago, errors)
    # All the returns share the errors of the landmarks, so no number of them makes a fit better than those.
    shared = inverse(_IDENTITY + information * SHARED_ERRORS**2)
    information, evidence = shared.dot(information), shared.dot(evidence)
    errors = solve(prior + information, evidence)
    agrees = bool(np.count_nonzero(np.square(distances) < 6 * noise) > LEAST_AGREEMENT * len(noise))
    return Fit(information, evidence, errors, held, agrees, constraints.recognised)


def corrected(offsets: Floats, ago: Floats, errors: Floats) -> Floats:
    drift = cross_matrices(errors[6:9]).dot(offsets) + errors[9:, None]
    return np.asarray(from_vector(errors[:3]).dot(offsets) + errors[3:6, None] + drift * ago)


def _jacobian(constraints: Constraints, offsets: Floats, ago: Floats) -> tuple[Floats, float]:
    """How each distance changes with each error, shaped (12, n), and the returns' typical range."""
    arms, J = offsets.take(constraints.returns, axis=1), np.empty((12, len(constraints.returns)))
    (x, y, z), (nx, ny, nz) = arms, constraints.normals
    J[0], J[1], J[2], J[3:6] = y * nz - z * ny, z * nx - x * nz, x * ny - y * nx, constraints.normals
    np.multiply(J[:6], ago.take(constraints.returns), out=J[6:])
    return J, math.sqrt(np.vdot(arms, arms) / len(x))


def _held(information: Floats, lever_m: float, spurious: float) -> Floats:
    """The projection onto the turns and shifts that the landmarks hold, and onto their rates."""
    scale = np.array([1 / lever_m] * 3 + [1.0] * 3)  # a turn counts by how far it moves a return
    strengths, directions = eigen(information[:6, :6] * scale * scale[:, None])
    directions = directions[:, strengths > LOOSEST_M**-2 + spurious]
    held = np.zeros((12, 12))
    held[:6, :6] = held[6:, 6:] = (scale[:, None] * directions) @ (directions.T / scale)
    return held
