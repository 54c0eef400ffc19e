"""How far the rays in each direction have lately got: is a thing in the open, or does it peep out?"""

import math

import numpy as np

from tracker.data import Floats, Indices
from tracker.geometry import squared_norms

BIN_RAD = math.radians(2)
LASTING_S = 0.45
DEPTH_M = 0.9  # rays that end within this of a return's own range may have hit the same thing

_AROUND, _UP = round(math.tau / BIN_RAD), round(math.pi / BIN_RAD) + 12
_ASIDE, _ABOVE = (steps.ravel() for steps in np.mgrid[-3:4, -5:4])
_STEPS = (_ASIDE * _UP + _ABOVE)[:, None]
_BANDS = np.digitize(_ABOVE, [-3, -1, 0, 1, 2]) + 6 * (np.abs(_ASIDE) > 1)
_POOLING = ((np.arange(12)[:, None] == _BANDS) / np.bincount(_BANDS)[:, None]).astype(np.float32)


class Outlines:
    def __init__(self) -> None:
        self._ranges = np.zeros(_AROUND * _UP, np.float32)
        self._times = np.full(_AROUND * _UP, -np.inf)

    def add(self, offsets: Floats, now: float) -> None:
        bins, ranges = _bins(offsets)
        self._ranges[bins], self._times[bins] = ranges, now

    def around(self, offsets: Floats, now: float) -> Floats:
        """For each place a column: the shares of the rays near it that end before, at and behind it."""
        bins, ranges = _bins(offsets)
        bins = bins + _STEPS
        beyond = self._ranges.take(bins, mode="wrap") - ranges
        fresh = self._times.take(bins, mode="wrap") > now - LASTING_S
        ends = np.array([beyond < -DEPTH_M, np.abs(beyond) <= DEPTH_M, beyond > DEPTH_M]) & fresh
        return np.asarray(_POOLING @ ends.astype(np.float32)).reshape(3 * len(_POOLING), -1)


def _bins(offsets: Floats) -> tuple[Indices, Floats]:
    x, y, z = offsets
    ranges = np.sqrt(squared_norms(offsets) + 1e-12)
    azimuth, elevation = np.arctan2(y, x), np.arcsin(z / ranges)
    around = (azimuth * (1 / BIN_RAD) + (_AROUND / 2 - 0.001)).astype(np.intp)
    return around * _UP + (elevation * (1 / BIN_RAD) + _UP / 2).astype(np.intp), ranges
