"""Turns point clouds back into the packets that a sensor would have sent."""

from pathlib import Path

import numpy as np

from livoxd.datagrams import Datagrams, Integers
from livoxd.errors import InputError
from protocol import points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats

USUAL_FRAME_NS = 100_000_000
LONGEST_FRAME_NS = 2 * 10**9
MAX_POINTS = LONGEST_FRAME_NS // POINT_INTERVAL_NS
BRIDGED_NS = 150_000_000  # up to this long with no point is open sky, which a cloud need not mention
JITTER_NS = 20_000_000  # of a stamp that the host gave
FARTHEST_M = 1000.0


class Packer:
    """Each point goes into the 5 µs slot of its time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._start_ns = -LONGEST_FRAME_NS  # of the first slot that is not yet in a packet
        self._rest = np.empty((0, 3))

    def pack(
        self, xyz: Floats, stamp_ns: int, offsets_ns: Integers | None, next_stamp_ns: int | None
    ) -> Datagrams:
        """Points with no times of their own are spread evenly up to the next cloud."""
        rays_ns, length_ns = len(xyz) * POINT_INTERVAL_NS, (next_stamp_ns or stamp_ns) - stamp_ns
        if not 0 < length_ns < max(1.5 * rays_ns, 2.5 * USUAL_FRAME_NS):  # the last one, or one before a gap
            length_ns = max(rays_ns, USUAL_FRAME_NS)
        gap_ns = stamp_ns - (self._start_ns + len(self._rest) * POINT_INTERVAL_NS)
        if offsets_ns is None and abs(rays_ns - length_ns) < JITTER_NS:  # it holds every ray, in order
            offsets_ns = np.arange(len(xyz)) * POINT_INTERVAL_NS
            stamp_ns -= gap_ns if abs(gap_ns) < JITTER_NS else 0
        elif offsets_ns is None:
            offsets_ns = np.arange(len(xyz)) * length_ns // max(len(xyz), 1)
        reach_ns = np.abs(offsets_ns).max(initial=0)
        if not 0 <= stamp_ns < 2**62 or len(xyz) > MAX_POINTS or reach_ns > LONGEST_FRAME_NS:
            raise InputError(
                f"{self._path}: a cloud at {stamp_ns * 1e-9:.3f} s has a wrong time, or is past the "
                f"limit of {MAX_POINTS:,} points in 2 s; give single frames"
            )
        if not -USUAL_FRAME_NS < gap_ns < BRIDGED_NS:
            self._start_ns, self._rest = stamp_ns + int(offsets_ns.min(initial=0)), self._rest[:0]
        # A cloud that ends well short of the next saw open sky from there on.
        empty_ns = length_ns if reach_ns < length_ns - JITTER_NS else 0
        since_ns = stamp_ns - self._start_ns
        return self._place(xyz, since_ns + offsets_ns, since_ns + empty_ns)

    def _place(self, xyz: Floats, since_ns: Integers, until_ns: int) -> Datagrams:
        order = since_ns.argsort(kind="stable")
        wanted = np.maximum((since_ns[order] + POINT_INTERVAL_NS // 2) // POINT_INTERVAL_NS, len(self._rest))
        # Where two want one slot, the later takes the next.
        slots = np.maximum.accumulate(wanted - np.arange(len(order))) + np.arange(len(order))
        if len(slots) and (slots[-1] - wanted[-1]) * POINT_INTERVAL_NS > JITTER_NS:
            raise InputError(
                f"{self._path} has more points a second than one Mid-360 gives; use the raw frames of "
                f"a single sensor"
            )
        rays = np.zeros((max(slots.max(initial=-1) + 1, len(self._rest), until_ns // POINT_INTERVAL_NS), 3))
        rays[: len(self._rest)] = self._rest
        rays[slots] = np.where((np.abs(xyz) < FARTHEST_M).all(axis=1, keepdims=True), xyz, 0)[order]
        count = len(rays) // POINTS_PER_PACKET
        time_ns = self._start_ns + np.arange(count) * PACKET_INTERVAL_NS
        whole, self._rest = np.split(rays, [count * POINTS_PER_PACKET])
        self._start_ns += count * PACKET_INTERVAL_NS
        return Datagrams.of_packets(
            points.encode(whole.reshape(count, POINTS_PER_PACKET, 3), time_ns), time_ns + PACKET_INTERVAL_NS
        )
