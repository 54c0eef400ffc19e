"""Small helpers on clouds. Inside the tracker a cloud is shaped (3, n), which numpy runs through fastest."""

import numpy as np
from scipy.spatial.transform import Rotation

from tracker.config import Mount, Region
from tracker.data import Floats, Mask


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
