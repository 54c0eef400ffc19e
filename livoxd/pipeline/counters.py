"""What has come in, and what was dropped and why."""

from dataclasses import dataclass, field

STREAMS = ("points", "imu", "status", "pose")
DROP_REASONS = {
    "short": "ends before its header or its stated length",
    "malformed": "is not a Mid-360 packet",
    "bad_crc": "fails its checksum",
    "foreign": "came from another address than the sensor's",
    "duplicate": "has the time of a packet already taken",
    "late": "came after its frame was closed",
    "bad_time": "has a time that fits neither its neighbours nor its arrival",
    "backlog": "waited too long to be worth tracking",
    "overflow": "came faster than any sensor sends",
    "bad_pose": "is not a usable pose",
    "stale_pose": "is a pose from too long ago, or from the future",
}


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
