"""The filter's measurement: where a member should see the others, and how far its sightings are off."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrices, Matrix, Vector, kernel, kernel_helper
from tracker.data import Floats
from tracker.team.hearing import SightingRows
from tracker.team.members import DELAY, ERRORS, POSITION, TURN, VELOCITY, Covariance, Members, put_cross

UNHEARD_M_S2 = 2.0  # how a drone may have accelerated since its last report
LEAST_SIGMA = 0.07  # of a sighting, in m or m/s, whatever it claims
SEEN = 9  # a view is of position, velocity and turn, which begin where those errors do


class View(NamedTuple):
    """Each member less the observer, in the observer's axes and at the time of its last report."""

    states: Floats  # position and velocity
    covariances: Floats
    jacobians: Floats  # by the errors of that member, and then by the observer's
    unheard_m: Floats  # the standard deviation that is not in the filter


@kernel
def view_from(
    members: Members, P: Covariance, index: int, to_axes: Matrix
) -> tuple[Matrix, Matrices, Matrices, Vector]:
    """`to_axes` turns the filter's axes into those that are wanted."""
    count, observer = len(members), members[index]
    states, covariances = np.zeros((count, 6)), np.zeros((count, SEEN, SEEN))
    jacobians, unheard_m = np.zeros((count, SEEN, 2 * ERRORS)), np.zeros(count)
    H, relative, HP = np.zeros((SEEN, 2 * ERRORS)), np.zeros(6), np.zeros(2 * ERRORS)
    for other, member in enumerate(members):
        ahead_s = (observer.time - observer.delay_s) - (member.time - member.delay_s)
        for axis in range(3):
            relative[POSITION + axis] = (
                member.position[axis] + member.velocity[axis] * ahead_s - observer.position[axis]
            )
            relative[VELOCITY + axis] = member.velocity[axis] - observer.velocity[axis]
            H[POSITION + axis, VELOCITY + axis] = ahead_s
            H[POSITION + axis, DELAY], H[POSITION + axis, ERRORS + DELAY] = (
                member.velocity[axis],
                -member.velocity[axis],
            )
        for row in range(SEEN):
            H[row, row], H[row, ERRORS + row] = 1, -1
        for part in POSITION, VELOCITY:
            put_cross(H, part, ERRORS + TURN, relative[part : part + 3], 1.0)

        J, C = jacobians[other], covariances[other]
        for row in range(SEEN):
            for k in range(3):
                share, source = to_axes[row % 3, k], row - row % 3 + k
                for column in range(2 * ERRORS):
                    J[row, column] += share * H[source, column]
                if row < 6:
                    states[other, row] += share * relative[source]
        for row in range(SEEN):
            for column in range(2 * ERRORS):
                HP[column] = 0
            for k in range(2 * ERRORS):
                if J[row, k]:
                    share, source = (
                        J[row, k],
                        (other * ERRORS + k if k < ERRORS else index * ERRORS + k - ERRORS),
                    )
                    for error in range(ERRORS):
                        HP[error] += share * P[source, other * ERRORS + error]
                        HP[ERRORS + error] += share * P[source, index * ERRORS + error]
            for second in range(row + 1):
                total = 0.0
                for k in range(2 * ERRORS):
                    total += HP[k] * J[second, k]
                C[row, second] = C[second, row] = total
        unheard_m[other] = UNHEARD_M_S2 * ahead_s**2 / 2
        for axis in range(3):
            C[POSITION + axis, POSITION + axis] += unheard_m[other] ** 2
            C[VELOCITY + axis, VELOCITY + axis] += (UNHEARD_M_S2 * ahead_s) ** 2
    return states, covariances, jacobians, unheard_m


@kernel_helper
def chi_squared(x: float, y: float, z: float, C: Matrix, variance: float) -> float:
    """Of a difference whose covariance begins C, with more variance along each axis. By LDL'."""
    xx = C[0, 0] + variance
    yx, zx = C[1, 0] / xx, C[2, 0] / xx
    yy = C[1, 1] + variance - yx * yx * xx
    zy = (C[2, 1] - zx * yx * xx) / yy
    zz = C[2, 2] + variance - zx * zx * xx - zy * zy * yy
    return float(x**2 / xx + (y - yx * x) ** 2 / yy + (z - zx * x - zy * (y - yx * x)) ** 2 / zz)


@kernel
def distances(sightings: SightingRows, states: Matrix, covariances: Matrices, part: int) -> Matrix:
    """χ² in POSITION or VELOCITY, with a row for each sighting and a column for each member."""
    result = np.empty((len(sightings), len(states)))
    for row, each in enumerate(sightings):
        seen, sigma = (each.position, each.sigma_m) if part == POSITION else (each.velocity, each.sigma_m_s)
        for other in range(len(states)):
            state, C = states[other, part:], covariances[other, part:, part:]
            result[row, other] = chi_squared(
                seen[0] - state[0], seen[1] - state[1], seen[2] - state[2], C, sigma**2 + LEAST_SIGMA**2
            )
    return result
