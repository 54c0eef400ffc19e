"""The service's loop: receive, track, publish."""

import asyncio
import gc
import logging
import signal
import time
from contextlib import AsyncExitStack, ExitStack, suppress

import msgpack

from livoxd.datagrams import Datagrams
from livoxd.endpoints import bound, connected
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.poses import PoseQueue
from livoxd.service.intake import Intake
from livoxd.service.metrics import Metrics
from livoxd.service.pose_feed import MAX_POSE_BYTES, receive_poses
from livoxd.service.reporter import Reporter
from livoxd.service.web import Pages
from livoxd.settings.models import Settings
from tracker import Estimate, Tracker

log = logging.getLogger(__name__)

QUEUED_FRAMES = 2
STALE_NS = 250_000_000  # from a frame's end; later, its state is no longer worth acting on
GRACE_NS = 80_000_000  # past a frame's due time, before silence is declared: under 0.3 s at any rate


class Service:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._period_ns = settings.frame.period_ns
        self._publisher = stack.enter_context(bound(settings.publish.endpoint))
        self._pose_socket = None
        if settings.pose.endpoint:
            self._pose_socket = stack.enter_context(
                connected(settings.pose.endpoint, max_bytes=MAX_POSE_BYTES)
            )
        self.intake = Intake(settings)
        stack.callback(self.intake.link.close)
        self.intake.link.tend(time.monotonic())  # a taken port is refused before anything is published
        self.metrics = Metrics(self.intake, settings.tracker.method)
        self.reporter = Reporter()
        self._tracker, self._poses, self._writer = Tracker(settings), PoseQueue(), MessageWriter()
        self._frames: asyncio.Queue[Sweep] = asyncio.Queue(QUEUED_FRAMES)
        self._published_ns = 0  # the instant of the latest message
        self._silent_ns = 0  # when the stream was last known to have stopped
        self._receiving_s = self._lap_started = 0.0

    async def receive(self) -> None:
        await self.intake.run(self._enqueue, self._on_turn)

    async def track(self) -> None:
        silent_at_ns = time.monotonic_ns()
        while True:
            try:
                async with asyncio.timeout((silent_at_ns - time.monotonic_ns()) * 1e-9):
                    sweep = await self._frames.get()
            except TimeoutError:
                self._publish_silence()
                silent_at_ns = max(silent_at_ns, self._published_ns - self._period_ns // 2) + self._period_ns
            else:
                if self._publish_frame(sweep):
                    silent_at_ns = sweep.host_ns + self._period_ns + GRACE_NS

    def _enqueue(self, sweep: Sweep) -> None:
        if self._frames.full():
            self._shed(self._frames.get_nowait())
        self._frames.put_nowait(sweep)

    def _on_turn(self, batch: Datagrams, spent_s: float) -> None:
        self._receiving_s += spent_s
        if self._pose_socket and (poses := receive_poses(self._pose_socket, self.intake.counters)):
            self._poses.extend(poses)

    def _publish_frame(self, sweep: Sweep) -> bool:
        if time.monotonic_ns() - sweep.host_ns > STALE_NS:
            self._shed(sweep)
            return False
        self.metrics.stages["receive"].observe(self._receiving_s)
        self._receiving_s, self._lap_started = 0.0, time.perf_counter()
        estimate = self._tracker.step(self._poses.attach(sweep), self._lap)
        if sweep.host_ns <= max(self._published_ns, time.monotonic_ns() - STALE_NS):
            return False  # tracked, but overtaken by a no_data message or by a stall
        self._publish(estimate, self.intake.monitor.warnings(sweep), sweep.host_ns)
        self._lap("publish")
        self.metrics.latency.observe((time.monotonic_ns() - sweep.last_arrival_ns) * 1e-9)
        return True

    def _publish_silence(self) -> None:
        now_ns = time.monotonic_ns()
        if not self.intake.link.streaming(now_ns * 1e-9):
            self._silent_ns = now_ns
        self._poses.forget_before(now_ns - STALE_NS)
        self._publish(None, self.intake.monitor.standing_warnings(), now_ns)

    def _publish(self, estimate: Estimate | None, warnings: list[str], instant_ns: int) -> None:
        obstacle = self.intake.link.obstacle(time.monotonic())
        if obstacle or estimate is None:
            warnings = [obstacle.code if obstacle else "no_points", *warnings]
        wall_ns = instant_ns + time.time_ns() - time.monotonic_ns()
        message: Message = self._writer.message(estimate, warnings, wall_ns, instant_ns)
        self._publisher.send(msgpack.packb(message))
        self._published_ns, self.metrics.message = instant_ns, message
        self.reporter.report(message, obstacle)

    def _shed(self, sweep: Sweep) -> None:
        self.intake.counters.dropped["backlog"] += sweep.packets
        if sweep.last_arrival_ns > self._silent_ns:  # the stub of a frame from before a gap is no overload
            self.intake.monitor.raise_warning("overload", self.intake.assembler.clock.newest_ns * 1e-9)

    def _lap(self, stage: str) -> None:
        started, self._lap_started = self._lap_started, time.perf_counter()
        self.metrics.stages[stage].observe(self._lap_started - started)


async def serve(settings: Settings) -> None:
    """Until SIGTERM or SIGINT."""
    async with AsyncExitStack() as stack:
        service = Service(settings, stack.enter_context(ExitStack()))
        if settings.metrics.listen:
            server = await Pages({"/metrics": service.metrics.render}).listen(settings.metrics.listen)
            stack.callback(server.close)
        log.info("publishing on %s", settings.publish.endpoint)
        gc.freeze()  # or each full collection would walk every imported module, for tens of milliseconds
        both = asyncio.gather(service.receive(), service.track())
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, both.cancel)
        with suppress(asyncio.CancelledError):
            await both
        log.info("stopped after %s", service.intake.counters.summary())
