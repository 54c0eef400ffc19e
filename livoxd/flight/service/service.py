"""The service's loop: receive, track, publish."""

import asyncio
import gc
import logging
import signal
import time
from contextlib import AsyncExitStack, ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import msgpack

from livoxd.common.datagrams import Datagrams
from livoxd.common.endpoints import bound
from livoxd.flight.service.compiler import Compiler
from livoxd.flight.service.feeds import Feeds
from livoxd.flight.service.freshness import Freshness, Idle
from livoxd.flight.service.intake import SHORTEST_SLEEP_S, Intake
from livoxd.flight.service.link import Obstacle
from livoxd.flight.service.metrics import Metrics
from livoxd.flight.service.pose_feed import PoseFeed
from livoxd.flight.service.radio import Radio
from livoxd.flight.service.recorder import OPEN_FRAME_MARGIN_NS, Packets, Poses, Published, Recorder, Rotation
from livoxd.flight.service.reporter import Reporter
from livoxd.flight.service.snapshot import snapshot, swarm_state
from livoxd.flight.service.spared_imu import SparedImu
from livoxd.flight.service.systemd import Notifier
from livoxd.flight.service.web import Pages
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.kernels import TEAM, load_cached_kernels
from livoxd.pipeline.pose_world import live_world
from livoxd.pipeline.poses import PoseQueue, body_poses
from livoxd.pipeline.step import Step
from livoxd.settings.models import Settings
from tracker import Estimate

log = logging.getLogger(__name__)

METRICS_PATIENCE_S = 0.2  # a name in metrics.listen may take far longer to look up
_COMPILING = Obstacle("compiling", "")


class Service:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings = settings
        self._radio = Radio(settings, stack) if settings.swarm.name else None
        parts = [settings.tracker.method, *[TEAM] * bool(self._radio)]
        cached = load_cached_kernels(*parts)  # before packets can pile up
        self._publisher = stack.enter_context(bound(settings.publish.endpoint))
        self._pose_feed = None
        if settings.pose.endpoint:
            self._pose_feed = stack.enter_context(closing(PoseFeed(settings.pose.endpoint)))
        self._freshness = Freshness(settings.frame.period_ns, self._on_drop, self._on_behind)
        self._spared_imu = SparedImu()
        self.intake = Intake(settings, self._on_sweep, self._on_batch)
        stack.callback(self.intake.link.close)
        self.intake.link.tend(time.monotonic())  # a taken port is refused before anything is published
        self.systemd = Notifier()
        stack.callback(self.systemd.close)
        self.reporter = Reporter(self.systemd)
        self._poses = PoseQueue()
        self._roster = self._radio.link.roster if self._radio else None
        world = live_world(settings)
        self._step = Step(settings, self.intake.monitor, self._poses, world, live=True, roster=self._roster)
        self._feeds = Feeds(settings, stack)
        self._recorder = Recorder(Rotation(settings)) if settings.record.folder else None
        if self._recorder:
            stack.callback(self._recorder.close)
        self.metrics = Metrics(self.intake, settings, self._feeds.clouds, self._recorder, self._radio)
        self._open_frame_ns = 0  # a time near the end of the frame that the last turn left open
        self._laps: list[tuple[str, float]] = []  # each stage of this frame, and when it ended
        self.compiler = None if cached else Compiler(*parts)
        if cached:
            self._start_tracking()

    def status(self) -> bytes:
        message = self.metrics.message
        swarm = swarm_state(self._radio, self._settings, message["teammates"]) if self._radio else None
        recording = self._recorder.state if self._recorder else None
        state = snapshot(self.intake, self._settings, message["warnings"], recording, swarm)
        return state.model_dump_json().encode()

    async def track(self) -> None:
        intake, freshness = self.intake, self._freshness
        while True:
            if self.compiler and not self.compiler.is_alive():
                self._start_tracking()
                gc.freeze()
            intake.turn()
            if self._radio:
                self._radio.receive(hurried=True)
            now_ns = time.monotonic_ns()
            job = freshness.next(now_ns, intake.assembler.due_ns, intake.link.streaming(now_ns * 1e-9))
            if isinstance(job, Sweep):
                self._track_frame(job)
            elif job is Idle.NO_DATA:
                self._step.forget_old_poses(now_ns)
                self._publish(None, now_ns)
            if self._radio and job is not Idle.WAIT:
                self._radio.receive()
            # Signals and scrapes get their turn here, even if a frame is always waiting.
            rest_s = (min(intake.wake_ns, freshness.wake_ns) - time.monotonic_ns()) * 1e-9
            await asyncio.sleep(max(rest_s, SHORTEST_SLEEP_S) if rest_s > 0 else 0)

    def _start_tracking(self) -> None:
        self._feeds.follow(self._step.tracker)
        self.intake.assembler.use_kernels()
        self.compiler, self.intake.busy_s = None, 0.0

    def _on_sweep(self, sweep: Sweep) -> None:
        if self.compiler:
            self.intake.counters.dropped["backlog"] += sweep.packets
        else:
            self._freshness.put(sweep, time.monotonic_ns())

    def _on_batch(self, batch: Datagrams) -> None:
        if self._recorder and len(batch) and (receiver := self.intake.link.receiver):
            self._recorder.add(Packets(batch, receiver.sensor_address, receiver.host_address))
        if self._pose_feed and (poses := self._pose_feed.receive(self.intake.counters)):
            of_sensor = self._settings.pose.frame == "sensor"
            self._poses.extend(body_poses(poses, self._settings.mount) if of_sensor else poses)
            if self._recorder:  # as they came, since the settings are recorded too
                self._recorder.add(Poses(poses, self._open_frame_ns))
        self._open_frame_ns = self.intake.assembler.due_ns - OPEN_FRAME_MARGIN_NS

    def _track_frame(self, sweep: Sweep) -> None:
        self._laps, before = [("", time.perf_counter())], self.metrics.message
        whole = replace(sweep, frame=self._spared_imu.hand_to(sweep.frame))
        self._step.track(whole, self._lap, partial(self._publish_frame, sweep))
        self.metrics.observe_stage("receive", self.intake.busy_s)
        for (_, started), (stage, ended) in pairwise(self._laps):
            self.metrics.observe_stage(stage, ended - started)
        self.intake.busy_s = 0.0
        if (message := self.metrics.message) is not before:
            self._feeds.offer(sweep, self.intake.monitor.mask, message["time_ns"])

    def _publish_frame(self, sweep: Sweep, estimate: Estimate) -> None:
        if not self._freshness.may_publish(sweep, time.monotonic_ns()):
            return
        self._publish(estimate, sweep.host_ns)
        self.metrics.latency.observe((time.monotonic_ns() - sweep.last_arrival_ns) * 1e-9)
        self._lap("publish")

    def _publish(self, estimate: Estimate | None, instant_ns: int) -> None:
        now_ns = time.monotonic_ns()
        obstacle = _COMPILING if self.compiler else self.intake.link.obstacle(now_ns * 1e-9)
        overloaded = estimate is None and self._freshness.behind(now_ns)
        trouble = obstacle.code if obstacle else "overload" if overloaded else None
        wall_ns = instant_ns + time.time_ns() - time.monotonic_ns()
        message = self._step.message(estimate, wall_ns, instant_ns, trouble)
        self._publisher.send(msgpack.packb(message))
        if self._radio:
            self._radio.send()
        if self._recorder:
            self._recorder.add(Published(message, self._roster.taken if self._roster else ()))
        self.metrics.observe_message(message)
        self.reporter.report(message, obstacle, estimate.reasons if estimate else {})
        self._feeds.tend()

    def _on_drop(self, sweep: Sweep) -> None:
        self.intake.counters.dropped["backlog"] += sweep.packets
        self._spared_imu.keep(sweep.frame)

    def _on_behind(self) -> None:
        self.intake.monitor.raise_warning("overload", self.intake.assembler.clock.newest_ns * 1e-9)

    def _lap(self, stage: str) -> None:
        self._laps.append((stage, time.perf_counter()))


async def serve(settings: Settings) -> None:
    """Until SIGTERM or SIGINT."""
    async with AsyncExitStack() as stack:
        service = Service(settings, stack.enter_context(ExitStack()))
        if settings.metrics.listen:
            pages = Pages({"/metrics": service.metrics.render, "/status": service.status})
            stack.callback(asyncio.create_task(pages.serve(settings.metrics.listen)).cancel)
            with suppress(TimeoutError):
                await asyncio.wait_for(pages.tried.wait(), METRICS_PATIENCE_S)
        log.info("publishing on %s", settings.publish.endpoint)
        gc.freeze()  # or each full collection would walk every imported module, for tens of milliseconds
        tracking = asyncio.create_task(service.track())
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, tracking.cancel)
        service.systemd.send("READY", "1")
        with suppress(asyncio.CancelledError):
            await tracking
        service.systemd.send("STOPPING", "1")
        log.info("stopped after %s", service.intake.counters.summary())
    if service.compiler:
        service.compiler.abandon()
