"""The sockets that a sensor sends to, drained into one preallocated buffer."""

import socket
import sys
import time
from contextlib import ExitStack, suppress

import numpy as np

from livoxd.datagrams import Datagrams
from livoxd.pipeline.counters import Counters
from livoxd.service.network import BROADCAST, AddressMissing, udp_socket
from livoxd.settings.models import Sensor
from protocol import ports
from protocol.connection import stream_settings
from protocol.keys import Destination
from protocol.packets import ROW_BYTES

WANTED_BUFFER_BYTES = 2 * 1024 * 1024
BUFFER_BYTES_A_SECOND = 4_800_000  # the kernel charges about 2,300 bytes for each point packet
ROWS = 512  # a quarter of a second
SIDE_ROWS = 64  # for each socket but that of the points, so that a flood on one cannot starve them
_DRAIN_TAKES_NS = 10_000_000  # at most; what comes meanwhile is read by the next one
_SO_TIMESTAMPNS = 35
_STAMP_BYTES = socket.CMSG_SPACE(16)  # one timespec


class Receiver:
    def __init__(self, sensor: Sensor, sensor_address: str, host_address: str, counters: Counters) -> None:
        self.sensor_address, self.host_address, self._counters = sensor_address, host_address, counters
        self._rows = np.zeros((ROWS, ROW_BYTES), np.uint8)
        self._buffers = [[row.data] for row in self._rows]
        self._drained_ns = time.monotonic_ns()
        group = sensor.multicast_address
        with ExitStack() as stack:
            self.commands = stack.enter_context(udp_socket(host_address, sensor.host_command_port))
            status = stack.enter_context(udp_socket(host_address, sensor.host_status_port))
            points, imu = (
                stack.enter_context(udp_socket(group or host_address, port, shared=bool(group)))
                for port in (sensor.host_points_port, sensor.host_imu_port)
            )
            self._sockets = [self.commands, status, imu, points]
            with suppress(AddressMissing):  # some units broadcast their status; only Linux can bind there
                self._sockets.insert(
                    0, stack.enter_context(udp_socket(BROADCAST, status.getsockname()[1], True))
                )
            for udp in (points, imu) if group else ():
                membership = socket.inet_aton(str(group)) + socket.inet_aton(host_address)
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            for udp in self._sockets if sys.platform == "linux" else ():
                udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            points.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, WANTED_BUFFER_BYTES)
            self.buffer_bytes = points.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
            self.stream_settings = stream_settings(
                _destination(status, ports.STATUS),
                _destination(points, ports.POINTS),
                _destination(imu, ports.IMU),
            )
            self.close = stack.pop_all().close

    def drain(self) -> tuple[Datagrams, bool]:
        """What the sensor has sent, valid until the next call, and whether more is waiting."""
        lengths: list[int] = []
        stamps: list[bytes] = []
        for udp in self._sockets[:-1]:
            self._read(udp, SIDE_ROWS, lengths, stamps)
        more = self._read(self._sockets[-1], ROWS - len(lengths), lengths, stamps)
        now_ns, wall_ns = time.monotonic_ns(), time.time_ns()
        arrival_ns = np.full(len(lengths), now_ns)
        if len(stamps) == len(lengths):
            seconds, nanoseconds = np.frombuffer(b"".join(stamps), "l").reshape(-1, 2).T.astype(np.int64)
            # The kernel stamps by the wall clock, which may have stepped since.
            arrival_ns = (seconds * 10**9 + nanoseconds + (now_ns - wall_ns)).clip(self._drained_ns, now_ns)
        if not more:
            self._drained_ns = now_ns - _DRAIN_TAKES_NS
        return Datagrams(self._rows[: len(lengths)], np.array(lengths, np.int64), arrival_ns), more

    def _read(self, udp: socket.socket, limit: int, lengths: list[int], stamps: list[bytes]) -> bool:
        try:
            for _ in range(limit):
                length, ancillary, _, source = udp.recvmsg_into(self._buffers[len(lengths)], _STAMP_BYTES)
                if source[0] != self.sensor_address:
                    self._counters.dropped["foreign"] += 1
                    continue
                lengths.append(length)
                if ancillary:
                    stamps.append(ancillary[0][2])
        except OSError:  # empty, as a rule
            return False
        return True


def _destination(udp: socket.socket, source_port: int) -> Destination:
    address, port = udp.getsockname()
    return Destination(address, port, source_port)
