"""The scenery of the last seconds, as cells of surface, post and foliage that returns can be fitted to.

Each cell keeps fading sums of its returns. Its shape says in which directions it pins a return down: a wall
only across itself, since where it seems to end is only where the cell or the view does. A return is held
against its own cell and not the nearest, so that at the true place the errors average out.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.ego.pace import STEADY
from tracker.geometry import group_sums

CELL_M = 2.0  # wider than any aircraft, and enough to gather a far tree's few returns
MEMORY_S = 8.0
MAX_CELLS = 3000
LEAST_RETURNS = 6  # for a shape to mean anything
# Standard deviations of a cell's returns. One that is filled evenly has 0.58.
BULKY_M, WIDE_M, FILLED_M = 0.17, 0.28, 0.5
FLATNESS = 0.25  # a surface's thickness over its width
UPRIGHT = 0.9  # level lines are no posts: they are scan lines on the ground, or an aircraft's trail
LEAST_AREA_M2, FOLIAGE_AREA_M2 = 0.03, 0.2  # across the rays; snow and formations stop fewer than leaves do
ROUGHNESS_M, SURFACE_RETURNS = 0.06, 22  # no surface is known better, and fewer may lie in a plane by chance
FOLIAGE_M, FOLIAGE_RETURNS = 0.6, 50  # leaves sway, and it takes many scan lines to find their centre
CROWDED_RETURNS = 10  # in a sweep; the centre of more than that depends on where they are seen from
CUT_SHARE = 0.1  # of a cell's returns at the edge of view, which then sets their height
LEAST_SCENERY_M2 = 2.5  # across the rays: one small tree stops more of them than a dozen drones do
BELOW_M = 0.5  # level surfaces this far below the observer are the ground
_STRIDES = np.array([2.0**24, 2.0**12, 1.0])  # from a cell to its key; two that share one are 8 km apart
_FIRST, _SECOND = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_COUNT, _AREA, _AT_EDGE, _SUMS, _PRODUCTS = 0, 1, 2, slice(3, 6), slice(6, 12)


class Constraints(NamedTuple):
    """Each says that one return should lie on one plane."""

    returns: Indices
    normals: Floats  # (3, n)
    distances: Floats  # of the return from its plane
    variances: Floats  # of that distance
    wobbles: Floats  # the variance of the normal's direction
    recognised: Mask  # for every return: whether its cell is known


class Landmarks:
    def __init__(self) -> None:
        self._keys: Floats = np.empty(0)
        self._corners: Floats = np.empty((3, 0))
        self._moments: Floats = np.empty((12, 0))  # about each cell's corner
        self._waiting: list[Floats] = []
        self._sweeps = 0.0  # that the moments hold, faded alike
        # The cells that have a shape, and three planes for each: normal, offset, variance, wobble.
        self._shaped: Floats = np.array([math.inf])  # the last is for returns in no such cell
        self._planes, self._pinned = np.empty((6, 0)), np.zeros((1, 3), bool)
        self.built_at = -math.inf

    def constraints(self, places: Floats) -> Constraints:
        keys = _STRIDES.dot(np.floor(places * (1 / CELL_M)))
        cells = self._shaped.searchsorted(keys)
        recognised = self._shaped.take(cells) == keys
        cells[~recognised] = -1
        pins = np.flatnonzero(self._pinned.take(cells, axis=0))  # of three for each return
        returns = pins // 3
        planes = self._planes.take(3 * cells.take(returns) + (pins - 3 * returns), axis=1)
        distances = np.einsum("in,in->n", places.take(returns, axis=1), planes[:3]) - planes[3]
        return Constraints(returns, planes[:3], distances, planes[4], planes[5], recognised)

    def add(self, returns: Floats, sweeps: float) -> None:
        """Rows: x, y, z, the area that it stands for, and 1 at the edge of view. They wait for `rebuild`."""
        self._waiting.append(returns)
        self._sweeps += sweeps

    def rebuild(self, now: float, origin: Floats, up: Floats) -> None:
        if not self._waiting:
            return
        self._merge(np.concatenate(self._waiting, axis=1))
        self._find_planes(origin, up)
        # Where fits are seldom, it remembers longer, so that a cell holds as many returns.
        seconds = min(now - self.built_at, len(self._waiting) * STEADY.leg_s)
        fade = math.exp(-seconds / MEMORY_S)
        self._moments, self._sweeps = self._moments * fade, self._sweeps * fade
        self._waiting, self.built_at = [], now

    def _merge(self, returns: Floats) -> None:
        cells = np.floor(returns[:3] * (1 / CELL_M))
        corners = cells * CELL_M
        inside = returns[:3] - corners
        keys, groups = np.unique(np.concatenate([self._keys, _STRIDES.dot(cells)]), return_inverse=True)
        old, new = groups[: len(self._keys)], groups[len(self._keys) :]
        products = (inside[first] * inside[second] for first, second in zip(_FIRST, _SECOND, strict=True))
        moments = group_sums(chain([np.ones(len(new))], returns[3:], inside, products), new, len(keys))
        moments[:, old] += self._moments
        kept = (moments[_COUNT] > 0.6).nonzero()[0]
        if len(kept) > MAX_CELLS:
            kept = np.sort(kept[moments[_COUNT, kept].argpartition(-MAX_CELLS)[-MAX_CELLS:]])
        members = np.empty(len(keys), np.intp)  # one of each group
        members[groups] = np.arange(len(groups))
        self._corners = np.hstack([self._corners, corners]).take(members[kept], axis=1)
        self._keys, self._moments = keys[kept], moments.take(kept, axis=1)

    def _find_planes(self, origin: Floats, up: Floats) -> None:
        areas = self._moments[_AREA] / self._sweeps
        full = ((self._moments[_COUNT] >= LEAST_RETURNS) & (areas > LEAST_AREA_M2)).nonzero()[0]
        moments, areas = self._moments.take(full, axis=1), areas.take(full)
        counts = moments[_COUNT]
        means = moments[_SUMS] / counts
        covariances = moments[_PRODUCTS] / counts - means[_FIRST] * means[_SECOND]
        spreads, axes = np.linalg.eigh(covariances.T[:, _SYMMETRIC])
        spreads = np.abs(spreads) * (counts / (counts - 3))[:, None]  # few returns look flatter than they are
        sigmas, uprightness = np.sqrt(spreads), np.abs(up @ axes)
        least, middle, most = sigmas.T
        surface = (least < FLATNESS * middle) & (middle > WIDE_M)
        post = (middle < BULKY_M) & (most > WIDE_M) & (uprightness[:, 2] > UPRIGHT)
        foliage = (least > BULKY_M) & (areas > FOLIAGE_AREA_M2)
        centres = self._corners.take(full, axis=1) + means
        ground = surface & (uprightness[:, 0] > UPRIGHT) & (up.dot(centres) < up.dot(origin) - BELOW_M)
        # What adds up to little may be a formation of aircraft, whose trails look like surfaces.
        for kind in ground, (surface | foliage) & ~ground:
            if areas.dot(kind) < LEAST_SCENERY_M2:
                surface, foliage = surface & ~kind, foliage & ~kind
        cut = (moments[_AT_EDGE] > CUT_SHARE * counts)[:, None] & (uprightness > 0.5)
        pinned = foliage[:, None] & (sigmas < FILLED_M) & ~cut
        pinned[:, 0] |= surface | post
        pinned[:, 1] |= post

        normals = axes.transpose(1, 0, 2)
        # The centre has an error of its own, which every return shares.
        variances = (spreads + ROUGHNESS_M**2) * (1 + (SURFACE_RETURNS / counts) ** 2)[:, None]
        crowding = np.square(counts / (self._sweeps * CROWDED_RETURNS))
        variances[foliage] = (FOLIAGE_M**2 * (1 + FOLIAGE_RETURNS / counts + crowding))[foliage, None]
        wobbles = spreads * (~foliage / (counts * np.where(post, most, middle + 1e-3) ** 2))[:, None]
        self._planes = np.array(
            [*normals, (normals * centres[..., None]).sum(0), variances, wobbles]
        ).reshape(6, -1)
        self._shaped = np.append(self._keys.take(full), self._shaped[-1])
        self._pinned = np.vstack([pinned, self._pinned[-1]])
