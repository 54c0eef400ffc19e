"""Algorithm 1: from a cloud to the clusters that may be a drone."""

from typing import NamedTuple

import numpy as np

from tracker.config import Paper, Region
from tracker.data import Floats, Indices, Mask
from tracker.geometry import group_sums, in_region, sorted_groups
from tracker.paper.dbscan import NOISE, dbscan


class Candidates(NamedTuple):
    centroids: Floats  # (k, 3)
    sizes: Indices
    level_scatters: Floats  # (k, 3): sums of xx, yy and xy about the centroid


def detect(cloud: Floats, roi: Region, paper: Paper) -> Candidates:
    # Voxels wholly outside the region cannot change the result, so they need no centroid.
    cloud = cloud.compress(in_region(cloud, roi, margin_m=2 * paper.voxel_m), axis=1)
    cloud = voxel_centroids(cloud, paper.voxel_m)
    cloud = cloud.compress(in_region(cloud, roi), axis=1)  # eq. 2
    labels, _ = dbscan(cloud, paper.eps_m, paper.min_points)
    return drone_sized(cloud, labels, paper)


def voxel_centroids(cloud: Floats, side_m: float) -> Floats:
    """Eq. 1."""
    if not cloud.size:
        return cloud
    voxels = np.floor(cloud / side_m).astype(np.int64)
    voxels -= voxels.min(axis=1, keepdims=True)
    columns, rows, layers = (voxels.max(axis=1) + 1).tolist()
    keys = (voxels[0] * rows + voxels[1]) * layers + voxels[2]
    order, _, counts, _ = sorted_groups(keys, columns * rows * layers)
    return group_sums(cloud.take(order, axis=1), np.arange(len(counts)).repeat(counts), len(counts)) / counts


def drone_sized(cloud: Floats, labels: Indices, paper: Paper) -> Candidates:
    """Eqs. 4 to 6: centroid, sample covariance, and the gate on size and extent."""
    sizes = np.bincount(labels - NOISE, minlength=1)
    right_size = (sizes >= 2) & (sizes <= paper.max_points)
    right_size[0] = False
    members = right_size.take(labels - NOISE).nonzero()[0]
    cloud, labels = cloud.take(members, axis=1), right_size[1:].cumsum().take(labels.take(members)) - 1
    sizes = sizes.compress(right_size)
    centroids = group_sums(cloud, labels, len(sizes)) / sizes
    x, y, z = cloud - centroids.take(labels, axis=1)
    scatter = group_sums((x * x, y * y, z * z, x * y, x * z, y * z), labels, len(sizes))
    compact = _eigenvalues_below(paper.max_sigma_m**2, scatter / (sizes - 1))
    return Candidates(centroids.T[compact], sizes[compact], scatter[[0, 1, 3]].T[compact])


def _eigenvalues_below(limit: float, covariances: Floats) -> Mask:
    """So they are if the limit minus the matrix is positive definite, which its leading minors tell."""
    (a, b, c), (xy, xz, yz) = limit - covariances[:3], covariances[3:]
    minor = a * b - xy * xy
    return np.asarray((a > 0) & (minor > 0) & (minor * c > a * yz * yz + b * xz * xz + 2 * xy * xz * yz))
