"""Sends clouds, but only while someone subscribes."""

import logging
from contextlib import ExitStack

import msgpack
import zmq

from livoxd.endpoints import Socket, bound
from livoxd.errors import InputError
from livoxd.pipeline.cloud import CloudWriter
from livoxd.settings.models import Settings
from tracker import Frame, Tracker

log = logging.getLogger(__name__)

_EVERYTHING, _NOTHING = b"\1", b"\0"  # what ZeroMQ reports for the first subscriber, and after the last


class Viewers:
    def __init__(self, settings: Settings, tracker: Tracker, stack: ExitStack) -> None:
        self._writer, self._watched = CloudWriter(settings, tracker), False
        self._socket: Socket | None = None
        self.sent = 0
        try:
            self._socket = stack.enter_context(bound(settings.publish.clouds, zmq.XPUB))
        except InputError as error:
            if settings.publish.cloud_endpoint:
                raise
            log.warning("viewers will get no points until publish.cloud_endpoint is set: %s", error)

    def show(self, frame: Frame, time_ns: int) -> None:
        if not self._socket:
            return
        if self._socket.poll(0) and (news := self._socket.recv()) in (_EVERYTHING, _NOTHING):
            self._watched = news == _EVERYTHING
        if self._watched:
            self._socket.send(msgpack.packb(self._writer.message(frame, time_ns)))
            self.sent += 1
