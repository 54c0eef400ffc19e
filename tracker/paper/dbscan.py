"""DBSCAN (eq. 3), with the same core points and labels as scikit-learn's."""

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.paper import dense, sparse
from tracker.paper.graph import lowest_connected

NOISE = -1


def dbscan(cloud: Floats, eps: float, min_points: int) -> tuple[Indices, Mask]:
    """Each point's cluster, numbered in order of their first core points, and which points are core."""
    count = cloud.shape[1]
    if not count:
        return np.empty(0, int), np.empty(0, bool)
    if links := sparse.all_links(cloud, eps):
        core = links.degrees(count) + 1 >= min_points
    else:
        links, core = dense.telling_links(cloud, eps, min_points)
    inner = core.take(links.one) & core.take(links.other)
    leaders = np.where(core, lowest_connected(links.only(inner), count), count)
    # A border point joins the first cluster that reaches it.
    one, other = links.only(~inner)
    reached = leaders.copy()
    np.minimum.at(reached, one, leaders.take(other))
    np.minimum.at(reached, other, leaders.take(one))
    firsts = (leaders == np.arange(count)).nonzero()[0]
    numbers = np.full(count + 1, NOISE)
    numbers[firsts] = np.arange(len(firsts))
    return numbers.take(reached), core
