"""Small helpers on clouds. Inside the tracker a cloud is shaped (3, n), which numpy runs through fastest."""

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.config import Mount, Region
from tracker.data import Floats, Indices, Mask


def mount_rotation(mount: Mount) -> Floats:
    """The matrix that turns sensor axes into body axes."""
    return np.asarray(Rotation.from_euler("xyz", mount.rpy_deg, degrees=True).as_matrix())


def squared_norms(cloud: Floats) -> Floats:
    return np.asarray(np.square(cloud).sum(axis=0))


def in_region(cloud: Floats, roi: Region, margin_m: float = 0.0) -> Mask:
    """Which points, given relative to the observer, lie in the cylinder."""
    inside: Mask = squared_norms(cloud[:2]) < (roi.max_range + margin_m) ** 2
    inside &= (cloud[2] > roi.z_min - margin_m) & (cloud[2] < roi.z_max + margin_m)
    return inside


def group_sums(cloud: Floats, group: Indices, groups: int) -> Floats:
    """The sum of each row over each group of columns."""
    return np.array([np.bincount(group, row, groups) for row in cloud], float)


def sorted_groups(keys: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """The order that sorts the keys, and the start, size and key of each run of equal ones in it."""
    bits = len(keys).bit_length()
    if len(keys) and int(keys.max()).bit_length() + bits > 63:
        order = keys.argsort(kind="stable")
        keys = keys.take(order)
    else:  # sorting values is several times faster than argsort, so the index rides in the low bits
        packed = np.sort(keys.astype(np.int64, copy=False) << bits | np.arange(len(keys)))
        keys, order = packed >> bits, packed & ((1 << bits) - 1)
    edges = np.ones(len(keys) + 1, bool)
    edges[1:-1] = keys[1:] != keys[:-1]
    bounds = edges.nonzero()[0]
    return order, bounds[:-1], bounds[1:] - bounds[:-1], keys.take(bounds[:-1])
