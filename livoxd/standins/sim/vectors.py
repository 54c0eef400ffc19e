"""Vectors as tuples, for kernels, in which a small array would cost an allocation."""

from typing import Annotated

import numba
import numpy as np

from tracker.compiled import kernel_helper
from tracker.config import Triple
from tracker.data import Floats

Axes = tuple[Triple, Triple, Triple]  # a matrix, by rows
Generator = Annotated[np.random.Generator, numba.typeof(np.random.default_rng(0))]


@kernel_helper
def triple(row: Floats) -> Triple:
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])


@kernel_helper
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_helper
def moved(start: Triple, step: Triple, times: float) -> Triple:
    return start[0] + step[0] * times, start[1] + step[1] * times, start[2] + step[2] * times


@kernel_helper
def divided(a: Triple, b: Triple) -> Triple:
    return a[0] / b[0], a[1] / b[1], a[2] / b[2]


@kernel_helper
def turned(matrix: Axes, vector: Triple) -> Triple:
    return dot(matrix[0], vector), dot(matrix[1], vector), dot(matrix[2], vector)
