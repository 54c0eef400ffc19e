"""The link, IPv4 and UDP headers around a datagram, many records at a time."""

from ipaddress import IPv4Address
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from livoxd.common.datagrams import Datagrams, Integers
from protocol import packets, ports
from protocol.packets import ROW_BYTES, DataType

Bytes = NDArray[np.uint8]

ETHERNET = 1
_ETHERNET_BYTES = 14
# For each link type: the length of its header, and where in it the EtherType is, if it has one.
LINK_TYPES = {
    ETHERNET: (_ETHERNET_BYTES, 12),
    **dict.fromkeys((0, 108), (4, None)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228), (0, None)),  # raw IP
    113: (16, 14),  # Linux "any"
    276: (20, 0),  # and its second version
}
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_IPV4, _UDP = 0x0800, 17
_IP_AND_UDP = np.dtype(
    [
        ("version_and_length", "u1"),
        ("service", "u1"),
        ("ip_length", ">u2"),
        ("id", ">u2"),
        ("fragment", ">u2"),
        ("hops", "u1"),
        ("protocol", "u1"),
        ("ip_checksum", ">u2"),
        ("source", ">u4"),
        ("destination", ">u4"),
        ("source_port", ">u2"),
        ("destination_port", ">u2"),
        ("udp_length", ">u2"),
        ("udp_checksum", ">u2"),
    ]
)
_PLAIN_IPV4 = 0x45  # a Mid-360 sends no IP options
_FRAGMENT_BITS = 0x3FFF
_UDP_HEADER_BYTES = 8
UDP_FRAME_HEADER_BYTES = _ETHERNET_BYTES + _IP_AND_UDP.itemsize


class Records(NamedTuple):
    """Captured frames, as places in one piece of a file."""

    data: Bytes
    starts: Integers
    lengths: Integers
    time_ns: Integers
    link_types: Integers


class Udp(NamedTuple):
    datagrams: Datagrams
    sources: Integers  # IPv4 addresses as numbers
    source_ports: Integers
    clipped: NDArray[np.bool_]  # by the capture's snap length

    def only(self, which: NDArray[np.bool_]) -> "Udp":
        return Udp(self.datagrams[which], self.sources[which], self.source_ports[which], self.clipped[which])


def distinct(numbers: Integers) -> list[int]:
    """In order of first appearance. Quick where they come in long runs."""
    changes = numbers[1:][numbers[1:] != numbers[:-1]]
    return list(dict.fromkeys(numbers[:1].tolist() + changes.tolist()))


def gather(data: Bytes, starts: Integers, width: int) -> Bytes:
    """A row of `width` bytes from each start. Bytes past the end of `data` are zero."""
    fitting = len(data) - width + 1
    overhanging = np.flatnonzero(starts >= fitting)
    if fitting > 0:
        rows = as_strided(data, (fitting, width), (1, 1))[np.minimum(starts, fitting - 1)]
    else:
        rows = np.empty((len(starts), width), np.uint8)
    for row in overhanging.tolist():
        tail = data[starts[row] :]
        rows[row, : len(tail)], rows[row, len(tail) :] = tail, 0
    return rows


def udp_in(records: Records) -> Udp:
    """The whole UDP datagrams over IPv4. Other traffic is left out."""
    ip_starts, is_ip = _past_the_link(records)
    header = gather(records.data, ip_starts, _IP_AND_UDP.itemsize).view(_IP_AND_UDP)[:, 0]
    starts = ip_starts + _IP_AND_UDP.itemsize
    kept = records.starts + records.lengths - starts
    lengths = header["udp_length"].astype(np.int64) - _UDP_HEADER_BYTES
    wanted = is_ip & (header["version_and_length"] == _PLAIN_IPV4) & (header["protocol"] == _UDP)
    wanted &= (header["fragment"] & _FRAGMENT_BITS == 0) & (kept >= 0) & (lengths >= 0)
    lengths, kept = lengths[wanted], kept[wanted]
    rows = gather(records.data, starts[wanted], ROW_BYTES)
    datagrams = Datagrams(rows, np.minimum(lengths, kept), records.time_ns[wanted])
    sources, source_ports = (header[field][wanted].astype(np.int64) for field in ("source", "source_port"))
    return Udp(datagrams, sources, source_ports, kept < lengths)


def _past_the_link(records: Records) -> tuple[Integers, NDArray[np.bool_]]:
    """Where each record's next header starts, and whether that may be IPv4."""
    starts, ether_types = records.starts.copy(), np.zeros(len(records.starts), np.uint16)

    def ether_type(places: Integers) -> NDArray[np.uint16]:
        return gather(records.data, places, 2).view(">u2")[:, 0]

    for link_type in set(distinct(records.link_types)) & set(LINK_TYPES):
        (length, type_at), which = LINK_TYPES[link_type], records.link_types == link_type
        ether_types[which] = _IPV4 if type_at is None else ether_type(starts[which] + type_at)
        starts[which] += length
    for _ in range(0 if (ether_types == _IPV4).all() else 2):  # one tag may wrap another
        tagged = np.isin(ether_types, _VLAN_TYPES)
        ether_types[tagged] = ether_type(starts[tagged] + 2)
        starts[tagged] += 4
    return starts, ether_types == _IPV4


def udp_frame_headers(batch: Datagrams, sensor_address: str, host_address: str) -> Bytes:
    """Ethernet, IPv4 and UDP headers, with the ports that each kind of datagram usually has."""
    rows = np.zeros((len(batch), UDP_FRAME_HEADER_BYTES), np.uint8)
    link_bytes = _ETHERNET_BYTES
    rows[:, link_bytes - 2 : link_bytes] = divmod(_IPV4, 256)
    header = rows[:, link_bytes:].view(_IP_AND_UDP)[:, 0]
    header["version_and_length"], header["hops"], header["protocol"] = _PLAIN_IPV4, 64, _UDP
    header["ip_length"], header["udp_length"] = (
        batch.lengths + _IP_AND_UDP.itemsize,
        batch.lengths + _UDP_HEADER_BYTES,
    )
    header["source"], header["destination"] = int(IPv4Address(sensor_address)), int(IPv4Address(host_address))
    is_imu = packets.headers(batch.rows)["data_type"] == DataType.IMU
    header["source_port"] = np.where(
        batch.is_command(), ports.STATUS, np.where(is_imu, ports.IMU, ports.POINTS)
    )
    header["destination_port"] = header["source_port"] + (ports.HOST_POINTS - ports.POINTS)
    total = rows[:, link_bytes:-_UDP_HEADER_BYTES].view(">u2").sum(axis=1, dtype=np.int64)
    header["ip_checksum"] = -total % 0xFFFF
    return rows
