"""Live poses from ZeroMQ. Bad and stale ones are counted and ignored."""

import math
import time
from typing import Any

import msgpack
import numpy as np
import zmq

from livoxd.common.endpoints import Socket
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.poses import QUATERNION_TOLERANCE, PoseLog

MAX_POSE_BYTES = 65536
MAX_MESSAGE_BYTES = 1 << 24  # ZeroMQ hangs up for good on a publisher that passes this, so it is far higher
MAX_POSES_A_TURN = 200  # 2,000 a second or more
OLDEST_NS = 500_000_000
FURTHEST_AHEAD_NS = 100_000_000  # clocks that differ by more would put a turning observer's points metres off
FARTHEST_M = 1e8  # leaves room for map coordinates


def receive_poses(socket: Socket, counters: Counters) -> PoseLog | None:
    """Those that are waiting, on the monotonic clock."""
    wall_ns = time.time_ns()
    to_monotonic_ns = time.monotonic_ns() - wall_ns
    times, rows = [], []
    for _ in range(MAX_POSES_A_TURN):
        try:
            pose = parse_pose(socket.recv(zmq.NOBLOCK))
        except zmq.Again:
            break
        if pose is None:
            counters.dropped["bad_pose"] += 1
        elif not -OLDEST_NS < pose[0] - wall_ns < FURTHEST_AHEAD_NS:
            counters.dropped["stale_pose"] += 1
        else:
            times.append(pose[0] + to_monotonic_ns)
            rows.append(pose[1])
    counters.packets["pose"] += len(rows)
    return PoseLog(np.array(times, np.int64), np.array(rows, float)) if rows else None


def parse_pose(data: bytes) -> tuple[int, list[Any]] | None:
    if len(data) > MAX_POSE_BYTES:
        return None
    try:
        pose = msgpack.unpackb(data)
        time_ns, position, orientation = pose["time_ns"], pose["position"], pose["orientation"]
        if (type(position), type(orientation), len(position), len(orientation)) != (list, list, 3, 4):
            return None
        sound = (
            math.hypot(*position) < FARTHEST_M and abs(math.hypot(*orientation) - 1) < QUATERNION_TOLERANCE
        )
        return (math.floor(time_ns), position + orientation) if sound else None
    except (ValueError, TypeError, LookupError, OverflowError):
        return None
