"""An exposure: the returns of a few sweeps as a coarse range image, and whether they show a cover."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Points, PointValues, Vector, kernel, kernel_helper

SECTORS, BANDS = 36, 12  # a pixel is a sector of azimuth and a band of elevation, about 10° each
EXPOSURE_S, BAD_EXPOSURES = 0.29, 3  # fewer bad ones in a row are no fault
RAYS_A_SECOND = 200_000
LARGE_SECTORS = 6  # a large part of the view
COVER_M, BAG_M = 0.5, 1.5  # nothing but a cover fills a sector this near, or the whole view
ROUND_BAG_M = 6.0  # or ends it all round at one range, up to this
LANDMARK_M = 60.0  # none is farther from the sensor


class Exposure(NamedTuple):
    """By pixel of the local frame, and by sector of the sensor. Counts include the skipped returns."""

    returns: Vector
    nearest_m: Vector
    farthest_m: Vector
    places: Matrix  # of one return in each pixel
    covered_returns: Vector  # by sector, from here on
    open_returns: Vector
    reach_m: Vector  # the second farthest return, since the farthest may be a stray
    stray_m: Vector


def empty_exposure() -> Exposure:
    returns, farthest_m = np.zeros((2, SECTORS * BANDS))
    places = np.zeros((len(returns), 3))
    return Exposure(returns, np.full(len(returns), np.inf), farthest_m, places, *np.zeros((4, SECTORS)))


@kernel_helper
def sector_of(x: float, y: float) -> int:
    return int((math.atan2(y, x) / math.tau + 1) * SECTORS) % SECTORS


@kernel_helper
def pixel_of(x: float, y: float, sine: float) -> int:
    return sector_of(x, y) * BANDS + min(max(int((sine + 1) / 2 * BANDS), 0), BANDS - 1)


@kernel
def add_returns(
    exposure: Exposure,
    points: Points,
    offsets: Points,
    time_offsets_s: PointValues,
    observer: Vector,
    stride: float,
    min_range_m: float,
) -> None:
    """The same returns are given in sensor axes, and as offsets from the observer in local axes."""
    for row in range(len(offsets)):
        range_m = math.sqrt(points[row, 0] ** 2 + points[row, 1] ** 2 + points[row, 2] ** 2)
        x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        distance_m = math.sqrt(x * x + y * y + z * z) + 1e-6
        if not (0.01 < range_m < 1000 and distance_m < 2000 and abs(time_offsets_s[row]) < 1):
            continue
        sector = sector_of(points[row, 0], points[row, 1])
        if range_m < COVER_M:
            exposure.covered_returns[sector] += stride
            continue
        exposure.open_returns[sector] += stride
        exposure.reach_m[sector] = max(exposure.reach_m[sector], min(range_m, exposure.stray_m[sector]))
        exposure.stray_m[sector] = max(exposure.stray_m[sector], range_m)
        pixel = pixel_of(x, y, z / distance_m)
        exposure.nearest_m[pixel] = min(exposure.nearest_m[pixel], range_m)
        exposure.farthest_m[pixel] = max(exposure.farthest_m[pixel], range_m)
        if min_range_m < range_m < LANDMARK_M:
            exposure.returns[pixel] += stride
            for axis in range(3):
                exposure.places[pixel, axis] = observer[axis] + offsets[row, axis]


def is_covered(exposure: Exposure, seconds: float) -> bool:
    rays = RAYS_A_SECOND * seconds
    if (covered := exposure.covered_returns.sum()) > rays / 50:
        shut = exposure.covered_returns > np.maximum(10 * exposure.open_returns, rays / SECTORS / 8)
        if np.count_nonzero(shut) >= LARGE_SECTORS or covered > 0.4 * rays:
            return True
    # All round, any real place is either wider than a bag or has corners.
    if (widest_m := float(exposure.reach_m.max())) > ROUND_BAG_M:
        return False
    narrowest_m = float(exposure.nearest_m.min())
    return bool(widest_m < max(BAG_M, 1.1 * narrowest_m) and exposure.open_returns.min() > rays / SECTORS / 8)
