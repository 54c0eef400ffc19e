"""Undoes the pauses of a recording host.

With no PTP or GPS, the driver stamps each packet as the host unpacks it. A pause of the host then leaves
a hole, followed by a bunch of packets with nearly one stamp. A stamp can be late but never early, and the
sensor fires no faster than its own rate, so the stamps after a bunch tell when it was really measured.
"""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.files.recordings.clouds.cloud import MAX_POINTS, Rays, Sample
from livoxd.files.recordings.clouds.timing import JITTER_NS, too_many_points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS

log = logging.getLogger(__name__)

LOOK_AHEAD_NS = 10**9  # for a backlog to drain
MAX_HELD_RAYS, MAX_HELD_CLOUDS = 3 * MAX_POINTS, 5000
PAUSE_NS = 5_000_000  # less than this is jitter
FASTEST_STEP_NS = POINT_INTERVAL_NS * 99 // 100  # a sensor's clock may run 0.55 % fast
STEP_BACK_NS = 50_000_000  # more than this, and the clock has been set
IMU_BLOCK, MAX_IMU_BLOCK = 200, 2000


class Pauses:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._before_ns: int | None = None  # the time of the last ray given out
        self._count = self._longest_ns = 0

    def undone(self, clouds: Iterable[Rays]) -> Iterator[Rays]:
        held: list[Rays] = []
        rays, due_ns = 0, 0
        for cloud in clouds:
            start_ns = int(cloud.time_ns[0])
            if held and start_ns < held[-1].time_ns[0] - STEP_BACK_NS:
                yield from self._retimed(held, None)
                held, rays, self._before_ns = [], 0, None
            due_ns = due_ns if held else start_ns + 2 * LOOK_AHEAD_NS
            held.append(cloud)
            rays += len(cloud.xyz)
            if start_ns > due_ns:
                yield from (settled := self._retimed(held, start_ns - LOOK_AHEAD_NS))
                held, due_ns = held[len(settled) :], start_ns + LOOK_AHEAD_NS
                rays = sum(len(each.xyz) for each in held)
            if rays > MAX_HELD_RAYS or len(held) > MAX_HELD_CLOUDS:
                raise too_many_points(self._path, f"from {held[0].time_ns[0] * 1e-9:.1f} s on too many")
        if held:
            yield from self._retimed(held, None)

    def report(self) -> None:
        if self._count:
            log.info(
                "pauses of the recording host that were undone: %d, the longest of %.0f ms",
                self._count,
                self._longest_ns * 1e-6,
            )

    def _retimed(self, held: list[Rays], until_ns: int | None) -> list[Rays]:
        """The clouds that no later stamp can move any more: all of them, at the end."""
        before = [] if self._before_ns is None else [self._before_ns]
        stamps_ns = np.concatenate([np.array(before, np.int64), *(cloud.time_ns for cloud in held)])
        starts = np.cumsum([len(before), *(len(cloud.xyz) for cloud in held)])
        time_ns, pauses = _latest_possible(stamps_ns, POINT_INTERVAL_NS), _bunches(stamps_ns, FASTEST_STEP_NS)
        for start, stop in pauses:
            cloud = int(starts.searchsorted(start, "right")) - 1
            if not held[cloud].whole:
                _spread(time_ns, start, stop)
            elif (
                start not in starts
                or held[cloud].time_ns[-1] < held[cloud].time_ns[0] + _span_ns(held[cloud]) / 2
            ):
                # A full socket buffer keeps the oldest packets, so whatever was lost came after these.
                time_ns[start:stop] = time_ns[start - 1] + np.arange(1, stop - start + 1) * POINT_INTERVAL_NS
        count = len(held)
        if until_ns is not None:
            firsts_ns = stamps_ns[starts[:-1]]
            on_time = (firsts_ns <= until_ns) & (firsts_ns - time_ns[starts[:-1]] < JITTER_NS)
            count = int(np.flatnonzero(on_time).max(initial=0))
        for start, _ in pauses:
            if start < starts[count] and (late_ns := int(stamps_ns[start] - time_ns[start])) > JITTER_NS:
                self._count, self._longest_ns = self._count + 1, max(self._longest_ns, late_ns)
        self._before_ns = int(time_ns[starts[count] - 1]) if count else self._before_ns
        return [held[at]._replace(time_ns=time_ns[starts[at] : starts[at + 1]]) for at in range(count)]


def imu_pauses_undone(samples: Iterable[Sample]) -> Iterator[Sample]:
    """The driver stamps the IMU's packets in the same way."""
    block: list[Sample] = []
    for sample in samples:
        block.append(sample)
        if len(block) % IMU_BLOCK == 0:
            steps_ns = np.diff([time_ns for time_ns, _ in block])
            if 0.6 < steps_ns[-1] / max(np.median(steps_ns), 1) < 1.5 or len(block) >= MAX_IMU_BLOCK:
                *settled, last = _evened(block)
                yield from settled
                block = [last]
    yield from _evened(block)


def _evened(block: list[Sample]) -> list[Sample]:
    time_ns = np.array([time_ns for time_ns, _ in block], np.int64)
    if len(block) > 2 and (steps_ns := np.diff(time_ns)).min() > -STEP_BACK_NS:
        # Real steps are up to a fifth shorter than the usual one.
        for start, stop in _bunches(time_ns, int(0.8 * np.median(steps_ns))):
            _spread(time_ns, start, stop)
    return list(zip(time_ns.tolist(), (values for _, values in block), strict=True))


def _span_ns(cloud: Rays) -> int:
    return len(cloud.xyz) * POINT_INTERVAL_NS


def _latest_possible(stamps_ns: Integers, step_ns: int) -> Integers:
    ramp_ns = np.arange(len(stamps_ns)) * step_ns
    return np.asarray(np.minimum.accumulate((stamps_ns - ramp_ns)[::-1])[::-1] + ramp_ns)


def _bunches(stamps_ns: Integers, step_ns: int) -> list[tuple[int, int]]:
    """For each pause, the first stamp that it delayed, and the first that is on time again."""
    late_ns = stamps_ns - _latest_possible(stamps_ns, step_ns)
    starts = np.flatnonzero(np.diff(late_ns) > PAUSE_NS) + 1
    on_time = np.flatnonzero(late_ns < PACKET_INTERVAL_NS // 4)
    stops, firsts = np.unique(on_time[on_time.searchsorted(starts)], return_index=True)
    return list(zip(starts[firsts].tolist(), stops.tolist(), strict=True))


def _spread(time_ns: Integers, start: int, stop: int) -> None:
    """With no count of what is missing, evenly over the hole."""
    shares = np.arange(1, stop - start + 1) / (stop - start + 1)
    time_ns[start:stop] = time_ns[start - 1] + (shares * (time_ns[stop] - time_ns[start - 1])).astype(
        np.int64
    )
