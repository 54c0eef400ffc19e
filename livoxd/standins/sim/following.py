"""A scene's sensor, cast just in time, on an observer that goes where live poses say."""

import itertools
import logging
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim.lidar import START_NS, UPTIME_NS, Lidar
from livoxd.standins.sim.motion import SHAKE_RAD
from livoxd.standins.sim.pursuit import Pursuit
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.stage import Stage
from protocol import packets
from protocol.points import PACKET_INTERVAL_NS

log = logging.getLogger(__name__)

BATCH_PACKETS = 42  # 20 ms, which is how far the route must look ahead
LAP_PACKETS = 125  # 60 ms, which is whole steps of the IMU and of the route
LATEST_S = 0.1  # later packets would make the poses seem mistimed
WAITING_LOGS = 30  # enough for a first fit


class Following:
    def __init__(
        self, scene: Scene, seed: int, receive: Callable[[], PoseLog | None], clock: Callable[[], float]
    ) -> None:
        """`receive` gives the poses that have come, timed by the `clock`, in the scene's world."""
        stage, self._receive, self._clock = Stage(scene, seed), receive, clock
        body, first = stage.observers[0], np.zeros(1)
        start = np.append(body.route.states(first)[0, 0], body.route.attitudes(first).as_quat())
        Lidar(stage).send(0, BATCH_PACKETS)  # loads the kernels, which would make the first packets late
        body.route = self._route = Pursuit(start, SHAKE_RAD * scene.observer.flies)
        self._lidar = Lidar(stage)
        self._lap_packets = LAP_PACKETS * -int(-scene.seconds * 1e9 // (LAP_PACKETS * PACKET_INTERVAL_NS))
        self._waiting: deque[PoseLog] = deque(maxlen=WAITING_LOGS)
        self._heard: bool | None = None

    def listen(self) -> None:
        """Call it until the tape starts, so that poses do not pile up."""
        self._waiting.extend(filter(None, [self._receive()]))

    def tape(self, started_s: float, loop: bool) -> Iterator[Datagrams]:
        """Timed from zero, which is `started_s` on the clock. Ask for each batch when due."""
        afresh = True
        for lap in itertools.count() if loop else range(1):
            lap_ns = lap * self._lap_packets * PACKET_INTERVAL_NS
            for first in range(0, self._lap_packets, BATCH_PACKETS):
                zero_s, time = started_s + lap_ns * 1e-9, first * PACKET_INTERVAL_NS * 1e-9
                if self._clock() > zero_s + time + LATEST_S:
                    if not afresh:
                        log.warning("this computer is too busy to cast the scene, so packets are left out")
                    afresh = True
                    continue
                self._hear(zero_s)
                self._follow(time, afresh)
                afresh = False
                batch = self._lidar.send(first, min(first + BATCH_PACKETS, self._lap_packets))
                packets.headers(batch.rows)["time_ns"] += lap_ns - UPTIME_NS
                packets.seal(batch.rows)  # the checksum covers the time
                yield Datagrams(batch.rows, batch.lengths, batch.arrival_ns + lap_ns - START_NS)
            self._route.rewind(self._lap_packets * PACKET_INTERVAL_NS * 1e-9)

    def _hear(self, zero_s: float) -> None:
        self.listen()
        while self._waiting:
            poses = self._waiting.popleft()
            self._route.hear(poses.time_ns * 1e-9 - zero_s, poses.values)

    def _follow(self, time: float, afresh: bool) -> None:
        jumped, heard = self._route.jump(time, always=afresh), self._route.hears(time)
        if jumped and not afresh:
            log.info("the poses are far from the observer, so it jumps to them")
        if heard != self._heard:
            log.info("following the poses" if heard else "no poses come, so the observer rests")
        self._heard = heard
