"""Rotation matrices in bulk. At these sizes scipy's Rotation spends ten times as long on its checks."""

import math

import numpy as np

from tracker.data import Floats

# A vector times this is its cross matrix.
_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
_IDENTITY = np.eye(3)


def cross_matrices(vectors: Floats) -> Floats:
    return np.asarray(vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def from_vectors(vectors: Floats) -> Floats:
    """Axis times angle, shaped (..., 3)."""
    angle = np.sqrt(np.vecdot(vectors, vectors))[..., None, None] + 1e-12
    axis = cross_matrices(vectors) / angle
    return np.asarray(_IDENTITY + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis))


def to_vectors(matrices: Floats) -> Floats:
    """The inverse of `from_vectors`, for turns short of half a circle."""
    sine_axis = matrices.reshape(*matrices.shape[:-2], 9) @ _GENERATORS.T / 2
    sine = np.sqrt((sine_axis * sine_axis).sum(axis=-1, keepdims=True)) + 1e-12
    cosine = (matrices.trace(axis1=-2, axis2=-1)[..., None] - 1) / 2
    return np.asarray(sine_axis * (np.arctan2(sine, cosine) / sine))


def from_quaternions(quaternions: Floats) -> Floats:
    """x, y, z, w, of any length but zero."""
    unit = quaternions / np.sqrt((quaternions * quaternions).sum(axis=-1, keepdims=True))
    cross = cross_matrices(unit[..., :3])
    return np.asarray(_IDENTITY + 2 * (unit[..., 3, None, None] * cross + cross @ cross))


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
