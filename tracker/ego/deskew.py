"""Takes the observer's motion during a sweep out of each return."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrices, PackedRows, PackedValues, kernel, kernel_helper
from tracker.data import Floats

KNOTS = np.linspace(-1, 0, 7)  # instants within a sweep, as shares of its length before its end
_QUADRATIC_FIT = np.linalg.pinv(np.vander(KNOTS, 3, increasing=True))


class Deskew(NamedTuple):
    """From the sensor at any instant of a sweep to offsets from the body at its end."""

    terms: Matrices  # (power, 3, 4): a turn and a shift, as a quadratic in the share of the sweep
    sweep_s: float


def deskew_for(attitudes: Floats, velocity: Floats, mount: Floats, sweep_s: float) -> Deskew:
    """The attitudes are the body's at KNOTS, and `mount` is the sensor's turn and shift in the body."""
    terms = (_QUADRATIC_FIT @ attitudes.reshape(len(KNOTS), 9)).reshape(3, 3, 3) @ mount
    terms[1, :, 3] += velocity * sweep_s
    return Deskew(terms, sweep_s)


@kernel_helper
def deskewed_point(
    deskew: Deskew, x: float, y: float, z: float, time_offset_s: float
) -> tuple[float, float, float]:
    """The time offset is from the sweep's end, so it is negative."""
    terms, share = deskew.terms, max(time_offset_s / deskew.sweep_s, -1.1)

    def along(axis: int) -> float:
        total = 0.0
        for power in range(2, -1, -1):
            term = terms[power, axis, 0] * x + terms[power, axis, 1] * y + terms[power, axis, 2] * z
            total = total * share + term + terms[power, axis, 3]
        return total

    return along(0), along(1), along(2)


@kernel
def deskewed(deskew: Deskew, points: PackedRows, time_offsets_s: PackedValues) -> PackedRows:
    assert points.shape[1] == 3  # with that known, the loop is vectorised
    offsets = np.empty((min(len(points), len(time_offsets_s)), 3), np.float32)
    for row in range(len(offsets)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        offsets[row, 0], offsets[row, 1], offsets[row, 2] = deskewed_point(
            deskew, x, y, z, time_offsets_s[row]
        )
    return offsets
