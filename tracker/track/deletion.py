"""Which tracks end: tentative ones that are given up, those that have left the region, and duplicates."""

import numpy as np

from tracker.compiled import Flags, Vector, borrowing_helper, kernel
from tracker.config import Region
from tracker.data import SWEEP_S, Mask
from tracker.detect.returns import Cylinder, cylinder_of, is_inside
from tracker.ego.motion import Motion
from tracker.track.size import USUAL_SIZE_M2, extent_of
from tracker.track.state import TrackRecord, Tracks

TENTATIVE_S, LOST_M = 1.3, 5.0  # a track with no id ends after so long with no return, or at this doubt
SAME_GATE, SAME_M_S = 7.0, 2.0  # two tracks this close, in squared sigmas of size and in velocity, are one


def ended(tracks: Tracks, motion: Motion, now: float, roi: Region) -> Mask:
    """A confirmed track that fades is kept for `tracks.forget_s`, since its aircraft may yet come back."""
    return _ended(tracks, motion.position, cylinder_of(roi, margin_m=1.0), now)


@borrowing_helper
def _is_given_up(track: TrackRecord, now: float) -> bool:
    return not track.id and (now - track.updated_s > TENTATIVE_S or track.position_variance[0] > LOST_M**2)


@borrowing_helper
def _is_seen_outside(track: TrackRecord, observer: Vector, region: Cylinder) -> bool:
    x, y, z = track.position[0], track.position[1], track.position[2]
    return track.returns > 0 and not is_inside(region, x - observer[0], y - observer[1], z - observer[2])


@borrowing_helper
def _fly_as_one(track: TrackRecord, other: TrackRecord) -> bool:
    distance = squared_speed = 0.0
    for axis in range(3):
        extent = max(extent_of(track, axis), extent_of(other, axis)) + USUAL_SIZE_M2[1]
        distance += (track.position[axis] - other.position[axis]) ** 2 / extent
        if distance >= SAME_GATE:
            return False
        squared_speed += (track.velocity[axis] - other.velocity[axis]) ** 2
    return bool(squared_speed < SAME_M_S**2 + 2 * (track.velocity_variance[0] + other.velocity_variance[0]))


@borrowing_helper
def _is_duplicate(tracks: Tracks, row: int, now: float) -> bool:
    """Whether it flies along with a senior one, on the same airframe. A lost track is spared for its id."""
    track, lately = tracks[row], now - 5 * SWEEP_S
    if track.id and track.updated_s <= lately:
        return False
    for other_row in range(len(tracks)):
        other = tracks[other_row]
        is_senior = 0 < other.id < track.id if track.id else other.id > 0 or other_row < row
        if is_senior and other.updated_s > lately and _fly_as_one(track, other):
            return True
    return False


@kernel
def _ended(tracks: Tracks, observer: Vector, region: Cylinder, now: float) -> Flags:
    ends = np.empty(len(tracks), np.bool_)
    for row, track in enumerate(tracks):
        gone = _is_given_up(track, now) or _is_seen_outside(track, observer, region)
        ends[row] = gone or _is_duplicate(tracks, row, now)
    return ends
