"""Rotation matrices in bulk. At these sizes scipy's Rotation spends ten times as long on its checks."""

import math

import numpy as np

from tracker.data import Floats

# A vector times this is its cross matrix.
_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
_IDENTITY = np.eye(3)


def cross_matrices(vectors: Floats) -> Floats:
    return np.asarray(vectors.dot(_GENERATORS)).reshape(*vectors.shape, 3)


def from_vectors(vectors: Floats) -> Floats:
    """Axis times angle, shaped (..., 3)."""
    angle = np.sqrt(np.vecdot(vectors, vectors))[..., None, None] + 1e-12
    axis = cross_matrices(vectors) / angle
    return np.asarray(_IDENTITY + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis))


def to_vectors(matrices: Floats) -> Floats:
    """The inverse of `from_vectors`, for turns short of half a circle."""
    entries = matrices.reshape(*matrices.shape[:-2], 9)
    sine_axis = entries.dot(_GENERATORS.T) / 2
    sine = np.sqrt(np.vecdot(sine_axis, sine_axis))[..., None] + 1e-12
    cosine = (entries.dot(_IDENTITY.ravel())[..., None] - 1) / 2
    return np.asarray(sine_axis * (np.arctan2(sine, cosine) / sine))


def from_vector(vector: Floats) -> Floats:
    """Rodrigues' formula for one turn. On three numbers, plain floats are four times as fast as arrays."""
    angle = length(vector) + 1e-12
    x, y, z = (vector / angle).tolist()
    c, s = math.cos(angle), math.sin(angle)
    v = 1 - c
    return np.array(
        [
            [c + x * x * v, x * y * v - z * s, x * z * v + y * s],
            [x * y * v + z * s, c + y * y * v, y * z * v - x * s],
            [x * z * v - y * s, y * z * v + x * s, c + z * z * v],
        ]
    )


def to_vector(matrix: Floats) -> Floats:
    """Its inverse."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix.tolist()
    x, y, z = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
    sine = math.hypot(x, y, z) + 1e-12
    scale = math.atan2(sine, (xx + yy + zz - 1) / 2) / sine
    return np.array([x * scale, y * scale, z * scale])


def length(vector: Floats) -> float:
    return math.hypot(*vector.tolist())


def from_quaternions(quaternions: Floats) -> Floats:
    """x, y, z, w, of any length but zero."""
    unit = quaternions / np.sqrt(np.vecdot(quaternions, quaternions))[..., None]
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
