"""All that is known of one tracked thing."""

import math
from dataclasses import dataclass

from tracker.default.noise import Noise
from tracker.default.patches import Patch, Vector

_ZERO = (0.0, 0.0, 0.0)


@dataclass(slots=True, eq=False)
class Target:
    noise: Noise
    # The filter's estimate, in the local frame.
    position: Vector = _ZERO
    velocity: Vector = _ZERO
    variances: Vector = _ZERO  # of the position

    id: int = 0  # 0 while tentative
    born: float = 0.0
    updated: float = 0.0
    points: int = 0  # returns in this frame
    shape: Vector = _ZERO  # fading sums: returns in its column, their squared heights, and flank returns
    misshapen: bool = False
    shapely_at: float = 0.0  # when it last looked like a drone

    # These matter only while it is tentative.
    sweeps: float = 0.0  # with returns, since its path was found
    odds: float = 0.0  # as a logarithm: that its returns are a drone's rather than strays
    strays: float = 0.0  # their density around it
    surplus: float = 0.0  # returns beyond those of the smallest drone
    found_at: Vector = _ZERO
    hemmed_at: float = 0.0
    cut_at: float = -math.inf
    next_trial: float = -math.inf

    def squared_misses(self, patch: Patch) -> tuple[float, float, float]:
        """On each axis, between a patch and where the target was at that patch's time."""
        (seen_x, seen_y, seen_z), ago, _ = patch
        (x, y, z), (vx, vy, vz) = self.position, self.velocity
        x, y, z = seen_x - x - vx * ago, seen_y - y - vy * ago, seen_z - z - vz * ago
        return x * x, y * y, z * z
