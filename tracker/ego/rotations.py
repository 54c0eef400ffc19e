"""Rotations as matrices. At these sizes scipy's Rotation spends ten times as long on its checks."""

import math

import numpy as np

from tracker.compiled import Matrices, Matrix, Vector, kernel
from tracker.data import Floats


@kernel
def length(vector: Vector) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@kernel
def product(left: Matrix, right: Matrix) -> Matrix:
    """Of two 3 by 3 matrices, for kernels: numba's own `@` takes seconds to compile."""
    result = np.zeros((3, 3))
    for row in range(3):
        for column in range(3):
            for k in range(3):
                result[row, column] += left[row, k] * right[k, column]
    return result


@kernel
def put(matrices: Matrices, index: int, matrix: Matrix) -> None:
    """`matrices[index] = matrix`, which is as slow to compile."""
    for row in range(3):
        for column in range(3):
            matrices[index, row, column] = matrix[row, column]


@kernel
def from_quaternion(x: float, y: float, z: float, w: float) -> Matrix:
    """Of any length but zero."""
    s, R = 2 / (x * x + y * y + z * z + w * w), np.empty((3, 3))
    R[0, 0], R[0, 1], R[0, 2] = 1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)
    R[1, 0], R[1, 1], R[1, 2] = s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)
    R[2, 0], R[2, 1], R[2, 2] = s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)
    return R


@kernel
def turned(rate: Vector, seconds: float) -> Matrix:
    """The rotation by a vector, axis times angle, in each of so many seconds."""
    speed = length(rate) + 1e-12
    sine = math.sin(speed * seconds / 2) / speed
    return from_quaternion(rate[0] * sine, rate[1] * sine, rate[2] * sine, math.cos(speed * seconds / 2))


@kernel
def turned_steadily(rate: Vector, seconds: Vector) -> Matrices:
    turns = np.empty((len(seconds), 3, 3))
    for index in range(len(seconds)):
        put(turns, index, turned(rate, seconds[index]))
    return turns


@kernel
def turn_between(start: Matrix, end: Matrix) -> Vector:
    """Axis times angle, in the axes of `start`, for turns short of half a circle."""
    R, turn = product(start.T, end), np.empty(3)
    turn[0], turn[1], turn[2] = R[2, 1] - R[1, 2], R[0, 2] - R[2, 0], R[1, 0] - R[0, 1]
    twice_sine = length(turn) + 1e-12
    angle = math.atan2(twice_sine, R[0, 0] + R[1, 1] + R[2, 2] - 1)
    for axis in range(3):
        turn[axis] *= angle / twice_sine
    return turn


@kernel
def cross_matrix(vector: Vector) -> Matrix:
    cross = np.zeros((3, 3))
    for a in range(3):
        cross[(a + 2) % 3, (a + 1) % 3], cross[(a + 1) % 3, (a + 2) % 3] = vector[a], -vector[a]
    return cross


def to_quaternion(matrix: Floats) -> Floats:
    """x, y, z, w, with w not negative."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix.tolist()
    # Each row is the quaternion times one of its parts. The largest is the best conditioned.
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    row = rows[max(range(4), key=lambda part: rows[part][part])]
    return np.asarray(np.divide(row, math.copysign(math.hypot(*row), row[3])))


def to_upright(direction: Floats) -> Floats:
    """The shortest turn, as a vector, that brings a direction onto +z."""
    x, y, z = direction.tolist()
    level = math.hypot(x, y)
    angle = math.atan2(level, z)
    return np.array([y / level * angle, -x / level * angle, 0.0] if level else [angle, 0.0, 0.0])
