"""Which patches belong to which track.

One global assignment gives each track at most one patch, which keeps close neighbours apart. That seed
says where the aircraft is, and the track then owns all others within the aircraft's size of there.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tracker.data import Floats, Indices, Mask
from tracker.default.detector import Detections
from tracker.default.kalman import AXES

CLAIM_ODDS = 4.0  # as logarithms: that a patch is a track's, for a unit of likelihood and even odds
SURE_ODDS = 4.0  # beyond this, the detector's odds say no more of whose a patch is
TENTATIVE_ODDS = -3.0
OWN_GATE, CLEAR_GATE = 11.0, 22.0  # squared sigmas: a track's own, and far enough to be another aircraft
OWN_ODDS = -4.0
VAGUE_M, LOST_M = 1.5, 5.0  # known this poorly, a track may take another thing; and then would soon do so


class Claims(NamedTuple):
    """What some tracks have seen."""

    rows: Indices
    shares: Floats  # (track, patch): the returns that it owns
    unclaimed: Mask  # patches clear of all of them


def associate(x: Floats, P: Floats, sizes: Floats, confirmed: Mask, found: Detections) -> Claims:
    """Arrays below are shaped (track, patch, axis)."""
    ago, extents = found.ago[:, None], sizes[:, None, AXES]
    variances = P.diagonal(axis1=1, axis2=2)[:, None]
    placed, paced = variances[..., :3], variances[..., 3:6]
    misses = found.positions - x[:, None, :3] - x[:, None, 3:6] * ago
    doubts = placed + ago * (2 * P.diagonal(3, 1, 2)[:, None, :3] + ago * paced)
    S = doubts + extents
    distances = (misses * misses / S).sum(axis=2)

    misfits = distances + np.log(S.prod(axis=2)) - 2 * TENTATIVE_ODDS * ~confirmed[:, None]
    odds = CLAIM_ODDS + np.minimum(found.odds, SURE_ODDS) - misfits / 2
    odds[(placed[..., 0] > np.where(found.may_start, LOST_M, VAGUE_M) ** 2) | (odds < 0)] = 0
    rows, seeds = linear_sum_assignment(odds, maximize=True)
    chosen = odds[rows, seeds] > 0
    rows, seeds = rows[chosen], seeds[chosen]
    if not len(rows):
        return Claims(rows, np.empty((0, len(ago))), np.ones(len(ago), bool))

    # The same again, with each track moved to where its seed puts it.
    seed_misfits, gains = misfits[rows, seeds], (doubts[rows, seeds] / S[rows, seeds])[:, None]
    misses = misses[rows] - gains * misses[rows, seeds][:, None]
    S = extents[rows] * (1 + gains) + paced[rows] * np.square(ago - ago[seeds][:, None])
    distances = (misses * misses / S).sum(axis=2)
    misfits = distances + np.log(S.prod(axis=2))

    # A seed that fits a surer track better is a second patch of that aircraft.
    kept = ~(np.maximum(misfits[:, seeds], seed_misfits[:, None]) < seed_misfits).any(axis=0)
    rows, seeds, distances = rows[kept], seeds[kept], distances[kept]
    owners = misfits[kept].argmin(axis=0)
    owners[seeds] = each = np.arange(len(rows))
    owned = (owners == each[:, None]) & (distances < OWN_GATE) & (found.odds > OWN_ODDS)
    owned[each, seeds] = True
    return Claims(rows, owned * found.returns, ~(owned | (distances < CLEAR_GATE)).any(axis=0))
