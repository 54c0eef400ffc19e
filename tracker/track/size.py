"""An aircraft's size, which is the variance of its returns: how it is learned, and the R that follows."""

import numpy as np

from tracker.compiled import Integers, Matrix, kernel, kernel_helper
from tracker.config import Filter
from tracker.data import Floats
from tracker.detect.detector import SIZE_LIMITS_M2, Detections
from tracker.track.imm import CRUISE_M_S
from tracker.track.state import TrackRecord, Tracks, speed_of

USUAL_SIZE_M2 = (0.17**2, 0.08**2)  # of a 550-class drone
SHARED_ERROR = 0.27  # of a size: returns in one sweep lie on a few scan lines, so it does not average out


def measurement_noise(sizes: Floats, returns: Floats, settings: Filter) -> Floats:
    """R for the centroid of so many returns: level, vertical."""
    single = sizes if settings.adapt else np.array(USUAL_SIZE_M2)
    share = SHARED_ERROR + (1 - SHARED_ERROR) / returns
    return np.asarray(single * (settings.scatter_scale**2 * share)[:, None])


@kernel_helper
def leeway_of(track: TrackRecord) -> float:
    """A fast aircraft may be a wide aeroplane in a steep bank, and others keep their distance from it."""
    return min(max(0.03 * (speed_of(track) - CRUISE_M_S), 0.0), 0.36) ** 2


@kernel_helper
def extent_of(track: TrackRecord, axis: int) -> float:
    """The variance of the returns that may be its own."""
    return float(track.size_m2[axis // 2] + leeway_of(track))


@kernel_helper
def residual_of(track: TrackRecord, detections: Detections, row: int, axis: int) -> float:
    """From the track to a detection, at that detection's time."""
    then = track.position[axis] + track.velocity[axis] * detections.time_offsets_s[row]
    return float(detections.positions[row, axis] - then)


@kernel_helper
def variance_at(track: TrackRecord, time_offset_s: float, axis: int) -> float:
    """Of its position at that time."""
    drift = 2 * track.cross_covariance[axis] + time_offset_s * track.velocity_variance[axis]
    return float(track.position_variance[axis] + time_offset_s * drift)


@kernel
def learn_sizes(
    tracks: Tracks, rows: Integers, shares: Matrix, detections: Detections, seen: Detections
) -> None:
    """The paper's rule for R: the residuals' square, plus the posterior variance of the position.

    The tracks in `rows` own the `shares` of the detections, whose means are `seen`.
    """
    for claim, row in enumerate(rows):
        track, returns = tracks[row], seen.returns[claim]
        weight = min(returns, 6)  # or a near aircraft's size would be that of its last sweep
        track.size_weight = min(track.size_weight + weight + 1, 60)
        for pair, axes in enumerate((range(2), range(2, 3))):
            scatter = seen.spreads[claim, pair]
            for axis in axes:
                scatter += variance_at(track, seen.time_offsets_s[claim], axis) / returns / len(axes)
                for each in range(len(detections.logits)):
                    scatter += (
                        shares[claim, each] * residual_of(track, detections, each, axis) ** 2 / len(axes)
                    )
            guess = seen.sizes[claim, pair]  # the network's, which weighs as one return
            scatter = min(scatter, 2.5 * (guess + leeway_of(track)))  # or it would take in its neighbours
            size = track.size_m2[pair]
            size += (weight * (scatter - size) + guess - size) / track.size_weight
            track.size_m2[pair] = min(max(size, SIZE_LIMITS_M2[0]), SIZE_LIMITS_M2[1])
