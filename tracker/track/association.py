"""Which detections belong to which track.

One global assignment gives each track at most one detection, which keeps close neighbours apart. That *seed*
says where the aircraft is, and the track then owns all others within the aircraft's size of there.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tracker.compiled import Flags, Integers, Matrix, kernel, kernel_helper
from tracker.data import Floats, Indices, Mask
from tracker.detect.detector import Detections
from tracker.track.size import extent_of, residual_of, variance_at
from tracker.track.state import TrackRecord, Tracks

CLAIM_LOGIT = 4.0  # that a detection is a track's, for a unit of likelihood and even odds of an aircraft
SURE_LOGIT = 4.0  # beyond this, a detection's logit says no more of whose it is
TENTATIVE_LOGIT = -3.0  # the handicap of a track that has no id
OWN_LOGIT = -4.0  # the least for a detection beside its seed
OWN_GATE, CLEAR_GATE = 11.0, 22.0  # squared sigmas: a track's own, and far enough to be another aircraft
VAGUE_M = 1.5  # a track that is known this poorly may well take another thing


class Claims(NamedTuple):
    rows: Indices  # the tracks that were seen
    returns: Floats  # (one of those, detection): the returns that it owns
    unclaimed: Mask  # the detections that are clear of all of them


def associate(tracks: Tracks, detections: Detections) -> Claims:
    logits, misfits = _fits(tracks, detections)
    rows, seeds = linear_sum_assignment(logits, maximize=True)
    paired = logits[rows, seeds] > 0
    rows, seeds = rows[paired], seeds[paired]

    distances, seeded_misfits = _fits_once_seeded(tracks, rows, seeds, detections)
    kept = _not_outbid(seeds, misfits[rows, seeds], seeded_misfits)
    if not kept.all():
        rows, seeds, distances, seeded_misfits = (
            rows[kept],
            seeds[kept],
            distances[kept],
            seeded_misfits[kept],
        )
    return Claims(rows, *_share_out(seeds, distances, seeded_misfits, detections))


@kernel_helper
def is_vague(track: TrackRecord) -> bool:
    return bool(track.position_variance[0] > VAGUE_M**2)


@kernel
def _fits(tracks: Tracks, detections: Detections) -> tuple[Matrix, Matrix]:
    """For each track and detection: the logit of a pair, if it is positive, and -2 log likelihood."""
    logits = np.zeros((len(tracks), len(detections.logits)))
    misfits = np.zeros((len(tracks), len(detections.logits)))
    for row, track in enumerate(tracks):
        handicap = 0 if track.id else TENTATIVE_LOGIT
        extents = extent_of(track, 0), extent_of(track, 1), extent_of(track, 2)
        for each in range(len(detections.logits)):
            distance, volume = 0.0, 1.0
            for axis in range(3):
                S = variance_at(track, detections.time_offsets_s[each], axis) + extents[axis]
                distance += residual_of(track, detections, each, axis) ** 2 / S
                volume *= S
            misfits[row, each] = distance + math.log(volume) - 2 * handicap
            logit = CLAIM_LOGIT + min(detections.logits[each], SURE_LOGIT) - misfits[row, each] / 2
            if logit > 0 and (detections.may_start[each] or not is_vague(track)):
                logits[row, each] = logit
    return logits, misfits


@kernel
def _fits_once_seeded(
    tracks: Tracks, rows: Integers, seeds: Integers, detections: Detections
) -> tuple[Matrix, Matrix]:
    """With each track moved to where its seed puts it: squared distances in sigmas, and -2 log likelihood."""
    distances = np.zeros((len(rows), len(detections.logits)))
    misfits = np.zeros((len(rows), len(detections.logits)))
    for claim, seed in enumerate(seeds):
        track, seed_time_s = tracks[rows[claim]], detections.time_offsets_s[seed]
        for each in range(len(detections.logits)):
            apart_s, volume = detections.time_offsets_s[each] - seed_time_s, 1.0
            for axis in range(3):
                variance, extent = variance_at(track, seed_time_s, axis), extent_of(track, axis)
                gain = variance / (variance + extent)
                moved = gain * residual_of(track, detections, seed, axis)
                S = extent * (1 + gain) + track.velocity_variance[axis] * apart_s**2
                distances[claim, each] += (residual_of(track, detections, each, axis) - moved) ** 2 / S
                volume *= S
            misfits[claim, each] = distances[claim, each] + math.log(volume)
    return distances, misfits


def _not_outbid(seeds: Indices, seed_misfits: Floats, seeded_misfits: Floats) -> Mask:
    """A seed that fits a surer track better is a second patch of that aircraft."""
    offers = np.maximum(seeded_misfits.take(seeds, 1), seed_misfits[:, None])
    return np.asarray((offers >= seed_misfits).all(axis=0))


@kernel
def _share_out(
    seeds: Integers, distances: Matrix, misfits: Matrix, detections: Detections
) -> tuple[Matrix, Flags]:
    """Each detection goes to the track that it is the seed of, or else to that which it fits best."""
    returns = np.zeros((len(seeds), len(detections.logits)))
    unclaimed = np.empty(len(detections.logits), np.bool_)
    for each in range(len(detections.logits)):
        best, is_seed, is_clear = 0, False, True
        for claim, seed in enumerate(seeds):
            if seed == each or (not is_seed and misfits[claim, each] < misfits[best, each]):
                best, is_seed = claim, seed == each
            is_clear &= distances[claim, each] >= CLEAR_GATE
        is_near = not is_clear and distances[best, each] < OWN_GATE
        if is_seed or (is_near and detections.logits[each] > OWN_LOGIT):
            returns[best, each] = detections.returns[each]
        unclaimed[each] = is_clear and not is_seed
    return returns, unclaimed
