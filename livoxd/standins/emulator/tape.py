"""What the emulator plays: a source's packets, timed from zero, as a real unit would have them."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from livoxd.common.datagrams import Datagrams
from protocol import imu, packets
from protocol.packets import DataType
from protocol.points import PACKET_INTERVAL_NS

IMU_STEP_NS = 10**9 // imu.RATE_HZ
RESTING_NOISE = 0.002, 0.02  # rad/s and m/s²


def tape(source: Callable[[], Iterable[Datagrams]], loop: bool) -> Iterator[Datagrams]:
    """Both the times of arrival and the packets' own count from the start of play."""
    end_ns, rng = 0, np.random.default_rng(0)
    for _ in itertools.count() if loop else range(1):
        shifts, has_imu, imu_until_ns = None, False, end_ns
        for batch in source():
            batch = batch[packets.check(batch.rows, batch.lengths)[0]]
            header = packets.headers(batch.rows)
            is_imu = header["data_type"] == DataType.IMU
            if shifts is None and is_imu.all():
                continue
            first = int(is_imu.argmin())
            shifts = shifts or (
                end_ns + PACKET_INTERVAL_NS - batch.arrival_ns[first],
                end_ns - header["time_ns"][first],
            )
            header["time_ns"] += shifts[1]
            batch = Datagrams(batch.rows, batch.lengths, batch.arrival_ns + shifts[0])
            has_imu |= bool(is_imu.any())
            if not has_imu and len(batch) > IMU_STEP_NS * 4 // PACKET_INTERVAL_NS:
                time_ns = np.arange(
                    max(imu_until_ns, batch.arrival_ns[0] - IMU_STEP_NS), batch.arrival_ns[-1], IMU_STEP_NS
                )
                imu_until_ns = int(time_ns.max(initial=imu_until_ns - IMU_STEP_NS)) + IMU_STEP_NS
                lead_ns = int(header["time_ns"][-1] - batch.arrival_ns[-1]) + PACKET_INTERVAL_NS
                batch = Datagrams.merged(batch, _resting_imu(time_ns[:1000], lead_ns, rng))
            if len(batch):
                end_ns = int(batch.arrival_ns[-1])
                yield batch


def _resting_imu(time_ns: np.ndarray, lead_ns: int, rng: np.random.Generator) -> Datagrams:
    """A real unit always has an IMU, though a recording may have left it out."""
    gyro, shake = (rng.normal(0, noise, (len(time_ns), 3)) for noise in RESTING_NOISE)
    force = shake + np.array([0, 0, imu.GRAVITY_M_S2])
    return Datagrams.of_packets(imu.encode(gyro, force, time_ns + lead_ns), time_ns)
