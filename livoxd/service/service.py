"""The service's loop: receive, track, publish."""

import asyncio
import gc
import logging
import signal
import time
from contextlib import AsyncExitStack, ExitStack, suppress
from functools import partial
from itertools import pairwise

import msgpack

from livoxd.datagrams import Datagrams
from livoxd.endpoints import bound, connected
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.messages import MessageWriter
from livoxd.pipeline.poses import PoseQueue, body_poses
from livoxd.service.backlog import STALE_NS, Backlog
from livoxd.service.intake import Intake
from livoxd.service.metrics import Metrics
from livoxd.service.pose_feed import MAX_MESSAGE_BYTES, receive_poses
from livoxd.service.recorder import Packets, Recorder, Rotation
from livoxd.service.reporter import Reporter
from livoxd.service.scans import Scans
from livoxd.service.snapshot import snapshot
from livoxd.service.systemd import Notifier
from livoxd.service.viewers import Viewers
from livoxd.service.web import Pages
from livoxd.settings.models import Settings
from tracker import Estimate, Tracker

log = logging.getLogger(__name__)

BEHIND_NS = 10**9  # for this long after shedding, silence is our own fault and not the sensor's
GRACE_NS = 150_000_000  # past a frame's due time, before silence is declared...
SILENT_NS = 270_000_000  # ...but no later than this after the last frame
CLOSING_NS = 5_000_000  # a frame due within this is waited for, or no_data would overtake it


class Service:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings, self._period_ns = settings, settings.frame.period_ns
        self._publisher = stack.enter_context(bound(settings.publish.endpoint))
        self._pose_socket = None
        self._wants_pose = bool(settings.pose.endpoint) and settings.tracker.method == "default"
        if settings.pose.endpoint:
            self._pose_socket = stack.enter_context(
                connected(settings.pose.endpoint, max_bytes=MAX_MESSAGE_BYTES)
            )
        self._backlog = Backlog(self._on_shed)
        self.intake = Intake(settings, self._backlog.put, self._on_batch)
        stack.callback(self.intake.link.close)
        self.intake.link.tend(time.monotonic())  # a taken port is refused before anything is published
        self.systemd = Notifier()
        stack.callback(self.systemd.close)
        self.reporter = Reporter(self.systemd)
        self._tracker, self._poses, self._writer = Tracker(settings), PoseQueue(), MessageWriter()
        self._viewers = Viewers(settings, self._tracker, stack)
        self._scans = Scans(settings, self._tracker, stack)
        self._recorder = Recorder(Rotation(settings)) if settings.record.folder else None
        if self._recorder:
            stack.callback(self._recorder.close)
        self.metrics = Metrics(self.intake, settings, self._viewers, self._recorder)
        self._published_ns = 0  # the instant of the latest message
        self._silent_ns = 0  # when the stream was last known to have stopped
        self._behind_ns = -BEHIND_NS  # when a frame was last shed
        self._laps: list[tuple[str, float]] = []  # each stage of this frame, and when it ended

    def status(self) -> bytes:
        return (
            snapshot(self.intake, self._settings, self.metrics.message["warnings"]).model_dump_json().encode()
        )

    async def track(self) -> None:
        silent_at_ns = time.monotonic_ns()
        while True:
            if sweep := await self._next_frame(silent_at_ns):
                if self._track_frame(sweep):
                    silent_at_ns = sweep.host_ns + min(self._period_ns + GRACE_NS, SILENT_NS)
            else:
                self._publish_silence()
                silent_at_ns = max(silent_at_ns, self._published_ns - self._period_ns // 2) + self._period_ns

    async def _next_frame(self, deadline_ns: int) -> Sweep | None:
        """None once the deadline has passed. If frames keep coming too late, that is silence too."""
        if time.monotonic_ns() - self._published_ns > self._period_ns + STALE_NS:
            return None
        if time.monotonic_ns() > self.intake.assembler.due_ns:
            await asyncio.sleep(0)  # signals and scrapes need a turn even if a frame is always waiting
            self.intake.turn()  # so that the backlog can choose a newer frame
        if sweep := await self._backlog.get(deadline_ns):
            return sweep
        if abs(until_due_ns := self.intake.assembler.due_ns - time.monotonic_ns()) < CLOSING_NS:
            await asyncio.sleep((until_due_ns + CLOSING_NS) * 1e-9)
        self.intake.turn()  # we may be the ones who are late
        return await self._backlog.get(deadline_ns)

    def _on_batch(self, batch: Datagrams) -> None:
        if self._pose_socket and (poses := receive_poses(self._pose_socket, self.intake.counters)):
            of_sensor = self._settings.pose.frame == "sensor"
            self._poses.extend(body_poses(poses, self._settings.mount) if of_sensor else poses)
            if self._recorder:  # as they came, since the settings are recorded too
                self._recorder.add(poses)
        if self._recorder and len(batch) and (receiver := self.intake.link.receiver):
            self._recorder.add(Packets(batch, receiver.sensor_address, receiver.host_address))

    def _track_frame(self, sweep: Sweep) -> bool:
        """True if its state was published."""
        self._laps, frame = [("", time.perf_counter())], self._poses.attach(sweep)
        self._tracker.step(frame, self._lap, partial(self._publish_frame, sweep, time.monotonic_ns()))
        self.metrics.stages["receive"].observe(self.intake.busy_s)
        for (_, started), (stage, ended) in pairwise(self._laps):
            self.metrics.stages[stage].observe(ended - started)
        self.intake.busy_s, published = 0.0, self._published_ns == sweep.host_ns
        if published:
            self._scans.offer(sweep, self.intake.monitor.mask, self.metrics.message["time_ns"])
            self._viewers.show(frame, self.metrics.message["time_ns"])
        return published

    def _publish_frame(self, sweep: Sweep, taken_ns: int, estimate: Estimate) -> None:
        self._backlog.note_cost(time.monotonic_ns() - taken_ns)
        if sweep.host_ns <= max(self._published_ns, time.monotonic_ns() - STALE_NS):
            self._fell_behind(sweep)  # tracked, but overtaken by a no_data message or by a stall
            return
        posed = estimate.ego == "pose" or "pose_mismatch" in estimate.warnings
        unposed = ["no_pose"] if self._wants_pose and not posed else []
        self._publish(estimate, self.intake.monitor.warnings(sweep) + unposed, sweep.host_ns)
        self.metrics.latency.observe((time.monotonic_ns() - sweep.last_arrival_ns) * 1e-9)
        self._lap("publish")

    def _publish_silence(self) -> None:
        now_ns = time.monotonic_ns()
        if not self.intake.link.streaming(now_ns * 1e-9):
            self._silent_ns = now_ns
        self._poses.forget_before(now_ns - STALE_NS)
        self._publish(None, self.intake.monitor.standing_warnings(), now_ns)

    def _publish(self, estimate: Estimate | None, warnings: list[str], instant_ns: int) -> None:
        obstacle = self.intake.link.obstacle(time.monotonic())
        if obstacle or estimate is None:
            behind = time.monotonic_ns() - self._behind_ns < BEHIND_NS
            warnings = [obstacle.code if obstacle else "overload" if behind else "no_points", *warnings]
        wall_ns = instant_ns + time.time_ns() - time.monotonic_ns()
        message = self._writer.message(estimate, warnings, wall_ns, instant_ns)
        self._publisher.send(msgpack.packb(message))
        self._published_ns, self.metrics.message = instant_ns, message
        self.reporter.report(message, obstacle, estimate.reasons if estimate else {})

    def _on_shed(self, sweep: Sweep) -> None:
        self.intake.counters.dropped["backlog"] += sweep.packets
        self._fell_behind(sweep)

    def _fell_behind(self, sweep: Sweep) -> None:
        if sweep.last_arrival_ns > self._silent_ns:  # the stub of a frame from before a gap is no overload
            self._behind_ns = time.monotonic_ns()
            self.intake.monitor.raise_warning("overload", self.intake.assembler.clock.newest_ns * 1e-9)

    def _lap(self, stage: str) -> None:
        self._laps.append((stage, time.perf_counter()))


async def serve(settings: Settings) -> None:
    """Until SIGTERM or SIGINT."""
    async with AsyncExitStack() as stack:
        service = Service(settings, stack.enter_context(ExitStack()))
        if settings.metrics.listen:
            pages = Pages({"/metrics": service.metrics.render, "/status": service.status})
            stack.callback((await pages.listen(settings.metrics.listen)).close)
        log.info("publishing on %s", settings.publish.endpoint)
        gc.freeze()  # or each full collection would walk every imported module, for tens of milliseconds
        both = asyncio.gather(service.intake.run(), service.track())
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, both.cancel)
        service.systemd.send("READY", "1")
        with suppress(asyncio.CancelledError):
            await both
        service.systemd.send("STOPPING", "1")
        log.info("stopped after %s", service.intake.counters.summary())
