"""Gathers returns into patches: one for each cell of the middle grid that a sweep has hit."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, Matrix, Points, Vector, kernel
from tracker.data import Indices
from tracker.detect.background import MIDDLE, Grids, cell_of
from tracker.detect.returns import Returns


class Patches(NamedTuple):
    offsets: Points  # of their centroids from the observer
    time_offsets_s: Vector  # the mean
    returns: Vector
    spreads: Matrix  # the variance of their returns: level, vertical
    rows: Integers  # in the frame, of the first return of each

    def take(self, which: Indices) -> "Patches":
        return Patches._make([column.take(which, 0) for column in self])


def patches_of(returns: Returns, grids: Grids) -> Patches:
    return _averaged(returns, *_grouped_by_cell(grids, returns.points))


@kernel
def _grouped_by_cell(grids: Grids, offsets: Points) -> tuple[Integers, int]:
    """The patch of each return, and how many there are. Cells are looked up in a hash table with chains."""
    patch_of = np.empty(len(offsets), np.int64)
    cells = np.empty((len(offsets), 3), np.int64)  # of each patch
    latest = np.full((32, 32, 8), -1, np.int32)  # patch in each bucket
    earlier = np.empty(len(offsets), np.int64)  # for each patch, the one before it in its bucket
    count = 0
    for row in range(len(offsets)):
        _, i, j, k = cell_of(grids, MIDDLE, offsets[row, 0], offsets[row, 1], offsets[row, 2])
        bucket = i % 32, j % 32, k % 8
        patch = latest[bucket]
        while patch >= 0 and not (cells[patch, 0] == i and cells[patch, 1] == j and cells[patch, 2] == k):
            patch = earlier[patch]
        if patch < 0:
            patch = count
            count += 1
            cells[patch, 0], cells[patch, 1], cells[patch, 2] = i, j, k
            earlier[patch] = latest[bucket]
            latest[bucket] = patch
        patch_of[row] = patch
    return patch_of, count


@kernel
def _averaged(returns: Returns, patch_of: Integers, count: int) -> Patches:
    sums, squares = np.zeros((count, 3)), np.zeros((count, 3))
    time_offsets_s, counts, rows = np.zeros(count), np.zeros(count), np.empty(count, np.int64)
    for row, patch in enumerate(patch_of):
        if not counts[patch]:
            rows[patch] = returns.rows[row]
        counts[patch] += 1
        time_offsets_s[patch] += returns.time_offsets_s[row]
        for axis in range(3):
            value = np.float64(returns.points[row, axis])
            sums[patch, axis] += value
            squares[patch, axis] += value * value

    offsets, spreads = np.empty((count, 3), np.float32), np.zeros((count, 2))
    for patch in range(count):
        time_offsets_s[patch] /= counts[patch]
        for axis in range(3):
            mean = sums[patch, axis] / counts[patch]
            variance = squares[patch, axis] / counts[patch] - mean * mean
            offsets[patch, axis] = mean
            spreads[patch, axis // 2] += variance if axis == 2 else variance / 2
    return Patches(offsets, time_offsets_s, counts, spreads, rows)
