"""What a report passes first: checks of its numbers, and a move from its sender's clock to ours."""

import math
from collections import deque
from typing import Annotated

import numba

from tracker.compiled import Matrix, Vector, kernel
from tracker.data import SWEEP_S
from tracker.team.report import MAX_SIGHTINGS, SIGHTING, Report, Sightings

SightingRows = Annotated[Sightings, numba.from_dtype(SIGHTING)[:]]

CLOCK_REPORTS = 12  # so also how many are lost when a clock steps back
LATEST_S, FARTHEST_M, LARGEST = 1e12, 1e7, 1e3  # a time; a position, or a sum of corrections; all else
STEP_S, STEP_M, STEP_RAD = 0.5, 0.6, 0.5
JERKY_M_S2, HARDEST_M_S2 = 1.0, 40.0  # the uneven part of an acceleration; the whole


class Clock:
    """The quickest of the last few reports is taken to have come at once. The filter finds its delay."""

    def __init__(self) -> None:
        self._offsets_s: deque[float] = deque(maxlen=CLOCK_REPORTS)

    def ours(self, sent: float, arrival: float) -> float:
        self._offsets_s.append(arrival - sent)
        return sent + min(self._offsets_s)


def plausible(report: Report) -> bool:
    return (
        abs(report.time) < LATEST_S
        and abs(report.heading_rad) < LARGEST
        and 0 <= report.tilt_sigma_rad < math.pi
        and len(report.sightings) <= MAX_SIGHTINGS
        and _in_range(report.position, report.velocity, report.corrections, report.sightings)
    )


def follows(before: Report, report: Report, seconds: float) -> bool:
    """Whether a drone could have flown from one to the other. If not, its frame has stepped."""
    if abs(report.time - before.time - seconds) < STEP_S:
        seconds = report.time - before.time  # its own clock knows better, unless that has stepped too
    velocities, corrections = (
        before.velocity + report.velocity,
        (report.corrections - before.corrections).tolist(),
    )
    if report.anchored:
        return (
            math.dist(report.position.tolist(), (before.position + velocities * (seconds / 2)).tolist())
            < STEP_M + JERKY_M_S2 * seconds**2
        )
    felt_m_s = math.dist((report.velocity - before.velocity).tolist(), corrections[1])
    return felt_m_s < HARDEST_M_S2 * (seconds + SWEEP_S) and math.hypot(*corrections[0]) < STEP_RAD


@kernel
def _in_range(position: Vector, velocity: Vector, corrections: Matrix, sightings: SightingRows) -> bool:
    """No comparison holds for NaN."""
    sound = True
    for axis in range(3):
        sound &= abs(position[axis]) < FARTHEST_M and abs(velocity[axis]) < LARGEST
        sound &= abs(corrections[0, axis]) + abs(corrections[1, axis]) < FARTHEST_M
    for row, each in enumerate(sightings):
        for axis in range(3):
            sound &= abs(each.position[axis]) + abs(each.velocity[axis]) < LARGEST
        sound &= abs(each.sigma_m) + abs(each.sigma_m_s) + abs(each.since_update_s) < LARGEST
        sound &= 0 <= each.size_m < LARGEST and 0 <= each.confidence <= 1
        for earlier in range(row):
            sound &= sightings[earlier].id != each.id
    return sound
