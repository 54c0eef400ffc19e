"""Cuts a sensor's datagrams into frames by the sensor's own time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from livoxd.common.datagrams import Datagrams, Integers
from livoxd.pipeline.clock import SensorClock
from livoxd.pipeline.counters import Counters
from protocol import imu, packets, points
from protocol.errors import ProtocolError
from protocol.frames import CommandFrame
from protocol.packets import ROW_BYTES, DataType
from protocol.points import PACKET_INTERVAL_NS, PACKET_SPAN_NS
from tracker import Frame, ImuSamples
from tracker.data import Floats, Mask

BUFFER_HEADROOM = 3  # room for every packet to come twice, and more
MAX_IMU_SAMPLES = 2000  # four seconds at the fastest rate


@dataclass(frozen=True)
class Sweep:
    """A frame, and how it arrived."""

    frame: Frame
    steady_ns: int  # its end
    host_ns: int  # the same instant on the host's clock
    last_arrival_ns: int
    packets: int
    lost: int
    unheard: int = 0  # more that were lost, in a silence of several frames before it


class Assembler:
    def __init__(
        self, period_ns: int, counters: Counters, on_command: Callable[[CommandFrame], None]
    ) -> None:
        self.clock = SensorClock(counters)
        self._period_ns, self._counters, self._on_command = period_ns, counters, on_command
        capacity = BUFFER_HEADROOM * (period_ns // PACKET_INTERVAL_NS + 1)
        self._rows = np.zeros((capacity, ROW_BYTES), np.uint8)
        self._steady_ns, self._arrival_ns = np.zeros((2, capacity), np.int64)
        self._filled = 0
        self._end_ns = period_ns
        self._previous_packet_ns = -PACKET_INTERVAL_NS
        self._imu: Floats = np.empty((0, 7))  # time, gyro, acceleration
        self._decode = points.timed_returns

    def use_kernels(self) -> None:
        """The same frames for less CPU. It loads numba, so it is for those who track, once they can."""
        from livoxd.pipeline.decoder import timed_returns

        self._decode = timed_returns

    @property
    def due_ns(self) -> int:
        """The host time at which the packet that closes the open frame should have come."""
        return self._end_ns + self.clock.offset_ns + PACKET_INTERVAL_NS

    def feed(self, batch: Datagrams) -> Iterator[Sweep]:
        """Each frame that these datagrams complete. The batch's memory is free to reuse afterwards."""
        header = packets.headers(batch.rows)
        point_rows, imu_rows = self._sort(batch, header["data_type"] == DataType.IMU.value)
        sensor_ns = header["time_ns"]
        since_ns = self.clock.newest_ns
        steady_ns = np.empty(0, np.int64)
        if len(point_rows):
            steady_ns, believed = self.clock.steady(sensor_ns[point_rows], batch.arrival_ns[point_rows])
            point_rows, steady_ns = point_rows[believed], steady_ns[believed]
        if len(imu_rows) and self.clock.newest_ns >= 0:
            imu_ns = self.clock.steady_imu(sensor_ns[imu_rows], batch.arrival_ns[imu_rows], since_ns)
            samples = np.concatenate(
                [imu_ns[:, None] * 1e-9, *imu.decode(batch.rows[imu_rows, : imu.PACKET_BYTES])], axis=1
            )
            self._imu = np.concatenate([self._imu, samples])[-MAX_IMU_SAMPLES:]
        if not len(point_rows):
            return
        # A packet belongs to the frame of its last point, and closes every frame before that one.
        ends_ns = ((steady_ns + PACKET_SPAN_NS) // self._period_ns + 1) * self._period_ns
        open_ends_ns = np.maximum.accumulate(np.maximum(ends_ns, self._end_ns))
        if np.count_nonzero(late := ends_ns < open_ends_ns):
            self._counters.dropped["late"] += int(late.sum())
            point_rows, steady_ns, ends_ns = point_rows[~late], steady_ns[~late], ends_ns[~late]
        cuts = (ends_ns[1:] != ends_ns[:-1]).nonzero()[0] + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(ends_ns)] if len(ends_ns) else []):
            if ends_ns[start] != self._end_ns and self._filled:
                yield self._close(self._end_ns)
            self._end_ns = int(ends_ns[start])
            self._store(batch, point_rows[start:stop], steady_ns[start:stop])

    def finish(self) -> Iterator[Sweep]:
        """At the end of a recording: the open frame, unless it is a sliver after whole ones."""
        end_ns = min(self.clock.newest_ns + PACKET_INTERVAL_NS, self._end_ns)
        if self._filled and (self._end_ns - end_ns < self._period_ns / 2 or self._previous_packet_ns < 0):
            yield self._close(end_ns)

    def _sort(self, batch: Datagrams, is_imu: Mask) -> tuple[Integers, Integers]:
        """The rows of sound point and IMU packets. All others are dealt with here."""
        is_command = batch.is_command()
        for row in is_command.nonzero()[0].tolist():
            self._take_command(batch.rows[row, : batch.lengths[row]].tobytes())
        sound, flaws = packets.check(batch.rows, batch.lengths, ignore=is_command)
        for flaw, count in flaws.items():
            self._counters.dropped[flaw] += count
        point_rows, imu_rows = (sound & ~is_imu).nonzero()[0], (sound & is_imu).nonzero()[0]
        self._counters.packets["points"] += len(point_rows)
        self._counters.packets["imu"] += len(imu_rows)
        return point_rows, imu_rows

    def _take_command(self, payload: bytes) -> None:
        try:
            self._on_command(CommandFrame.decode(payload))
            self._counters.packets["status"] += 1
        except ProtocolError as error:
            self._counters.dropped[error.flaw] += 1

    def _store(self, batch: Datagrams, which: Integers, steady_ns: Integers) -> None:
        count = min(len(which), len(self._rows) - self._filled)
        self._counters.dropped["overflow"] += len(which) - count
        slots = slice(self._filled, self._filled + count)
        batch.rows.take(which[:count], axis=0, out=self._rows[slots], mode="clip")  # "raise" would copy twice
        self._steady_ns[slots], self._arrival_ns[slots] = steady_ns[:count], batch.arrival_ns[which[:count]]
        self._filled += count

    def _close(self, end_ns: int) -> Sweep:
        count, self._filled = self._filled, 0
        rows, steady_ns, arrival_ns = self._rows[:count], self._steady_ns[:count], self._arrival_ns[:count]
        self.clock.observe(end_ns, int((arrival_ns - steady_ns).min()) - PACKET_SPAN_NS)
        if np.count_nonzero(steady_ns[1:] <= steady_ns[:-1]):
            steady_ns, first_copies = np.unique(steady_ns, return_index=True)
            rows = rows[first_copies]
            self._counters.dropped["duplicate"] += count - len(rows)
            self._counters.reordered += int((first_copies[1:] < first_copies[:-1]).sum())
        # The packet counter may wrap or restart with each frame. Time counts the lost packets either way.
        since_ns = int(steady_ns[-1]) - self._previous_packet_ns
        lost = max(round(min(since_ns, 2 * self._period_ns) / PACKET_INTERVAL_NS) - len(rows), 0)
        unheard = max(round(since_ns / PACKET_INTERVAL_NS) - len(rows) - lost, 0)
        self._previous_packet_ns = int(steady_ns[-1])
        xyz, times_s = self._decode(rows, steady_ns * 1e-9)
        self._counters.lost += lost
        self._counters.returns += len(xyz)
        end_s = end_ns * 1e-9
        frame = Frame(end_s, xyz, times_s, self._take_imu(end_s))
        return Sweep(
            frame, end_ns, end_ns + self.clock.offset_ns, int(arrival_ns.max()), len(rows), lost, unheard
        )

    def _take_imu(self, until_s: float) -> ImuSamples | None:
        if not len(self._imu):
            return None
        due = self._imu[:, 0] <= until_s
        samples, self._imu = self._imu.compress(due, 0), self._imu.compress(~due, 0)
        return ImuSamples(samples[:, 0], samples[:, 1:4], samples[:, 4:]) if len(samples) else None
