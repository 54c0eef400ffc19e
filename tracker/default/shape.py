"""The shape of each tracked thing. A drone is flat and ends; a pole is tall, and a wire goes on."""

import math

import numpy as np

from tracker.data import Floats
from tracker.default.drone import SPAN_M
from tracker.default.kalman import Bank
from tracker.default.sorting import Loose

REACH_M = 1.5
COLUMN_RADIUS_M = 0.6
FARTHEST_M = 0.8  # a return counts as no higher than this, so that one raindrop weighs little
MEMORY_S = 1.0
FLAT_M = 0.3  # RMS height: about three times a drone's
FOOT_M = 0.9
HIDING_RETURNS_AT_1_M = 500.0  # a sixth of the rays through that patch of air, in a sweep
FLANK_SHARE = 0.35  # returns just beyond the airframe, for each one on it


def measure(bank: Bank, loose: Loose, dt: float) -> None:
    """Adds to each track's sums: returns in its column, their squared heights, and flank returns."""
    patches, x = loose.patches, bank["x"]
    track, patch = (np.abs(patches.positions[0] - x[:, :1, 0]) < REACH_M + SPAN_M).nonzero()
    table, x = patches.table.take(patch, axis=1), x.take(track, axis=0).T
    misses = np.square(table[:3] - x[0] - x[1] * table[3])
    level = misses[0] + misses[1]
    squared = level + misses[2]
    own = squared < SPAN_M**2
    of_a_drone = np.zeros(len(patches), bool)
    of_a_drone[patch[own & (bank["id"][track] > 0)]] = True
    counts = table[4] * ((squared < REACH_M**2) & (own | ~of_a_drone[patch]))
    column = counts * (level < COLUMN_RADIUS_M**2)
    sums = column, column * np.minimum(misses[2] + loose.thickness[patch], FARTHEST_M**2), counts * ~own
    bank["shape"] = (
        bank["shape"] * math.exp(-dt / MEMORY_S)
        + np.array([np.bincount(track, each, len(bank)) for each in sums]).T
    )


def judge(bank: Bank) -> tuple[Floats, Floats]:
    """Each track's RMS height, and how unlike a drone it is: 1 is the limit for a new track."""
    returns, squares, flank = bank["shape"].T
    heights = np.sqrt(squares / (returns + 0.5))
    return heights, np.maximum(heights / FLAT_M, flank / (FLANK_SHARE * (returns + 1)))


def foot_hidden(cloud: Floats, offset: Floats) -> bool:
    """Whether something nearer hides the air just below a place. Both are offsets from the observer."""
    x, y, z = offset.tolist()
    level = math.hypot(x, y) + 1e-9
    ahead, aside = np.array([[x, y, 0], [-y, x, 0]], np.float32) / np.float32(level) @ cloud
    in_front = (np.abs(aside) * level < ahead * COLUMN_RADIUS_M) & (ahead < level - REACH_M)
    below = z - cloud[2].compress(in_front) * level / ahead.compress(in_front)  # where its ray would pass
    return bool(np.count_nonzero((below > 0) & (below < FOOT_M)) >= max(HIDING_RETURNS_AT_1_M / level**2, 2))
