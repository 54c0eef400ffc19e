"""Algorithm 1: from a cloud to the clusters that may be a drone."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tracker.compiled import Integers, Matrix, kernel
from tracker.config import Paper, Region
from tracker.data import Floats, Indices, Mask
from tracker.geometry import in_region
from tracker.paper.dbscan import NOISE, dbscan
from tracker.paper.grid import occupied_cells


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
    voxels = occupied_cells(cloud, side_m)
    return _cell_means(cloud, voxels.order, voxels.bounds)


@kernel
def _cell_means(cloud: Matrix, order: Integers, bounds: Integers) -> Matrix:
    means = np.empty((3, len(bounds) - 1))
    for cell in range(len(bounds) - 1):
        for axis in range(3):
            total = 0.0
            for slot in range(bounds[cell], bounds[cell + 1]):
                total += cloud[axis, order[slot]]
            means[axis, cell] = total / (bounds[cell + 1] - bounds[cell])
    return means


def drone_sized(cloud: Floats, labels: Indices, paper: Paper) -> Candidates:
    """Eqs. 4 to 6: centroid, sample covariance, and the gate on size and extent."""
    sizes = np.bincount(labels - NOISE, minlength=1)
    right_size = (sizes >= 2) & (sizes <= paper.max_points)
    right_size[0] = False
    members = right_size.take(labels - NOISE).nonzero()[0]
    cloud, labels = cloud.take(members, axis=1), right_size[1:].cumsum().take(labels.take(members)) - 1
    sizes = sizes.compress(right_size)
    centroids = _sums(cloud, labels) / sizes
    x, y, z = cloud - centroids.take(labels, axis=1)
    scatter = _sums((x * x, y * y, z * z, x * y, x * z, y * z), labels)
    compact = _eigenvalues_below(paper.max_sigma_m**2, scatter / (sizes - 1))
    return Candidates(centroids.T[compact], sizes[compact], scatter[[0, 1, 3]].T[compact])


def _sums(rows: Iterable[Floats], labels: Indices) -> Floats:
    return np.array([np.bincount(labels, row) for row in rows], float)


def _eigenvalues_below(limit: float, covariances: Floats) -> Mask:
    """So they are if the limit minus the matrix is positive definite, which its leading minors tell."""
    (a, b, c), (xy, xz, yz) = limit - covariances[:3], covariances[3:]
    minor = a * b - xy * xy
    return np.asarray((a > 0) & (minor > 0) & (minor * c > a * yz * yz + b * xz * xz + 2 * xy * xz * yz))
