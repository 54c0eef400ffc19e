"""A sector of the sensor in which a landmark went missing stays dark until it sees that far again."""

import numpy as np

from tracker.data import Floats, Mask
from tracker.view.exposure import BAD_EXPOSURES, BAG_M, LARGE_SECTORS, SECTORS
from tracker.view.landmarks import ALIKE

LARGE_SHARE = 0.4  # of the sectors with landmarks, where those are few
SIGHTED_M = 15.0  # a sector that sees this far is not dark, since farther scenery comes and goes


class DarkSectors:
    def __init__(self) -> None:
        self._needed_m = np.zeros(SECTORS)  # how far each must see, or 0
        self._exposures = np.zeros(SECTORS, int)  # for which it has not
        self._with_landmarks = 0  # the most sectors, since any has been dark
        self._most_dark = 0  # sectors, since the view was lost

    def review(self, missing_m: Floats, has_landmark: Mask, reach_m: Floats) -> bool:
        """Whether the view is lost. `missing_m` is to each sector's nearest missing landmark, or 0."""
        needed_m = self._needed_m
        needed_m[reach_m > needed_m] = 0
        if not self._most_dark:
            needed_m[self._exposures >= 2 * BAD_EXPOSURES] = 0  # or small things that have left would add up
        self._exposures[needed_m == 0] = 0
        np.copyto(
            needed_m, np.minimum(ALIKE * missing_m, SIGHTED_M), where=(missing_m > 0) & (reach_m < SIGHTED_M)
        )
        if not needed_m.any():
            self._with_landmarks = self._most_dark = 0
            return False

        self._exposures += needed_m > 0
        self._with_landmarks = max(self._with_landmarks, int(np.count_nonzero(has_landmark)))
        dark = _most_in_one_arc(self._exposures >= BAD_EXPOSURES, sighted=(needed_m == 0) & (reach_m > BAG_M))
        if dark >= min(max(LARGE_SHARE * self._with_landmarks, LARGE_SECTORS / 2), LARGE_SECTORS):
            self._most_dark = max(self._most_dark, dark)
        elif dark <= self._most_dark / 3:  # the rest may now face open sky
            self._most_dark = 0
        return self._most_dark > 0


def _most_in_one_arc(dark: Mask, sighted: Mask) -> int:
    """Of the dark sectors, with no sighted one between. A cover is of one piece, and chance is scattered."""
    arcs = sighted.cumsum() % max(np.count_nonzero(sighted), 1)  # the last arc joins the first
    return int(np.bincount(arcs[dark]).max(initial=0))
