"""Reads all that waits on a UDP socket into rows: with one system call on Linux, and one each elsewhere."""

import ctypes
import socket
import sys
import time
from ipaddress import IPv4Address

import numpy as np

from livoxd.common.datagrams import Integers
from protocol.packets import ROW_BYTES, Rows

_SO_TIMESTAMPNS = 35
# Linux's structures, which have these layouts on every 64-bit processor.
_MMSGHDR = np.dtype(
    [
        (name, "u8")
        for name in ("name", "name_bytes", "vectors", "vector_count", "control", "control_bytes", "flags")
    ]
    + [("length", "u4"), ("padding", "u4")]
)
_IOVEC = np.dtype([("base", "u8"), ("bytes", "u8")])
_SOCKADDR_IN = np.dtype([("family", "u2"), ("port", ">u2"), ("address", ">u4"), ("zero", "u8")])
_TIMESTAMP = np.dtype([("header", "V16"), ("seconds", "i8"), ("nanoseconds", "i8")])


class PortableReader:
    def __init__(self, count: int) -> None:
        self.rows: Rows = np.zeros((count, ROW_BYTES), np.uint8)
        self._results = np.zeros((3, count), np.int64)

    def prepare(self, udp: socket.socket) -> None:
        pass

    def read(self, udp: socket.socket, start: int, stop: int) -> int:
        """Into the rows from `start` up to `stop` at most. Gives the first row left free."""
        for row in range(start, stop):
            try:
                length, (source, _) = udp.recvfrom_into(self.rows[row].data)
            except OSError:  # empty, as a rule
                return row
            self._results[:, row] = length, int(IPv4Address(source)), time.time_ns()
        return stop

    def results(self, count: int) -> tuple[Integers, Integers, Integers]:
        """The first rows' lengths, source addresses and times of arrival on the wall clock."""
        lengths, sources, wall_ns = self._results[:, :count].copy()
        return lengths, sources, wall_ns


class LinuxReader(PortableReader):
    """recvmmsg, which Python lacks. The kernel notes when each datagram came."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._recvmmsg = ctypes.CDLL(None).recvmmsg
        self._recvmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p
        self._headers, self._vectors = np.zeros(count, _MMSGHDR), np.zeros(count, _IOVEC)
        self._sources, self._stamps = np.zeros(count, _SOCKADDR_IN), np.zeros(count, _TIMESTAMP)
        self._vectors["base"], self._vectors["bytes"] = _addresses(self.rows), ROW_BYTES
        for field, array in ("name", self._sources), ("vectors", self._vectors), ("control", self._stamps):
            self._headers[field] = _addresses(array)
        self._headers["name_bytes"], self._headers["vector_count"] = _SOCKADDR_IN.itemsize, 1
        self._control_bytes, self._first_header = self._headers["control_bytes"], self._headers.ctypes.data

    def prepare(self, udp: socket.socket) -> None:
        udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def read(self, udp: socket.socket, start: int, stop: int) -> int:
        self._control_bytes[start:stop] = _TIMESTAMP.itemsize  # the kernel writes over it
        first = self._first_header + start * _MMSGHDR.itemsize
        return start + max(
            int(self._recvmmsg(udp.fileno(), first, stop - start, socket.MSG_DONTWAIT, None)), 0
        )

    def results(self, count: int) -> tuple[Integers, Integers, Integers]:
        stamps = self._stamps[:count]
        wall_ns = stamps["seconds"] * 10**9 + stamps["nanoseconds"]
        return self._headers["length"][:count].astype(np.int64), self._sources["address"][:count], wall_ns


def reader(count: int) -> PortableReader:
    return (LinuxReader if sys.platform == "linux" and sys.maxsize > 2**32 else PortableReader)(count)


def _addresses(array: np.ndarray) -> Integers:
    return np.asarray(array.ctypes.data + np.arange(len(array)) * array.strides[0])
