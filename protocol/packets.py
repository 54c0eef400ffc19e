"""What point and IMU packets have in common: their header, and the checks on it.

Many packets are handled at once, each in one row of a byte array. Bytes past a packet's
length mean nothing.
"""

import zlib
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.errors import Flaw

Rows = NDArray[np.uint8]

ROW_BYTES = 1408  # the longest datagram of the protocol, 1,400 bytes, rounded up for alignment
HEADER = np.dtype(
    [
        ("version", "u1"),
        ("length", "<u2"),
        ("span_100ns", "<u2"),  # from the first point to the last
        ("count", "<u2"),
        ("counter", "<u2"),
        ("frame_counter", "u1"),
        ("data_type", "u1"),
        ("time_type", "u1"),
        ("reserved", "V12"),
        ("crc", "<u4"),
        ("time_ns", "<i8"),  # of the first point
    ]
)
_CRC_START = HEADER.itemsize - 8  # the CRC covers the timestamp and the samples
_LATEST_TIME_NS = 2**62  # the year 2116; differences of such times cannot overflow


class DataType(IntEnum):
    IMU = 0
    MILLIMETRES = 1
    CENTIMETRES = 2
    SPHERICAL = 3


_MARKS = [("reflectivity", "u1"), ("tag", "u1")]
SAMPLES: dict[int, np.dtype[Any]] = {
    DataType.IMU: np.dtype([("gyro", "<f4", 3), ("acceleration", "<f4", 3)]),
    DataType.MILLIMETRES: np.dtype([("xyz", "<i4", 3), *_MARKS]),
    DataType.CENTIMETRES: np.dtype([("xyz", "<i2", 3), *_MARKS]),
    DataType.SPHERICAL: np.dtype([("depth", "<u4"), ("zenith", "<u2"), ("azimuth", "<u2"), *_MARKS]),
}
_SAMPLE_BYTES = np.array([SAMPLES[kind].itemsize if kind in SAMPLES else 0 for kind in range(256)])


def headers(rows: Rows) -> NDArray[Any]:
    """A writable view of each row's header."""
    return rows[:, : HEADER.itemsize].view(HEADER)[:, 0]


def samples(rows: Rows, data_type: int, count: int) -> NDArray[Any]:
    """A writable view of the first `count` samples in each row."""
    layout = SAMPLES[data_type]
    return rows[:, HEADER.itemsize : HEADER.itemsize + count * layout.itemsize].view(layout)


def check(
    rows: Rows, lengths: NDArray[np.int64], ignore: NDArray[np.bool_] | bool = False
) -> tuple[NDArray[np.bool_], dict[Flaw, int]]:
    """Which rows hold a sound packet, and how many of the others, `ignore` aside, have each flaw."""
    header = headers(rows)
    kind_bytes, claimed = _SAMPLE_BYTES.take(header["data_type"]), header["length"].astype(np.int64)
    plausible = (claimed == kind_bytes * header["count"] + HEADER.itemsize) & (claimed > HEADER.itemsize)
    plausible &= (header["version"] == 0) & (header["time_ns"].view(np.uint64) < _LATEST_TIME_NS)
    sound = plausible & (claimed == lengths) & (lengths <= ROW_BYTES)
    # Real units leave the CRC of point packets at zero.
    checked = (header["crc"] * sound).nonzero()[0]
    damaged = checked.compress(header["crc"].take(checked) != _crcs(rows, checked, lengths))
    sound[damaged] = False
    flawed = ~(sound | ignore)
    if not np.count_nonzero(flawed):
        return sound, {}
    short = int((flawed & ((lengths < HEADER.itemsize) | (plausible & (lengths < claimed)))).sum())
    malformed = int(flawed.sum()) - short - len(damaged)
    return sound, {Flaw.SHORT: short, Flaw.BAD_CRC: len(damaged), Flaw.MALFORMED: malformed}


def blank(data_type: int, count: int, time_ns: NDArray[np.int64], first_counter: int) -> Rows:
    """Packets of `count` zero samples each, one for each time."""
    rows = np.zeros((len(time_ns), ROW_BYTES), np.uint8)
    header = headers(rows)
    header["length"] = HEADER.itemsize + count * SAMPLES[data_type].itemsize
    header["count"] = count
    header["counter"] = (first_counter + np.arange(len(rows))) & 0xFFFF
    header["data_type"] = data_type
    header["time_ns"] = time_ns
    return rows


def seal(rows: Rows) -> None:
    """Set the CRCs as a real unit does: valid on IMU packets, zero on point packets."""
    header = headers(rows)
    imu = np.flatnonzero(header["data_type"] == DataType.IMU)
    header["crc"] = 0
    header["crc"][imu] = _crcs(rows, imu, header["length"])


def _crcs(rows: Rows, which: NDArray[np.intp], lengths: NDArray[Any]) -> NDArray[np.uint32]:
    spans = zip(which.tolist(), lengths.take(which).tolist(), strict=True)
    return np.array([zlib.crc32(rows[row, _CRC_START:end].data) for row, end in spans], np.uint32)
