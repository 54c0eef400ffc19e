"""What a track has shown of itself, and the features that the track classifier reads from that.

The numbers in this file are part of the features' definitions, so a change to any needs new weights.
To add a feature, give `Amounts` or `Signs` a field, and run `make train`.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, Matrix, Vector, kernel, kernel_helper
from tracker.data import SWEEP_S, Floats
from tracker.detect.background import BRIEF, LASTING, MIDDLE, WIDE, Grids, cell_of, is_empty, root_mass
from tracker.detect.detector import Detections
from tracker.ego.motion import Motion
from tracker.networks import feature_names
from tracker.track.state import APPEARANCE, Signs, TrackRecord, Tracks, speed_of

RECENT_SWEEPS, USUAL_SWEEPS = 3.0, 15.0  # with returns, over which signs are averaged


class Amounts(NamedTuple):
    """Features that are never negative. The network reads log(1 + 4 amount)."""

    level_displacement_m: float
    vertical_displacement_m: float
    level_speed_m_s: float
    level_relative_speed_m_s: float
    level_acceleration_m_s2: float
    level_range_m: float
    vertical_speed_m_s: float
    vertical_relative_speed_m_s: float
    vertical_acceleration_m_s2: float
    vertical_range_m: float
    level_travelled_m: float
    vertical_travelled_m: float
    level_position_sigma_m: float
    vertical_position_sigma_m: float
    level_speed_sigma_m_s: float
    vertical_speed_sigma_m_s: float
    level_size_m: float
    vertical_size_m: float
    speed_significance: float
    sweeps: float
    age_s: float
    silence_s: float
    observer_anchored: float
    scenery_sigma_m: float


class Vantage(NamedTuple):
    """The observer, as the features read it."""

    position: Vector
    velocity: Vector
    anchored: float
    scenery_sigma_m: float


TRACK_FEATURES = (
    *Amounts._fields,
    *feature_names("recent", sign=Signs._fields),
    *feature_names("usual", sign=Signs._fields),
    *feature_names("mean", of=APPEARANCE),
)


@kernel_helper
def _apart(first: Floats, second: Floats) -> tuple[float, float]:
    """Level and vertical."""
    return math.sqrt((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2), abs(first[2] - second[2])


@kernel_helper
def _log_area(seen: Detections, row: int, observer: Vector) -> float:
    squared_range = 0.0
    for axis in range(3):
        squared_range += (seen.positions[row, axis] - observer[axis]) ** 2
    return math.log(seen.returns[row] * squared_range)


@kernel_helper
def start_evidence(track: TrackRecord, detections: Detections, row: int, observer: Vector) -> None:
    logit = min(max(detections.logits[row], -8.0), 8.0)
    for column, sign in enumerate((logit, 1.0, _log_area(detections, row, observer))):  # the rest stay 0
        track.recent_signs[column] = track.usual_signs[column] = sign
    for column in range(len(APPEARANCE)):
        track.appearance[column] = detections.appearances[row, column]
    for axis in range(3):
        track.found_at[axis] = detections.positions[row, axis]
    track.sweeps = 1


@kernel_helper
def restart_evidence(track: TrackRecord, position: Vector) -> None:
    """For a track that may have passed to another thing, which must not live on its past."""
    track.sweeps = min(track.sweeps, RECENT_SWEEPS)
    track.travelled_m[0] = track.travelled_m[1] = 0
    for axis in range(3):
        track.found_at[axis] = position[axis]


@kernel_helper
def _mass_on_course(track: TrackRecord, grids: Grids, observer: Vector, way: float) -> tuple[float, float]:
    """Brief and lasting, from 2 to 7 m ahead of the track, or behind it if `way` is -1."""
    brief = lasting = 0.0
    for distance_m in 2.2, 3.8, 5.4, 7.0:
        seconds = way * distance_m / math.sqrt(speed_of(track) ** 2 + 1e-9)
        x = track.position[0] + track.velocity[0] * seconds - observer[0]
        y = track.position[1] + track.velocity[1] * seconds - observer[1]
        z = track.position[2] + track.velocity[2] * seconds - observer[2]
        reached, i, j, k = cell_of(grids, WIDE, x, y, z)
        if reached:
            brief += math.log1p(root_mass(grids, WIDE, i, j, k, BRIEF)) / 4
            lasting += math.log1p(root_mass(grids, WIDE, i, j, k, LASTING)) / 4
    return brief, lasting


@kernel_helper
def _supports(track: TrackRecord, grids: Grids, observer: Vector) -> Floats:
    """The lasting mass over, beside and under the track, as in `Signs`.

    Each layer counts by its logarithm, so a faint cord through all of them outweighs one dense neighbour.
    """
    layers = np.zeros((2, 13))  # in line with it or aside; from 6 cells below to 6 above
    x, y, z = (
        track.position[0] - observer[0],
        track.position[1] - observer[1],
        track.position[2] - observer[2],
    )
    reached, i, j, k = cell_of(grids, MIDDLE, x, y, z)
    for di in range(-4, 5):
        for dj in range(-4, 5):
            if reached and di * di + dj * dj <= 18:
                aside = int(max(abs(di), abs(dj)) > 1)
                for dk in range(-6, 7):
                    if not is_empty(grids, MIDDLE, i + di, j + dj, k + dk):
                        layers[aside, dk + 6] += root_mass(grids, MIDDLE, i + di, j + dj, k + dk, LASTING)
    supports = np.zeros(5)
    for step in range(5):
        supports[0] += math.log1p(layers[0, 8 + step]) / 5
        supports[1] += math.log1p(layers[1, 8 + step]) / 5
        supports[3] += math.log1p(layers[0, step]) / 5
        supports[4] += math.log1p(layers[1, step]) / 5
    supports[2] = math.log1p(layers[1, 5] + layers[1, 6] + layers[1, 7])
    return supports


@kernel
def add_evidence(
    tracks: Tracks,
    rows: Integers,
    seen: Detections,
    surprises: Vector,
    grids: Grids,
    observer: Vector,
    now: float,
) -> None:
    """For the tracks in `rows`, each of which has `seen` the mean of its detections."""
    for claim, row in enumerate(rows):
        track, seen_s = tracks[row], now + seen.time_offsets_s[claim]
        gap = (seen_s - track.updated_s) / SWEEP_S
        share = min(max(1.5 * gap, 0.05), 1.0)  # of a sweep: closer in time, two updates are of the same one
        ahead_brief, ahead_lasting = _mass_on_course(track, grids, observer, 1.0)
        behind_brief, behind_lasting = _mass_on_course(track, grids, observer, -1.0)
        over, over_aside, beside, under, under_aside = _supports(track, grids, observer)
        signs = Signs(
            logit=min(max(seen.logits[claim], -8.0), 8.0),
            surprise=min(surprises[claim], 5.0),
            log_area=_log_area(seen, claim, observer) - math.log(share),
            ahead_brief=ahead_brief,
            ahead_lasting=ahead_lasting,
            behind_brief=behind_brief,
            behind_lasting=behind_lasting,
            log_gap=math.log(max(gap, 1.0)),
            over=over,
            over_aside=over_aside,
            beside=beside,
            under=under,
            under_aside=under_aside,
        )
        track.sweeps += share
        track.updated_s = max(track.updated_s, seen_s)
        track.returns += seen.returns[claim]
        recent, usual, appearance = track.recent_signs, track.usual_signs, track.appearance
        for column, sign in enumerate(signs):
            recent[column] += (sign - recent[column]) * share / min(track.sweeps, RECENT_SWEEPS)
            usual[column] += (sign - usual[column]) * share / min(track.sweeps, USUAL_SWEEPS)
        for column, value in enumerate(seen.appearances[claim]):
            appearance[column] += (value - appearance[column]) * share / min(track.sweeps, USUAL_SWEEPS / 2)


@kernel
def note_travel(tracks: Tracks, slide_m_s: float, now: float) -> None:
    """Beyond what the local frame may have slid. Not for a track that has long coasted, which is a guess."""
    for track in tracks:
        if now - track.updated_s < 2 * SWEEP_S:
            slid_m = slide_m_s * max(now - track.born_s, SWEEP_S)
            for pair, distance_m in enumerate(_apart(track.position, track.found_at)):
                track.travelled_m[pair] = max(track.travelled_m[pair], distance_m - slid_m)


@kernel_helper
def _amounts_of(track: TrackRecord, observer: Vantage, now: float) -> Amounts:
    farthest_m, oldest_s = 12.0, 5.0  # training has few tracks beyond these
    displacement = _apart(track.position, track.found_at)
    ranges = _apart(track.position, observer.position)
    relative_speed = _apart(track.velocity, observer.velocity)
    level_speed = math.hypot(track.velocity[0], track.velocity[1])
    return Amounts(
        level_displacement_m=min(displacement[0], farthest_m),
        vertical_displacement_m=min(displacement[1], farthest_m),
        level_speed_m_s=level_speed,
        level_relative_speed_m_s=relative_speed[0],
        level_acceleration_m_s2=math.hypot(track.acceleration[0], track.acceleration[1]),
        level_range_m=ranges[0],
        vertical_speed_m_s=abs(track.velocity[2]),
        vertical_relative_speed_m_s=relative_speed[1],
        vertical_acceleration_m_s2=abs(track.acceleration[2]),
        vertical_range_m=ranges[1],
        level_travelled_m=min(track.travelled_m[0], farthest_m),
        vertical_travelled_m=min(track.travelled_m[1], farthest_m),
        level_position_sigma_m=math.sqrt(track.position_variance[0]),
        vertical_position_sigma_m=math.sqrt(track.position_variance[2]),
        level_speed_sigma_m_s=math.sqrt(track.velocity_variance[0]),
        vertical_speed_sigma_m_s=math.sqrt(track.velocity_variance[2]),
        level_size_m=math.sqrt(track.size_m2[0]),
        vertical_size_m=math.sqrt(track.size_m2[1]),
        speed_significance=level_speed / math.sqrt(track.velocity_variance[0]) / 4,
        sweeps=min(track.sweeps, oldest_s / SWEEP_S) / 5,
        age_s=min(now - track.born_s, oldest_s),
        silence_s=max(now - track.updated_s, 0.0),
        observer_anchored=observer.anchored,
        scenery_sigma_m=min(observer.scenery_sigma_m, 5.0),
    )


@kernel
def _fill_amounts(amounts: Matrix, tracks: Tracks, observer: Vantage, now: float) -> None:
    for row, track in enumerate(tracks):
        for column, amount in enumerate(_amounts_of(track, observer, now)):
            amounts[row, column] = amount


def track_features(tracks: Tracks, motion: Motion, now: float) -> Floats:
    amounts = np.empty((len(tracks), len(Amounts._fields)))
    observer = Vantage(motion.position, motion.velocity, float(motion.anchored), motion.scenery_sigma_m)
    _fill_amounts(amounts, tracks, observer, now)
    groups = np.log1p(4 * amounts), tracks["recent_signs"], tracks["usual_signs"], tracks["appearance"]
    return np.concatenate(groups, axis=1, dtype=np.float32)
