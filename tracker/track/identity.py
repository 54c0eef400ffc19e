"""Ids. One never means two aircraft: a track keeps its id only while no other aircraft could as well be it.

The filter follows whatever fits it best, so it cannot be the judge. Each id has its last sure *sighting*,
from which the places where that aircraft may be spread with time. Whenever a track is seen, all sightings
are asked how well they explain it. Unless its own does far better than the rest, it gets a new id.
"""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Flags, Matrix, Vector, kernel, kernel_helper
from tracker.data import SWEEP_S, Mask
from tracker.ego.motion import Motion
from tracker.track.state import SHOWN, TrackRecord, Tracks

MANOEUVRE_M_S2 = 3.0  # the standard deviation of an unseen aircraft's acceleration
LEAST_SIGMA_M, MOST_SIGMA_M = 0.1, 4.0  # of its place: one that stays away long has mostly stayed near
# Beyond the sum of these from where an aircraft should be, a track is as likely a newcomer.
REACH_SIGMAS, REACH_M, REACH_S = 3.0, 1.0, 0.2
MARGIN = 2 * math.log(30)  # of misfit: the id's own aircraft must be 30 times as likely as any other
NEWCOMER_MISFIT = 13.0  # less 2 ln n, among n aircraft: where there are more, more are unknown
ABOUT_M = 12.0
GAP_S = 4.5 * SWEEP_S  # unseen for longer, an aircraft was lost
ESTABLISHED_S = 1.0  # a younger id beside an older one is mostly a part of the same aircraft
MISSED_S = 30.0  # for so long, an aircraft that has vanished may be the next to turn up

_fields = [
    ("id", int),
    ("in_doubt", bool),  # another track may have taken its aircraft
    ("named_s", float),
    ("seen_s", float),
    ("position", float, (3,)),
    ("velocity", float, (3,)),
    ("position_variance", float),
    ("velocity_variance", float),
]
SIGHTING = np.dtype((np.record, _fields))
Sightings = Annotated[NDArray[Any], numba.from_dtype(SIGHTING)[:]]
SightingRecord = Any


class Identities:
    def __init__(self) -> None:
        self._sightings = np.zeros(0, SIGHTING)
        self._last_id = 0

    def follow_the_local_frame(self, motion: Motion) -> None:
        positions, velocities = self._sightings["position"], self._sightings["velocity"]
        if motion.turn_step is not None:
            positions[:] = (positions - motion.position) @ motion.turn_step.T + motion.position
            velocities[:] = velocities @ motion.turn_step.T
        if motion.velocity_step is not None:
            velocities += motion.velocity_step

    def lost_twin(self, tracks: Tracks, row: int, alive: Mask, now: float) -> int | None:
        """The row of the lost track whose aircraft this one most likely is, if it may be any."""
        # A track may take a last return from the aircraft that it is losing.
        silent = tracks["updated_s"] < min(tracks["born_s"][row] + 2.5 * SWEEP_S, now - SWEEP_S)
        lost = np.isin(self._sightings["id"], tracks["id"][alive & silent])
        twin = self._likeliest(lost, tracks, row, now)
        return tracks["id"].tolist().index(twin) if twin else None

    def name(self, tracks: Tracks, row: int, now: float) -> None:
        """Gives a new id, in place of the track's own, or of that of a vanished aircraft which it may be."""
        ids, remembered = self._sightings["id"], now - self._sightings["seen_s"] < MISSED_S
        vanished = remembered & ~np.isin(ids, tracks["id"])
        retired = tracks["id"][row] or self._likeliest(vanished, tracks, row, now)
        kept = self._sightings.compress(remembered & (ids != retired))
        self._last_id += 1
        self._sightings = np.zeros(len(kept) + 1, SIGHTING)
        self._sightings[:-1] = kept
        sighting = self._sightings[-1]
        sighting.id = tracks["id"][row] = self._last_id
        sighting.named_s = now
        _note(sighting, tracks[row], now)

    def rename_the_doubtful(self, tracks: Tracks, now: float) -> None:
        misfits = _misfits(self._sightings, tracks, now)
        for row in _doubtful(tracks, self._sightings, misfits, now).nonzero()[0].tolist():
            self.name(tracks, row, now)

    def _likeliest(self, among: Mask, tracks: Tracks, row: int, now: float) -> int | None:
        """The id whose sighting best explains that track."""
        misfits = _misfits(self._sightings.compress(among), tracks[row : row + 1], now)
        return int(self._sightings["id"][among][misfits.argmin()]) if np.isfinite(misfits).any() else None


@kernel_helper
def _note(sighting: SightingRecord, track: TrackRecord, now: float) -> None:
    sighting.seen_s = now
    sighting.position_variance = track.position_variance[0]
    sighting.velocity_variance = track.velocity_variance[0]
    for axis in range(3):
        sighting.position[axis], sighting.velocity[axis] = track.position[axis], track.velocity[axis]


@kernel_helper
def _misfit(sighting: SightingRecord, track: TrackRecord, now: float) -> float:
    """-2 log likelihood that the track is that aircraft: infinite if it is out of reach."""
    unseen_s = now - sighting.seen_s
    squared_m = along = squared_speed = 0.0
    for axis in range(3):
        moved = track.position[axis] - sighting.position[axis]
        squared_m += moved**2
        along += moved * sighting.velocity[axis]
        squared_speed += sighting.velocity[axis] ** 2
    # It may have flown on, or have braked within about a second.
    flown_s = min(max(along / (squared_speed + 1e-9), unseen_s / (1 + unseen_s)), unseen_s)
    squared_m += flown_s * (flown_s * squared_speed - 2 * along)
    variance = LEAST_SIGMA_M**2 + sighting.position_variance + sighting.velocity_variance * unseen_s**2
    variance = min(variance + (MANOEUVRE_M_S2 * unseen_s**2 / 2) ** 2, MOST_SIGMA_M**2)
    reach_m = REACH_SIGMAS * math.sqrt(variance) + REACH_M + REACH_S * math.sqrt(squared_speed)
    return float(squared_m / variance + 3 * math.log(variance)) if squared_m < reach_m**2 else math.inf


@kernel
def _misfits(sightings: Sightings, tracks: Tracks, now: float) -> Matrix:
    misfits = np.empty((len(sightings), len(tracks)))
    for index, sighting in enumerate(sightings):
        for row, track in enumerate(tracks):
            misfits[index, row] = _misfit(sighting, track, now)
    return misfits


@kernel_helper
def _apart_m(track: TrackRecord, other: TrackRecord) -> float:
    squared_m = 0.0
    for axis in range(3):
        squared_m += (track.position[axis] - other.position[axis]) ** 2
    return math.sqrt(squared_m)


@kernel_helper
def _newcomer_misfit(tracks: Tracks, row: int) -> float:
    """How well an aircraft that has never been seen explains the track. Infinite outside a crowd."""
    about = 0
    for other in tracks:
        about += 0 < other.id != tracks[row].id and _apart_m(other, tracks[row]) < ABOUT_M
    return NEWCOMER_MISFIT - 2 * math.log(about) if about > 1 else math.inf


@kernel_helper
def _has_a_double(sighting: SightingRecord, misfits: Vector, tracks: Tracks, row: int) -> bool:
    """Whether a second aircraft has turned up since, which could as well be the lost one."""
    for other_row, other in enumerate(tracks):
        is_new = other.born_s > sighting.seen_s and other.confidence > SHOWN and other.returns > 0
        if is_new and _apart_m(other, tracks[row]) > REACH_M and misfits[other_row] < misfits[row] + MARGIN:
            return True
    return False


@kernel_helper
def _row_seen(sighting: SightingRecord, tracks: Tracks, now: float) -> int:
    """That of its id's track, or -1. What a lost track finds is no sighting until it is believed."""
    for row, track in enumerate(tracks):
        if track.id == sighting.id and track.updated_s > sighting.seen_s:
            return row if track.confidence > SHOWN or now - sighting.seen_s < GAP_S else -1
    return -1


@kernel
def _doubtful(tracks: Tracks, sightings: Sightings, misfits: Matrix, now: float) -> Flags:
    """The tracks that need a new id. The others that were seen become their ids' sightings."""
    rows = np.empty(len(sightings), np.int64)
    for index in range(len(sightings)):
        rows[index] = _row_seen(sightings[index], tracks, now)

    doubtful = np.zeros(len(tracks), np.bool_)
    for index in range(len(sightings)):
        row = int(rows[index])
        if row < 0:
            continue
        own, misfit = sightings[index], misfits[index, row]
        was_lost = now - own.seen_s > GAP_S
        doubtful[row] = own.in_doubt or misfit == math.inf
        if now - own.seen_s > 1.5 * SWEEP_S and misfit > _newcomer_misfit(tracks, row):
            doubtful[row] = True
        if was_lost and _has_a_double(own, misfits[index], tracks, row):
            doubtful[row] = True
        for other, rival in enumerate(sightings):
            is_established = rival.seen_s - rival.named_s > ESTABLISHED_S and not rival.in_doubt
            competes = other != index and now - rival.seen_s < MISSED_S and (was_lost or is_established)
            if competes and misfits[other, row] < misfit + MARGIN:
                doubtful[row] = True
                if rows[other] < 0:
                    rival.in_doubt = True

    for index, sighting in enumerate(sightings):
        if rows[index] >= 0:
            _note(sighting, tracks[rows[index]], now)
    return doubtful
