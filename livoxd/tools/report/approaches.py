"""The closest approaches of a flight."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from livoxd.tools.report.story import Aircraft

AWAY_M = 2.0  # an aircraft that draws off this far before it comes again makes a new approach
MOST_EACH = 3  # or a teammate in formation would crowd out every stranger


class Approach(NamedTuple):
    range_m: float
    aircraft: Aircraft
    row: int  # of the aircraft's


def closest_approaches(everyone: Iterable[Aircraft], most: int) -> list[Approach]:
    """Nearest first."""
    approaches = []
    for aircraft in everyone:
        ranges = aircraft.ranges
        placed = np.flatnonzero(~np.isnan(ranges))
        nearness = np.pad(-ranges[placed], 1, constant_values=-np.inf)
        rows = placed[find_peaks(nearness, prominence=AWAY_M)[0] - 1]
        rows = rows[ranges[rows].argsort()][:MOST_EACH]
        approaches += [Approach(float(ranges[row]), aircraft, int(row)) for row in rows]
    return sorted(approaches, key=lambda approach: approach.range_m)[:most]
