"""IMU packets, many at a time. The wire gives acceleration in g; here it is in m/s²."""

import numpy as np
from numpy.typing import NDArray

from protocol import packets
from protocol.packets import DataType, Rows

GRAVITY_M_S2 = 9.80665
RATE_HZ = 200
PACKET_BYTES = 60


def decode(rows: Rows) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Angular rate in rad/s and specific force in m/s², from sound IMU packets."""
    sample = packets.samples(rows, DataType.IMU, 1)[:, 0]
    with np.errstate(invalid="ignore"):  # a faulty unit may send signalling NaNs
        return sample["gyro"].astype(np.float64), sample["acceleration"].astype(np.float64) * GRAVITY_M_S2


def encode(
    gyro: NDArray[np.float64],
    acceleration: NDArray[np.float64],
    time_ns: NDArray[np.int64],
    first_counter: int = 0,
) -> Rows:
    rows = packets.blank(DataType.IMU, 1, time_ns, first_counter)
    sample = packets.samples(rows, DataType.IMU, 1)[:, 0]
    sample["gyro"], sample["acceleration"] = gyro, acceleration / GRAVITY_M_S2
    packets.seal(rows)
    return rows
