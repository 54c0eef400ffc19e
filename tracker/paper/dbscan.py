"""DBSCAN (eq. 3), with the same core points and labels as scikit-learn's.

In a grid of side eps/√3, all points of a cell are neighbours. So a full cell holds only core points, and a
cell's core points share one cluster. That spares most comparisons on a surface.
"""

import math
from typing import Annotated, NamedTuple

import numba
import numpy as np

from tracker.compiled import Flags, Integers, Matrix, kernel, kernel_helper
from tracker.data import Floats, Indices, Mask
from tracker.paper.grid import occupied_cells

NOISE = -1
REACH = 2  # in cells: farther ones hold no neighbours

Pairs = Annotated[Indices, numba.int64[:, :]]


class SortedCloud(NamedTuple):
    points: Matrix  # (3, n), in order of cell
    bounds: Integers  # of each cell among them
    nearby: Pairs  # every two cells within reach, once
    eps: float


def dbscan(cloud: Floats, eps: float, min_points: int) -> tuple[Indices, Mask]:
    """Each point's cluster, numbered in order of their first core points, and which points are core."""
    if not cloud.size:
        return np.empty(0, int), np.empty(0, bool)
    cells = occupied_cells(cloud, eps / math.sqrt(3) * (1 - 1e-9), margin=REACH)
    nearby = _nearby_cells(cells.numbers, cells.x_stride, cells.y_stride)
    grid = SortedCloud(cloud.take(cells.order, axis=1), cells.bounds, nearby, eps)
    core = _core_points(grid, min_points)
    sizes, unsort = np.diff(cells.bounds), np.empty_like(cells.order)
    unsort[cells.order] = np.arange(len(unsort))
    cell_of_point = np.arange(len(sizes)).repeat(sizes)
    cell_labels = _numbered(_connected_cells(grid, core), cell_of_point[unsort[core[unsort]]])
    labels = cell_labels[cell_of_point]
    _label_borders(grid, core, cell_labels, labels)
    return labels[unsort], core[unsort]


@kernel
def _nearby_cells(numbers: Integers, x_stride: int, y_stride: int) -> Pairs:
    """Within each slice of x, the cells that are near in y follow one another."""
    layers = numbers % y_stride
    pairs, count = np.empty((len(numbers) * (2 * REACH + 1) ** 3 // 2 + 1, 2), np.int64), 0
    for slices_ahead in range(REACH + 1):
        first = 0
        for cell in range(len(numbers)):
            column = numbers[cell] - layers[cell] + slices_ahead * x_stride
            while first < len(numbers) and (first <= cell or numbers[first] < column - REACH * y_stride):
                first += 1
            other = first
            while other < len(numbers) and numbers[other] < column + (REACH + 1) * y_stride:
                pairs[count, 0], pairs[count, 1] = cell, other
                count += abs(layers[other] - layers[cell]) <= REACH
                other += 1
    return pairs[:count]


@kernel_helper
def _neighbours(points: Matrix, one: int, other: int, eps: float) -> bool:
    x = points[0, one] - points[0, other]
    y = points[1, one] - points[1, other]
    z = points[2, one] - points[2, other]
    return bool(x * x + y * y + z * z <= eps * eps)


@kernel
def _core_points(grid: SortedCloud, min_points: int) -> Flags:
    points, bounds, nearby, eps = grid
    counts = np.empty(points.shape[1], np.int64)
    for cell in range(len(bounds) - 1):
        for point in range(bounds[cell], bounds[cell + 1]):
            counts[point] = bounds[cell + 1] - bounds[cell]
    for pair in range(len(nearby)):
        first, second = nearby[pair, 0], nearby[pair, 1]
        if min(bounds[first + 1] - bounds[first], bounds[second + 1] - bounds[second]) >= min_points:
            continue
        for one in range(bounds[first], bounds[first + 1]):
            for other in range(bounds[second], bounds[second + 1]):
                near = _neighbours(points, one, other, eps)
                counts[one] += near
                counts[other] += near
    return counts >= min_points


@kernel_helper
def _root(parents: Integers, cell: int) -> int:
    while parents[cell] != cell:
        parents[cell] = parents[parents[cell]]
        cell = parents[cell]
    return cell


@kernel
def _connected_cells(grid: SortedCloud, core: Flags) -> Integers:
    """For each cell, the lowest that a chain of core points leads to."""
    points, bounds, nearby, eps = grid

    def touch(first: int, second: int) -> bool:
        for one in range(bounds[first], bounds[first + 1]):
            for other in range(bounds[second], bounds[second + 1]):
                if core[one] and core[other] and _neighbours(points, one, other, eps):
                    return True
        return False

    parents = np.arange(len(bounds) - 1)
    for pair in range(len(nearby)):
        first, second = nearby[pair, 0], nearby[pair, 1]
        if parents[first] == parents[second]:
            continue
        first_root, second_root = _root(parents, first), _root(parents, second)
        if first_root != second_root and touch(first, second):
            parents[max(first_root, second_root)] = min(first_root, second_root)
    for cell in range(len(parents)):
        parents[cell] = parents[parents[cell]]
    return parents


@kernel
def _numbered(groups: Integers, core_cells: Integers) -> Integers:
    """Each cell's cluster, given the cell of each core point in turn."""
    numbers, clusters = np.full(len(groups), NOISE), 0
    for cell in core_cells:
        if numbers[groups[cell]] == NOISE:
            numbers[groups[cell]], clusters = clusters, clusters + 1
    for cell in range(len(groups)):
        numbers[cell] = numbers[groups[cell]]
    return numbers


@kernel
def _label_borders(grid: SortedCloud, core: Flags, cell_labels: Integers, labels: Integers) -> None:
    """A point that is not core joins the first cluster that reaches it."""
    points, bounds, nearby, eps = grid
    for pair in range(len(nearby)):
        for side in range(2):
            own, beside = nearby[pair, side], nearby[pair, 1 - side]
            label = cell_labels[beside]
            if label == cell_labels[own] or label == NOISE:
                continue
            for point in range(bounds[own], bounds[own + 1]):
                if not core[point] and (labels[point] == NOISE or label < labels[point]):
                    for other in range(bounds[beside], bounds[beside + 1]):
                        if core[other] and _neighbours(points, point, other, eps):
                            labels[point] = label
