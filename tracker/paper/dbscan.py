"""DBSCAN (eq. 3), with the same core points and labels as scikit-learn's.

Listing every pair of neighbours is what makes DBSCAN slow on surfaces. In a grid of side eps/√3 all
points of a cell are neighbours, so two trial pairs between each two cells settle most points and
join most clusters. Only the pairs of cells that could still change the result are compared in full.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tracker.data import Floats, Indices, Mask
from tracker.geometry import sorted_groups

NOISE = -1
REACH = 2  # in cells: farther ones hold no neighbours
_COLUMNS_AHEAD = np.array(
    [(x, y) for x in range(REACH + 1) for y in range(-REACH, REACH + 1) if (x, y) >= (0, 0)]
)
_LAYERS = np.arange(-REACH, REACH + 1)


class _Grid(NamedTuple):
    order: Indices  # sorts the points by cell
    starts: Indices  # of each cell, among the sorted points
    counts: Indices
    first: Indices  # with `second`: every two occupied cells within reach
    second: Indices


def dbscan(cloud: Floats, eps: float, min_points: int) -> tuple[Indices, Mask]:
    """Each point's cluster, numbered in order of their first core points, and which points are core."""
    count = cloud.shape[1]
    if not count:
        return np.empty(0, int), np.empty(0, bool)
    order, starts, counts, first, second = _grid(cloud, eps / math.sqrt(3) * (1 - 1e-9))
    cloud, cell = cloud.take(order, axis=1), np.arange(len(counts)).repeat(counts)
    cell_mates = counts.repeat(counts)

    def within_eps(one: Indices, other: Indices) -> tuple[Indices, Indices]:
        gaps = np.square(cloud.take(one, axis=1) - cloud.take(other, axis=1))
        close = (gaps[0] + gaps[1] + gaps[2] <= eps * eps).nonzero()[0]
        return one.take(close), other.take(close)

    def neighbours(pairs: tuple[Indices, Indices]) -> Indices:
        return np.bincount(pairs[0], minlength=count) + np.bincount(pairs[1], minlength=count)

    trials = [within_eps(ends.take(first), ends.take(second)) for ends in (starts, starts + counts - 1)]
    core = cell_mates + np.maximum(*map(neighbours, trials)) >= min_points
    groups = _joined(cell, core, *trials[0], len(counts))
    settled = np.where(np.logical_and.reduceat(core, starts), groups, -1 - np.arange(len(counts)))
    open_pairs = (settled.take(first) != settled.take(second)).nonzero()[0]
    one, other = within_eps(*_all_pairs(starts, counts, first.take(open_pairs), second.take(open_pairs)))
    core |= cell_mates + neighbours((one, other)) >= min_points
    groups = _joined(groups.take(cell), core, one, other, int(groups.max()) + 1).take(groups)

    # A cluster is numbered by its first core point, and a border point joins the first that reaches it.
    earliest = np.full(len(counts), count)
    np.minimum.at(earliest, groups, np.minimum.reduceat(np.where(core, order, count), starts))
    labels = np.where(np.logical_or.reduceat(core, starts), earliest.take(groups), count).repeat(counts)
    for border, neighbour in (one, other), (other, one):
        reached = (core.take(neighbour) & ~core.take(border)).nonzero()[0]
        np.minimum.at(labels, border.take(reached), labels.take(neighbour.take(reached)))
    numbers = np.full(count + 1, NOISE)
    leaders = np.sort(earliest[earliest < count])
    numbers[leaders] = np.arange(len(leaders))
    unsorted = np.empty(count, int)
    unsorted[order] = np.arange(count)
    return numbers.take(labels).take(unsorted), core.take(unsorted)


def _grid(cloud: Floats, side: float) -> _Grid:
    steps = ((cloud - cloud.min(axis=1, keepdims=True)) / side).astype(np.int64) + REACH
    columns, rows, layers = (steps.max(axis=1) + REACH + 1).tolist()
    order, starts, counts, keys = sorted_groups(
        (steps[0] * rows + steps[1]) * layers + steps[2], columns * rows * layers
    )
    column_keys, layer = np.divmod(keys, layers)
    opens_column = np.concatenate([[True], column_keys[1:] != column_keys[:-1]])
    column, column_keys = opens_column.cumsum() - 1, column_keys[opens_column]
    cell_at = np.full(len(column_keys) * layers, -1, np.int32)
    cell_at[column * layers + layer] = np.arange(len(keys))
    wanted = (_COLUMNS_AHEAD @ (rows, 1))[:, None] + column_keys
    found = column_keys.searchsorted(wanted)
    beside = (
        np.where(column_keys.take(found, mode="clip") == wanted, found, -1).T.take(column, axis=0).ravel()
    )
    links = (beside >= 0).nonzero()[0]
    first = links // len(_COLUMNS_AHEAD)
    second = cell_at.take((beside.take(links) * layers + layer.take(first)) + _LAYERS[:, None])
    kept = (second > first).ravel().nonzero()[0]
    return _Grid(
        order, starts, counts, np.tile(first, len(_LAYERS)).take(kept), second.take(kept).astype(np.intp)
    )


def _all_pairs(starts: Indices, counts: Indices, first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Each point of each first cell, with each point of its second."""
    widths = counts.take(second)
    sizes = counts.take(first) * widths
    row, column = np.divmod(
        np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes), widths.repeat(sizes)
    )
    return starts.take(first).repeat(sizes) + row, starts.take(second).repeat(sizes) + column


def _joined(node: Indices, core: Mask, one: Indices, other: Indices, nodes: int) -> Indices:
    """The component of each node, where pairs of core points link the nodes that they lie in."""
    linked = (core.take(one) & core.take(other)).nonzero()[0]
    edges = np.sort(node.take(one.take(linked)).astype(np.int64) << 32 | node.take(other.take(linked)))
    row_starts = np.concatenate([[0], np.bincount(edges >> 32, minlength=nodes).cumsum()]).astype(np.int32)
    graph = csr_array((np.ones(len(edges)), edges.astype(np.int32), row_starts), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
