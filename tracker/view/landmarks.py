"""Landmarks: scenery that was seen lately, and so should be seen again while it is in view."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Vector, kernel, kernel_helper
from tracker.data import Floats
from tracker.view.exposure import BANDS, SECTORS, Exposure, pixel_of, sector_of

VIEW_SINES = math.sin(math.radians(-5.5)), math.sin(math.radians(50))  # of elevation, less a margin
STEADY_SINE = 0.002  # a landmark within that margin, such as open ground, counts until it sinks by this
SOLID_RETURNS = 5  # in a pixel and an exposure, for a landmark
ALIKE = 0.75  # ranges within this ratio may be of one thing
AIRCRAFT_M = 6.0  # none is nearer to an aircraft, which may be fast
TRAFFIC_M = 15.0  # what comes so near a still observer may be a lorry, until it has stayed


class Landmarks(NamedTuple):
    """At most one for each pixel."""

    places: Matrix
    ranges_m: Vector  # from which it was seen; 0 for none
    sines: Vector  # of its elevation then, in the sensor's axes
    seen_s: Vector
    trusted_s: Vector  # it counts once it has been seen after this time


class Viewpoint(NamedTuple):
    position: Vector
    axes: Matrix  # the sensor's, as columns
    earlier_up: Vector  # its z axis as the exposure began
    now: float
    memory_s: float
    traffic_s: float


def no_landmarks() -> Landmarks:
    return Landmarks(np.zeros((SECTORS * BANDS, 3)), *np.zeros((4, SECTORS * BANDS)))


@kernel_helper
def _along(axis: Floats, x: float, y: float, z: float) -> float:
    return float(axis[0] * x + axis[1] * y + axis[2] * z)


@kernel_helper
def _offset(place: Floats, origin: Floats) -> tuple[float, float, float]:
    return place[0] - origin[0], place[1] - origin[1], place[2] - origin[2]


@kernel_helper
def _is_aircraft(place: Floats, aircraft: Matrix) -> bool:
    for each in range(len(aircraft)):
        x, y, z = _offset(place, aircraft[each])
        if x * x + y * y + z * z < AIRCRAFT_M**2:
            return True
    return False


@kernel
def compare(
    earlier: Landmarks,
    exposure: Exposure,
    at: Viewpoint,
    aircraft: Matrix,
    later: Landmarks,
    due: Vector,
    missing_m: Vector,
) -> int:
    """Fills in the last three. Gives the number of *holes*: pixels that lack their landmark and all else."""
    for pixel in range(len(exposure.returns)):
        if exposure.returns[pixel] >= SOLID_RETURNS and not _is_aircraft(exposure.places[pixel], aircraft):
            x, y, z = _offset(exposure.places[pixel], at.position)
            range_m = later.ranges_m[pixel] = math.sqrt(x * x + y * y + z * z)
            later.sines[pixel] = _along(at.axes[:, 2], x, y, z) / range_m
            later.seen_s[pixel] = at.now
            later.trusted_s[pixel] = at.now + (at.traffic_s if range_m < TRAFFIC_M else 0.0)
            for axis in range(3):
                later.places[pixel, axis] = exposure.places[pixel, axis]

    holes = 0
    for old in range(len(earlier.ranges_m)):
        place = earlier.places[old]
        x, y, z = _offset(place, at.position)
        range_m = math.sqrt(x * x + y * y + z * z)
        if not (0 < ALIKE * range_m < earlier.ranges_m[old] and at.now - earlier.seen_s[old] < at.memory_s):
            continue
        sines = _along(at.axes[:, 2], x, y, z) / range_m, _along(at.earlier_up, x, y, z) / range_m
        lowest = min(VIEW_SINES[0], earlier.sines[old] - STEADY_SINE)
        in_view = min(sines[0], sines[1]) > lowest and max(sines[0], sines[1]) < VIEW_SINES[1]
        if not in_view:
            continue

        pixel = pixel_of(x, y, z / range_m)
        sector = sector_of(_along(at.axes[:, 0], x, y, z), _along(at.axes[:, 1], x, y, z))
        trusted = earlier.seen_s[old] > earlier.trusted_s[old]
        due[sector] += trusted
        if (
            ALIKE * exposure.nearest_m[pixel] < range_m < exposure.farthest_m[pixel] / ALIKE
        ):  # it is seen again
            later.trusted_s[pixel] = min(later.trusted_s[pixel], earlier.trusted_s[old])
        elif exposure.farthest_m[pixel] == 0:
            holes += trusted and later.ranges_m[pixel] == 0
            if trusted and exposure.stray_m[sector] < ALIKE * range_m and not 0 < missing_m[sector] < range_m:
                missing_m[sector] = range_m
            later.ranges_m[pixel], later.seen_s[pixel] = earlier.ranges_m[old], earlier.seen_s[old]
            later.sines[pixel], later.trusted_s[pixel] = earlier.sines[old], earlier.trusted_s[old]
            for axis in range(3):
                later.places[pixel, axis] = place[axis]
    return holes
