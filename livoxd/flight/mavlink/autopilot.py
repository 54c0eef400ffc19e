"""What the autopilot says of itself, on the host's monotonic clock. It does no I/O."""

import math
from collections import deque
from typing import Any, NamedTuple

from livoxd.client import World
from livoxd.common.axes import Quaternion, Vector
from livoxd.flight.mavlink.estimator import Estimator
from livoxd.flight.mavlink.frames import LONG_AGO_NS, Local, Place, Turning, our_orientation, swap_world
from livoxd.flight.mavlink.jumps import Jumps

SLOWEST_SYNC_NS = 200_000_000  # a round trip
SYNCS_KEPT = 10
REBOOT_NS = 500_000_000  # the clocks cannot drift this far between two exchanges
LOCAL_FRESH_NS = 250_000_000
ATTITUDE_FRESH_NS = 150_000_000
GLOBAL_FRESH_NS = 1_500_000_000
ATTITUDES_KEPT = 50  # a second's, at the least
BRISK_NS = 120_000_000  # ODOMETRY that comes less often gives way to the other two messages
OLDEST_NS = 10**9  # a pose that seems older or newer than this was timed by a clock that has since restarted
TWINS_NS = 3 * 10**9
_LOCAL_NED = 1  # the one frame of ODOMETRY that points north


class Pose(NamedTuple):
    monotonic_ns: int
    position: Vector
    orientation: Quaternion


class Autopilot:
    def __init__(self, make: str, now_ns: int) -> None:
        self._make, self.reboots, self.jumps = make, 0, Jumps()
        self._asked: deque[int] = deque(maxlen=SYNCS_KEPT)
        self._answer: tuple[int, int] | None = None  # the latest: our time, and its own
        self._twins_ns = LONG_AGO_NS
        self._forget(now_ns)

    def _forget(self, now_ns: int) -> None:
        self.estimator = Estimator(self._make, now_ns)
        self._syncs: deque[tuple[int, int]] = deque(maxlen=SYNCS_KEPT)  # round trip; host minus boot time
        self._local: Local | None = None
        self._anchor: tuple[int, Place, Vector] | None = None  # when, and one place in both frames
        self._attitudes: deque[Turning] = deque(maxlen=ATTITUDES_KEPT)  # on the host's clock
        self._resets: int | None = None
        self._odometry_ns = self._brisk_ns = self._paired_ns = self._posed_boot_ns = LONG_AGO_NS

    @property
    def offset_ns(self) -> int | None:
        """Host time minus its time since boot, from the quickest recent exchange."""
        return min(self._syncs)[1] if self._syncs else None

    def ask_time(self, now_ns: int) -> int:
        self._asked.append(now_ns)
        return now_ns

    def receive(self, message: Any, now_ns: int) -> Pose | None:
        paired = now_ns - self._brisk_ns > LOCAL_FRESH_NS  # whether the pose comes from two messages
        match message.get_type():
            case "TIMESYNC" if message.tc1 and message.ts1 in self._asked:
                self._on_sync(message.ts1, message.tc1, now_ns)
            case "ESTIMATOR_STATUS" | "EKF_STATUS_REPORT":
                self.estimator.receive(message, now_ns)
            case "LOCAL_POSITION_NED":
                position, velocity = (message.x, message.y, message.z), (message.vx, message.vy, message.vz)
                local = Local(message.time_boot_ms * 10**6, position, velocity)
                if math.isfinite(sum(position + velocity)):
                    self.jumps.see_position(local, now_ns)
                if paired:
                    self._local = local
            case "ATTITUDE_QUATERNION" if _is_turn(turn := (message.q1, message.q2, message.q3, message.q4)):
                rates = message.rollspeed, -message.pitchspeed, -message.yawspeed
                self._on_attitude(Turning(message.time_boot_ms * 10**6, our_orientation(turn), rates), now_ns)
                if paired and (pose := self._pose(message.time_boot_ms * 10**6, turn, now_ns)):
                    self._paired_ns = now_ns
                    return pose
            case "ODOMETRY" if message.frame_id == _LOCAL_NED and _is_turn(message.q):
                return self._on_odometry(message, now_ns)
            case "GLOBAL_POSITION_INT" if _is_place(message):
                boot_ns = message.time_boot_ms * 10**6
                if self._host_time(boot_ns, now_ns) is not None and (here := self._position(boot_ns)):
                    self._anchor = now_ns, Place(message.lat, message.lon, message.alt / 1e3), here
        return None

    def has_twin(self, now_ns: int) -> bool:
        """Whether two clocks answer under its id."""
        return now_ns - self._twins_ns < TWINS_NS

    def doubt(self, now_ns: int) -> str:
        """Why its position cannot be used, if there is a reason."""
        if self.offset_ns is None:
            return "the autopilot has not answered TIMESYNC yet, so its poses cannot be timed"
        return self.estimator.doubt(now_ns)

    def attitude(self, time_ns: int) -> Quaternion | None:
        """At a recent time. It needs no position."""
        nearest = min(self._attitudes, key=lambda turning: abs(turning.time_ns - time_ns), default=None)
        return nearest.at(time_ns) if nearest and abs(nearest.time_ns - time_ns) < ATTITUDE_FRESH_NS else None

    def in_world(self, time_ns: int) -> World | None:
        """Its own position and velocity at a recent time, in the world of the poses."""
        position = self._position(time_ns - (self.offset_ns or 0))
        if not (position and self._local):
            return None
        return World(swap_world(position), swap_world(self._local.velocity))

    def located(self, now_ns: int) -> bool:
        """Whether the tie between its local and global positions is fresh, and newer than any jump."""
        tied_ns = self._anchor[0] if self._anchor else LONG_AGO_NS
        return now_ns - tied_ns < GLOBAL_FRESH_NS and tied_ns > self.jumps.latest_ns

    def place_of(self, world_position: Vector) -> Place | None:
        if not self._anchor:
            return None
        _, place, here = self._anchor
        north, east, down = (there - own for there, own in zip(swap_world(world_position), here, strict=True))
        return place.moved(north, east, down) if math.hypot(north, east, down) < 1000 else None

    def _on_sync(self, asked_ns: int, boot_ns: int, now_ns: int) -> None:
        before, self._answer = self._answer, (asked_ns, boot_ns)
        if before and before[0] == asked_ns and abs(before[1] - boot_ns) > REBOOT_NS:
            self._twins_ns = now_ns
        elif now_ns - asked_ns < SLOWEST_SYNC_NS:
            offset_ns = (now_ns + asked_ns) // 2 - boot_ns
            if self.offset_ns is not None and abs(offset_ns - self.offset_ns) > REBOOT_NS:
                self._on_reboot(now_ns)
            self._syncs.append((now_ns - asked_ns, offset_ns))

    def _on_reboot(self, now_ns: int) -> None:
        self._forget(now_ns)
        self.jumps.note(now_ns)
        self.reboots += not self.has_twin(now_ns)

    def _on_attitude(self, turning: Turning, now_ns: int) -> None:
        self.jumps.see_attitude(turning, now_ns)
        self._attitudes.append(turning._replace(time_ns=self._host_time(turning.time_ns, now_ns) or now_ns))

    def _on_odometry(self, message: Any, now_ns: int) -> Pose | None:
        boot_ns, (x, y, z), before = message.time_usec * 1000, (message.x, message.y, message.z), self._local
        if self._resets not in (None, message.reset_counter):
            self.jumps.note(now_ns)
            before = None
        if now_ns - self._odometry_ns < BRISK_NS:
            self._brisk_ns = now_ns
        self._resets, self._odometry_ns = message.reset_counter, now_ns
        if self._brisk_ns != now_ns and now_ns - self._paired_ns < LOCAL_FRESH_NS:
            return None
        velocity = (0.0, 0.0, 0.0)  # its own may be in either frame, so take it from the positions
        if before and 0 < (dt := (boot_ns - before.boot_ns) * 1e-9) < 1:
            velocity = (
                (x - before.position[0]) / dt,
                (y - before.position[1]) / dt,
                (z - before.position[2]) / dt,
            )
        self._local = Local(boot_ns, (x, y, z), velocity)
        return self._pose(boot_ns, message.q, now_ns)

    def _host_time(self, boot_ns: int, now_ns: int) -> int | None:
        offset_ns = self.offset_ns
        timely = offset_ns is not None and abs(boot_ns + offset_ns - now_ns) < OLDEST_NS
        return boot_ns + (offset_ns or 0) if timely else None

    def _position(self, boot_ns: int) -> Vector | None:
        local = self._local
        return local.at(boot_ns) if local and abs(boot_ns - local.boot_ns) <= LOCAL_FRESH_NS else None

    def _pose(self, boot_ns: int, quaternion: Any, now_ns: int) -> Pose | None:
        position, host_ns = self._position(boot_ns), self._host_time(boot_ns, now_ns)
        if host_ns is None:
            return None
        if not position or not math.isfinite(sum(position)) or self.doubt(now_ns) or self.has_twin(now_ns):
            return None
        if boot_ns <= self._posed_boot_ns:  # a repeat, or overtaken
            return None
        self._posed_boot_ns = boot_ns
        return Pose(host_ns, swap_world(position), our_orientation(quaternion))


def _is_turn(quaternion: Any) -> bool:
    return abs(math.hypot(*quaternion) - 1) < 0.1


def _is_place(message: Any) -> bool:
    """Without an origin, ArduPilot sends zeros."""
    return bool(message.lat or message.lon) and abs(message.lat) <= 90 * 10**7 and abs(message.alt) < 10**8
