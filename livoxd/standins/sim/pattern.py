"""The Mid-360's scan pattern: a fit to a real unit, with a median error of 0.6°."""

import numpy as np

from protocol.points import POINT_INTERVAL_NS
from tracker.data import Floats

SPIN_HZ = 181.0164
NOD_HZ = 9.86
LOWEST_DEG, HIGHEST_DEG = -7.0, 52.0


def ray_directions(
    first: int,
    count: int,
    phases: Floats,
    rate: float = 1.0,
    edges_deg: tuple[float, float] = (LOWEST_DEG, HIGHEST_DEG),
) -> Floats:
    """Unit vectors shaped (3, count), from ray number `first` on. The two phases are in turns.

    Units differ a little in the `rate` of their motors, and in the edges of their view.
    """
    number = np.arange(first, first + count)
    seconds = number * (POINT_INTERVAL_NS * 1e-9 * rate)
    turns = phases[:, None] + np.outer([SPIN_HZ, NOD_HZ], seconds)
    spin, nod = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    laser = ((number & 3) - 1.5).astype(np.float32)  # four fire in turn
    swing = -26.75 * np.sin(nod) - 2.25 * np.sin(2 * nod) - 0.69 * np.sin(3 * nod)
    azimuth = spin + np.radians(swing + laser * (2.53 + 1.05 * np.cos(nod)) * np.sin(spin))
    rise = 20.92 + 25.96 * np.cos(nod) + 1.20 * np.cos(2 * nod) + 0.33 * np.cos(3 * nod)
    stretch = (edges_deg[1] - edges_deg[0]) / (HIGHEST_DEG - LOWEST_DEG)
    rise = rise * stretch + (edges_deg[0] - LOWEST_DEG * stretch)
    elevation = np.radians(rise - laser * (1.91 + 0.40 * np.cos(2 * nod)) * np.cos(spin))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
