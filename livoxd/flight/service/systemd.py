"""systemd's notification protocol: one datagram for each piece of news."""

import os
import socket
import time
from contextlib import suppress

from livoxd.common.problems import printable

FEEDS_A_TIMEOUT = 4


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        watched = timeout_us.isdecimal() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._feed_s = int(timeout_us) * 1e-6 / FEEDS_A_TIMEOUT if watched else None
        self._next_feed = 0.0

    def send(self, name: str, value: str) -> None:
        if self._address:
            with suppress(OSError):
                self._socket.sendto(f"{name}={printable(value)}".encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._feed_s is not None and time.monotonic() >= self._next_feed:
            self._next_feed = time.monotonic() + self._feed_s
            self.send("WATCHDOG", "1")

    def close(self) -> None:
        self._socket.close()
