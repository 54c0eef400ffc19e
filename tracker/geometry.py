"""Small helpers on clouds. Inside the tracker a cloud is shaped (3, n), which numpy runs through fastest."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.config import Mount, Region
from tracker.data import Floats, Indices, Mask


def mount_rotation(mount: Mount) -> Floats:
    """The matrix that turns sensor axes into body axes."""
    return np.asarray(Rotation.from_euler("xyz", mount.rpy_deg, degrees=True).as_matrix())


def squared_norms(cloud: Floats) -> Floats:
    squares = cloud * cloud
    total: Floats = squares[0] + squares[1] + squares[2]
    return total


def in_region(cloud: Floats, roi: Region, margin_m: float = 0.0) -> Mask:
    """Which points, given relative to the observer, lie in the cylinder."""
    x, y, z = cloud[0], cloud[1], cloud[2]
    inside: Mask = x * x + y * y < (roi.max_range + margin_m) ** 2
    inside &= z > roi.z_min - margin_m
    inside &= z < roi.z_max + margin_m
    return inside


def group_sums(cloud: Iterable[Floats], group: Indices, groups: int) -> Floats:
    """The sum of each row over each group of columns."""
    return np.array([np.bincount(group, row, groups) for row in cloud], float)


def sorted_keys(keys: Indices, key_limit: int) -> tuple[Indices, Indices]:
    """The order that sorts keys from 0 up to a limit, and the keys in that order."""
    bits = len(keys).bit_length()
    if key_limit.bit_length() + bits > 63:
        order = keys.argsort(kind="stable")
        return order, keys.take(order)
    # Sorting values is several times faster than argsort, so the index rides in the low bits.
    packed = keys << bits | np.arange(len(keys))
    if key_limit.bit_length() + bits < 32:
        packed = np.sort(packed.astype(np.int32)).astype(np.intp)
    else:
        packed.sort()
    return packed & ((1 << bits) - 1), packed >> bits


def sorted_groups(keys: Indices, key_limit: int) -> tuple[Indices, Indices, Indices, Indices]:
    """The order that sorts the keys, and the start, size and key of each run of equal ones in it."""
    order, keys = sorted_keys(keys, key_limit)
    edges = np.empty(len(keys) + 1, bool)
    edges[0] = edges[-1] = True
    np.not_equal(keys[1:], keys[:-1], out=edges[1:-1])
    bounds = edges.nonzero()[0]
    starts = bounds[:-1]
    return order, starts, bounds[1:] - starts, keys.take(starts)
