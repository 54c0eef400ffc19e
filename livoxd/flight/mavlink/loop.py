"""The bridge's process: sockets and clocks around `Bridge`."""

import logging
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import zmq

from livoxd.client import Client, PosePublisher
from livoxd.common.endpoints import Socket, connected
from livoxd.flight.mavlink.bridge import QUIET_NS, Bridge
from livoxd.flight.mavlink.frames import LONG_AGO_NS
from livoxd.flight.mavlink.link import Link
from livoxd.flight.mavlink.outputs import Options
from livoxd.flight.mavlink.status import Status, StatusLog
from livoxd.pipeline.scan import read_scan, scan_endpoint
from livoxd.settings.models import Settings

log = logging.getLogger(__name__)

TICK_MS = 50  # the longest sleep; whatever arrives ends it
SCANS_A_TURN = 20


def run_bridge(url: str, options: Options, settings: Settings, stop: threading.Event) -> None:
    with ExitStack() as stack:
        loop = _Loop(Link(url), options, settings, stack)
        while not stop.is_set():
            loop.turn()
    log.info("the bridge has stopped")


class _States(Client):
    @property
    def socket(self) -> Socket:
        return self._socket


class _Loop:
    def __init__(self, link: Link, options: Options, settings: Settings, stack: ExitStack) -> None:
        self._link, self._bridge = link, Bridge(replace(options, baud=link.baud), link.write)
        stack.callback(link.close)
        self._poses = None
        if settings.pose.endpoint:
            self._poses = stack.enter_context(PosePublisher(settings.pose.endpoint))
        self._client = stack.enter_context(_States(settings.publish.endpoint))
        self._scans = None
        if "obstacles" in options.outputs:
            self._scans = stack.enter_context(connected(scan_endpoint(settings)))
            self._scans.rcvhwm = SCANS_A_TURN  # each is a whole frame
        self._seen: tuple[str, int] | None = None
        self._decoded_ns = self._read_ns = LONG_AGO_NS
        self._started_ns, self._log = time.monotonic_ns(), StatusLog()

    def turn(self) -> None:
        sources = (link := self._link.fileno()), self._client.socket, self._scans
        awaited = [(each, zmq.POLLIN) for each in sources if each is not None]
        ready: list[object] = [source for source, _ in zmq.zmq_poll(awaited, TICK_MS)]
        if link in ready:
            self._read_link()
        if self._client.socket in ready:
            self._read_state()
        if self._scans and self._scans in ready:
            self._read_scans(self._scans)
        self._bridge.tick(time.monotonic_ns())
        if self._log.due(now_ns := time.monotonic_ns()):
            self._log.report(self._status(now_ns), now_ns)

    def _read_state(self) -> None:
        state = self._client.latest()
        if state and (state.run_id, state.seq) != self._seen:
            self._seen = state.run_id, state.seq
            self._bridge.on_state(state, time.monotonic_ns())

    def _read_scans(self, scans: Socket) -> None:
        for _ in range(SCANS_A_TURN):
            if scan := read_scan(scans.recv_multipart()):
                self._bridge.on_scan(scan, time.monotonic_ns())
            if not scans.poll(0):
                break

    def _read_link(self) -> None:
        self._read_ns = time.monotonic_ns()
        for message, peer in self._link.receive():
            self._decoded_ns = now_ns = time.monotonic_ns()
            pose = self._bridge.on_message(message, now_ns)
            if self._bridge.is_ours(message):
                self._link.answer(peer)
            if pose and self._poses:
                time_ns = pose.monotonic_ns + time.time_ns() - time.monotonic_ns()
                self._poses.publish(pose.position, pose.orientation, time_ns)

    def _status(self, now_ns: int) -> Status:
        url = self._link.url
        if self._link.trouble:
            return Status(False, self._link.trouble)
        if now_ns - self._decoded_ns < QUIET_NS:
            return self._bridge.status(now_ns)
        if now_ns - self._started_ns < QUIET_NS:
            return Status(True, f"listening for an autopilot's heartbeat on {url}")
        if self._read_ns > self._decoded_ns and now_ns - self._read_ns < QUIET_NS:
            return Status(False, f"what comes on {url} is garbled; check the baud rate and the protocol")
        return Status(False, f"{url} is silent: no autopilot's heartbeat comes; check the URL and the wiring")
