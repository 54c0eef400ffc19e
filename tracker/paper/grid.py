"""Sorts a cloud into the occupied cells of a grid. Clouds are shaped (3, n)."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, kernel
from tracker.data import Floats

DIGIT_BITS = 11  # of the radix sort: its counts then fit the fastest cache


class Cells(NamedTuple):
    order: Integers  # sorts the points by cell, and keeps their order within each
    bounds: Integers  # cell k holds the sorted points from bounds[k] up to bounds[k + 1]
    numbers: Integers  # of each cell in the whole grid, rising
    x_stride: int  # what a step along x adds to that number
    y_stride: int


def occupied_cells(cloud: Floats, side_m: float, margin: int = 0) -> Cells:
    """With a margin, so many steps from any cell cannot wrap around into another row."""
    places = np.floor(cloud / side_m).astype(np.int64)
    places -= places.min(axis=1, keepdims=True)
    _, rows, layers = (places.max(axis=1) + 1 + margin).tolist()
    numbers = (places[0] * rows + places[1]) * layers + places[2]
    order = _radix_order(numbers, int(numbers.max()).bit_length())
    numbers = numbers[order]
    starts = np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
    bounds = np.concatenate([[0], starts, [len(order)]])
    return Cells(order, bounds, numbers[bounds[:-1]], rows * layers, layers)


@kernel
def _radix_order(numbers: Integers, bits: int) -> Integers:
    """A stable argsort, several times faster than numpy's."""
    order, sorted_order = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.int64)
    for index in range(len(numbers)):
        order[index] = index
    digits = 1 << DIGIT_BITS
    for shift in range(0, bits, DIGIT_BITS):
        next_slot = np.zeros(digits + 1, np.int64)
        for number in numbers:
            next_slot[(number >> shift) % digits + 1] += 1
        for digit in range(digits):
            next_slot[digit + 1] += next_slot[digit]
        for point in order:
            digit = (numbers[point] >> shift) % digits
            sorted_order[next_slot[digit]] = point
            next_slot[digit] += 1
        order, sorted_order = sorted_order, order
    return order
