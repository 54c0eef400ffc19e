"""The evidence of motion: a track that is a teammate moves as that teammate says, turned by one angle.

Only manoeuvres count. They are what is left of a path once a polynomial in time is taken out: a line, since
two aircraft share a speed too easily, or a cubic, by which a raw IMU runs away. And they count only as far as
they explain the track better than that it flies steadily, keeps station with the observer, or is a shadow:
an aircraft that the teammate sees keeping station with it.
"""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Integers, Matrix, kernel
from tracker.team.history import SLOTS, TICK_S, Histories

LEAST_NOISE_M, INERTIAL_M2_S = 0.08, 0.001  # of a track; what two inertial paths add, for each second
DRIFT_M = 0.25  # of two anchored paths, over the whole history
DELAYED_SHARE = 0.02  # of a manoeuvre's energy, which the radio's delay leaves unexplained
MISFIT_SIGMAS, MISFIT_SHARE = 3.0, 0.25  # a misfit exceeds the noise, and this share of the energy
FEWEST = 4  # samples, which a cubic fits exactly
SMOOTH_S, CUBIC_S = 3.0, 8.0  # any two paths are alike for so long; a parabola follows an IMU for so long

_fields = [
    ("evidence", float),  # like the logarithm of a likelihood ratio
    ("misfit", bool),  # it cannot be that drone
    ("heading_rad", float),  # turns that drone's axes into the observer's
    ("heading_sigma_rad", float),
    ("seconds", float),  # that were compared
    ("offset_m2", float),  # how much the track manoeuvres against the observer
]
FIT = np.dtype((np.record, _fields), align=True)
Fits = Annotated[
    NDArray[Any], numba.from_dtype(FIT)[:, :]
]  # a row for each track, and a column for each drone

# The rows of a table of samples. The first four are the powers of time, and the others begin x, y, z.
TRACK_PATH, DRONE_PATH, OFFSET, ROWS = 4, 7, 10, 13


@kernel
def _gather(
    samples: Matrix, histories: Histories, row: int, column: int, other: int, now: int
) -> tuple[int, bool]:
    """Gives how many samples there are, and whether they are of anchored paths, as most must be for that."""
    observer, drone = histories[row], histories[other]
    ages, count, anchored = np.empty(SLOTS, np.int64), 0, 0
    for age in range(SLOTS):
        slot = (now - age) % SLOTS
        if observer.ticks[slot] == drone.ticks[slot] == now - age and not math.isnan(
            observer.offsets[column, slot, 0]
        ):
            anchored += anchored == count and observer.anchored[slot] * drone.anchored[slot] > 0
            ages[count], count = age, count + 1
    held, last = anchored > 0.6 * count, observer.last_tick % SLOTS
    own, theirs = (observer.path, drone.path) if held else (observer.inertial_path, drone.inertial_path)
    for index in range(count):
        age, slot = ages[index], (now - ages[index]) % SLOTS
        samples[0, index], samples[1, index], samples[2, index], samples[3, index] = (
            1,
            age,
            age * age,
            age * age * age,
        )
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            offset = observer.offsets[
                column, slot, axis
            ]  # turned as the observer's axes have been corrected since
            offset += (observer.turned[last, i] - observer.turned[slot, i]) * observer.offsets[
                column, slot, j
            ]
            offset -= (observer.turned[last, j] - observer.turned[slot, j]) * observer.offsets[
                column, slot, i
            ]
            samples[OFFSET + axis, index], samples[DRONE_PATH + axis, index] = offset, theirs[slot, axis]
            samples[TRACK_PATH + axis, index] = own[slot, axis] + offset
    return anchored if held else count, held


@kernel
def _take_out(samples: Matrix, power: int, count: int) -> tuple[float, float, float, float, float, float]:
    """One step of Gram and Schmidt, and the moments of what it leaves.

    They are the mean squares of the track, the drone and the offset, and the mean products of the first two:
    their level dot and cross products, and that of their heights.
    """
    for row in range(power + 1, ROWS):
        product = norm = 0.0
        for index in range(count):
            product += samples[power, index] * samples[row, index]
            norm += samples[power, index] * samples[power, index]
        for index in range(count):
            samples[row, index] -= product / norm * samples[power, index]
    track = drone = offset = dot = cross = vertical = 0.0
    for index in range(count):
        x, y, z = samples[TRACK_PATH, index], samples[TRACK_PATH + 1, index], samples[TRACK_PATH + 2, index]
        u, v, w = samples[DRONE_PATH, index], samples[DRONE_PATH + 1, index], samples[DRONE_PATH + 2, index]
        track, drone = track + x * x + y * y + z * z, drone + u * u + v * v + w * w
        dot, cross, vertical = dot + u * x + v * y, cross + u * y - v * x, vertical + w * z
        for axis in range(3):
            offset += samples[OFFSET + axis, index] * samples[OFFSET + axis, index]
    return track / count, drone / count, offset / count, dot / count, cross / count, vertical / count


@kernel
def fit_manoeuvres(fits: Fits, histories: Histories, row: int, columns: Integers, now: int) -> None:
    """Of the tracks in these columns of one drone's history, to the path of each drone."""
    samples = np.empty((ROWS, SLOTS))
    for index in range(len(columns)):
        for other in range(len(histories)):
            fit = fits[index, other]
            count, anchored = _gather(samples, histories, row, columns[index], other, now)
            fit.heading_sigma_rad, fit.seconds = math.pi, count * TICK_S
            if count <= FEWEST:
                continue

            track, drone, offset, dot, cross, vertical = _take_out(samples, 0, count)
            if anchored:  # the whole path then tells the heading, and may speak against the match
                residual = track + drone - 2 * (math.hypot(dot, cross) + vertical)
                fit.misfit = residual > (MISFIT_SIGMAS * DRIFT_M) ** 2 + MISFIT_SHARE * min(track, drone)
                fit.heading_rad = math.atan2(cross, dot)
                fit.heading_sigma_rad = math.sqrt((residual + DRIFT_M**2) / (math.hypot(dot, cross) + 1e-9))

            degree = 1 if anchored else 2 if fit.seconds < CUBIC_S else 3
            for power in range(1, degree + 1):
                track, drone, offset, dot, cross, vertical = _take_out(samples, power, count)
            if not anchored:
                fit.heading_rad = math.atan2(cross, dot)
            along = dot * math.cos(fit.heading_rad) + cross * math.sin(fit.heading_rad)
            residual, seconds = track + drone - 2 * (along + vertical), max(fit.seconds - SMOOTH_S, 0.0)
            noise = max(histories[row].sigma_m[columns[index]], LEAST_NOISE_M) ** 2
            if not anchored:
                noise += INERTIAL_M2_S * fit.seconds
                fit.heading_sigma_rad = math.sqrt((residual + noise) / (2 * along * seconds + 1e-9))

            fit.misfit |= residual > MISFIT_SIGMAS**2 * noise + MISFIT_SHARE * min(track, drone)
            otherwise = min(track, offset, histories[other].shadow_m2)
            excess = max(residual / (noise + DELAYED_SHARE * drone) - 1, 0.0)
            fit.evidence = seconds * (math.log((otherwise + noise) / (residual + noise)) - excess)
            fit.offset_m2 = offset
