"""What is true of a sweep as a whole: the floor's height, how busy the view is, and its strays."""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import SWEEP_S, Floats
from tracker.ego.motion import Motion


class Conditions(NamedTuple):
    """Features that are the same for every patch of a sweep."""

    background_age_s: float
    background_first_s: float  # the same, for its first moments
    root_speed: float
    anchored: float
    log_returns: float
    busy_share: float
    log_faint: float
    log_lone: float


class Context:
    def __init__(self) -> None:
        self.floor_m: float | None = None  # in the local frame
        self.strays = 0.0  # patches a sweep that the pre-filter takes for rain, snow, dust or noise
        self._faint = self._lone = 0.0  # patches a sweep, near and far
        self._returns = 0.0  # a sweep
        self._busy_share = 0.0  # of the frames, that have returns

    def add_returns(self, count: int, heights_m: Floats, motion: Motion, age_s: float, dt: float) -> None:
        """The heights are those of a sample of them, over the observer."""
        share = min(dt / min(age_s, 1.0), 1.0)
        self._returns += (count * SWEEP_S / dt - self._returns) * share
        self._busy_share += ((count > 10) - self._busy_share) * share
        heights_m = heights_m[:: len(heights_m) // 300 + 1]
        if len(heights_m) > 30:
            rank = len(heights_m) // 30
            seen_m = motion.position.item(2) + np.partition(heights_m, rank).item(rank)
            known_m = seen_m if self.floor_m is None else self.floor_m
            rate_hz = 3 if seen_m < known_m else 0.2  # the floor is often out of view
            self.floor_m = known_m + (seen_m - known_m) * min(dt * rate_hz, 1)

    def add_specks(self, faint: int, lone: int, dt: float) -> None:
        self._faint = _faded(self._faint, faint, dt)
        self._lone = _faded(self._lone, lone, dt)

    def add_strays(self, count: int, dt: float) -> None:
        self.strays = _faded(self.strays, count, dt)

    def clearance_m(self, motion: Motion) -> float:
        """The observer's height over the floor."""
        return 15.0 if self.floor_m is None else motion.position.item(2) - self.floor_m

    def conditions(self, motion: Motion, age_s: float) -> Conditions:
        return Conditions(
            background_age_s=min(age_s, 4.0),
            background_first_s=min(age_s, 0.6),
            root_speed=math.sqrt(math.hypot(*motion.velocity.tolist())) * motion.anchored,
            anchored=float(motion.anchored),
            log_returns=math.log1p(self._returns / 300),
            busy_share=self._busy_share,
            log_faint=math.log1p(0.2 * self._faint),
            log_lone=math.log1p(2 * self._lone),
        )


def _faded(mean: float, count: int, dt: float) -> float:
    """A count a sweep, over the last second or so."""
    return mean + (count * SWEEP_S / dt - mean) * min(dt, 1)
