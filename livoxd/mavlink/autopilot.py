"""What the autopilot says of itself, on the host's monotonic clock. It does no I/O."""

import math
from collections import deque
from typing import Any, NamedTuple

from livoxd.axes import Vector
from livoxd.mavlink.frames import Place, our_orientation, swap_world

SLOWEST_SYNC_NS = 200_000_000  # a round trip
SYNCS_KEPT = 10
REBOOT_NS = 500_000_000  # the clocks cannot drift this far between two exchanges
LOCAL_FRESH_NS = 250_000_000
GLOBAL_FRESH_NS = 1_500_000_000
SETTLE_NS = 1_000_000_000  # after its estimate jumps, tracks in the old frame may still be under way
_LOCAL_NED = 1  # the one frame of ODOMETRY that points north


class Pose(NamedTuple):
    monotonic_ns: int
    position: Vector
    orientation: tuple[float, float, float, float]


class _Local(NamedTuple):
    boot_ns: int
    position: Vector
    velocity: Vector

    def at(self, boot_ns: int) -> Vector | None:
        if abs(boot_ns - self.boot_ns) > LOCAL_FRESH_NS:
            return None
        x, y, z = (
            p + v * (boot_ns - self.boot_ns) * 1e-9 for p, v in zip(self.position, self.velocity, strict=True)
        )
        return x, y, z


class Autopilot:
    def __init__(self) -> None:
        self._syncs: deque[tuple[int, int]] = deque(maxlen=SYNCS_KEPT)  # round trip; host minus boot time
        self._asked: deque[int] = deque(maxlen=SYNCS_KEPT)
        self._local: _Local | None = None
        self._anchor: tuple[int, Place, Vector] | None = None  # when, and one place in both frames
        self._resets: int | None = None
        self._odometry_ns = self._jumped_ns = -(2**62)

    @property
    def offset_ns(self) -> int | None:
        """Host time minus its time since boot, from the quickest recent exchange."""
        return min(self._syncs)[1] if self._syncs else None

    def ask_time(self, now_ns: int) -> int:
        self._asked.append(now_ns)
        return now_ns

    def receive(self, message: Any, now_ns: int) -> Pose | None:
        match message.get_type():
            case "TIMESYNC" if message.tc1 and message.ts1 in self._asked:
                self._on_sync(now_ns - message.ts1, (now_ns + message.ts1) // 2 - message.tc1)
            case "LOCAL_POSITION_NED" if now_ns - self._odometry_ns > LOCAL_FRESH_NS:
                velocity = message.vx, message.vy, message.vz
                self._local = _Local(
                    message.time_boot_ms * 10**6, (message.x, message.y, message.z), velocity
                )
            case "ATTITUDE_QUATERNION" if now_ns - self._odometry_ns > LOCAL_FRESH_NS:
                return self._pose(
                    message.time_boot_ms * 10**6, (message.q1, message.q2, message.q3, message.q4)
                )
            case "ODOMETRY" if message.frame_id == _LOCAL_NED and math.isfinite(message.x + sum(message.q)):
                return self._on_odometry(message, now_ns)
            case "GLOBAL_POSITION_INT" if self._local and (message.lat or message.lon):
                if here := self._local.at(message.time_boot_ms * 10**6):
                    self._anchor = now_ns, Place(message.lat, message.lon, message.alt / 1e3), here
        return None

    def located(self, now_ns: int) -> bool:
        """Whether the tie between its local and global positions is fresh."""
        fresh = self._anchor is not None and now_ns - self._anchor[0] < GLOBAL_FRESH_NS
        return fresh and now_ns - self._jumped_ns > SETTLE_NS

    def place_of(self, world_position: Vector, now_ns: int) -> Place | None:
        if not (self._anchor and self.located(now_ns)):
            return None
        _, place, here = self._anchor
        north, east, down = (there - own for there, own in zip(swap_world(world_position), here, strict=True))
        return place.moved(north, east, down) if math.hypot(north, east, down) < 1000 else None

    def _on_sync(self, round_trip_ns: int, offset_ns: int) -> None:
        if round_trip_ns < SLOWEST_SYNC_NS:
            if self.offset_ns is not None and abs(offset_ns - self.offset_ns) > REBOOT_NS:
                self._syncs.clear()
                self._local = self._anchor = None
            self._syncs.append((round_trip_ns, offset_ns))

    def _on_odometry(self, message: Any, now_ns: int) -> Pose | None:
        boot_ns, (x, y, z), before = message.time_usec * 1000, (message.x, message.y, message.z), self._local
        if self._resets not in (None, message.reset_counter):
            self._jumped_ns, before = now_ns, None
        self._resets, self._odometry_ns = message.reset_counter, now_ns
        velocity = (0.0, 0.0, 0.0)  # its own may be in either frame, so take it from the positions
        if before and 0 < (dt := (boot_ns - before.boot_ns) * 1e-9) < 1:
            velocity = (
                (x - before.position[0]) / dt,
                (y - before.position[1]) / dt,
                (z - before.position[2]) / dt,
            )
        self._local = _Local(boot_ns, (x, y, z), velocity)
        return self._pose(boot_ns, message.q)

    def _pose(self, boot_ns: int, quaternion: Any) -> Pose | None:
        position = self._local and self._local.at(boot_ns)
        if self.offset_ns is None or not position or not math.isfinite(sum(position) + sum(quaternion)):
            return None
        return Pose(boot_ns + self.offset_ns, swap_world(position), our_orientation(quaternion))
