"""The swarm's socket. Nothing here waits, and nothing that goes wrong here stops the tracker."""

import socket
import threading
import time
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address
from pathlib import Path

from livoxd.common.errors import InputError, reason
from livoxd.common.network import AddressMissing, PortTaken, udp_socket
from livoxd.flight.service import bulk
from livoxd.pipeline.swarm.link import SwarmLink
from livoxd.pipeline.swarm.roster import Roster
from livoxd.settings.models import Settings
from livoxd.settings.swarm import host_and_port, read_key

ROWS = 512  # datagrams after each message, which bounds what a flood costs
HURRIED_ROWS = 64  # while a frame may be waiting
BUFFER_BYTES = 1 << 20
RETRY_S, LOOK_UP_S = 2.0, 30.0
_Address = tuple[str, int]


class _Source(int):
    """An address as the reader gives it. It is put into words only for the log."""

    def __format__(self, spec: str) -> str:
        return str(IPv4Address(int(self)))


class AddressBook:
    """Looks hosts up in threads of their own, since a name server may take many seconds."""

    def __init__(self, addresses: list[str]) -> None:
        self.found: dict[str, _Address] = {}
        self.unknown: set[str] = set()
        self._closed = threading.Event()
        for address in addresses:
            host, port = host_and_port(address)
            try:
                self.found[address] = str(IPv4Address(host)), port
            except ValueError:
                threading.Thread(target=self._look_up, args=(address,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _look_up(self, address: str) -> None:
        """Again and again, since a drone may come back with another address."""
        host, port = host_and_port(address)
        while not self._closed.is_set():
            try:
                self.found[address] = socket.gethostbyname(host), port
            except (OSError, ValueError):
                self.unknown.add(address)
            self._closed.wait(LOOK_UP_S if address in self.found else RETRY_S)


class Radio:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        swarm = settings.swarm
        assert swarm.name
        if not swarm.listen:
            raise InputError("swarm.name is set, so swarm.listen is needed; give it like 0.0.0.0:7400")
        if settings.tracker.method != "default":
            raise InputError("the paper's method has no odometry to share; unset swarm.name, or the preset")
        self.link = SwarmLink(swarm.name, read_key(Path(swarm.key_file or "")), Roster())
        self.sent = self.sent_bytes = self.unsent = 0
        self._listen, self._peers, self._stack = swarm.listen, list(dict.fromkeys(swarm.peers)), stack
        self._book = AddressBook([swarm.listen, *self._peers])
        stack.callback(self._book.close)
        self._reader = bulk.reader(ROWS)
        self._socket: socket.socket | None = None
        self._spares: dict[str, socket.socket] = {}
        self._retry_at, self._drained_ns = 0.0, time.monotonic_ns()

    def receive(self, hurried: bool = False) -> None:
        if not (udp := self._socket):
            return
        started_ns, earliest_ns = time.monotonic_ns(), self._drained_ns
        most = HURRIED_ROWS if hurried else ROWS
        count = self._reader.read(udp, 0, most)
        if count < most:
            self._drained_ns = started_ns
        elif not hurried:
            self.link.complain("flood", "swarm.listen is flooded, so teammates may go unheard", started_ns)
        if not count:
            return
        now_ns = time.monotonic_ns()
        to_monotonic_ns = now_ns - time.time_ns()
        columns = (column.tolist() for column in self._reader.results(count))
        for row, length, source, wall_ns in zip(self._reader.rows, *columns, strict=False):
            arrival_ns = wall_ns + to_monotonic_ns
            if not earliest_ns <= arrival_ns <= now_ns:  # the wall clock has stepped since
                arrival_ns = now_ns
            self.link.receive(row[:length].tobytes(), arrival_ns, _Source(source))

    def send(self) -> None:
        """Call it after each message."""
        now_ns = time.monotonic_ns()
        data = self.link.datagram(now_ns)
        if not (udp := self._socket or self._opened(now_ns)):
            return
        if not self._peers:
            self._complain("swarm.peers is empty, so no teammate hears us; list their addresses", now_ns)
        for peer in self._peers:
            if address := self._address(peer, now_ns):
                try:
                    self._send_to(udp, peer, address, data)
                    self.sent, self.sent_bytes = self.sent + 1, self.sent_bytes + len(data)
                except BlockingIOError:
                    self.unsent += 1
                except (OSError, InputError, AddressMissing) as error:
                    self.unsent += 1
                    self._complain(f"cannot send to {peer}: {reason(error)}; check the radio's link", now_ns)

    def _send_to(self, udp: socket.socket, peer: str, address: _Address, data: bytes) -> None:
        """What is sent to a drone that has left waits for its ARP reply, and holds the socket's buffer
        for seconds. So that a few of those cannot silence us, each peer then gets a buffer of its own.
        """
        try:
            udp.sendto(data, address)
        except BlockingIOError:
            if peer not in self._spares:
                self._spares[peer] = self._bound((udp.getsockname()[0], 0))
            self._spares[peer].sendto(data, address)

    def _opened(self, now_ns: int) -> socket.socket | None:
        if now_ns * 1e-9 < self._retry_at or not (address := self._address(self._listen, now_ns)):
            return None
        self._retry_at = now_ns * 1e-9 + RETRY_S
        try:
            self._socket = self._bound(address)
        except (InputError, AddressMissing) as error:
            cause = "another program has that port" if isinstance(error, PortTaken) else str(error)
            self._complain(f"cannot open swarm.listen, {self._listen}: {cause}; livoxd keeps trying", now_ns)
            return None
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        self._reader.prepare(self._socket)
        return self._socket

    def _bound(self, address: _Address) -> socket.socket:
        udp = self._stack.enter_context(udp_socket(*address))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, True)  # a peer may be a subnet's address
        return udp

    def _address(self, address: str, now_ns: int) -> _Address | None:
        if not (found := self._book.found.get(address)) and address in self._book.unknown:
            self._complain(f"cannot look up {address}; check the name, or give an address", now_ns)
        return found

    def _complain(self, text: str, now_ns: int) -> None:
        self.link.complain("socket", text, now_ns)
