"""Notices when the autopilot resets its estimate. It does no I/O.

Only ODOMETRY announces a reset, and ArduPilot never sends that. So each position and attitude is
compared with where the one before it was heading.
"""

import math

from livoxd.flight.mavlink.frames import LONG_AGO_NS, Local, Turning, degrees_between

SETTLE_NS = 1_000_000_000  # tracks in the old frame may be under way for this long
SMALLEST_M, SMALLEST_DEG = 0.5, 5.0
STAMP_ERROR_S = 0.03  # ArduPilot stamps an estimate as it sends it
ACCELERATION_M_S2, RATE_CHANGE_DEG_S = 12.0, 180.0  # what flight can add between two messages
LONGEST_GAP_S = 1.0  # a longer silence excuses no more


class Jumps:
    def __init__(self) -> None:
        self._local: Local | None = None
        self._turning: Turning | None = None
        self.latest_ns, self._words = LONG_AGO_NS, ""

    def note(self, now_ns: int, size: str = "") -> None:
        if size or not self.recent(now_ns):
            self._words = "the autopilot's estimate has just jumped" + f" by {size}" * bool(size)
        self.latest_ns = now_ns

    def recent(self, now_ns: int) -> str:
        """In words. Empty once the estimate has settled."""
        return self._words if now_ns - self.latest_ns <= SETTLE_NS else ""

    def see_position(self, local: Local, now_ns: int) -> None:
        before, self._local = self._local, local
        if not before:
            return
        gap_s = min(abs(local.boot_ns - before.boot_ns) * 1e-9, LONGEST_GAP_S)
        flown_m = math.hypot(*before.velocity) * STAMP_ERROR_S + ACCELERATION_M_S2 * gap_s**2 / 2
        jump_m = math.dist(local.position, before.at(local.boot_ns))
        if jump_m > SMALLEST_M + flown_m:
            self.note(now_ns, f"{jump_m:.1f} m")

    def see_attitude(self, turning: Turning, now_ns: int) -> None:
        before, self._turning = self._turning, turning
        if not before:
            return
        gap_s = abs(turning.time_ns - before.time_ns) * 1e-9
        rate_deg_s = math.degrees(max(math.hypot(*before.rates), math.hypot(*turning.rates)))
        flown_deg = rate_deg_s * (STAMP_ERROR_S + gap_s) + RATE_CHANGE_DEG_S * gap_s
        half_deg = degrees_between(turning.attitude, before.attitude)
        jump_deg = 2 * min(half_deg, 180 - half_deg)  # a quaternion and its negative are one attitude
        if jump_deg > SMALLEST_DEG + flown_deg:
            self.note(now_ns, f"{jump_deg:.0f}°")
