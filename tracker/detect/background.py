"""Where returns have come from: three voxel grids around the observer, each fading at two rates.

Every return is remembered, an aircraft's too. It weighs by the area that it stands for, so a cell's *mass* is
the area in it that stops rays, at any range. Fading takes no work: new returns are scaled up instead.
The grids hold the root of each mass, since that is what is read, and far more often than it is written.

The grids wrap around. As the observer travels, the cells that fall behind are wiped and serve again ahead.

A cell that is plainly scenery is *settled*: for a while its returns are not classified. It is a cell of the
middle grid or, where that does not reach, of the wide one.
"""

import math
from typing import Annotated, NamedTuple

import numba
import numpy as np

from tracker.compiled import (
    Flags,
    Integers,
    Matrix,
    PackedRows,
    Points,
    PointValues,
    borrowing_helper,
    kernel,
)
from tracker.data import RAYS_A_STERADIAN, SWEEP_S, Floats, Indices, Mask
from tracker.detect.returns import Cylinder, is_inside

CELLS_M = (0.3, 0.62, 1.6)  # an airframe's shape; what touches it; what it might belong to
MIDDLE, WIDE = 1, 2  # grids
BRIEF, LASTING = 0, 1  # rates of fading: what is there now, and what has been
SHAPE = (128, 128, 64)  # of each grid, in cells
SLACK = 2  # cells by which the observer may be off a grid's centre, so that swaying wipes nothing
SETTLED_AREA_M2, SETTLED_S = 0.002, 2.5  # the least that is scenery, and how long it stays settled


class Grids(NamedTuple):
    """The background as kernels see it."""

    roots: Annotated[Floats, numba.float32[:, :, :, :, :]]  # (grid, i, j, k, rate)
    settled: Annotated[Mask, numba.boolean[:, :, :, :]]  # (grid - MIDDLE, i, j, k)
    centres: Annotated[Indices, numba.int64[:, :]]  # (grid, axis): the cell that each is centred on
    observer: Matrix  # (grid, axis): in cells from there
    to_cm: Annotated[Floats, numba.float32[:]]  # by rate: from a stored root to that of an area a sweep


class Background:
    def __init__(self, memory_s: float) -> None:
        self.grids = Grids(
            roots=np.zeros((len(CELLS_M), *SHAPE, 2), np.float32),
            settled=np.zeros((2, *SHAPE), bool),
            centres=np.zeros((len(CELLS_M), 3), np.int64),
            observer=np.zeros((len(CELLS_M), 3)),
            to_cm=np.ones(2, np.float32),
        )
        self.age_s = 0.0
        self._memory_s, self._cells_m = memory_s, np.array(CELLS_M)[:, None]
        self._fades_s = np.array([min(0.35, memory_s / 2), 0.7 * memory_s])  # time constants, by rate
        self._gains = np.ones(2)  # by which new returns are scaled up
        self._sweeps = np.zeros(2)  # that the masses add up
        self._seen_s = np.zeros(SHAPE, np.float32)  # when each middle cell last held a patch
        self._clock_s = 0.0
        self._next_to_unsettle = 0

    def advance(self, position: Floats, dt: float) -> None:
        dt = min(dt, 20 * self._fades_s.item(BRIEF))  # or one long gap would overflow the gains
        self.age_s += dt
        self._fade(dt)
        self._follow(position)
        self._unsettle(dt)

    def forget(self) -> None:
        self.grids.roots.fill(0)
        self.grids.settled.fill(False)
        self._sweeps.fill(0)
        self.age_s = 0.0

    def add(self, offsets: Points, stands_for: int) -> None:
        """Each of these returns stands for so many."""
        _add(self.grids, offsets, (self._gains * (stands_for / RAYS_A_STERADIAN)).astype(np.float32))

    def note_seen(self, offsets: Points) -> None:
        _stamp(self.grids, offsets, self._seen_s, self._clock_s)

    def scenery(self) -> Floats:
        """The centres of the cells that have stopped a fair share of rays of late, as offsets."""
        cells = np.argwhere(self._seen_s > self._clock_s - self._memory_s)
        areas = self.grids.roots[MIDDLE, *cells.T, LASTING] ** 2 / self._gains[LASTING]
        cells = cells[areas > 0.1 * CELLS_M[MIDDLE] ** 2]
        half = np.array(SHAPE) // 2
        from_centre = (cells - self.grids.centres[MIDDLE] + half) % SHAPE - half
        return np.asarray((from_centre + 0.5 - self.grids.observer[MIDDLE]) * CELLS_M[MIDDLE])

    def _fade(self, dt: float) -> None:
        kept = np.exp(-dt / self._fades_s)
        self._gains /= kept
        self._sweeps = self._sweeps * kept + min(dt / SWEEP_S, 2.5)
        self._clock_s += dt
        if self._gains[BRIEF] > 1e28:  # float32 ends at 3e38
            columns = self.grids.roots.reshape(-1, SHAPE[2] * 2)  # numpy is quick only along long rows
            columns *= np.tile(self._gains**-0.5, SHAPE[2]).astype(np.float32)
            self._gains.fill(1)
            self._seen_s -= self._clock_s
            self._clock_s = 0.0
        self.grids.to_cm[:] = 100 / np.sqrt(self._gains * self._sweeps)

    def _follow(self, position: Floats) -> None:
        grids = self.grids
        in_cells = position / self._cells_m
        np.subtract(in_cells, grids.centres, out=grids.observer)
        for grid, axis in zip(*(abs(grids.observer) > SLACK).nonzero(), strict=True):
            old, new = grids.centres.item(grid, axis), round(in_cells.item(grid, axis))
            size = SHAPE[axis]
            for cell in range(min(old, new), max(old, new))[:size]:
                behind = (cell + size // 2) % size
                grids.roots[grid].swapaxes(0, axis)[behind] = 0
                if grid >= MIDDLE:
                    grids.settled[grid - MIDDLE].swapaxes(0, axis)[behind] = False
            grids.centres[grid, axis], grids.observer[grid, axis] = new, in_cells[grid, axis] - new

    def _unsettle(self, dt: float) -> None:
        """A share of the cells in each frame, in turn."""
        settled, first = self.grids.settled.reshape(2, -1), self._next_to_unsettle
        last = first + math.ceil(settled.shape[1] * dt / min(SETTLED_S, self._memory_s / 2))
        settled[:, first:last] = False
        self._next_to_unsettle = last if last < settled.shape[1] else 0


@borrowing_helper
def cell_of(grids: Grids, grid: int, x: float, y: float, z: float) -> tuple[bool, int, int, int]:
    """Whether the grid reaches as far as an offset from the observer, and its cell there, not yet wrapped."""
    per_metre = 1 / CELLS_M[grid]
    i = math.floor(x * per_metre + grids.observer[grid, 0])
    j = math.floor(y * per_metre + grids.observer[grid, 1])
    k = math.floor(z * per_metre + grids.observer[grid, 2])
    rim = 2 * SLACK  # room for a cell's neighbours
    reached = abs(i) < SHAPE[0] // 2 - rim and abs(j) < SHAPE[1] // 2 - rim and abs(k) < SHAPE[2] // 2 - rim
    return reached, i + grids.centres[grid, 0], j + grids.centres[grid, 1], k + grids.centres[grid, 2]


@borrowing_helper
def wrapped(i: int, j: int, k: int) -> tuple[int, int, int]:
    """Every index into a grid comes through here, so none is out of bounds. The sizes are powers of two."""
    return i & (SHAPE[0] - 1), j & (SHAPE[1] - 1), k & (SHAPE[2] - 1)


@borrowing_helper
def is_empty(grids: Grids, grid: int, i: int, j: int, k: int) -> bool:
    i, j, k = wrapped(i, j, k)
    return bool(grids.roots[grid, i, j, k, LASTING] == 0)


@borrowing_helper
def root_mass(grids: Grids, grid: int, i: int, j: int, k: int, rate: int) -> float:
    """In centimetres. Sums of roots let a few thin things count beside one dense one."""
    i, j, k = wrapped(i, j, k)
    return float(grids.roots[grid, i, j, k, rate] * grids.to_cm[rate])


@borrowing_helper
def _cell_to_settle(grids: Grids, x: float, y: float, z: float) -> tuple[bool, int, int, int, int]:
    """Whether there is one, its grid, and the cell, wrapped."""
    grid = MIDDLE
    reached, i, j, k = cell_of(grids, MIDDLE, x, y, z)
    if not reached:
        grid = WIDE
        reached, i, j, k = cell_of(grids, WIDE, x, y, z)
    i, j, k = wrapped(i, j, k)
    return reached, grid, i, j, k


@kernel
def settled_and_loose(grids: Grids, offsets: PackedRows, region: Cylinder) -> tuple[Integers, Integers]:
    """The rows of those in the region: in settled cells, and in others."""
    settled, loose = np.empty(len(offsets), np.int64), np.empty(len(offsets), np.int64)
    settled_count = loose_count = 0
    for row in range(len(offsets)):
        x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        if is_inside(region, x, y, z):
            reached, grid, i, j, k = _cell_to_settle(grids, x, y, z)
            is_settled = reached & grids.settled[grid - MIDDLE, i, j, k]
            settled[settled_count] = loose[loose_count] = row  # a branch would wait for each cell in turn
            settled_count += is_settled
            loose_count += not is_settled
    return settled[:settled_count], loose[:loose_count]


@kernel
def settle(grids: Grids, offsets: Points, is_scenery: Flags) -> None:
    """Settles the cells of the scenery, unless they hold a mere stray."""
    for row in range(len(offsets)):
        reached, grid, i, j, k = _cell_to_settle(grids, offsets[row, 0], offsets[row, 1], offsets[row, 2])
        if reached and is_scenery[row]:
            area_m2 = (root_mass(grids, grid, i, j, k, LASTING) / 100) ** 2
            grids.settled[grid - MIDDLE, i, j, k] = area_m2 > SETTLED_AREA_M2


@kernel
def _add(grids: Grids, offsets: Points, weights: PointValues) -> None:
    for grid in range(len(CELLS_M)):
        for row in range(len(offsets)):
            x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
            reached, i, j, k = cell_of(grids, grid, x, y, z)
            if reached:
                i, j, k = wrapped(i, j, k)
                for rate in range(2):
                    mass = grids.roots[grid, i, j, k, rate] ** 2 + (x * x + y * y + z * z) * weights[rate]
                    grids.roots[grid, i, j, k, rate] = math.sqrt(mass)


@kernel
def _stamp(
    grids: Grids, offsets: Points, times_s: Annotated[Floats, numba.float32[:, :, :]], now: float
) -> None:
    for row in range(len(offsets)):
        reached, i, j, k = cell_of(grids, MIDDLE, offsets[row, 0], offsets[row, 1], offsets[row, 2])
        if reached:
            times_s[wrapped(i, j, k)] = now
