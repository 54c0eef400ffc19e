"""Rays sorted by direction, so that a part is tried only against those that may meet it."""

from math import floor, sqrt
from typing import NamedTuple

import numpy as np

from livoxd.standins.sim.vectors import Axes
from tracker.compiled import Integers, Points, kernel, kernel_helper
from tracker.config import Triple

COLUMNS, ROWS = 256, 64  # about 1.4° by 1.8°


class Bins(NamedTuple):
    order: Integers  # of the rays
    starts: Integers  # where in it each bin starts, row by row


def sort_into_bins(directions: Points) -> Bins:
    bins = Bins(np.empty(len(directions), np.int64), np.zeros(ROWS * COLUMNS + 2, np.int64))
    _counting_sort(directions, np.empty_like(bins.order), bins)
    return bins


@kernel_helper
def _column(x: float, y: float) -> float:
    """It rises with the azimuth, from 0 to COLUMNS, and needs no arc tangent."""
    share = x / (abs(x) + abs(y) + 1e-30)
    return (1 - share if y >= 0 else 3 + share) * (COLUMNS / 4)


@kernel_helper
def _row(sine: float) -> int:
    return max(min(int((sine + 1) * (ROWS / 2)), ROWS - 1), 0)


@kernel
def _counting_sort(directions: Points, keys: Integers, bins: Bins) -> None:
    order, starts = bins
    for ray in range(len(keys)):
        column = int(_column(np.float64(directions[ray, 0]), np.float64(directions[ray, 1]))) & (COLUMNS - 1)
        keys[ray] = _row(np.float64(directions[ray, 2])) * COLUMNS + column
        starts[keys[ray] + 2] += 1
    total = 0
    for key in range(len(starts)):
        total += starts[key]
        starts[key] = total
    for ray in range(len(keys)):
        order[starts[keys[ray] + 1]] = ray
        starts[keys[ray] + 1] += 1


@kernel_helper
def window(centre: Triple, axes: Axes, half: Triple, slack: float) -> tuple[int, int, int, int, float]:
    """What a box covers: its first and last row, its first column, how many columns, and its least range."""
    # Around it stands an upright box, turned as its own y is.
    level = sqrt(axes[1][0] ** 2 + axes[1][1] ** 2)
    cos, sin = (axes[1][1] / level, -axes[1][0] / level) if level > 1e-6 else (1.0, 0.0)
    length = width = height = slack
    for axis in range(3):
        x, y, z = axes[axis]
        length += half[axis] * abs(x * cos + y * sin)
        width += half[axis] * abs(y * cos - x * sin)
        height += half[axis] * abs(z)
    east, north, up = centre
    ahead, aside = abs(east * cos + north * sin), abs(north * cos - east * sin)
    near2 = max(ahead - length, 0.0) ** 2 + max(aside - width, 0.0) ** 2
    far2 = (ahead + length) ** 2 + (aside + width) ** 2
    bottom, top = up - height, up + height
    low = _row(bottom / sqrt(bottom**2 + (far2 if bottom > 0 else near2) + 1e-12))
    high = _row(top / sqrt(top**2 + (near2 if top > 0 else far2) + 1e-12))
    nearest = sqrt(near2 + max(abs(up) - height, 0.0) ** 2)
    if near2 == 0:
        return low, high, 0, COLUMNS, nearest
    left = right = middle = _column(east, north)
    for along, across in (length, width), (length, -width), (-length, width), (-length, -width):
        corner = _column(east + along * cos - across * sin, north + along * sin + across * cos)
        corner -= COLUMNS * floor((corner - middle) / COLUMNS + 0.5)
        left, right = min(left, corner), max(right, corner)
    return low, high, floor(left) & (COLUMNS - 1), floor(right) - floor(left) + 1, nearest
