"""An IMU whose samples belong to another time than their stamps say."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from livoxd.common.datagrams import Datagrams
from protocol import packets
from protocol.packets import DataType


class Shift(NamedTuple):
    start_ns: float  # by time of arrival
    end_ns: float
    lead_ns: int  # negative for a lag


def mistimed(batches: Iterable[Datagrams], shifts: Sequence[Shift]) -> Iterator[Datagrams]:
    """A lead needs samples that are yet to come, so this reads ahead. No time of arrival changes."""
    ahead_ns = sum(abs(shift.lead_ns) for shift in shifts)  # a lag too, to mirror the stream's start
    true, waiting = _TrueSamples(ahead_ns), deque[Datagrams]()
    for batch in filter(len, batches):
        true.extend(batch)
        waiting.append(batch)
        while waiting and waiting[0].arrival_ns[-1] + ahead_ns <= batch.arrival_ns[-1]:
            yield true.shifted(waiting.popleft(), shifts)
    for batch in waiting:
        yield true.shifted(batch, shifts)


class _TrueSamples:
    def __init__(self, memory_ns: int) -> None:
        self._memory_ns = memory_ns
        self._time_ns = np.empty(0, np.int64)
        self._samples = np.empty(0, packets.SAMPLES[DataType.IMU])

    def extend(self, batch: Datagrams) -> None:
        is_imu = packets.headers(batch.rows)["data_type"] == DataType.IMU
        samples = packets.samples(batch.rows, DataType.IMU, 1)[is_imu, 0]
        self._time_ns = np.concatenate([self._time_ns, batch.arrival_ns[is_imu]])
        self._samples = np.concatenate([self._samples, samples])

    def shifted(self, batch: Datagrams, shifts: Sequence[Shift]) -> Datagrams:
        rows = np.flatnonzero(packets.headers(batch.rows)["data_type"] == DataType.IMU)
        if not len(rows):
            return batch
        time_ns, first_ns = batch.arrival_ns[rows], self._time_ns[0]
        lead_ns = sum(lead * ((time_ns >= start) & (time_ns < end)) for start, end, lead in shifts)
        # Past either end of the stream, mirror it: one repeated sample would be another fault.
        span_ns = max(int(self._time_ns[-1] - first_ns), 1)
        wanted_ns = span_ns - np.abs((time_ns - first_ns + lead_ns) % (2 * span_ns) - span_ns)
        nearest = np.interp(wanted_ns, self._time_ns - first_ns, np.arange(len(self._time_ns)))
        packets.samples(batch.rows, DataType.IMU, 1)[rows, 0] = self._samples[np.rint(nearest).astype(int)]
        packets.seal(batch.rows)
        kept = self._time_ns >= time_ns[0] - self._memory_ns
        self._time_ns, self._samples = self._time_ns[kept], self._samples[kept]
        return batch
