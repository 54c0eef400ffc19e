"""Finds a velocity and a rate of yaw that are too far from the guess for registration to reach.

Each return of one sweep is paired with each at its height in a later one, and the pair votes for the motion
that would make them one point. Scenery piles its votes on the true motion.
"""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, Matrix, Vector, kernel
from tracker.data import Floats
from tracker.ego.plane_map import UPRIGHT
from tracker.ego.registration import LEAST_SCENERY_M2

BINS, YAW_BIN_RAD_S = 32, 0.15  # to each side of the guess; those of a velocity are 1 m/s wide
SAME_M = 0.25  # in height, and for a turn in range too
CLEAR_LEAD = 2.0  # over the guess, in votes
IN_REACH_M_S, IN_REACH_RAD_S = 3.0, 0.7  # registration finds a smaller error, and better
_SPEEDS = np.hypot(*np.mgrid[-BINS : BINS + 1, -BINS : BINS + 1])


class Voters(NamedTuple):
    """Returns as the guess places them."""

    places: Matrix
    times: Vector
    areas_m2: Vector
    origin: Vector  # the observer, at the sweep's end
    time: float


class Found(NamedTuple):
    yaw_rad_s: float  # on top of the guess's
    velocity: Floats


def search(earlier: Voters, later: Voters, knows_turn: bool) -> Found | None:
    """None unless another motion than the guess clearly explains the two sweeps better."""
    spreads, axes = np.linalg.eigh(np.cov(later.places.T))
    if spreads[0] < 1 and abs(axes[2, 0]) > UPRIGHT:  # only the ground, which a leaning body takes to be high
        return None
    old, new = _pairs(earlier, later)
    seconds = np.maximum(later.times[new] - earlier.times[old], 1e-3)
    # Level places and velocities are complex numbers here, so that a turn is a product.
    before, after = ((each.places - later.origin)[:, :2] @ [1, 1j] for each in (earlier, later))

    def velocities(yaw_rad_s: float) -> Floats:
        first = before * np.exp(1j * yaw_rad_s * (earlier.times - later.time))
        second = after * np.exp(1j * yaw_rad_s * (later.times - later.time))
        return np.asarray((first[old] - second[new]) / seconds)

    yaws = [0.0]
    if not knows_turn:
        alike = np.abs(np.abs(before)[old] - np.abs(after)[new]) < SAME_M
        rates = np.angle(before[old[alike]] * after[new[alike]].conj()) / seconds[alike]
        yaws.append((_tally(rates / YAW_BIN_RAD_S, 0 * rates)[:, BINS].argmax() - BINS) * YAW_BIN_RAD_S)
    ballots = [velocities(yaw) for yaw in yaws]
    votes = np.array([_tally(each.real, each.imag) for each in ballots])
    if votes.max() < CLEAR_LEAD * votes[0, BINS, BINS] + 5:
        return None
    # Along a wall all velocities do about as well, so the smallest correction wins.
    which, x, y = np.unravel_index(
        np.where(votes > 0.75 * votes.max(), _SPEEDS, np.inf).argmin(), votes.shape
    )
    if _SPEEDS[x, y] < IN_REACH_M_S and abs(yaws[which]) < IN_REACH_RAD_S:
        return None
    supporters = np.unique(new[np.abs(ballots[which] - complex(x - BINS, y - BINS)) < 2])
    if later.areas_m2[supporters].sum() < LEAST_SCENERY_M2:  # they may be aircraft
        return None
    guess = (later.origin - earlier.origin) / (later.time - earlier.time)
    return Found(yaws[which], guess + np.array([x - BINS, y - BINS, 0.0]))


@kernel
def _pairs(earlier: Voters, later: Voters) -> tuple[Integers, Integers]:
    """Those at one height, among at most 500 returns of each sweep."""
    olds, news = np.empty(50_000, np.int64), np.empty(50_000, np.int64)
    before, after, count = earlier.places, later.places, 0
    for new in range(0, len(after), len(after) // 500 + 1):
        for old in range(0, len(before), len(before) // 500 + 1):
            if abs(after[new, 2] - before[old, 2]) < SAME_M and count < len(olds):
                olds[count], news[count] = old, new
                count += 1
    return olds[:count], news[:count]


@kernel
def _tally(xs: Vector, ys: Vector) -> Matrix:
    """Each vote also counts for the bins around its own."""
    votes = np.zeros((2 * BINS + 1, 2 * BINS + 1))
    for row in range(min(len(xs), len(ys))):
        if abs(xs[row]) < BINS - 1 and abs(ys[row]) < BINS - 1:
            x, y = round(xs[row]) + BINS, round(ys[row]) + BINS
            for dx in range(-1, 2):
                for dy in range(-1, 2):
                    votes[x + dx, y + dy] += (2 - abs(dx)) * (2 - abs(dy)) / 4
    return votes
