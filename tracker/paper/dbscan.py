"""DBSCAN (eq. 3), with the same core points and labels as scikit-learn's."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tracker.data import Floats, Indices, Mask

NOISE = -1


def dbscan(cloud: Floats, eps: float, min_points: int) -> tuple[Indices, Mask]:
    """Each point's cluster, numbered in order of their first core points, and which points are core."""
    count = cloud.shape[1]
    first, second = KDTree(cloud.T).query_pairs(eps, output_type="ndarray").T
    core = np.bincount(first, minlength=count) + np.bincount(second, minlength=count) + 1 >= min_points
    linked = core[first] & core[second]
    graph = coo_array((np.ones(linked.sum(), bool), (first[linked], second[linked])), shape=(count, count))
    labels = np.full(count, count)
    labels[core] = np.unique(connected_components(graph, directed=False)[1][core], return_inverse=True)[1]
    for border, neighbour in (first, second), (second, first):
        reached = core[neighbour] & ~core[border]
        np.minimum.at(labels, border[reached], labels[neighbour[reached]])
    labels[labels == count] = NOISE
    return labels, core
