"""Starts tentative tracks, on the likeliest detections that no track has claimed."""

import numpy as np

from tracker.compiled import Integers, Matrix, Vector, kernel
from tracker.config import TrackerConfig
from tracker.data import SWEEP_S, Mask
from tracker.detect.detector import Detections
from tracker.ego.motion import Motion
from tracker.track import imm
from tracker.track.association import CLEAR_GATE
from tracker.track.evidence import start_evidence
from tracker.track.size import measurement_noise
from tracker.track.state import LIKELY, TRACK, Tracks

START_LOGIT = -2.5


def with_new_tracks(
    tracks: Tracks, detections: Detections, unclaimed: Mask, motion: Motion, now: float, config: TrackerConfig
) -> Tracks:
    free = (unclaimed & detections.may_start & (detections.logits > START_LOGIT)).nonzero()[0]
    if not len(free):
        return tracks
    rows = _one_for_each_aircraft(detections, free[(-detections.logits[free]).argsort()])
    tracks = _with_room_for(len(rows), tracks, now, config.tracks.max_tracks)
    rows = rows[: config.tracks.max_tracks - len(tracks)]

    joined = np.zeros(len(tracks) + len(rows), TRACK)
    joined[: len(tracks)] = tracks
    R = measurement_noise(detections.sizes, detections.returns, config.filter)
    _start(joined[len(tracks) :], detections, rows, R, motion.position, now, config.filter.adapt)
    imm.combine(joined)
    return joined


def _with_room_for(count: int, tracks: Tracks, now: float, max_tracks: int) -> Tracks:
    """The least likely tracks make way, but not the newest, which have had no chance yet."""
    excess = len(tracks) + count - max_tracks
    if excess <= 0:
        return tracks
    worth = tracks["confidence"] + (now - tracks["born_s"] < 3 * SWEEP_S) + (tracks["id"] > 0) * LIKELY / 2
    ranks = worth.argsort().argsort()
    return tracks.compress((ranks >= excess) | (worth > LIKELY))


@kernel
def _one_for_each_aircraft(detections: Detections, likeliest_first: Integers) -> Integers:
    chosen, count = np.empty(len(likeliest_first), np.int64), 0
    for row in likeliest_first:
        is_clear = True
        for other in chosen[:count]:
            distance = 0.0
            for axis in range(3):
                gap = detections.positions[row, axis] - detections.positions[other, axis]
                distance += gap**2 / (2 * detections.sizes[other, axis // 2])
            is_clear &= distance >= CLEAR_GATE
        if is_clear:
            chosen[count] = row
            count += 1
    return chosen[:count]


@kernel
def _start(
    blank: Tracks,
    detections: Detections,
    rows: Integers,
    R: Matrix,
    observer: Vector,
    now: float,
    adapt: bool,
) -> None:
    for number, row in enumerate(rows):
        track, time_offset_s = blank[number], detections.time_offsets_s[row]
        track.born_s = track.updated_s = now + time_offset_s
        track.size_m2[0], track.size_m2[1] = detections.sizes[row, 0], detections.sizes[row, 1]
        track.size_weight = 4
        imm.start(track, detections.positions[row], time_offset_s, R[row], adapt)
        start_evidence(track, detections, row, observer)
