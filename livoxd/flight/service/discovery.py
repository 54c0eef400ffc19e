"""Asks the sensors on one interface to name themselves. It changes nothing on them."""

import socket
import time
from contextlib import closing, suppress
from ipaddress import IPv4Address

from livoxd.common.network import BROADCAST, udp_socket
from protocol import ports
from protocol.commands import Identity
from protocol.errors import ProtocolError
from protocol.frames import MAX_BYTES, Command, CommandFrame

ASK_EVERY_S = 0.5
MAX_REPLIES = 256  # in one round


class Discovery:
    def __init__(self, interface: str, host_address: str) -> None:
        if IPv4Address(host_address).is_loopback:  # it has no broadcast, so ask where emulators usually are
            self._targets = [f"127.0.0.{last}" for last in range(1, 255)]
            self._sockets = [udp_socket(host_address, 0)]
            return
        self._targets = [BROADCAST]
        # Real units answer to the broadcast address, which a socket bound to our own does not hear.
        self._sockets = [
            udp_socket(address, ports.DISCOVERY, shared=True) for address in (host_address, BROADCAST)
        ]
        self._sockets[0].setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        with suppress(OSError, AttributeError):  # before Linux 5.7, only root may
            self._sockets[1].setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())

    def ask(self) -> None:
        request = CommandFrame(Command.DISCOVER, 0).encode()
        for target in self._targets:
            with suppress(OSError):  # a link that is down finds nothing, which the caller reports
                self._sockets[0].sendto(request, (target, ports.DISCOVERY))

    def replies(self) -> list[Identity]:
        """Those that came since the last call."""
        found = set()
        for udp in self._sockets:
            with suppress(OSError):
                for _ in range(MAX_REPLIES):
                    datagram, (source, _) = udp.recvfrom(MAX_BYTES)
                    with suppress(ProtocolError):
                        frame = CommandFrame.decode(datagram)
                        if frame.command == Command.DISCOVER and frame.is_reply:
                            identity = Identity.decode(frame.payload)
                            if identity.address == source:  # or it would steer our commands to a third party
                                found.add(identity)
        return sorted(found, key=lambda identity: identity.serial)

    def close(self) -> None:
        for udp in self._sockets:
            udp.close()


def listen_for_sensors(interface: str, host_address: str, seconds: float) -> list[Identity]:
    found = set()
    with closing(Discovery(interface, host_address)) as discovery:
        for _ in range(round(seconds / ASK_EVERY_S)):
            discovery.ask()
            time.sleep(ASK_EVERY_S)
            found.update(discovery.replies())
    return sorted(found, key=lambda identity: identity.serial)
