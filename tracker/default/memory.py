"""Where returns have come from: three grids around the observer, each fading at two rates.

Every return is remembered, an aircraft's too. It weighs by the area that it stands for, so a cell's mass is
the area in it that stops rays, at any range. Fading takes no work: new returns are scaled up instead.

A cell's index is a weighted sum of its three coordinates, modulo the grid's size. So a neighbour is always
the same step away, and as the observer travels, the cells that fall behind are wiped and serve again ahead.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.default.returns import SWEEP_S
from tracker.geometry import squared_norms

CELLS_M = np.array([0.3, 0.62, 1.6])  # an airframe's shape; what touches it; what it might belong to
SHAPE = np.array([128, 128, 64])
BRIEF_S = 0.35  # the quick rate, which shows what is there now
RAYS_A_STERADIAN = 3500  # in one sweep
SETTLED_AREA_M2, SETTLED_S = 0.002, 2.5  # the least that is scenery, and for how long without a new look

EVERY, MIDDLE, WIDE = slice(0, 3), slice(1, 2), slice(2, 3)  # grids
STRIDES = np.array([SHAPE[1] * SHAPE[2], SHAPE[2], 1])
_SIZE = int(SHAPE.prod())
_FLOAT_STRIDES = STRIDES.astype(np.float32)
_SLACK = 2  # cells by which the observer may be off a grid's centre
_FIRST_CELLS = _SIZE * np.arange(len(CELLS_M))[:, None]
_CELLS_A_METRE = (1 / CELLS_M[:, None, None]).astype(np.float32)
_HALF_CELLS = (SHAPE[:, None] / 2 - 2 * _SLACK).astype(np.float32)
_CORNER_TO_CENTRE = int(STRIDES @ SHAPE // 2)


class Places(NamedTuple):
    """Places around the observer, and where they fall in some of the grids."""

    offsets: Floats  # (3, n)
    cells: Indices  # (grid, n)
    held: Mask  # (grid, n): whether the grid reaches that far


class Stencil(NamedTuple):
    """Cells around a place, in some of the grids, and sums over them."""

    grids: slice
    steps: Indices  # from the place's own cell
    pooling: Floats  # (sum, step): weights


class Memory:
    def __init__(self, lasting_s: float) -> None:
        self._lasting_s, self._fades_s = lasting_s, (min(BRIEF_S, lasting_s / 2), 0.7 * lasting_s)
        self._settled_s = min(SETTLED_S, lasting_s / 2)
        self._mass = np.zeros((len(CELLS_M) * _SIZE, 2), np.float32)  # brief and lasting
        self._seen_at = np.zeros(_SIZE, np.float32)  # these two are of the middle grid
        self._settled = np.zeros(_SIZE, bool)
        self._gains, self._sweeps, self._to_metres = np.ones(2), np.zeros(2), np.ones(2, np.float32)
        self._clock_s, self._unsettled, self.age_s = 0.0, 0, 0.0
        self._centres = np.zeros((len(CELLS_M), 3))  # the cell that each grid is centred on
        self._centre_cells = np.zeros((len(CELLS_M), 1), np.intp)
        self._off_centre = np.zeros((len(CELLS_M), 3, 1), np.float32)  # the observer, in cells

    def advance(self, position: Floats, dt: float) -> None:
        dt = min(dt, 20 * self._fades_s[0])
        fades = np.array([math.exp(-dt / fade_s) for fade_s in self._fades_s])
        self._gains, self._sweeps = self._gains / fades, self._sweeps * fades + min(dt / SWEEP_S, 2.5)
        self._clock_s, self.age_s = self._clock_s + dt, self.age_s + dt
        if self._gains[0] > 1e28:  # float32 ends at 3e38
            self._rescale()
        self._to_metres = (self._gains * self._sweeps).astype(np.float32) ** -0.5

        off_centre = position / CELLS_M[:, None] - self._centres
        for grid, axis in zip(*(abs(off_centre) > _SLACK).nonzero(), strict=True):
            self._scroll(grid, axis, cells := round(off_centre[grid, axis]))
            off_centre[grid, axis] -= cells
        self._off_centre[..., 0] = off_centre

        first, self._unsettled = self._unsettled, self._unsettled + math.ceil(_SIZE * dt / self._settled_s)
        self._settled[first : self._unsettled] = False
        self._unsettled *= self._unsettled < _SIZE

    def forget(self) -> None:
        self._mass[:], self._settled[:], self._sweeps[:], self.age_s = 0, False, 0, 0.0

    def coordinates(self, offsets: Floats, grids: slice) -> Floats:
        """Whole cells from each grid's centre, shaped (grid, 3, n)."""
        steps: Floats = offsets * _CELLS_A_METRE[grids]
        steps += self._off_centre[grids]
        return np.floor(steps, out=steps)

    def locate(self, offsets: Floats, grids: slice = EVERY) -> Places:
        steps = self.coordinates(offsets, grids)
        cells = self._cells(steps, grids)
        inside = np.abs(steps, out=steps) < _HALF_CELLS
        return Places(offsets, cells, inside[:, 0] & inside[:, 1] & inside[:, 2])

    def add(self, offsets: Floats, stands_for: Floats) -> None:
        _, cells, held = self.locate(offsets)
        areas = (squared_norms(offsets) * stands_for * held).ravel()
        slots = 2 * (cells + _FIRST_CELLS).ravel()
        masses, (brief, lasting) = self._mass.ravel(), (self._gains / RAYS_A_STERADIAN).tolist()
        np.add.at(masses, slots, areas * brief)
        np.add.at(masses[1:], slots, areas * lasting)

    def around(self, places: Places, stencil: Stencil) -> Floats:
        """Pooled roots of the masses, in metres, shaped (grid, sum, rate, place).

        Roots let a few thin things count beside one dense one.
        """
        grids, count = stencil.grids, places.cells.shape[1]
        cells = places.cells[grids, None] + stencil.steps[:, None]
        cells &= _SIZE - 1
        cells += _FIRST_CELLS[grids, None]
        masses = self._mass.take(cells, axis=0).reshape(*cells.shape[:2], 2 * count)
        roots = np.sqrt(masses, out=masses)
        sums = (stencil.pooling @ roots).reshape(len(cells), len(stencil.pooling), count, 2).swapaxes(2, 3)
        return np.multiply(sums, places.held[grids, None, None] * self._to_metres[:, None], order="C")

    def widely_at(self, offsets: Floats) -> Floats:
        """The roots of the masses in each one's cell of the widest grid, shaped (place, rate)."""
        cells = self._cells(self.coordinates(offsets, WIDE), WIDE) + _FIRST_CELLS[WIDE]
        return np.asarray(np.sqrt(self._mass.take(cells[0], axis=0)) * self._to_metres)

    def is_settled(self, offsets: Floats) -> Mask:
        _, cells, held = self.locate(offsets, MIDDLE)
        return np.asarray(self._settled.take(cells[0]) & held[0])

    def note_seen(self, places: Places) -> None:
        self._seen_at[places.cells[1][places.held[1]]] = self._clock_s

    def settle(self, places: Places, scenery: Mask) -> None:
        """Where these are no mere strays, later returns need no thought for a while."""
        cells = places.cells[1][scenery & places.held[1]]
        self._settled[cells] = self._mass[_SIZE:, 1][cells] > SETTLED_AREA_M2 / self._to_metres.item(1) ** 2

    def scenery(self) -> Floats:
        """The centres of the cells that have stopped a fair share of rays of late, as rows of offsets."""
        cells = np.flatnonzero(self._seen_at > self._clock_s - self._lasting_s)
        cells = cells[self._mass[cells + _SIZE, 1] > 0.1 * CELLS_M[1] ** 2 * self._gains[1]]
        steps = np.column_stack(np.unravel_index((cells - self._corner(1)) % _SIZE, tuple(SHAPE)))
        return np.asarray((steps - SHAPE // 2 + 0.5 - self._off_centre[1].T) * CELLS_M[1])

    def _cells(self, coordinates: Floats, grids: slice) -> Indices:
        cells: Indices = (_FLOAT_STRIDES @ coordinates).astype(np.intp)
        cells += self._centre_cells[grids]
        cells &= _SIZE - 1
        return cells

    def _corner(self, grid: int) -> int:
        return int(self._centre_cells.item(grid)) - _CORNER_TO_CENTRE

    def _scroll(self, grid: int, axis: int, cells: int) -> None:
        """The cells that fall behind are a run of indices, which recurs with the axis's period."""
        stride, period = STRIDES.item(axis), STRIDES.item(axis) * SHAPE.item(axis)
        count = min(abs(cells) * stride, period)
        first = (self._corner(grid) - count * (cells < 0)) % period
        masses = self._mass.view(np.uint64)[grid * _SIZE : (grid + 1) * _SIZE]  # both rates at once
        for values in (masses, self._settled) if grid == 1 else (masses,):
            runs = values.reshape(-1, period)
            runs[:, first : first + count] = runs[:, : max(first + count - period, 0)] = 0
        self._centres[grid, axis] += cells
        self._centre_cells[grid] = (self._centre_cells.item(grid) + stride * cells) % _SIZE

    def _rescale(self) -> None:
        columns = self._mass.reshape(-1, 2 * SHAPE[2])
        columns *= np.tile(1 / self._gains, SHAPE[2]).astype(np.float32)
        self._seen_at -= self._clock_s
        self._gains, self._clock_s = np.ones(2), 0.0
