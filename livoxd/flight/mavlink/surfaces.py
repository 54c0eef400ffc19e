"""Finds the ground beneath an observer, or the ceiling above it. It does no I/O."""

import numpy as np

from tracker.data import Floats, Indices, Mask

DEEPEST_M = 3.0  # a surface that is farther off needs no finding
NEAREST_M = 0.08  # anything closer to the observer's own level is in its way
RING_M = 0.25
FLAT_M = 0.15  # a cell whose returns differ more in height holds something upright
ROUGH_M, ROUGH_PER_M = 0.1, 0.005  # how far a surface's returns lie from its plane
FEWEST_CELLS = 6
NARROWEST_M = 0.2  # a row of cells is a wire or a rail
STEEPEST = 0.3
LEVEL_PRIOR_M2 = 3.0  # holds the plane level where its cells are too few to tilt it


def on_floor(x: Floats, y: Floats, z: Floats, ranges: Floats, sectors: Indices) -> Mask:
    """Which returns lie on a wide, flat surface below the observer. With z negated, on one above it."""
    nothing = np.zeros(len(z), bool)
    low = np.flatnonzero(z < FLAT_M)  # or a ceiling would make each cell seem upright
    flat = low[_flat_cells(z[low], sectors[low] * 1000 + (ranges[low] / RING_M).astype(np.intp))]
    flat = flat[(z[flat] < -NEAREST_M) & (z[flat] > -DEEPEST_M)]
    if len(flat) < FEWEST_CELLS:
        return nothing
    places, heights = np.column_stack([x[flat], y[flat], np.ones(len(flat))]), z[flat]
    tolerance = ROUGH_M + ROUGH_PER_M * ranges
    # Start at the commonest height, and let the plane tilt to take in more of the cells.
    ordered = np.sort(heights)
    start = (ordered.searchsorted(ordered + 2 * ROUGH_M) - np.arange(len(ordered))).argmax()
    near = (heights >= ordered[start]) & (heights <= ordered[start] + 2 * ROUGH_M)
    for _ in range(6):
        if np.count_nonzero(near) < FEWEST_CELLS:
            return nothing
        normal = places[near].T @ places[near] + np.diag([LEVEL_PRIOR_M2, LEVEL_PRIOR_M2, 0])
        plane = np.linalg.solve(normal, places[near].T @ heights[near])
        fitted, near = near, np.abs(places @ plane - heights) < tolerance[flat]
    width = np.linalg.eigvalsh(np.cov(places[fitted, :2].T))[0]
    if width < NARROWEST_M**2 or np.hypot(*plane[:2]) > STEEPEST or plane[2] > -NEAREST_M:
        return nothing
    on_plane = np.abs(z - (plane[0] * x + plane[1] * y + plane[2])) < tolerance
    # A slope is in the way from where it rises past the observer's level.
    return np.asarray(on_plane & (z < ROUGH_PER_M * 2 * ranges - NEAREST_M))


def _flat_cells(z: Floats, cells: Indices) -> Indices:
    """One return from each cell that holds nothing upright."""
    order = cells.argsort()
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    if not len(starts):
        return order
    spread = np.maximum.reduceat(z[order], starts) - np.minimum.reduceat(z[order], starts)
    return np.asarray(order[starts[spread < FLAT_M]])
