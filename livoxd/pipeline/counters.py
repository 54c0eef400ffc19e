"""What has come in, and what was dropped and why."""

from dataclasses import dataclass, field

STREAMS = ("points", "imu", "status", "pose")
DROP_REASONS = (  # docs/monitoring.md explains each
    *("short", "malformed", "bad_crc", "foreign"),
    *("duplicate", "late", "bad_time", "backlog", "overflow"),
    *("bad_pose", "stale_pose"),
)


@dataclass
class Counters:
    packets: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STREAMS, 0))
    dropped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(DROP_REASONS, 0))
    lost: int = 0  # point packets that never came
    reordered: int = 0
    clock_steps: int = 0
    returns: int = 0

    def summary(self) -> str:
        counts = {"lost": self.lost, "reordered": self.reordered} | self.dropped
        trouble = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        points, imu = self.packets["points"], self.packets["imu"]
        return f"{points:,} point and {imu:,} IMU packets, {trouble or 'none dropped'}"
