"""The serial port or socket to the autopilot. It opens again by itself, and never blocks for long."""

import errno
import math
import os
import re
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import serial

from livoxd.common.errors import InputError, reason
from livoxd.flight.mavlink.wire import Parser

RETRY_S, CONNECT_S = 1.0, 1.0
DEFAULT_BAUD, SLOWEST_BAUD, FASTEST_BAUD = 115_200, 9_600, 12_000_000
MOST_PEERS, PEER_S = 64, 3.0
READS_A_TURN = 64  # a flood must not starve the rest of the loop
_NETWORK = re.compile(r"(udp|udpin|udpout|tcp):([A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*):([0-9]{1,5})")
_SERIAL = re.compile(r"(/dev/[\w./:+@-]+)(?:,([0-9]{1,9}))?")
_ADVICE = {
    errno.ENOENT: "check the cable and the device's name",
    errno.EACCES: "for a serial port, join the group dialout",
    errno.EADDRINUSE: "another program holds it",
    errno.EBUSY: "another program holds it",
    errno.EAGAIN: "another program holds it",
    errno.EADDRNOTAVAIL: "that is not an address of this host",
}

Peer = tuple[str, int] | None


class Link:
    def __init__(self, url: str) -> None:
        self.url, self.trouble = url, ""
        self.baud: int | None = None
        if (match := _NETWORK.fullmatch(url)) and 0 < int(match[3]) < 65536:
            self._kind, self._address = match[1], (match[2], int(match[3]))
        elif match := _SERIAL.fullmatch(url):
            self._kind, self._device, self.baud = "serial", match[1], int(match[2] or DEFAULT_BAUD)
            if not SLOWEST_BAUD <= self.baud <= FASTEST_BAUD:
                raise InputError(f"{self.baud} baud is outside {SLOWEST_BAUD} to {FASTEST_BAUD}; try 921600")
        else:
            raise InputError(
                f"{url!r} should be like udpin:127.0.0.1:14540, udpout:HOST:PORT, tcp:HOST:PORT or "
                f"/dev/ttyTHS1,921600"
            )
        self._port: Any = None
        self._tried_at = -math.inf
        self._destination: Peer = None  # for udpout
        self._ours: dict[Peer, float] = {}  # where our autopilot was lately heard from, and when
        self._parsers: dict[Peer, Parser] = {}  # the bytes of two peers must not mix

    def fileno(self) -> int | None:
        """None while it is not open."""
        if not self._port and time.monotonic() - self._tried_at > RETRY_S:
            try:
                self._port, self.trouble = self._open(), ""
            except OSError as error:
                advice = _ADVICE.get(error.errno or 0, "check the URL and the other end")
                self.trouble = f"cannot open {self.url}: {_cause(error)}; {advice}. Waiting for it"
            self._tried_at = time.monotonic()
        return self._port.fileno() if self._port else None

    def receive(self) -> Iterator[tuple[Any, Peer]]:
        """Call it when the link is readable."""
        for _ in range(READS_A_TURN if self._kind.startswith("udp") else 1):
            try:
                data, peer = self._read()
            except BlockingIOError:
                return
            except OSError as error:
                self._lose(error)
                return
            if peer not in self._parsers:
                if len(self._parsers) >= MOST_PEERS:
                    self._parsers.clear()
                self._parsers[peer] = Parser()
            for message in self._parsers[peer].feed(data):
                yield message, peer

    def answer(self, peer: Peer) -> None:
        """On a port that several vehicles send to, only our own gets our messages."""
        now = time.monotonic()
        if peer in self._ours or len(self._ours) < MOST_PEERS:
            self._ours[peer] = now
        self._ours = {ours: heard_at for ours, heard_at in self._ours.items() if now - heard_at < PEER_S}

    def write(self, data: bytes) -> None:
        """What does not fit is dropped, since it would come too late."""
        if not self._port:
            return
        try:
            if self._kind == "serial":
                os.write(self._port.fileno(), data)
            elif self._kind == "tcp":
                self._port.send(data)
            else:
                for peer in [self._destination] if self._destination else self._ours or self._parsers:
                    with suppress(OSError):  # no route just now, which shows as silence
                        self._port.sendto(data, peer)
        except BlockingIOError:
            pass
        except OSError as error:
            self._lose(error)

    def close(self) -> None:
        port, self._port, self._parsers = self._port, None, {}
        if port:
            port.close()

    def _open(self) -> Any:
        if self._kind == "serial":
            return self._open_serial()
        if self._kind == "tcp":
            port = socket.create_connection(self._address, CONNECT_S)
            port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            address = socket.gethostbyname(self._address[0]), self._address[1]
            port = socket.socket(type=socket.SOCK_DGRAM)
            try:
                if self._kind == "udpout":
                    self._destination = address
                else:
                    port.bind(address)
            except OSError:
                port.close()
                raise
        port.setblocking(False)
        return port

    def _open_serial(self) -> Any:
        try:
            return serial.Serial(self._device, self.baud, timeout=0, exclusive=True)
        except ValueError as error:
            raise InputError(f"{self._device} cannot run at {self.baud} baud; try 921600") from error
        except OSError as error:
            cause = error.__context__  # pyserial hides the number of some errors
            if error.errno == errno.EISDIR or (cause and cause.args[:1] == (errno.ENOTTY,)):
                raise InputError(
                    f"{self._device} is not a serial port; name one like /dev/ttyTHS1"
                ) from error
            raise

    def _read(self) -> tuple[bytes, Peer]:
        if not self._port:
            raise BlockingIOError
        if self._kind.startswith("udp"):
            data, peer = self._port.recvfrom(65535)
            return data, peer
        if not (data := os.read(self._port.fileno(), 65535)):
            raise ConnectionError("the other end has gone")
        return data, None

    def _lose(self, error: OSError) -> None:
        self.close()
        self._tried_at = time.monotonic()
        self.trouble = f"lost {self.url}: {_cause(error)}. Waiting for it"


def _cause(error: OSError) -> str:
    """pyserial's own words repeat the path."""
    return os.strerror(error.errno).lower() if error.errno and error.errno > 0 else reason(error)
