"""The few pairs of neighbours that decide the clusters of a dense cloud, such as one from indoors.

Listing every pair of neighbours is what makes DBSCAN slow on surfaces. In a grid of side eps/√3 all
points of a cell are neighbours, so two trial pairs between each two cells settle most points and
join most clusters. Only the pairs of cells that could still change the result are compared in full.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.geometry import sorted_groups, squared_norms
from tracker.paper.graph import Links, lowest_connected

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


def telling_links(cloud: Floats, eps: float, min_points: int) -> tuple[Links, Mask]:
    """Links that give the same clusters as all of them would, and which points are core."""
    order, starts, counts, first, second = _grid(cloud, eps / math.sqrt(3) * (1 - 1e-9))
    cloud, cell = cloud.take(order, axis=1), np.arange(len(counts)).repeat(counts)
    count, cell_mates = len(order), counts.repeat(counts)

    def within_eps(pairs: Links) -> Links:
        return pairs.only(
            squared_norms(cloud.take(pairs.one, axis=1) - cloud.take(pairs.other, axis=1)) <= eps * eps
        )

    trials = [within_eps(Links(first, second).between(ends)) for ends in (starts, starts + counts - 1)]
    core = cell_mates + np.maximum(trials[0].degrees(count), trials[1].degrees(count)) >= min_points
    joining = trials[0].only(core.take(trials[0].one) & core.take(trials[0].other))
    groups = lowest_connected(joining.between(cell), len(counts))
    settled = np.where(np.logical_and.reduceat(core, starts), groups, -1 - np.arange(len(counts)))
    open_cells = Links(first, second).only(settled.take(first) != settled.take(second))
    rest = within_eps(_all_pairs(starts, counts, *open_cells))
    core |= cell_mates + rest.degrees(count) >= min_points

    own = np.arange(count)
    hubs = np.maximum(np.maximum.reduceat(np.where(core, own, -1), starts), starts)  # a core point, if any
    parts = Links(own, hubs.take(cell)), Links(hubs, hubs.take(groups)), rest
    unsorted_core = np.empty(count, bool)
    unsorted_core[order] = core
    return Links(*map(np.concatenate, zip(*parts, strict=True))).between(order), unsorted_core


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


def _all_pairs(starts: Indices, counts: Indices, first: Indices, second: Indices) -> Links:
    """Each point of each first cell, with each point of its second."""
    widths = counts.take(second)
    sizes = counts.take(first) * widths
    row, column = np.divmod(
        np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes), widths.repeat(sizes)
    )
    return Links(starts.take(first).repeat(sizes) + row, starts.take(second).repeat(sizes) + column)
