"""Live poses from ZeroMQ. Bad and stale ones are counted and ignored."""

import logging
import math
import time
from contextlib import ExitStack
from typing import Any

import msgpack
import numpy as np
import zmq

from livoxd.common.endpoints import connected
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.poses import QUATERNION_TOLERANCE, PoseLog

log = logging.getLogger(__name__)

MAX_POSE_BYTES = 65536
MAX_MESSAGE_BYTES = 1 << 24  # ZeroMQ hangs up for good on a publisher that passes this, so it is far higher
MAX_POSES_A_TURN = 200  # 2,000 a second or more
LONGEST_BACKLOG_NS = 150_000_000  # so that poses are fresh enough to use even in a flood
OLDEST_NS = 500_000_000
FURTHEST_AHEAD_NS = 100_000_000  # clocks that differ by more would put a turning observer's points metres off
FARTHEST_M = 1e8  # leaves room for map coordinates
_EVENTS = int(zmq.EVENTS)  # for a subscriber, not zero if a message waits


class PoseFeed:
    def __init__(self, endpoint: str) -> None:
        self._endpoint, self._stack = endpoint, ExitStack()
        self._connect()

    def receive(self, counters: Counters) -> PoseLog | None:
        """Those that are waiting, on the monotonic clock."""
        messages: list[bytes] = []
        while len(messages) < MAX_POSES_A_TURN and self._socket.get(_EVENTS):
            messages.append(self._socket.recv(zmq.NOBLOCK))
        if len(messages) < MAX_POSES_A_TURN:
            self._emptied_ns = time.monotonic_ns()
        elif time.monotonic_ns() - self._emptied_ns > LONGEST_BACKLOG_NS:
            # The buffers on the way hold many seconds of a flood. Only hanging up empties them at no cost.
            log.warning(
                "poses come faster than they can be read, so some are skipped; send under 1,000 a second"
            )
            self.close()
            self._connect()
        return _fresh_poses(messages, counters)

    def close(self) -> None:
        self._stack.close()

    def _connect(self) -> None:
        self._socket = self._stack.enter_context(connected(self._endpoint, max_bytes=MAX_MESSAGE_BYTES))
        self._emptied_ns = time.monotonic_ns()


def _fresh_poses(messages: list[bytes], counters: Counters) -> PoseLog | None:
    wall_ns = time.time_ns()
    to_monotonic_ns = time.monotonic_ns() - wall_ns
    times, rows = [], []
    for pose in map(parse_pose, messages):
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
