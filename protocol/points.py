"""Point packets of types 1, 2 and 3, many at a time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol import packets
from protocol.packets import DataType, Rows

POINTS_PER_PACKET = 96
POINT_INTERVAL_NS = 5_000
PACKET_INTERVAL_NS = POINTS_PER_PACKET * POINT_INTERVAL_NS
PACKET_SPAN_NS = PACKET_INTERVAL_NS - POINT_INTERVAL_NS

_METRES_PER_UNIT: dict[int, float] = {
    DataType.MILLIMETRES: 0.001,
    DataType.CENTIMETRES: 0.01,
    DataType.SPHERICAL: 0.001,
}
_RADIANS_PER_UNIT = np.float32(np.pi / 18_000)


class Returns(NamedTuple):
    """The rays that hit something."""

    xyz: NDArray[np.float32]  # metres, (n, 3)
    packet: NDArray[np.intp]  # the row that each came from
    slot: NDArray[np.intp]  # its place in that packet

    def times(self, rows: Rows, packet_times_s: NDArray[np.floating[Any]]) -> NDArray[np.float64]:
        """The time of each return, given that of each packet's first point."""
        return packet_times_s.take(self.packet) + ray_intervals_s(rows).take(self.packet) * self.slot


def ray_intervals_s(rows: Rows) -> NDArray[np.float64]:
    """Within each packet."""
    header = packets.headers(rows)
    return np.asarray(header["span_100ns"] * 1e-7 / np.maximum(header["count"] - 1, 1))


def shared_format(rows: Rows) -> tuple[int, int] | None:
    """The data type and the count of rays, if all packets have the same."""
    header = packets.headers(rows)
    kinds, counts = set(header["data_type"].tobytes()), set(header["count"].tolist())
    return (kinds.pop(), counts.pop()) if len(kinds) == len(counts) == 1 else None


def timed_returns(
    rows: Rows, packet_times_s: NDArray[np.floating[Any]]
) -> tuple[NDArray[np.floating[Any]], NDArray[np.floating[Any]]]:
    """Their places and their times."""
    returns = decode(rows)
    return returns.xyz, returns.times(rows, packet_times_s)


def decode(rows: Rows) -> Returns:
    """The returns in sound point packets. Rays that hit nothing, sent as (0, 0, 0), are left out."""
    if not len(rows):
        return _decode_alike(rows, DataType.MILLIMETRES, POINTS_PER_PACKET)
    if shared := shared_format(rows):
        return _decode_alike(rows, *shared)
    header = packets.headers(rows)
    formats = header["data_type"].astype(np.int32) << 16 | header["count"]
    parts = []
    for packet_format in np.unique(formats).tolist():
        which = np.flatnonzero(formats == packet_format)
        part = _decode_alike(rows[which], *divmod(packet_format, 1 << 16))
        parts.append(part._replace(packet=which[part.packet]))
    xyz, packet, slot = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(packet, kind="stable")
    return Returns(xyz[order], packet[order], slot[order])


def _decode_alike(rows: Rows, data_type: int, count: int) -> Returns:
    rays = packets.samples(rows, data_type, count)
    if data_type == DataType.SPHERICAL:
        hits = np.flatnonzero(rays["depth"])
        axes = _from_spherical(rays.reshape(-1).take(hits))
    else:
        # One row for each axis: numpy is several times faster along long rows than short ones.
        units = np.ascontiguousarray(rays["xyz"].transpose(2, 0, 1)).reshape(3, -1)
        hits = (np.bitwise_or.reduce(units) != 0).nonzero()[0]
        axes = (units if len(hits) == units.shape[1] else units.take(hits, axis=1)).astype(np.float32)
    axes *= _METRES_PER_UNIT[data_type]
    packet = hits // count
    return Returns(axes.T, packet, hits - packet * count)


def _from_spherical(rays: NDArray[Any]) -> NDArray[np.float32]:
    depth = rays["depth"].astype(np.float32)
    zenith, azimuth = rays["zenith"] * _RADIANS_PER_UNIT, rays["azimuth"] * _RADIANS_PER_UNIT
    level = depth * np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), depth * np.cos(zenith)])


def encode(
    xyz: NDArray[np.floating[Any]],
    time_ns: NDArray[np.int64],
    first_counter: int = 0,
    data_type: DataType = DataType.MILLIMETRES,
    reflectivity: NDArray[np.uint8] | int = 0,
    tag: NDArray[np.uint8] | int = 0,
) -> Rows:
    """Packets as a real unit sends them, from metres shaped (packets, 96, 3) and each packet's time."""
    rows = packets.blank(data_type, xyz.shape[1], time_ns, first_counter)
    packets.headers(rows)["span_100ns"] = (xyz.shape[1] - 1) * POINT_INTERVAL_NS // 100
    rays = packets.samples(rows, data_type, xyz.shape[1])
    units = xyz / _METRES_PER_UNIT[data_type]
    if data_type == DataType.SPHERICAL:
        x, y, z = units.transpose(2, 0, 1)
        rays["depth"] = np.rint(np.linalg.norm(units, axis=2))
        rays["zenith"] = np.rint(np.arctan2(np.hypot(x, y), z) / _RADIANS_PER_UNIT)
        rays["azimuth"] = np.rint(np.arctan2(y, x) / _RADIANS_PER_UNIT) % 36_000
    else:
        rays["xyz"] = np.rint(units)
    rays["reflectivity"], rays["tag"] = reflectivity, tag
    return rows


def all_rays(rows: Rows) -> NDArray[np.float32]:
    """Metres shaped (packets, 96, 3), with zeros for the misses: what `encode` takes."""
    returns = decode(rows)
    fits = returns.slot < POINTS_PER_PACKET
    xyz = np.zeros((len(rows), POINTS_PER_PACKET, 3), np.float32)
    xyz[returns.packet[fits], returns.slot[fits]] = returns.xyz[fits]
    return xyz
