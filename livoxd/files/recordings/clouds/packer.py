"""Packs rays into packets, on a sensor's clock that fires exactly every 5 µs.

The host's clock runs a little differently. It gives the times of arrival, as in a capture.
"""

import numpy as np

from livoxd.common.datagrams import Datagrams, Integers
from livoxd.files.recordings.clouds.cloud import MAX_POINTS, Rays
from livoxd.files.recordings.clouds.pauses import STEP_BACK_NS
from livoxd.files.recordings.clouds.timing import JITTER_NS, MISSING_PERIODS
from protocol import points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats

FARTHEST_M = 1000.0
MAX_DRIFT = 0.01


class Packer:
    """A slot is the number of a ray since the first. A packet that no cloud covers is left out, as lost."""

    def __init__(self, period_ns: int, least_loss_ns: int) -> None:
        self._period_slots, self._least_loss_ns = period_ns // POINT_INTERVAL_NS, least_loss_ns
        self.lead_ns = 0  # of the host's clock over the sensor's
        self._first_ns: int | None = None  # the sensor's time at slot 0
        self._slot = self._covered = 0  # the next slot, and the first that the last cloud did not cover
        self._last_ns = self._arrival_ns = 0
        self._unsent: tuple[Integers, Floats] = np.empty(0, np.int64), np.empty((0, 3))

    def pack(self, rays: Rays) -> Datagrams:
        start_ns = int(rays.time_ns[0])
        if self._first_ns is None:
            self._first_ns, self._last_ns = max(start_ns, 0), start_ns - POINT_INTERVAL_NS
            self.lead_ns = start_ns - self._first_ns
        if start_ns < self._last_ns - STEP_BACK_NS:  # the host's clock was set, and the sensor's runs on
            self.lead_ns += start_ns - self._host_ns(max(self._slot, self._covered))
            self._last_ns, self._arrival_ns = start_ns - POINT_INTERVAL_NS, 0
        slots = self._consecutive(rays) if rays.whole else self._by_time(rays)
        self._follow_host(rays, slots)
        first, last = int(slots[0]), int(slots[-1])
        # Between returns the sensor saw open sky, unless a whole cloud would fit there.
        bridged = (
            self._covered > self._slot and first - self._covered < (MISSING_PERIODS - 1) * self._period_slots
        )
        open_sky = [(self._slot, first if bridged else min(self._covered, first))]
        if not rays.whole:
            late_slots = int((rays.stamped_ns - rays.time_ns).max()) // POINT_INTERVAL_NS  # after a pause
            open_sky.append((first, min(last, first + 2 * self._period_slots + min(late_slots, MAX_POINTS))))
        self._covered = last + 1 if rays.whole else max(last + 2, first + self._period_slots)
        self._slot, self._last_ns = last + 1, int(rays.time_ns[-1])
        return self._packets(slots, rays.xyz, open_sky)

    def finish(self) -> Datagrams:
        end = self._covered
        if not np.isnan(self._unsent[1]).all():  # their packet is filled up with empty rays
            end = max(end, (self._slot // POINTS_PER_PACKET + 1) * POINTS_PER_PACKET)
        open_sky, self._slot = [(self._slot, end)], end
        return self._packets(np.empty(0, np.int64), np.empty((0, 3)), open_sky)

    def _host_ns(self, slot: int) -> int:
        return (self._first_ns or 0) + slot * POINT_INTERVAL_NS + self.lead_ns

    def _consecutive(self, rays: Rays) -> Integers:
        """Each ray follows the one before, but for whole packets that were lost."""
        gaps_ns = np.diff(rays.time_ns, prepend=self._last_ns) - POINT_INTERVAL_NS
        behind_ns = rays.time_ns[0] - self._host_ns(self._slot)
        if behind_ns > JITTER_NS or self._covered > self._slot:
            gaps_ns[0] = behind_ns
        elif gaps_ns[0] < self._least_loss_ns:
            gaps_ns[0] = 0
        lost = np.maximum(gaps_ns + PACKET_INTERVAL_NS // 2, 0) // PACKET_INTERVAL_NS
        return np.asarray(self._slot + np.arange(len(lost)) + np.cumsum(lost) * POINTS_PER_PACKET)

    def _by_time(self, rays: Rays) -> Integers:
        """Where two rays want one slot, the later takes the next."""
        wanted = (rays.time_ns - self._host_ns(0) + POINT_INTERVAL_NS // 2) // POINT_INTERVAL_NS
        places = np.arange(len(wanted))
        return np.asarray(np.maximum.accumulate(np.maximum(wanted - places, self._slot)) + places)

    def _follow_host(self, rays: Rays, slots: Integers) -> None:
        """By the least delayed ray. A cloud that a pause has delayed as a whole says nothing."""
        delays_ns = rays.stamped_ns - slots * POINT_INTERVAL_NS - self._host_ns(0)
        # Returns that share a coarse time push each other into later slots, which says nothing of the clocks.
        delay_ns = int(delays_ns.min() if rays.whole else delays_ns[0])
        if delay_ns < -2 * POINT_INTERVAL_NS:
            self.lead_ns += delay_ns
        elif rays.whole and delay_ns < JITTER_NS:
            self.lead_ns += min(delay_ns, round(MAX_DRIFT * len(slots) * POINT_INTERVAL_NS))

    def _packets(self, slots: Integers, xyz: Floats, open_sky: list[tuple[int, int]]) -> Datagrams:
        """Those that are full. The rays of the last one wait for the next cloud."""
        slots, xyz = np.concatenate([self._unsent[0], slots]), np.concatenate([self._unsent[1], xyz])
        numbers, places = np.divmod(slots, POINTS_PER_PACKET)
        empty = (np.arange(a // POINTS_PER_PACKET, b // POINTS_PER_PACKET) for a, b in open_sky)
        present = np.unique(np.concatenate([numbers[np.diff(numbers, prepend=-1) > 0], *empty]))
        present = present[present < self._slot // POINTS_PER_PACKET]
        count = int(numbers.searchsorted(self._slot // POINTS_PER_PACKET))
        self._unsent = slots[count:], xyz[count:]
        x, y, z = np.abs(xyz[:count]).T
        kept = np.flatnonzero(np.maximum(np.maximum(x, y), z) < FARTHEST_M)
        rays = np.zeros((len(present), POINTS_PER_PACKET, 3))
        rays[present.searchsorted(numbers[kept]), places[kept]] = xyz[kept]
        time_ns = (self._first_ns or 0) + present * PACKET_INTERVAL_NS
        arrival_ns = np.maximum(time_ns + self.lead_ns + PACKET_INTERVAL_NS, self._arrival_ns)
        self._arrival_ns = int(arrival_ns.max(initial=self._arrival_ns))
        return Datagrams.of_packets(points.encode(rays, time_ns), arrival_ns)
