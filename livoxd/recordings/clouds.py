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
        self._start_ns: int | None = None  # of the first slot that is not yet in a packet
        self._rest = np.empty((0, 3))

    def pack(
        self, xyz: Floats, stamp_ns: int, offsets_ns: Integers | None, next_stamp_ns: int | None
    ) -> Datagrams:
        """Points with no times of their own are spread evenly up to the next cloud."""
        to_next_ns = (next_stamp_ns or stamp_ns) - stamp_ns
        rays_ns = len(xyz) * POINT_INTERVAL_NS
        length_ns = (
            to_next_ns
            if 0 < to_next_ns < max(1.5 * rays_ns, 2.5 * USUAL_FRAME_NS)
            else max(rays_ns, USUAL_FRAME_NS)
        )
        filled_ns = None if self._start_ns is None else self._start_ns + len(self._rest) * POINT_INTERVAL_NS
        if offsets_ns is None:
            every_ray = abs(rays_ns - length_ns) < JITTER_NS
            if every_ray and filled_ns is not None and abs(stamp_ns - filled_ns) < JITTER_NS:
                stamp_ns = filled_ns
            offsets_ns = (
                np.arange(len(xyz))
                * (rays_ns if every_ray else min(length_ns, USUAL_FRAME_NS * 2))
                // max(len(xyz), 1)
            )
            length_ns = 0 if every_ray else length_ns
        elif len(xyz) and offsets_ns.max() > length_ns - JITTER_NS:
            length_ns = 0
        if (
            not 0 <= stamp_ns < 2**62
            or len(xyz) > MAX_POINTS
            or np.abs(offsets_ns).max(initial=0) > LONGEST_FRAME_NS
        ):
            raise InputError(
                f"{self._path}: a cloud at {stamp_ns * 1e-9:.3f} s has a wrong time, or is past the "
                f"limit of {MAX_POINTS:,} points in 2 s; give single frames"
            )
        if (
            self._start_ns is None
            or filled_ns is None
            or not -USUAL_FRAME_NS < stamp_ns - filled_ns < BRIDGED_NS
        ):
            self._start_ns, self._rest = stamp_ns + min(int(offsets_ns.min(initial=0)), 0), self._rest[:0]
        return self._place(xyz, stamp_ns - self._start_ns + offsets_ns, stamp_ns - self._start_ns + length_ns)

    def _place(self, xyz: Floats, since_ns: Integers, until_ns: int) -> Datagrams:
        assert self._start_ns is not None
        order = since_ns.argsort(kind="stable")
        wanted = np.maximum((since_ns[order] + POINT_INTERVAL_NS // 2) // POINT_INTERVAL_NS, len(self._rest))
        # One point in each.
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
