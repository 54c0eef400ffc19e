"""A fading memory of where returns have come from, in a grid that wraps around as the observer travels.

A cell holds its fullness plus a clock that runs on, so fading takes no work. Fullness is 1 for a unit of
mass and falls with its logarithm. A return weighs in proportion to the area that it stands for, so a
raindrop nearby counts for almost nothing and any real surface fills its cell.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracker.config import Region
from tracker.data import Floats, Indices
from tracker.default.patches import Vector
from tracker.geometry import squared_norms

CELL_M = 0.6  # a drone fits within a cell and its neighbours
MARGIN_M = 4.0  # kept around the region, so that a tree cut by its edge is still a tree
TRAVEL_M = 30.0  # what the observer may cover before old cells come round again
FULL_WEIGHT_M = 20.0  # from here on, one return fills a cell
FADE = 2.5  # the logarithm of a full cell's mass over an empty one's
SOLID_FULLNESS = 0.8
RECHECK_S = 3.0  # how long a cell stays solid without a look at its surroundings
_REBASE_AT = 1e3  # float32 still resolves the clock to 0.0001
_EMPTY = np.float32(-1e3)


def _offsets(reach: int) -> Indices:
    return np.mgrid[-reach : reach + 1, -reach : reach + 1, -reach : reach + 1].reshape(3, -1)


class Around(NamedTuple):
    """For each of some cells, in full cells."""

    held: Floats  # by itself, before this frame
    full: Floats  # of the 98 just beyond those that touch it, where a drone has no part
    one_sided: Floats  # how many of these lie to one side


class Background:
    def __init__(self, roi: Region) -> None:
        across = math.ceil((2 * (roi.max_range + MARGIN_M) + TRAVEL_M) / CELL_M)
        up = math.ceil((roi.z_max - roi.z_min + 2 * MARGIN_M + TRAVEL_M / 2.5) / CELL_M)
        size = 1 << min(math.ceil(math.log2(across * across * up)), 24)
        self._x_stride, self._y_stride = across * up, up
        self.strides = np.array([across * up, up, 1])
        self._levels, self._last = np.full(size, _EMPTY), size - 1
        self.solid = np.full(size, False)  # full cells among others: their returns need no thought
        self._clock, self._rechecked = 0.0, 0
        near, far = _offsets(1), _offsets(2)
        self._inner = self.strides @ near
        self._inner_sums = np.array([np.ones(len(near.T)), ~near.any(axis=0)], np.float32)
        shell = far[:, np.abs(far).max(axis=0) == 2]
        self._shell = self.strides @ shell
        directions = shell / np.linalg.norm(shell, axis=0)
        self._shell_sums = np.array([np.ones(len(shell.T)), *directions], np.float32)

    def cell_of(self, position: Vector) -> tuple[int, Vector]:
        """Its cell, and where in the cell it lies, from 0 to 1."""
        x, y, z = position
        (x, x_part), (y, y_part), (z, z_part) = (
            divmod(x / CELL_M, 1),
            divmod(y / CELL_M, 1),
            divmod(z / CELL_M, 1),
        )
        cell = int(x) * self._x_stride + int(y) * self._y_stride + int(z)
        return cell & self._last, (x_part, y_part, z_part)

    def cells(self, offsets: Floats, origin: Vector) -> Indices:
        """Of points given as offsets from `origin`."""
        first, part = self.cell_of(origin)
        steps = offsets * (1 / CELL_M)
        steps += np.array(part, np.float32)[:, None]
        x, y, z = np.floor(steps, out=steps).astype(np.int32)
        return np.asarray((x * self._x_stride + y * self._y_stride + z + first) & self._last, np.intp)

    def age(self, dt: float, memory_s: float, speed: float) -> None:
        self._clock += min(dt * max(1 / memory_s, speed / TRAVEL_M), 2)
        if self._clock > _REBASE_AT:
            self._levels -= np.float32(self._clock)
            self._clock = 0.0
        size, first = len(self.solid), self._rechecked
        last = first + math.ceil(size * min(dt / RECHECK_S, 1))
        self.solid[first:last] = False
        if last > size:
            self.solid[: last - size] = False
        self._rechecked = last % size

    def fill(self, cells: Indices) -> None:
        self._levels[cells] = self._clock + 1

    def add(self, cells: Indices, weights: Floats) -> Floats:
        """To distinct cells. Gives their fullness before, which is negative once they have faded."""
        held: Floats = self._levels.take(cells) - self._clock
        mass = np.exp(np.maximum(held, -7) * FADE - FADE) + weights
        self._levels[cells] = np.log(np.minimum(mass, 1)) / FADE + (self._clock + 1)
        return held

    def restore(self, cells: Indices, held: Floats) -> None:
        self._levels[cells] = held + self._clock

    def settle(self, cells: Indices) -> None:
        """These belong to the scenery. Those that are full become solid."""
        self.solid[cells] = self._levels.take(cells) > self._clock + SOLID_FULLNESS

    def settle_at(self, positions: Sequence[Vector]) -> None:
        self.settle(np.array([self.cell_of(position)[0] for position in positions]))

    def erase(self, cells: Indices) -> None:
        cells = cells % len(self._levels)
        self._levels[cells], self.solid[cells] = _EMPTY, False

    def fullness(self, cells: Indices) -> Floats:
        """From 0 to 1."""
        fullness: Floats = self._levels.take(cells, mode="wrap")
        fullness -= self._clock
        return fullness.clip(0, 1, out=fullness)

    def touching(self, cells: Indices) -> Floats:
        """Two rows: the full cells among each one and its 26 neighbours, and its own fullness."""
        return np.asarray(self._inner_sums.dot(self.fullness(cells[:, None] + self._inner).T))

    def around(self, cells: Indices, held: Floats) -> Around:
        sums = self._shell_sums.dot(self.fullness(cells[:, None] + self._shell).T)
        return Around(held, sums[0], np.sqrt(squared_norms(sums[1:])))

    def occupied(self, origin: Floats, roi: Region) -> Floats:
        """The centres of the cells that are at least half full, as offsets from `origin`."""
        low = np.floor((origin + np.array([-roi.max_range, -roi.max_range, roi.z_min])) / CELL_M).astype(int)
        cells = np.flatnonzero(self._levels > self._clock + 0.5)
        x, rest = np.divmod((cells - low @ self.strides) % len(self._levels), self.strides[0])
        return np.asarray(
            (np.stack([x, *np.divmod(rest, self.strides[1])]).T + low + 0.5) * CELL_M - origin
        ).T


def weights_at(squared_ranges: Floats) -> Floats:
    return np.asarray(np.minimum(squared_ranges * (1 / FULL_WEIGHT_M**2), 1))
