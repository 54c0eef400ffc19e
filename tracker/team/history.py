"""The last 13 seconds of every drone: its path, and where its tracks were from it.

All are sampled at the same ticks of our clock, into a ring, so that any two can be compared slot by slot.
"""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Matrix, Vector, kernel, kernel_helper
from tracker.data import GRAVITY_M_S2
from tracker.team.hearing import SightingRows
from tracker.team.report import MAX_SIGHTINGS

TICK_S, SLOTS = 0.4, 32
FRESH_S = 0.25  # a track that has coasted for longer is no evidence
NEVER = -(2**62)

_fields = [
    ("last_tick", int),
    ("ticks", int, (SLOTS,)),  # which each slot holds
    ("anchored", int, (SLOTS,)),
    ("tilt_sigma_rad", float),
    ("path", float, (SLOTS, 3)),  # by its odometry
    ("inertial_path", float, (SLOTS, 3)),  # by its IMU alone, which runs away, but smoothly
    ("turned", float, (SLOTS, 3)),  # the sum of the corrections to its axes
    ("shadow_m2", float),  # the least that any of its tracks manoeuvres against it
    # A column for each track.
    ("ids", int, (MAX_SIGHTINGS,)),
    ("seen_tick", int, (MAX_SIGHTINGS,)),
    ("sigma_m", float, (MAX_SIGHTINGS,)),  # of late
    ("offsets", float, (MAX_SIGHTINGS, SLOTS, 3)),  # NaN where it was not seen
    # The inertial path at the last report.
    ("time", float),
    ("inertial_position", float, (3,)),
    ("inertial_velocity", float, (3,)),
    ("fallen_m_s", float, (3,)),  # the velocity that the tilt, left uncorrected, would have added
]
HISTORY = np.dtype((np.record, _fields), align=True)
Histories = Annotated[NDArray[Any], numba.from_dtype(HISTORY)[:]]
HistoryRecord = Any


def tick_at(time: float) -> int:
    return math.floor(time / TICK_S)


def blank(drones: int) -> Histories:
    histories = np.zeros(drones, HISTORY)
    histories["last_tick"] = histories["ticks"] = histories["seen_tick"] = NEVER
    histories["offsets"] = np.nan
    return histories


@kernel_helper
def _column_for(history: HistoryRecord, track: int, tick: int) -> int:
    """Its own, or else the one that has been idle longest."""
    idle = 0
    for column in range(MAX_SIGHTINGS):
        if history.ids[column] == track and history.seen_tick[column] == tick:
            return column
        if history.seen_tick[column] < history.seen_tick[idle]:
            idle = column
    history.ids[idle], history.seen_tick[idle], history.sigma_m[idle] = track, tick, 0
    for slot in range(SLOTS):
        history.offsets[idle, slot, 0] = math.nan
    return idle


@kernel
def remember(
    histories: Histories,
    row: int,
    time: float,
    position: Vector,
    velocity: Vector,
    corrections: Matrix,
    anchored: bool,
    tilt_sigma_rad: float,
    sightings: SightingRows,
) -> None:
    """The first report after each tick is carried back to it."""
    history, tick = histories[row], math.floor(time / TICK_S)
    dt = 0.0 if history.last_tick == NEVER else time - history.time
    history.time, history.tilt_sigma_rad = time, tilt_sigma_rad
    history.fallen_m_s[0] -= corrections[0, 1] * GRAVITY_M_S2 * dt
    history.fallen_m_s[1] += corrections[0, 0] * GRAVITY_M_S2 * dt
    for axis in range(3):
        felt = velocity[axis] - corrections[1, axis] + history.fallen_m_s[axis]
        history.inertial_position[axis] += (history.inertial_velocity[axis] + felt) / 2 * dt
        history.inertial_velocity[axis] = felt
    if tick <= history.last_tick:
        return

    slot, late_s = tick % SLOTS, time - tick * TICK_S
    history.last_tick, history.ticks[slot], history.anchored[slot] = tick, tick, anchored
    for axis in range(3):
        history.turned[slot, axis] = corrections[0, axis]
        history.path[slot, axis] = position[axis] - velocity[axis] * late_s
        history.inertial_path[slot, axis] = (
            history.inertial_position[axis] - history.inertial_velocity[axis] * late_s
        )
    for column in range(MAX_SIGHTINGS):
        history.offsets[column, slot, 0] = math.nan
        for each in sightings[:MAX_SIGHTINGS]:  # so that no new track takes its column
            if history.ids[column] == each.id and history.seen_tick[column] != NEVER:
                history.seen_tick[column] = tick
    for each in sightings[:MAX_SIGHTINGS]:
        column = _column_for(history, each.id, tick)
        if each.since_update_s > FRESH_S:
            continue
        usual_m = history.sigma_m[column] or each.sigma_m
        history.sigma_m[column] = usual_m + (each.sigma_m - usual_m) / 8
        for axis in range(3):
            history.offsets[column, slot, axis] = each.position[axis] - each.velocity[axis] * late_s
