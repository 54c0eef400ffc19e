"""Decodes a frame in one compiled pass, if it is in the sensor's usual format. Importing this loads numba."""

from typing import Annotated, Any

import numba
import numpy as np
from numpy.typing import NDArray

from protocol import packets, points
from protocol.packets import SAMPLES, DataType, Rows
from tracker.compiled import Points, Vector, kernel
from tracker.data import Floats

Rays = Annotated[NDArray[Any], numba.from_dtype(SAMPLES[DataType.MILLIMETRES])[:, :]]  # (packet, slot)


def timed_returns(rows: Rows, packet_times_s: Floats) -> tuple[Floats, Floats]:
    """What `protocol.points.timed_returns` gives, to the bit."""
    if points.shared_format(rows) != (DataType.MILLIMETRES, points.POINTS_PER_PACKET):
        return points.timed_returns(rows, packet_times_s)
    rays = packets.samples(rows, DataType.MILLIMETRES, points.POINTS_PER_PACKET)
    return _hits(rays, packet_times_s, points.ray_intervals_s(rows))


@kernel
def _hits(rays: Rays, packet_times_s: Vector, intervals_s: Vector) -> tuple[Points, Vector]:
    xyz, times_s = np.empty((rays.size, 3), np.float32), np.empty(rays.size)
    count = 0
    for packet in range(min(len(rays), len(packet_times_s), len(intervals_s))):
        for slot in range(rays.shape[1]):
            millimetres = rays[packet, slot].xyz
            x, y, z = millimetres[0], millimetres[1], millimetres[2]
            xyz[count, 0] = np.float32(x) * np.float32(0.001)
            xyz[count, 1] = np.float32(y) * np.float32(0.001)
            xyz[count, 2] = np.float32(z) * np.float32(0.001)
            times_s[count] = packet_times_s[packet] + intervals_s[packet] * slot
            count += (x | y | z) != 0  # a miss is written over, since a branch on it is hard to predict
    return xyz[:count], times_s[:count]
