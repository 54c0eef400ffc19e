"""A drone's companion computer: the service and a client, on a simulated clock and with no sockets."""

from dataclasses import dataclass, replace
from math import inf

import msgpack

from livoxd.client import State, state_of
from livoxd.common.datagrams import Datagrams
from livoxd.flight.service.freshness import Freshness, Idle
from livoxd.flight.service.spared_imu import SparedImu
from livoxd.pipeline.assembler import Assembler, Sweep
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.kernels import load_kernels
from livoxd.pipeline.messages import MessageWriter
from livoxd.pipeline.monitor import Monitor
from livoxd.pipeline.pose_world import PoseWorld
from livoxd.pipeline.poses import PoseLog, PoseQueue
from livoxd.pipeline.step import Step
from livoxd.pipeline.swarm.link import SwarmLink
from livoxd.settings.models import Settings
from tracker import Estimate


@dataclass
class Clock:
    now_ns: int

    def __call__(self) -> int:
        return self.now_ns


class Companion:
    def __init__(
        self, settings: Settings, posed: bool, run_id: str, clock: Clock, link: SwarmLink | None
    ) -> None:
        self._clock, self._poses, self._spared_imu, monitor = clock, PoseQueue(), SparedImu(), Monitor()
        self._assembler = Assembler(settings.frame.period_ns, Counters(), monitor.on_command)
        self._freshness = Freshness(settings.frame.period_ns, self._on_drop, on_behind=lambda: None)
        pose_due_s, roster = 0 if posed else inf, link.roster if link else None
        self._step = Step(settings, monitor, self._poses, PoseWorld(), pose_due_s, live=True, roster=roster)
        load_kernels(settings.tracker.method)
        self._assembler.use_kernels()
        self._step.writer = MessageWriter(run_id)
        self.posed, self._link = posed, link
        self.outbox: list[bytes] = []  # for teammates
        self._work(streaming=False)

    def receive(self, batch: Datagrams, poses: PoseLog | None) -> State:
        """What `Client.latest` gives once all this has arrived."""
        if poses:
            self._poses.extend(poses)
        if len(batch):
            for sweep in self._assembler.feed(batch):
                self._freshness.put(sweep, self._clock())
        self._work(streaming=bool(len(batch)))
        return self._state

    def _work(self, streaming: bool) -> None:
        now_ns, freshness = self._clock(), self._freshness
        while (job := freshness.next(now_ns, self._assembler.due_ns, streaming)) is not Idle.WAIT:
            if isinstance(job, Sweep):
                whole = replace(job, frame=self._spared_imu.hand_to(job.frame))
                estimate = self._step.track(whole, lambda stage: None)
                if freshness.may_publish(job, now_ns):
                    self._publish(estimate, job.host_ns)
            else:
                self._step.forget_old_poses(now_ns)
                self._publish(None, now_ns)

    def _publish(self, estimate: Estimate | None, instant_ns: int) -> None:
        sent = msgpack.packb(self._step.message(estimate, instant_ns, instant_ns))
        self._state = replace(state_of(msgpack.unpackb(sent), instant_ns), _clock=self._clock)
        if self._link:
            self.outbox.append(self._link.datagram(self._clock()))

    def _on_drop(self, sweep: Sweep) -> None:
        self._spared_imu.keep(sweep.frame)
