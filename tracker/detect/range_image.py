"""How far the rays in each direction have lately got: is a thing in the open, or does it peep out?"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Points, kernel, kernel_helper
from tracker.data import Floats
from tracker.networks import feature_names

PIXELS = (180, 102)  # of 2 degrees: in azimuth, and in elevation with a rim beyond each pole
RAY_BANDS = (0, 0, 1, 1, 2, 3, 4, 5, 5)  # the band of each row of pixels, from 5 below a place to 3 above
RAY_FEATURES = (
    *feature_names("rays", end=("before", "at", "behind"), side=("near", "far"), band=range(6)),
    *feature_names("leaps", pixels=("own", "around")),
)
FRESH_S, DEPTH_M = 0.45, 0.9  # rays that end this near to one range may have hit the same thing


class RangeImage(NamedTuple):
    ranges_m: Matrix  # of the latest ray in each pixel
    earlier_m: Matrix  # the last range before that which differed from it
    leaps: Matrix  # the share of rays that ended at neither: an edge gives two ranges, and noise gives any
    times_s: Matrix


def empty_range_image() -> RangeImage:
    return RangeImage(np.zeros(PIXELS), np.zeros(PIXELS), np.zeros(PIXELS), np.full(PIXELS, -np.inf))


@kernel_helper
def _angle_of(x: float, y: float) -> float:
    """atan2(y, x) to 0.04 degrees, by Hastings' polynomial, in a fifth of the time."""
    slope = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-12)
    in_octant = slope * (0.995354 - 0.288679 * slope**2 + 0.079331 * slope**4)
    in_quadrant = math.pi / 2 - in_octant if abs(y) > abs(x) else in_octant
    return math.copysign(math.pi - in_quadrant if x < 0 else in_quadrant, y)


@kernel_helper
def _pixel_of(x: float, y: float, z: float) -> tuple[int, int, float]:
    """Its column and row, and the range."""
    per_rad = PIXELS[0] / math.tau
    column = int(_angle_of(x, y) * per_rad + PIXELS[0] / 2)
    row = int(_angle_of(math.sqrt(x * x + y * y), z) * per_rad + PIXELS[1] / 2)
    range_m = math.sqrt(x * x + y * y + z * z)
    return min(max(column, 0), PIXELS[0] - 1), min(max(row, 5), PIXELS[1] - 5), range_m


@kernel
def add_rays(image: RangeImage, offsets: Points, now: float) -> None:
    for ray in range(len(offsets)):
        column, row, range_m = _pixel_of(offsets[ray, 0], offsets[ray, 1], offsets[ray, 2])
        latest_m = image.ranges_m[column, row]
        moved = abs(range_m - latest_m) > DEPTH_M
        leapt = moved and latest_m > 0 and abs(range_m - image.earlier_m[column, row]) > DEPTH_M
        image.leaps[column, row] += (leapt - image.leaps[column, row]) / 6
        if moved:
            image.earlier_m[column, row] = latest_m
        image.ranges_m[column, row] = range_m
        image.times_s[column, row] = now


@kernel
def ray_features(image: RangeImage, offsets: Points, now: float) -> Floats:
    """The shares of the pixels around each place whose rays end before it, at it and behind it, or leap."""
    features = np.zeros((len(offsets), len(RAY_FEATURES)), np.float32)
    for place in range(len(offsets)):
        own_column, own_row, range_m = _pixel_of(offsets[place, 0], offsets[place, 1], offsets[place, 2])
        shares, leaps = features[place, :-2].reshape(3, 2, 6), features[place, -2:]
        leaps[0] = image.leaps[own_column, own_row]
        for aside in range(-3, 4):
            column = (own_column + aside) % PIXELS[0]
            side, columns = (0, 3) if abs(aside) <= 1 else (1, 4)
            for step, band in enumerate(RAY_BANDS):
                row = own_row - 5 + step
                if image.times_s[column, row] > now - FRESH_S:
                    beyond_m = image.ranges_m[column, row] - range_m
                    end = int(beyond_m >= -DEPTH_M) + int(beyond_m > DEPTH_M)
                    rows = 1 if 2 <= band <= 4 else 2
                    shares[end, side, band] += 1 / (columns * rows)
                    if columns == 3 and rows == 1:
                        leaps[1] += image.leaps[column, row] / 9
    return features
