"""Turning vectors in plain Python, for the client, which may not import numpy."""

import math
from collections.abc import Sequence

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w
Matrix = tuple[Vector, Vector, Vector]  # rows


def dot(first: Sequence[float], second: Sequence[float]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def turned(turn: Matrix, vector: Sequence[float]) -> Vector:
    return dot(turn[0], vector), dot(turn[1], vector), dot(turn[2], vector)


def turned_covariance(turn: Matrix, covariance: Sequence[float]) -> tuple[float, ...]:
    """Of position and velocity: 36 numbers, row by row."""
    for _ in range(2):  # each pass turns the rows and transposes
        rows = [value for start in range(0, 36, 3) for value in turned(turn, covariance[start : start + 3])]
        covariance = [value for column in range(6) for value in rows[column::6]]
    return tuple(covariance)


def heading_of(attitude: Quaternion) -> Quaternion:
    """The attitude without its roll and pitch."""
    forward = _axes(attitude)[0]
    half = math.atan2(forward[1], forward[0]) / 2
    return 0.0, 0.0, math.sin(half), math.cos(half)


def up_of(attitude: Quaternion) -> Vector:
    """Which way is up, in body axes."""
    x, y, z = _axes(attitude)
    return x[2], y[2], z[2]


def turn_between(source: Quaternion, destination: Quaternion) -> Matrix:
    """From the axes of one attitude to those of another."""
    old, (x, y, z) = _axes(source), _axes(destination)
    return turned(old, x), turned(old, y), turned(old, z)


def _axes(attitude: Quaternion) -> Matrix:
    """Where its x, y and z point."""
    length = math.hypot(*attitude)
    x, y, z, w = (part / length for part in attitude)
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )
