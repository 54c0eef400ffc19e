"""The scenery of the last seconds, as cells of surface, post and foliage that returns can be registered to.

Each cell keeps fading moments of its returns. Its shape says which planes they lie on: a wall has one, since
where it seems to end is only where the cell or the view does. A post has two, and foliage up to three.
The cells are a hash table of fixed size, in which a slot is free again once its cell has faded.
"""

import math
from typing import Annotated

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import Points, Vector, kernel, kernel_helper
from tracker.data import Floats
from tracker.ego.linear import eigen
from tracker.ego.sample import Sample

CELL_M = 2.0  # wider than any aircraft, and enough to gather a far tree's few returns
MEMORY_S = 8.0
SLOTS = 1 << 14
# Standard deviations of a cell's returns. One that is filled evenly has 0.58.
BULKY_M, WIDE_M, FILLED_M = 0.17, 0.28, 0.5
UPRIGHT = 0.9  # a cosine. Level lines are no posts: they are scan lines on the ground, or an aircraft's trail
LEAST_AREA_M2, FOLIAGE_AREA_M2 = 0.03, 0.2  # across the rays; snow and formations stop fewer than leaves do
ROUGHNESS_M, FOLIAGE_M = 0.06, 0.6  # no surface is known better, and leaves sway

_PLANE = np.dtype([("normal", "f4", 3), ("offset_m", "f4"), ("variance", "f4"), ("normal_variance", "f4")])
_CELL = np.dtype(
    [
        ("index", "i4", 3),
        ("planes", "i4"),  # how many it has
        ("seen_at", "f8"),
        ("is_post", "?"),
        ("count", "f4"),
        ("unfitted", "f4"),  # of those returns, since its planes were last fitted
        ("at_edge", "f4"),
        ("area_m2", "f4"),
        ("sums", "f4", 3),  # these, and the planes' offsets, are from the cell's corner
        ("products", "f4", (3, 3)),
    ],
    align=True,
)
Cells = Annotated[NDArray[np.void], numba.from_dtype(_CELL)[::1]]
Planes = Annotated[NDArray[np.void], numba.from_dtype(_PLANE)[:, ::1]]


class PlaneMap:
    def __init__(self) -> None:
        self.cells, self.planes = np.zeros(SLOTS, _CELL), np.zeros((SLOTS, 3), _PLANE)
        self.clear()

    def clear(self) -> None:
        self.cells["seen_at"] = self._added_at = -math.inf
        self.sweeps = 0.0  # that the moments hold, faded alike

    def add(self, sample: Sample, offsets: Floats, origin: Floats, up: Floats, now: float) -> None:
        """`offsets` are the sample's returns as they lie around `origin`."""
        self.sweeps = self.sweeps * math.exp((self._added_at - now) / MEMORY_S) + 1
        self._added_at = now
        _add(self.cells, self.planes, sample, offsets, origin, up, now, self.sweeps)


@kernel_helper
def locate(x: float, y: float, z: float) -> tuple[int, tuple[int, ...], tuple[float, ...]]:
    """A return's slot, the index of its cell, and its place within that."""
    i, j, k = math.floor(x / CELL_M), math.floor(y / CELL_M), math.floor(z / CELL_M)
    slot = (i + 71 * j + 5039 * k) % SLOTS
    return slot, (i, j, k), (x - i * CELL_M, y - j * CELL_M, z - k * CELL_M)


@kernel_helper
def holds(cell: np.void, index: tuple[int, ...], now: float) -> bool:
    same = cell["index"][0] == index[0] and cell["index"][1] == index[1] and cell["index"][2] == index[2]
    return bool(same and now - cell["seen_at"] < MEMORY_S)


@kernel_helper
def _fade(cell: np.void, share: float) -> None:
    cell["count"] *= share
    cell["at_edge"] *= share
    cell["area_m2"] *= share
    for axis in range(3):
        cell["sums"][axis] *= share
        for other in range(3):
            cell["products"][axis, other] *= share


@kernel
def _fit_planes(cells: Cells, planes: Planes, slot: int, up: Vector, sweeps: float) -> None:
    cell = cells[slot]
    count, area_m2, covariance = cell["count"], cell["area_m2"] / sweeps, np.empty((3, 3))
    cell["planes"], cell["unfitted"] = 0, 0
    if area_m2 < LEAST_AREA_M2:
        return
    for a in range(3):
        for b in range(3):  # few returns look flatter than they are
            covariance[a, b] = (cell["products"][a, b] - cell["sums"][a] * cell["sums"][b] / count) / (
                count - 3
            )
    spreads, axes = eigen(covariance)
    thinnest = 0 if spreads[0] < min(spreads[1], spreads[2]) else 1 if spreads[1] < spreads[2] else 2
    longest = (thinnest + (1 if spreads[(thinnest + 1) % 3] > spreads[(thinnest + 2) % 3] else 2)) % 3
    least, middle, most = spreads[thinnest], spreads[3 - thinnest - longest], spreads[longest]

    def steepness(axis: int) -> float:
        return float(abs(axes[axis, 0] * up[0] + axes[axis, 1] * up[1] + axes[axis, 2] * up[2]))

    surface = least < middle / 16 and middle > WIDE_M**2
    post = cell["is_post"] = middle < BULKY_M**2 and most > WIDE_M**2 and steepness(longest) > UPRIGHT
    foliage = least > BULKY_M**2 and area_m2 > FOLIAGE_AREA_M2
    for axis in range(3):
        spread, cut_by_cell = abs(spreads[axis]), False
        for k in range(3):  # a strip of wall in a cell's corner looks like a post
            cut_by_cell |= (
                abs(cell["sums"][k] / count - CELL_M / 2) + 2.6 * abs(axes[axis, k]) * math.sqrt(spread)
                > CELL_M / 2
            )
        cut_by_view = cell["at_edge"] > count / 10 and steepness(axis) > 0.5
        if foliage and spread * (1 + 4 / count) < FILLED_M**2 and not cut_by_view:
            # It takes many scan lines to find its centre, which close up depends on where it is seen from.
            variance = FOLIAGE_M**2 * (1 + 50 / count + (count / sweeps / 10) ** 2)
        elif (surface and axis == thinnest) or (post and axis != longest and not cut_by_cell):
            # A few returns may be flat by chance, and a surface's curve does not average out.
            curve = max(spread - ROUGHNESS_M**2 / 4, 0) * count / sweeps if surface else 0
            variance = (spread + ROUGHNESS_M**2) * (1 + (22 / count) ** 2) + curve
        else:
            continue
        normal_variance = spread / (count * (middle if surface else most))
        plane = planes[slot, cell["planes"]]
        plane["offset_m"], plane["variance"], plane["normal_variance"] = 0, variance, normal_variance
        for k in range(3):
            plane["normal"][k] = axes[axis, k]
            plane["offset_m"] += axes[axis, k] * cell["sums"][k] / count
        cell["planes"] += 1


@kernel
def _add(
    cells: Cells,
    planes: Planes,
    sample: Sample,
    offsets: Points,
    origin: Vector,
    up: Vector,
    now: float,
    sweeps: float,
) -> None:
    count = min(len(offsets), len(sample.areas_m2))
    slots = np.zeros(count, np.int64)
    for row in range(count):
        x, y, z = origin[0] + offsets[row, 0], origin[1] + offsets[row, 1], origin[2] + offsets[row, 2]
        slots[row], index, inside = locate(x, y, z)
        cell = cells[slots[row]]
        share = 1.0 if cell["seen_at"] == now else math.exp((cell["seen_at"] - now) / MEMORY_S)
        if not holds(cell, index, now):
            if cell["count"] * share > 1 and now - cell["seen_at"] < MEMORY_S:
                continue  # another cell has the slot
            share, cell["planes"], cell["unfitted"] = 0.0, 0, 0
            cell["index"][0], cell["index"][1], cell["index"][2] = index
        if share < 1:
            _fade(cell, share)
        cell["seen_at"] = now
        cell["count"] += 1
        cell["unfitted"] += 1
        cell["at_edge"] += sample.at_edge[row]
        cell["area_m2"] += sample.areas_m2[row]
        for axis in range(3):
            cell["sums"][axis] += inside[axis]
            for other in range(3):
                cell["products"][axis, other] += inside[axis] * inside[other]
    for slot in slots:
        if cells[slot]["count"] >= 6 and cells[slot]["unfitted"] > 0.3 * cells[slot]["count"]:
            _fit_planes(cells, planes, int(slot), up, sweeps)
