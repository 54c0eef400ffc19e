"""Points for viewers and for the bridge, sent only while they ask. Neither feed can stop the tracker."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import msgpack
import zmq

from livoxd.common.endpoints import Socket, bound
from livoxd.common.errors import InputError, reason
from livoxd.flight.service.trouble import Trouble
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.cloud import CloudWriter
from livoxd.pipeline.scan import ScanWriter, scan_endpoint
from livoxd.settings.models import Settings
from protocol.mask import ViewMask
from tracker import Tracker

log = logging.getLogger(__name__)

RETRY_S = 2.0
_EVERYTHING, _NOTHING = b"\1", b"\0"  # what ZeroMQ reports for the first subscriber, and after the last
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)  # asking for these costs a fraction of a poll
_MORE = int(zmq.SNDMORE)


class Feed:
    def __init__(self, name: str, endpoint: str, stack: ExitStack) -> None:
        self._endpoint, self._stack, self._trouble = endpoint, stack, Trouble(log, name)
        self._socket: Socket | None = None
        self._retry_at, self._wanted = 0.0, False
        self.sent = 0

    def tend(self) -> None:
        """Opens the endpoint, as soon as that can be done."""
        if self._socket or time.monotonic() < self._retry_at:
            return
        self._retry_at = time.monotonic() + RETRY_S
        try:
            self._socket = self._stack.enter_context(bound(self._endpoint, zmq.XPUB))
            self._trouble.end()
        except InputError as error:
            self._trouble.report(f"{error} with publish.cloud_endpoint")

    def offer(self, make_parts: Callable[[], Sequence[Any]]) -> None:
        if not (socket := self._socket):
            return
        if int(socket.get(_EVENTS)) & _READABLE and (news := socket.recv()) in (_EVERYTHING, _NOTHING):
            self._wanted = news == _EVERYTHING
        if not self._wanted:
            return
        try:
            *first, last = make_parts()
        except Exception as error:
            self._trouble.report(f"{reason(error)}; please report it")
            return
        for part in first:
            socket.send(part, _MORE)
        socket.send(last)
        self.sent += 1
        self._trouble.end()


class Feeds:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings = settings
        self.clouds = Feed("the viewers' feed", settings.publish.clouds, stack)
        self._scans = Feed("the bridge's feed of obstacles", scan_endpoint(settings), stack)
        self.tend()

    def follow(self, tracker: Tracker) -> None:
        """Call before the first offer."""
        self._cloud_writer = CloudWriter(self._settings, tracker)
        self._scan_writer = ScanWriter(self._settings, tracker)

    def tend(self) -> None:
        self.clouds.tend()
        self._scans.tend()

    def offer(self, sweep: Sweep, mask: ViewMask, time_ns: int) -> None:
        self._scans.offer(lambda: self._scan_writer.parts(sweep, mask, time_ns))
        self.clouds.offer(lambda: [msgpack.packb(self._cloud_writer.message(sweep.frame, time_ns))])
