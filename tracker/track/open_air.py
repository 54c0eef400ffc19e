"""A physical test beside the track classifier: what hangs in open air, with nothing to hold it up, is flying.

The classifier doubts a drone that has never moved, because it has met lamps whose posts gave no return in
passing. A long look from one place would have found the post.
"""

import math

from tracker.compiled import Vector, kernel
from tracker.detect.background import CELLS_M, LASTING, MIDDLE, Grids, cell_of, root_mass
from tracker.ego.motion import Motion
from tracker.track.state import APPEARANCE, TrackRecord

OWN_M, OPEN_M = 1.1, 2.6  # between these distances from it, the air must be empty
STRAY_SHARE = 0.03  # of its own remembered returns: the fading trace of a stray one is no support


def is_above_edge(track: TrackRecord, height_m: float) -> bool:
    """Whether it has lately been so far over the view's lower edge."""
    return bool(track["appearance"][APPEARANCE.index("above_edge")] > math.tanh(height_m))


def is_in_open_air(track: TrackRecord, grids: Grids, motion: Motion) -> bool:
    from_one_place = motion.anchored and math.hypot(*motion.velocity.tolist()) <= 0.5
    watched_long = track["sweeps"] > 15
    if not (from_one_place and watched_long and is_above_edge(track, 1.5)):  # lower, a post is out of view
        return False
    own, around = _masses_at(grids, track["position"] - motion.position)
    return around < STRAY_SHARE * own


@kernel
def _masses_at(grids: Grids, offset: Vector) -> tuple[float, float]:
    """Over a thing itself, and over the air around it."""
    reached, i, j, k = cell_of(grids, MIDDLE, offset[0], offset[1], offset[2])
    own = around = 0.0
    if not reached:
        return own, around
    steps = int(OPEN_M / CELLS_M[MIDDLE])
    for di in range(-steps, steps + 1):
        for dj in range(-steps, steps + 1):
            for dk in range(-steps, steps + 1):
                distance_m = math.sqrt(di * di + dj * dj + dk * dk) * CELLS_M[MIDDLE]
                if distance_m < OWN_M:
                    own += root_mass(grids, MIDDLE, i + di, j + dj, k + dk, LASTING)
                elif distance_m < OPEN_M:
                    around += root_mass(grids, MIDDLE, i + di, j + dj, k + dk, LASTING)
    return own, around
