"""A physical test beside the judge: what hangs in open air, with nothing to hold it up, is flying.

The judge doubts a drone that has never moved, because it has met lamps whose posts gave no return in passing.
A long look from one place would have found the post.
"""

import numpy as np

from tracker.data import Indices
from tracker.default.memory import CELLS_M, MIDDLE, STRIDES, Memory, Stencil
from tracker.default.tracks import Tracks
from tracker.ego.motion import Motion
from tracker.ego.rotations import length

OWN_M, OPEN_M = 1.1, 2.6  # between these distances from it, the air must be empty
STRAY_SHARE = 0.03  # of its own remembered returns: the fading trace of a stray one is no support
WATCHED_SWEEPS, STILL_M_S = 15, 0.5  # of returns from it; the observer's speed
ABOVE_EDGE_M = 1.5  # over the view's lower edge, so that a support would be in view


def _stencil() -> Stencil:
    """Two sums: over a thing itself, and over the air around it."""
    cells = np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1)
    distances = np.linalg.norm(cells, axis=0) * CELLS_M[MIDDLE]
    own = distances[distances < OPEN_M] < OWN_M
    return Stencil(MIDDLE, STRIDES @ cells[:, distances < OPEN_M], np.array([own, ~own], np.float32))


_AROUND = _stencil()


def in_open_air(rows: Indices, tracks: Tracks, memory: Memory, motion: Motion) -> Indices:
    """Those of the rows that pass."""
    if not len(rows) or not motion.anchored or length(motion.velocity) > STILL_M_S:
        return rows[:0]
    evidence = tracks.table.evidence
    in_view = evidence.above_edge[rows] > np.tanh(ABOVE_EDGE_M)
    watched: Indices = rows[in_view & (evidence.sweeps[rows] > WATCHED_SWEEPS)]
    if not len(watched):
        return watched
    places = memory.locate((tracks.x[watched, :3] - motion.position).T.astype(np.float32))
    own, around = memory.around(places, _AROUND)[0, :, 1]
    passed: Indices = watched[around < STRAY_SHARE * own]
    return passed
