"""Sends whole frames to the bridge, but only while it asks for them."""

import logging
from contextlib import ExitStack

import zmq

from livoxd.endpoints import Socket, bound
from livoxd.errors import InputError, RunError
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.scan import ScanWriter, scan_endpoint
from livoxd.settings.models import Settings
from protocol.mask import ViewMask
from tracker import Tracker

log = logging.getLogger(__name__)

_EVERYTHING, _NOTHING = b"\1", b"\0"  # what ZeroMQ reports for the first subscriber, and after the last
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)  # asking for these costs a fraction of a poll


class Scans:
    def __init__(self, settings: Settings, tracker: Tracker, stack: ExitStack) -> None:
        self._writer, self._wanted = ScanWriter(settings, tracker), False
        self._socket: Socket | None = None
        try:
            self._socket = stack.enter_context(bound(scan_endpoint(settings), zmq.XPUB))
        except (InputError, RunError) as error:
            log.warning("the bridge will get no obstacles until publish.cloud_endpoint is changed: %s", error)

    def offer(self, sweep: Sweep, mask: ViewMask, time_ns: int) -> None:
        if not (socket := self._socket):
            return
        if int(socket.get(_EVENTS)) & _READABLE and (news := socket.recv()) in (_EVERYTHING, _NOTHING):
            self._wanted = news == _EVERYTHING
        if self._wanted:
            header, cloud = self._writer.parts(sweep, mask, time_ns)
            socket.send(header, zmq.SNDMORE)
            socket.send(cloud.data)
