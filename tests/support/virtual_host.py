"""The real service on a clock that the test owns, so that a slow host is exactly as slow on any machine."""

import asyncio
import selectors
import time
from contextlib import ExitStack, suppress

import pytest

from livoxd.common.datagrams import Datagrams
from livoxd.flight.service.service import Service
from livoxd.pipeline.poses import PoseLog
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.simulation import START_NS


class _Clock(selectors.DefaultSelector):
    """Time passes only while the event loop waits, and by what each frame is said to cost."""

    now_ns = 0

    def select(self, timeout=None):
        self.now_ns += round((timeout or 0) * 1e9) + 1000
        return []


def serve(
    rig,
    simulation,
    lead_s=0.25,
    cost_s=lambda seconds: 0.003,
    stop_s=None,
    poses=None,
    pose_delay_s=0,
    faults=(),
    on_start=lambda service: None,
):
    """The messages, each with `at_s` from the flight's start and its `age_s` when it was sent."""
    clock, messages = _Clock(), []
    clock.now_ns = START_NS - round(lead_s * 1e9)
    spoiled = FlightFaults(faults, START_NS)
    waiting, poses = Datagrams.merged(*spoiled.batches(simulation.batches())), spoiled.poses(poses)

    def drain():
        nonlocal waiting
        count = waiting.arrival_ns.searchsorted(clock.now_ns, "right")
        come, waiting = waiting[:count], waiting[count:]
        return come, False

    def receive_poses(feed, counters):
        nonlocal poses
        if poses is None:
            return None
        count = poses.time_ns.searchsorted(clock.now_ns - round(pose_delay_s * 1e9), "right")
        come, poses = PoseLog(*(each[:count] for each in poses)), PoseLog(*(each[count:] for each in poses))
        return come if count else None

    def slow_step(frame, *rest):
        clock.now_ns += round(cost_s(frame.time) * 1e9)
        return step(frame, *rest)

    def note(message, *reasons):
        at_s, now_s = (message["monotonic_ns"] - START_NS) * 1e-9, (clock.now_ns - START_NS) * 1e-9
        messages.append(message | {"at_s": at_s, "age_s": now_s - at_s})

    async def fly():
        with suppress(TimeoutError):
            async with asyncio.timeout(lead_s + (stop_s or simulation.scene.seconds)):
                await service.track()

    overrides = [f"{key}={value}" for key, value in rig.settings.items()]
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic_ns", lambda: clock.now_ns)
        patch.setattr(time, "time_ns", lambda: clock.now_ns)
        patch.setattr(time, "monotonic", lambda: clock.now_ns * 1e-9)
        patch.setattr("livoxd.flight.service.pose_feed.PoseFeed.receive", receive_poses)
        service = Service(load_settings(overrides=overrides, environment={}), stack)
        step, link = service._step.tracker.step, service.intake.link
        link.drain, link.obstacle = drain, lambda now: None
        service._step.tracker.step, service.reporter.report = slow_step, note
        on_start(service)
        loop = asyncio.SelectorEventLoop(clock)
        stack.callback(loop.close)
        loop.run_until_complete(fly())
    return messages
