"""Time and memory of each reader on a simulated flight, and on ten times it: python -m benchmarks.readers"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from protocol import points
from tests.support import containers, owners

SECONDS = 6, 60  # the shorter outlasts the few seconds that a reader holds
KINDS = "lvx2", "pcd", "ros1", "ros1 LZ4", "SQLITE3", "SQLITE3 FILE", "MCAP", "MCAP STORAGE"
# In a process of its own, for a true peak.
READ = """
import pathlib, re, sys, time
import livoxd.files.recordings.bags.bag
from livoxd.files.recordings.opener import open_recording
from livoxd.settings.models import Settings
started = time.process_time()
with open_recording(pathlib.Path(sys.argv[1]), Settings()) as recording:
    sum(map(len, recording.batches()))
print(time.process_time() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def laps(seconds: int) -> list[owners.Flight]:
    lap = owners.flown()
    starts_ns = range(0, seconds // 2 * len(lap.xyz) * 5000, len(lap.xyz) * 5000)
    return [
        replace(lap, time_ns=lap.time_ns + ns, imu_ns=lap.imu_ns[:-2] + ns, imu=lap.imu[:-2])
        for ns in starts_ns
    ]


def write(path: Path, kind: str, seconds: int) -> None:
    clouds = [cloud for lap in laps(seconds) for cloud in lap.clouds()]
    if kind == "lvx2":
        rows = (points.encode(xyz.reshape(-1, 96, 3), time_ns[::96]) for time_ns, xyz in clouds)
        path.write_bytes(containers.lvx2([row[:1380].tobytes() for row in np.concatenate(list(rows))]))
    elif kind == "pcd":
        path.mkdir()
        for time_ns, xyz in clouds:
            (path / f"{time_ns[0]}.pcd").write_bytes(containers.pcd(xyz))
    else:
        bag = owners.Bag(ros1=kind.startswith("ros1"))
        bag.rows = [row for lap in laps(seconds) for row in owners.Bag.of(lap, bag.ros1).rows]
        bag.write(path, *kind.split())


def measure(kind: str, seconds: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "flight", kind, seconds)
        return list(map(float, subprocess.check_output([sys.executable, "-c", READ, path]).split()))


if __name__ == "__main__":
    for kind in KINDS:
        (short_s, short_kb), (long_s, long_kb) = (measure(kind, seconds) for seconds in SECONDS)
        print(
            f"{kind}: {short_s:.2f} and {long_s:.2f} s of CPU; "
            f"{short_kb / 1024:.0f} and {long_kb / 1024:.0f} MiB",
            flush=True,
        )
