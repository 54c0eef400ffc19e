"""The bridge between stand-in autopilots and a stand-in service, on a virtual clock."""

import time
from dataclasses import replace

import numpy as np

from livoxd.client import State, Track, World
from livoxd.flight.mavlink.bridge import Bridge
from livoxd.flight.mavlink.outputs import Options
from livoxd.flight.mavlink.wire import Parser
from livoxd.pipeline.scan import Scan
from protocol.mask import ViewMask

STEP_S = 0.01


class Bench:
    """`aircraft` maps track ids to places: ahead of the first autopilot, to its left, and above it."""

    def __init__(self, *autopilots, send=(), rate_hz=10, own_system=200, **options):
        self.autopilots, self.now, self.rate_hz = list(autopilots), 1000.0, rate_hz
        self.aircraft, self.cloud = {3: (8, 3, 3)}, np.empty((3, 0), np.float32)
        self.changes = {}  # to each state
        self.latency_s = 0.0  # from a frame's end to its state
        self.sent, self.poses, self.said = [], [], []
        self.bridge = Bridge(Options(frozenset(send), own_system, **options), self.sent.append)
        self._parser, self._delivered, self._steps = Parser(), 0, 0

    @property
    def status(self):
        return self.said[-1]

    def run(self, seconds):
        """Gives the time at which it began."""
        began = self.now
        for _ in range(round(seconds / STEP_S)):
            self.now, self._steps = self.now + STEP_S, self._steps + 1
            now_ns = round(self.now * 1e9)
            self.bridge.tick(now_ns)
            if self._steps % round(1 / self.rate_hz / STEP_S) == 0:
                self._frame(now_ns)
            data, self._delivered = b"".join(self.sent[self._delivered :]), len(self.sent)
            for autopilot in self.autopilots:
                for message in self._parser.feed(b"".join(autopilot.step(self.now, data))):
                    if pose := self.bridge.on_message(message, now_ns):
                        self.poses.append(pose)
            if (text := self.bridge.status(now_ns).text) not in self.said[-1:]:
                self.said.append(text)
        return began

    def poses_since(self, seconds):
        return [pose for pose in self.poses if pose.monotonic_ns * 1e-9 > seconds]

    def _frame(self, now_ns):
        pose = self.poses[-1] if self.poses and now_ns - self.poses[-1].monotonic_ns < 3e8 else None
        tracks = tuple(self._track(id, place, pose, now_ns) for id, place in self.aircraft.items())
        held_ns = time.monotonic_ns() - round(self.latency_s * 1e9)
        state = State(
            *("run", self._steps, now_ns, now_ns, "ok", (), "pose" if pose else "imu"),
            *(tracks[0] if tracks else None, tracks, False, held_ns, 20, (0, 0, 0, 1)),
        )
        self.bridge.on_state(replace(state, **self.changes), now_ns)
        ago, still = np.zeros(self.cloud.shape[1], np.float32), np.zeros((3, 4))
        scan = Scan(now_ns, self.cloud, ago, 1 / self.rate_hz, np.eye(3, 4), still, 0.8, ViewMask())
        self.bridge.on_scan(scan, now_ns)

    def _track(self, id, place, pose, now_ns):
        world = None
        if pose:  # which faces east, so that its axes are the world's
            moved = 0, 2 * (now_ns - pose.monotonic_ns) * 1e-9, 0
            world = World(tuple(np.add(pose.position, place) + moved), (0, 2, 0))
        covariance = tuple(np.eye(6).ravel() * 0.04)
        return Track(id, "tracking", now_ns, place, (0, 0, 0), (0, 0, 0), covariance, 5, 0, 4, world)
