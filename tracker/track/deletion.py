"""Which tracks end: those that have left, those that are refuted or given up, and duplicates."""

import numpy as np

from tracker.compiled import Flags, Vector, kernel, kernel_helper
from tracker.config import Region
from tracker.data import Floats, Mask
from tracker.detect.returns import SWEEP_S, Cylinder, cylinder_of, is_inside
from tracker.ego.motion import Motion
from tracker.track.association import LOST_M
from tracker.track.size import USUAL_SIZE_M2, extent_of
from tracker.track.state import Signs, TrackRecord, Tracks

HOPELESS = 0.02  # a confidence
REFUTING_LOGIT = -2.5  # of a track's patches on the whole: the corner of a van moves as an aircraft does
TENTATIVE_S = 1.3  # with no return
SAME_GATE, SAME_M_S = 7.0, 2.0  # two tracks this close, in squared sigmas of size and in velocity, are one


def usual_logits(tracks: Tracks) -> Floats:
    return tracks["usual_signs"][..., Signs._fields.index("logit")]


def ended(tracks: Tracks, motion: Motion, now: float, roi: Region) -> Mask:
    # Only its returns refute a confirmed track. One that fades for want of them may yet come back.
    refuted = usual_logits(tracks) < REFUTING_LOGIT
    patience_s = np.where(tracks["confidence"] < HOPELESS, 4 * SWEEP_S, TENTATIVE_S)
    given_up = (now - tracks["updated_s"] > patience_s) | (tracks["position_variance"][:, 0] > LOST_M**2)
    left = _seen_outside(tracks, motion.position, cylinder_of(roi, margin_m=1.0))
    return np.where(tracks["id"] > 0, refuted, given_up) | left | _duplicates(tracks, now)


@kernel
def _seen_outside(tracks: Tracks, observer: Vector, region: Cylinder) -> Flags:
    outside = np.empty(len(tracks), np.bool_)
    for row, track in enumerate(tracks):
        x, y, z = track.position[0], track.position[1], track.position[2]
        inside = is_inside(region, x - observer[0], y - observer[1], z - observer[2])
        outside[row] = track.returns > 0 and not inside
    return outside


@kernel_helper
def _fly_as_one(track: TrackRecord, other: TrackRecord) -> bool:
    distance = squared_speed = 0.0
    for axis in range(3):
        extent = max(extent_of(track, axis), extent_of(other, axis)) + USUAL_SIZE_M2[1]
        distance += (track.position[axis] - other.position[axis]) ** 2 / extent
        if distance >= SAME_GATE:
            return False
        squared_speed += (track.velocity[axis] - other.velocity[axis]) ** 2
    return bool(squared_speed < SAME_M_S**2 + 2 * (track.velocity_variance[0] + other.velocity_variance[0]))


@kernel
def _duplicates(tracks: Tracks, now: float) -> Flags:
    """Those that fly along with a senior one, on the same airframe. A lost track is spared for its id."""
    duplicate, lately = np.empty(len(tracks), np.bool_), now - 5 * SWEEP_S
    for row, track in enumerate(tracks):
        duplicate[row] = False
        if track.id and track.updated_s <= lately:
            continue
        for other_row, other in enumerate(tracks):
            is_senior = 0 < other.id < track.id if track.id else other.id > 0 or other_row < row
            if is_senior and other.updated_s > lately and _fly_as_one(track, other):
                duplicate[row] = True
    return duplicate
