"""The target's level width. The paper has none, so this is only reported, and never steers the track."""

import math

from tracker.data import Floats

KEPT = 0.97  # of the earlier clusters, at each new one: a single cluster has too few points
SIGMAS = 4  # a disc is four standard deviations wide


class Width:
    def __init__(self, least_m: float) -> None:
        self._least_m, self._squares, self._freedom = least_m, 0.0, 0.0

    @property
    def metres(self) -> float:
        return max(SIGMAS * math.sqrt(self._squares / self._freedom), self._least_m)

    def add(self, level_scatter: Floats, points: int, velocity: Floats) -> None:
        """Measured across the target's path, since its motion within a frame smears the cluster along it."""
        (xx, yy, xy), course = level_scatter.tolist(), math.atan2(velocity[1], velocity[0])
        x, y = -math.sin(course), math.cos(course)
        self._squares = KEPT * self._squares + max(x * x * xx + 2 * x * y * xy + y * y * yy, 0)
        self._freedom = KEPT * self._freedom + points - 1
