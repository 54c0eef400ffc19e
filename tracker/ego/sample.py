"""The returns that own motion works with: a thousand or so of each sweep, spread over the scenery."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Flags, Matrix, Points, PointValues, kernel, kernel_helper
from tracker.data import RAYS_A_STERADIAN
from tracker.ego.deskew import Deskew, deskewed_point

SAMPLE_SIZE = 1000
LOW_M = -1.0  # what lies farther below the observer is mostly ground...
LOW_SHARE = 0.35  # ...and must not crowd out the rest
NEAR_M = 5.0  # nearer returns are thinned to the density at this range, or a passer-by would outvote a wood
AIRCRAFT_M = 1.5  # returns this near a tracked one are left out


class Sample(NamedTuple):
    points: Points  # in sensor axes
    time_offsets_s: PointValues
    areas_m2: PointValues  # across the rays, that each stands for
    at_edge: Flags  # of the view, above or below

    def then(self, later: "Sample", seconds: float) -> "Sample":
        """Joined by that of a frame which ends so much later."""
        shifted = self._replace(time_offsets_s=self.time_offsets_s - np.float32(seconds))
        return Sample(*map(np.concatenate, zip(shifted, later, strict=True)))  # type: ignore[arg-type]


@kernel_helper
def _range_and_side(x: float, y: float, z: float, up: tuple[float, float, float]) -> tuple[float, int]:
    """The range is 0 for a return that is of no use. The side is 1 below LOW_M, and 0 above."""
    range_m = math.sqrt(x * x + y * y + z * z)
    usable = 1 < range_m < 70  # nearer things travel with the observer
    return range_m if usable else 0.0, int(up[0] * x + up[1] * y + up[2] * z < LOW_M)


@kernel
def sampled(
    points: Points, time_offsets_s: PointValues, deskew: Deskew, aircraft: Matrix, wanted: float
) -> Sample:
    """Far returns are fewer and tell more of a turn, so a return's chance grows with its range.

    `aircraft` holds their offsets from the observer, in the axes that `deskew` gives.
    """
    count, totals_m = min(len(points), len(time_offsets_s)), np.zeros(2)
    up = deskew.terms[0, 2, 0], deskew.terms[0, 2, 1], deskew.terms[0, 2, 2]
    stride = int(count / (2.5 * wanted + 1)) | 1  # odd, as the four lasers fire in turn
    for row in range(0, count, 3 * stride):
        range_m, side = _range_and_side(points[row, 0], points[row, 1], points[row, 2], up)
        totals_m[side] += 3 * range_m
    room = int(1.2 * wanted) + 2
    chosen, times = np.empty((room, 3), np.float32), np.empty(room, np.float32)
    areas, at_edge = np.empty(room, np.float32), np.empty(room, np.bool_)
    taken, owed = 0, 0.5
    for row in range(0, count, stride):
        range_m, side = _range_and_side(points[row, 0], points[row, 1], points[row, 2], up)
        share = LOW_SHARE if side else 1 - LOW_SHARE
        chance = min(wanted * share * range_m / (totals_m[side] + 1e-9), stride * (range_m / NEAR_M) ** 2, 1)
        owed += chance
        if owed < 1 or taken == room:
            continue
        owed -= 1
        x, y, z = deskewed_point(deskew, points[row, 0], points[row, 1], points[row, 2], time_offsets_s[row])
        clear = abs(time_offsets_s[row]) < 1
        for each in range(len(aircraft)):
            gap = (x - aircraft[each, 0]) ** 2 + (y - aircraft[each, 1]) ** 2 + (z - aircraft[each, 2]) ** 2
            clear &= gap > AIRCRAFT_M**2
        if clear:
            for axis in range(3):
                chosen[taken, axis] = points[row, axis]
            times[taken], areas[taken] = (
                time_offsets_s[row],
                range_m**2 * stride / (chance * RAYS_A_STERADIAN),
            )
            at_edge[taken] = not -0.05 < points[row, 2] / range_m < 0.75  # the scan is whole from -3° to 49°
            taken += 1
    return Sample(chosen[:taken], times[:taken], areas[:taken], at_edge[:taken])
