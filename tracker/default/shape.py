"""The shape of each tracked thing. A drone is flat and ends; a pole is tall, and a wire goes on."""

import math

import numpy as np

from tracker.data import Floats
from tracker.default.drone import SPAN_M
from tracker.default.patches import Vector
from tracker.default.target import Target
from tracker.default.vicinity import Vicinity

REACH_M = 1.5
COLUMN_RADIUS_M = 0.6
FARTHEST_M = 0.8  # a return counts as no higher than this, so that one raindrop weighs little
MEMORY_S = 1.0
FLAT_M = 0.3  # RMS height: about three times a drone's
FOOT_M = 0.9
HIDING_RETURNS_AT_1_M = 500.0  # a sixth of the rays through that patch of air, in a sweep
FLANK_SHARE = 0.35  # returns just beyond the airframe, for each one on it


def measure(targets: list[Target], vicinity: Vicinity, thickness: list[float], dt: float) -> None:
    """Adds this frame's returns to each target's sums."""
    misses = [
        [(place, *target.squared_misses(vicinity.patches[place])) for place in near]
        for target, near in zip(targets, vicinity.near, strict=True)
    ]
    of_a_drone = {
        place
        for target, near in zip(targets, misses, strict=True)
        if target.id
        for place, x, y, z in near
        if x + y + z < SPAN_M**2
    }
    kept = math.exp(-dt / MEMORY_S)
    for target, near in zip(targets, misses, strict=True):
        column, squares, flank = target.shape
        column, squares, flank = column * kept, squares * kept, flank * kept
        for place, x, y, z in near:
            returns = vicinity.patches[place].returns
            if x + y + z >= SPAN_M**2:
                if x + y + z >= REACH_M**2 or place in of_a_drone:
                    continue
                flank += returns
            if x + y < COLUMN_RADIUS_M**2:
                column += returns
                squares += returns * min(z + thickness[place], FARTHEST_M**2)
        target.shape = column, squares, flank


def judge(target: Target) -> tuple[float, float]:
    """Its RMS height, and how unlike a drone it is: 1 is the limit for a new track."""
    returns, squares, flank = target.shape
    height = math.sqrt(max(squares, 0) / (returns + 0.5))
    return height, max(height / FLAT_M, flank / (FLANK_SHARE * (returns + 1)))


def foot_hidden(cloud: Floats, offset: Vector) -> bool:
    """Whether something nearer hides the air just below a place. Both are offsets from the observer."""
    x, y, z = offset
    level = math.hypot(x, y) + 1e-9
    ahead, aside = np.array([[x, y, 0], [-y, x, 0]], np.float32) / np.float32(level) @ cloud
    in_front = (np.abs(aside) * level < ahead * COLUMN_RADIUS_M) & (ahead < level - REACH_M)
    below = z - cloud[2].compress(in_front) * level / ahead.compress(in_front)  # where its ray would pass
    return bool(np.count_nonzero((below > 0) & (below < FOOT_M)) >= max(HIDING_RETURNS_AT_1_M / level**2, 2))
