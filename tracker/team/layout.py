"""The evidence of layout: if a track is a teammate, what that teammate sees is the observer, or what it sees.

This needs no motion. Each such pair of sightings votes for the angle between the two drones' axes.
A sighting with no partner counts for nothing either way, since no drone sees everything.
"""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Integers, kernel, kernel_helper
from tracker.team.history import SLOTS, TICK_S, Histories, HistoryRecord
from tracker.team.manoeuvres import Fits
from tracker.team.report import MAX_SIGHTINGS

TICKS, ENOUGH_TICKS = 14, 6  # that are compared; that give a vote its full weight
MUTUAL, SHARED = 1.4, 0.6  # the weights: two drones see each other; both see a third aircraft
MOVING = 0.8  # the most that is added if that aircraft moves, and both see it move alike
MOVED = 0.25  # the share of that at which the layout is no longer a still one
FAR_OFF = 16  # times the tolerance, squared: one such sample settles it
TOLERANCE_M, TOLERANCE_S = 0.35, 0.25  # between two sightings of one aircraft, in place and in time
MOST_TILT_RAD = 0.05  # with more allowance for it, anything would match

_fields = [("votes", float), ("moving", bool), ("heading_rad", float), ("heading_sigma_rad", float)]
LAYOUT = np.dtype((np.record, _fields), align=True)
Layouts = Annotated[NDArray[Any], numba.from_dtype(LAYOUT)[:, :]]  # shaped as the fits of manoeuvres are


@kernel_helper
def _vote(
    observer: HistoryRecord, track: int, third: int, drone: HistoryRecord, sighting: int, now: int
) -> tuple[float, float, float, bool]:
    """That the drone's sighting is the observer's third track, or with `third == track` the observer itself.

    Gives its weight, its angle, the tolerance of that, and whether the two were seen to move alike.
    """
    tilt_rad = min((observer.tilt_sigma_rad + drone.tilt_sigma_rad) / 2, MOST_TILT_RAD)
    count = squares = lengths = allowed = dot = cross = sum_x = sum_y = 0.0
    for age in range(TICKS):
        slot, offsets = (now - age) % SLOTS, observer.offsets
        x, y, z = -offsets[track, slot, 0], -offsets[track, slot, 1], -offsets[track, slot, 2]
        if third != track:
            x, y, z = x + offsets[third, slot, 0], y + offsets[third, slot, 1], z + offsets[third, slot, 2]
        u, v, w = (
            drone.offsets[sighting, slot, 0],
            drone.offsets[sighting, slot, 1],
            drone.offsets[sighting, slot, 2],
        )
        if math.isnan(x + u) or not observer.ticks[slot] == drone.ticks[slot] == now - age:
            continue
        ours, theirs, climb = x * x + y * y, u * u + v * v, (z - w) * (z - w)
        tolerance = TOLERANCE_M * TOLERANCE_M + tilt_rad * tilt_rad * theirs
        if climb + ours + theirs - 2 * math.sqrt(ours * theirs) > FAR_OFF * tolerance:  # at any angle
            return 0.0, 0.0, 0.0, False
        count, squares, lengths, allowed = (
            count + 1,
            squares + ours + theirs + climb,
            lengths + theirs,
            allowed + tolerance,
        )
        dot, cross, sum_x, sum_y = dot + u * x + v * y, cross + u * y - v * x, sum_x + u, sum_y + v
    if count < 2:
        return 0.0, 0.0, 0.0, False
    moved, residual = lengths - (sum_x * sum_x + sum_y * sum_y) / count, squares - 2 * math.hypot(dot, cross)
    allowed += moved * 12 * (TOLERANCE_S / (count * TICK_S)) ** 2  # which is about its speed times that time
    weight = min(count / ENOUGH_TICKS, 1.0) * (1 - (residual / allowed) ** 2)
    moving = max(moved - 3 * residual, 0.0) / (moved + count * TOLERANCE_M * TOLERANCE_M) * count / TICKS
    weight *= (MUTUAL if third == track else SHARED) + MOVING * moving
    return weight, math.atan2(cross, dot), math.sqrt(allowed / (lengths + 1e-9)), moving > MOVED


@kernel_helper
def _apart(first_rad: float, second_rad: float) -> float:
    return math.pi - abs(abs(first_rad - second_rad) - math.pi)


@kernel
def match_layouts(
    layouts: Layouts, fits: Fits, histories: Histories, row: int, columns: Integers, now: int
) -> None:
    """The most votes that agree with each other, and with the manoeuvres, about the angle.

    To save work, a misfit gets none, unless the track is our own.
    """
    observer, votes = histories[row], np.empty((MAX_SIGHTINGS**2, 3))
    for index in range(len(columns)):
        for other in range(len(histories)):
            fit, layout, drone, count = fits[index, other], layouts[index, other], histories[other], 0
            if other == row or (fit.misfit and row):
                continue
            for sighting in range(MAX_SIGHTINGS):
                for third in range(len(columns) if drone.seen_tick[sighting] > now - TICKS else 0):
                    weight, angle, tolerance, moving = _vote(
                        observer, columns[index], columns[third], drone, sighting, now
                    )
                    if weight > 0 and (
                        fit.misfit or _apart(angle, fit.heading_rad) < tolerance + 3 * fit.heading_sigma_rad
                    ):
                        votes[count, 0], votes[count, 1], votes[count, 2] = weight, angle, tolerance
                        count, layout.moving = count + 1, layout.moving or moving
            for vote in range(count):
                total, angle, tolerance = 0.0, votes[vote, 1], votes[vote, 2]
                for second in range(count):
                    if _apart(angle, votes[second, 1]) < votes[second, 2] + min(tolerance, votes[second, 2]):
                        total += votes[second, 0]
                if total > layout.votes:
                    layout.votes, layout.heading_rad, layout.heading_sigma_rad = total, angle, tolerance
