"""A physical test beside the track classifier: what hangs in open air, with nothing to hold it up, is flying.

The classifier doubts a drone that has never moved, because it has met lamps whose posts gave no return in
passing. A long look from one place would have found the post.
"""

import math

import numpy as np

from tracker.compiled import Vector, kernel
from tracker.data import Mask
from tracker.detect.background import CELLS_M, LASTING, MIDDLE, Grids, cell_of, is_empty, root_mass
from tracker.ego.motion import Motion
from tracker.track.state import APPEARANCE, Tracks

OWN_M, OPEN_M = 1.1, 2.6  # between these distances from it, the air must be empty
STRAY_SHARE = 0.03  # of its own remembered returns: the fading trace of a stray one is no support


def is_above_edge(tracks: Tracks, height_m: float) -> Mask:
    """Whether each has lately been so far over the view's lower edge."""
    return np.asarray(tracks["appearance"][..., APPEARANCE.index("above_edge")] > math.tanh(height_m))


def in_open_air(tracks: Tracks, doubted: Mask, grids: Grids, motion: Motion) -> list[int]:
    """The rows of those doubted tracks that pass."""
    if not motion.anchored or math.hypot(*motion.velocity.tolist()) > 0.5:
        return []
    watched_long = tracks["sweeps"] > 15
    post_in_view = is_above_edge(tracks, 1.5)
    rows = (doubted & watched_long & post_in_view).nonzero()[0].tolist()
    return [row for row in rows if _is_alone(grids, tracks["position"][row] - motion.position)]


@kernel
def _is_alone(grids: Grids, offset: Vector) -> bool:
    reached, i, j, k = cell_of(grids, MIDDLE, offset[0], offset[1], offset[2])
    if not reached:
        return False
    own = around = 0.0
    steps = int(OPEN_M / CELLS_M[MIDDLE])
    for di in range(-steps, steps + 1):
        for dj in range(-steps, steps + 1):
            for dk in range(-steps, steps + 1):
                if is_empty(grids, MIDDLE, i + di, j + dj, k + dk):
                    continue
                distance_m = math.sqrt(di * di + dj * dj + dk * dk) * CELLS_M[MIDDLE]
                if distance_m < OWN_M:
                    own += root_mass(grids, MIDDLE, i + di, j + dj, k + dk, LASTING)
                elif distance_m < OPEN_M:
                    around += root_mass(grids, MIDDLE, i + di, j + dj, k + dk, LASTING)
    return around < STRAY_SHARE * own
