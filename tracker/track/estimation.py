"""Moves the tracks on to each frame, and corrects them by the detections that they own."""

import numpy as np

from tracker.compiled import Integers, Matrix, Vector, kernel, kernel_helper
from tracker.config import Filter, TrackerConfig
from tracker.data import Floats
from tracker.detect.background import Grids
from tracker.detect.detector import Detections
from tracker.ego.motion import Motion
from tracker.track import imm
from tracker.track.association import Claims, is_vague
from tracker.track.evidence import add_evidence, note_travel, restart_evidence
from tracker.track.initiation import START_LOGIT
from tracker.track.size import learn_sizes, measurement_noise
from tracker.track.state import TrackRecord, Tracks

ADRIFT_M = 3.0  # a track that is known this poorly may find anything
BLIND_WALKS = (0.04**2, 0.1**2)  # of an observer whose turns are unmeasured, in a second: rad², (rad/s)²


def predict(tracks: Tracks, motion: Motion, now: float, dt: float, config: TrackerConfig) -> Tracks:
    """Those that are not yet forgotten, at the new time."""
    remembered = now - tracks["updated_s"] < config.tracks.forget_s
    if not remembered.all():
        tracks = tracks.compress(remembered)
    if not len(tracks):
        return tracks
    _follow_the_local_frame(tracks, motion)
    imm.predict(tracks, imm.motion_model(round(dt, 4), config.filter.jerk_density), config.filter.adapt)
    if motion.blind:
        squared_ranges = np.square(tracks["position"] - motion.position).sum(axis=1)
        for state, walk in enumerate(BLIND_WALKS):
            tracks["P"][..., state, state] += walk * dt * squared_ranges[:, None, None]
    imm.combine(tracks)
    return tracks


def update(
    tracks: Tracks,
    claims: Claims,
    detections: Detections,
    grids: Grids,
    motion: Motion,
    now: float,
    settings: Filter,
) -> None:
    """With the centroid of each track's returns, at their mean time."""
    if len(claims.rows):
        returns = claims.returns.sum(axis=1)
        shares = claims.returns / returns[:, None]
        seen = _means(detections, shares, returns)
        R = measurement_noise(tracks["size_m2"].take(claims.rows, 0), returns, settings)
        surprises = correct(tracks, claims.rows, seen, R, settings.adapt)
        imm.combine(tracks)
        learn_sizes(tracks, claims.rows, shares, detections, seen)
        add_evidence(tracks, claims.rows, seen, surprises, grids, motion.position, now)
    note_travel(tracks, motion.slide_m_s, now)


def _follow_the_local_frame(tracks: Tracks, motion: Motion) -> None:
    """When that is put right, it changes about the observer. Each axis keeps its own uncertainty."""
    if motion.turn_step is not None:
        x = tracks["x"]
        positions = x[..., 0]
        positions -= motion.position
        x[:] = motion.turn_step @ x
        positions += motion.position
        tracks["found_at"] = positions[:, 0]
    if motion.velocity_step is not None:
        velocities = tracks["x"][..., 1]
        velocities += motion.velocity_step


def _means(detections: Detections, shares: Floats, returns: Floats) -> Detections:
    """One detection for each row of shares."""
    return Detections(
        positions=shares.dot(detections.positions),
        time_offsets_s=shares.dot(detections.time_offsets_s),
        returns=returns,
        spreads=shares.dot(detections.spreads),
        sizes=shares.dot(detections.sizes),
        logits=shares.dot(detections.logits),
        appearances=shares.dot(detections.appearances),
        may_start=np.zeros(len(returns), bool),
    )


@kernel_helper
def _may_have_passed_on(track: TrackRecord, logit: float) -> bool:
    """To another thing. What looks like an aircraft and has long been there has a track of its own."""
    return is_vague(track) and (logit < START_LOGIT or track.position_variance[0] > ADRIFT_M**2)


@kernel
def correct(tracks: Tracks, rows: Integers, seen: Detections, R: Matrix, adapt: bool) -> Vector:
    """The filter's update, for the tracks in `rows`. Gives the surprise of each."""
    surprises = np.zeros(len(rows))
    for claim, row in enumerate(rows):
        track, z = tracks[row], seen.positions[claim]
        if _may_have_passed_on(track, seen.logits[claim]):
            restart_evidence(track, z)
        surprises[claim] = imm.correct(track, z, seen.time_offsets_s[claim], R[claim], adapt)
    return surprises
