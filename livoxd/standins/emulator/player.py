"""The emulator's sockets, and the loop that plays a tape through them in real time."""

import logging
import math
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.common.network import BROADCAST, LOOPBACK, AddressMissing, udp_socket
from livoxd.standins.emulator.device import Device
from livoxd.standins.emulator.faults import Fault, StreamFaults
from livoxd.standins.emulator.masking import hide_rays
from protocol import packets, points, ports
from protocol.errors import ProtocolError
from protocol.frames import MAX_BYTES, Command, CommandFrame
from protocol.keys import Destination, Key
from protocol.mask import ViewMask
from protocol.packets import DataType

log = logging.getLogger(__name__)

PUSH_S = 1.0
TICK_S, IDLE_TICK_S = 0.0004, 0.02
CHUNK_PACKETS = 64  # made ready at once
DISCARD_PORT = 9
BATCHES_AHEAD = 3
_KEEP_FROM_STARTING = ("unplug", "power-loss", "redirect")
_STREAM_PORTS = {
    Key.STATUS_DESTINATION: ports.STATUS,
    Key.POINTS_DESTINATION: ports.POINTS,
    Key.IMU_DESTINATION: ports.IMU,
}


class Emulator:
    def __init__(
        self,
        address: str,
        serial: str,
        spin_up_s: float,
        free_ports: bool = False,
        faults: StreamFaults | None = None,
    ) -> None:
        self._loopback = IPv4Address(address).is_loopback
        with ExitStack() as stack:

            def bind(port: int, host: str = address) -> socket.socket:
                return stack.enter_context(
                    udp_socket(host, 0 if free_ports else port, port == ports.DISCOVERY)
                )

            try:
                self._commands, self._discovery = bind(ports.COMMAND), bind(ports.DISCOVERY)
            except AddressMissing as error:
                raise InputError(f"{error}; choose one of those with --address") from error
            self._streams = {key: bind(port) for key, port in _STREAM_PORTS.items()}
            self._listening = [self._commands, self._discovery]
            if not free_ports:  # the vendor's SDK finds a sensor by broadcast only, even on loopback
                with suppress(AddressMissing):  # only Linux can bind there
                    self._listening.append(bind(ports.DISCOVERY, BROADCAST))
            for udp in self._discovery, *self._streams.values():
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, not self._loopback)
                way_out = LOOPBACK if self._loopback else address
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(way_out))
            self._close = stack.pop_all().close
        self.device = Device(address, serial, spin_up_s, time.monotonic(), self._commands.getsockname()[1])
        self.started: float | None = None  # when the tape began, on the monotonic clock
        self.stop = threading.Event()
        self.tick_s = TICK_S  # the shortest wait. A longer one sends in bursts, for less CPU
        self.sent = {Key.POINTS_DESTINATION: 0, Key.IMU_DESTINATION: 0}
        self._faults, self._active = faults or StreamFaults([]), set[str]()
        self._scheduled: list[Fault] = []
        self._next_push = math.inf  # it broadcasts nothing on a network until a host there has spoken to it
        self._counters: dict[tuple[Key, float], int] = {}

    def play(self, tape: Iterator[Datagrams]) -> None:
        """Until the tape ends or `stop` is set. The tape waits for the first set-up, then never again."""
        tape = self._faults.mistimed(tape)
        with ExitStack() as stack:
            stack.callback(self._close)
            # Casting or unpacking must not delay a packet.
            reader = stack.enter_context(ThreadPoolExecutor(1))
            ahead = [reader.submit(next, tape, None) for _ in range(BATCHES_AHEAD)]
            while not self.stop.is_set() and (batch := ahead.pop(0).result()) is not None:
                ahead.append(reader.submit(next, tape, None))
                self._play_batch(batch)

    def play_live(self, tape: Callable[[float], Iterator[Datagrams]], waiting: Callable[[], None]) -> None:
        """A tape that cannot be read ahead. It is given the time of its start, and must be quick."""
        with ExitStack() as stack:
            stack.callback(self._close)
            self._await_host(waiting)
            for batch in () if self.started is None else tape(self.started):
                self._play_batch(batch)
                self._converse(0)  # even when it is behind
                if self.stop.is_set():
                    return

    def _await_host(self, waiting: Callable[[], None] = lambda: None) -> None:
        while self.started is None and not self.stop.is_set():
            now = self._converse(IDLE_TICK_S)
            waiting()
            if self.device.destination(Key.POINTS_DESTINATION, now):
                self.started = now

    def _play_batch(self, batch: Datagrams) -> None:
        self._await_host()
        if self.started is None:
            return
        for first in range(0, len(batch), CHUNK_PACKETS):
            chunk = batch[first : first + CHUNK_PACKETS]
            sent = [self._as_sent(key, part, self.started) for key, part in _by_stream(chunk)]
            self._stream(self._faults.apply(Datagrams.merged(*sent)), self.started)
            self._wait_until(self.started + chunk.arrival_ns[-1] * 1e-9)

    def _wait_until(self, due: float) -> float:
        while (now := time.monotonic()) < due and not self.stop.is_set():
            self._converse(min(max(due - now, self.tick_s), IDLE_TICK_S))
        return now

    def _converse(self, wait_s: float) -> float:
        ready = select.select(self._listening, [], [], wait_s)[0]
        now = time.monotonic()
        self._follow_schedule(now)
        for udp in ready:
            with suppress(OSError, ProtocolError):
                datagram, sender = udp.recvfrom(MAX_BYTES)
                request = CommandFrame.decode(datagram)
                discovers = request.command == Command.DISCOVER
                if discovers == (udp is self._commands) or self._cut_off:
                    continue
                if self._next_push == math.inf:
                    self._next_push = now
                if (reply := self.device.answer(request, now)) and "mute" not in self._active:
                    to = (BROADCAST, sender[1]) if discovers and not self._loopback else sender
                    self._send(self._discovery if discovers else udp, reply, to)
        to_status = self.device.destination(Key.STATUS_DESTINATION, now)
        if to_status and now >= self._next_push:
            self._next_push = now + PUSH_S
            self._send(self._streams[Key.STATUS_DESTINATION], self.device.push(now), to_status)
        return now

    @property
    def _cut_off(self) -> bool:
        return bool(self._active & {"unplug", "power-loss"})

    def _follow_schedule(self, now: float) -> None:
        """Those faults that act on the device. One with no start holds from before the stream."""
        faults = self._faults.during(0 if self.started is None else now - self.started)
        if self.started is None:
            faults = [fault for fault in faults if fault.name not in _KEEP_FROM_STARTING]
        if faults == self._scheduled:
            return
        before, self._scheduled, self._active = self._active, faults, {fault.name for fault in faults}
        log.info("faults now: %s", ", ".join(sorted(self._active)) or "none")
        self.device.suffer(faults)
        if "power-loss" in before - self._active:
            self.device.power_up(now)
        if "redirect" in self._active - before:
            elsewhere = Destination(self.device.identity.address, DISCARD_PORT, 0)
            self.device.settings |= dict.fromkeys(_STREAM_PORTS, elsewhere)

    def _stream(self, batch: Datagrams, started: float) -> None:
        dues, kinds = (
            (started + batch.arrival_ns * 1e-9).tolist(),
            packets.headers(batch.rows)["data_type"].tolist(),
        )
        for due, kind, payload in zip(dues, kinds, batch.payloads(), strict=True):
            key = Key.IMU_DESTINATION if kind == DataType.IMU else Key.POINTS_DESTINATION
            if to := self.device.destination(key, self._wait_until(due)):
                self._send(self._streams[key], payload, to)
                self.sent[key] += 1

    def _as_sent(self, key: Key, batch: Datagrams, started: float) -> Datagrams:
        """In the data type that was asked for, with the clock and the counter running from the last boot."""
        rows, wanted = batch.rows, self.device.settings[Key.POINT_TYPE]
        if key is Key.POINTS_DESTINATION and (packets.headers(rows)["data_type"] != wanted).any():
            rows = points.encode(
                points.all_rays(rows), packets.headers(rows)["time_ns"], data_type=DataType(wanted)
            )
        hide_rays(rows, ViewMask.of(self.device.settings))
        header, first = packets.headers(rows), self._counters.get((key, self.device.booted), 0)
        header["time_ns"] = np.maximum(header["time_ns"] + round((started - self.device.booted) * 1e9), 0)
        header["counter"], header["frame_counter"] = (first + np.arange(len(rows))) & 0xFFFF, 0
        self._counters[key, self.device.booted] = first + len(rows)
        packets.seal(rows)
        return Datagrams.of_packets(rows, batch.arrival_ns)

    def _send(self, udp: socket.socket, payload: bytes, to: tuple[str, int]) -> None:
        # No command can make it leave loopback: a multicast goes out of the interface that was set for it.
        allowed = not self._loopback or to[0].startswith("127.") or IPv4Address(to[0]).is_multicast
        if allowed and not self._cut_off:
            with suppress(OSError):
                udp.sendto(payload, to)


def _by_stream(batch: Datagrams) -> list[tuple[Key, Datagrams]]:
    is_imu = packets.headers(batch.rows)["data_type"] == DataType.IMU
    streams = (Key.IMU_DESTINATION, is_imu), (Key.POINTS_DESTINATION, ~is_imu)
    return [(key, batch[which]) for key, which in streams if which.any()]
