"""The sockets that a sensor sends to, drained into one preallocated buffer."""

import socket
import time
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.common.network import BROADCAST, AddressMissing, interface_index, join_group, udp_socket
from livoxd.flight.service import bulk
from livoxd.pipeline.counters import Counters
from livoxd.settings.models import Sensor
from protocol import ports
from protocol.connection import stream_settings
from protocol.keys import Destination

WANTED_BUFFER_BYTES = 2 * 1024 * 1024
BUFFER_BYTES_A_SECOND = 4_800_000  # the kernel charges about 2,300 bytes for each point packet
ROWS = 768  # 0.3 s of packets
SIDE_ROWS = 64  # for each socket but that of the points, so that a flood on one cannot starve them


class Receiver:
    def __init__(self, sensor: Sensor, sensor_address: str, host_address: str, counters: Counters) -> None:
        self.sensor_address, self.host_address, self._counters = sensor_address, host_address, counters
        self._reader, self._sensor_number = bulk.reader(ROWS), int(IPv4Address(sensor_address))
        self._drained_ns = time.monotonic_ns()
        self.interface_index = interface_index(host_address)
        self._group = group = sensor.multicast_address
        with ExitStack() as stack:

            def bind(address: str, port: int) -> socket.socket:
                return stack.enter_context(udp_socket(address, port, shared=address != host_address))

            # With a group, status goes there too, as the vendor's host has it. Any program that shares the
            # stream binds the status port on the host's own address, so that one is left free.
            status, points, imu = self._streams = [
                bind(group or host_address, port)
                for port in (sensor.host_status_port, sensor.host_points_port, sensor.host_imu_port)
            ]
            self._commands = None if sensor.listen_only else bind(host_address, sensor.host_command_port)
            self._sockets = [*filter(None, [self._commands]), status, imu, points]
            with suppress(AddressMissing):  # some units broadcast their status; only Linux can bind there
                self._sockets.insert(0, bind(BROADCAST, status.getsockname()[1]))
            self.join_group()
            for udp in self._sockets:
                self._reader.prepare(udp)
            points.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, WANTED_BUFFER_BYTES)
            self.buffer_bytes = points.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
            self.stream_settings = stream_settings(
                _destination(status, ports.STATUS),
                _destination(points, ports.POINTS),
                _destination(imu, ports.IMU),
            )
            self.close = stack.pop_all().close

    def join_group(self) -> None:
        for udp in self._streams if self._group else ():
            join_group(udp, str(self._group), self.host_address)

    def send(self, request: bytes, port: int) -> None:
        assert self._commands
        with suppress(OSError):  # a pulled cable; the missing reply reports it
            self._commands.sendto(request, (self.sensor_address, port))

    def drain(self) -> tuple[Datagrams, bool]:
        """What the sensor has sent, valid until the next call, and whether more is waiting."""
        filled, earliest_ns = 0, self._drained_ns
        started_ns = time.monotonic_ns()
        for udp in self._sockets[:-1]:
            filled = self._reader.read(udp, filled, filled + SIDE_ROWS)
        filled = self._reader.read(self._sockets[-1], filled, ROWS)
        lengths, sources, wall_ns = self._reader.results(filled)
        now_ns = time.monotonic_ns()
        if filled < ROWS:
            self._drained_ns = started_ns
        # Arrivals are stamped by the wall clock, which may have stepped since.
        arrival_ns = np.minimum(np.maximum(wall_ns + (now_ns - time.time_ns()), earliest_ns), now_ns)
        batch, ours = (
            Datagrams(self._reader.rows[:filled], lengths, arrival_ns),
            sources == self._sensor_number,
        )
        foreign = filled - int(np.count_nonzero(ours))
        self._counters.dropped["foreign"] += foreign
        return batch[ours] if foreign else batch, filled == ROWS


def _destination(udp: socket.socket, source_port: int) -> Destination:
    address, port = udp.getsockname()
    return Destination(address, port, source_port)
