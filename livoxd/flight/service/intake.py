"""From the link to frames: drains it in time, and drops what has waited too long."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from livoxd.common.datagrams import Datagrams
from livoxd.flight.service.freshness import OLDEST_PACKET_NS
from livoxd.flight.service.link import Link
from livoxd.flight.service.receiver import BUFFER_BYTES_A_SECOND
from livoxd.pipeline.assembler import Assembler, Sweep
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.monitor import Monitor
from livoxd.settings.models import Settings
from protocol.connection import Stage
from protocol.frames import CommandFrame
from tracker.data import Floats

IDLE_SLEEP_S, LONGEST_SLEEP_S = 0.05, 0.11
SHORTEST_SLEEP_S = 0.001  # the event loop's resolution
BUFFER_SHARE = 0.25  # of the socket's buffer may fill between drains; the rest is for stalls
_NO_FORCES = np.empty((0, 3))


class Intake:
    def __init__(
        self, settings: Settings, on_sweep: Callable[[Sweep], None], on_batch: Callable[[Datagrams], None]
    ) -> None:
        self._on_sweep, self._on_batch = on_sweep, on_batch
        self.busy_s, self.turned_ns = 0.0, time.monotonic_ns()
        self.wake_ns = self.turned_ns  # when to turn next
        self.recent_forces: deque[Floats] = deque(maxlen=round(settings.frame.rate_hz))
        self.counters = Counters()
        self.monitor = Monitor()
        self.link = Link(settings.sensor, self.counters)
        self.assembler = Assembler(settings.frame.period_ns, self.counters, self._on_command)

    def turn(self) -> bool:
        """Takes in what has come. True if more is waiting."""
        started_ns, link = time.monotonic_ns(), self.link
        batch, more = link.drain()
        if len(batch):
            batch = self._usable(batch, started_ns)
            for sweep in self.assembler.feed(batch):
                self.recent_forces.append(sweep.frame.imu.acceleration if sweep.frame.imu else _NO_FORCES)
                self._on_sweep(sweep)
        link.tend(started_ns * 1e-9)
        if link.connection and not link.connection.status and not link.streaming(started_ns * 1e-9):
            self.monitor.forget_status()
        self._on_batch(batch)
        self.turned_ns, ended_ns = started_ns, time.monotonic_ns()
        self.wake_ns = ended_ns + round((SHORTEST_SLEEP_S if more else self._sleep_s(started_ns)) * 1e9)
        self.busy_s += (ended_ns - started_ns) * 1e-9
        return more

    def _on_command(self, frame: CommandFrame) -> None:
        self.link.on_command(frame, time.monotonic())
        self.monitor.on_command(frame)

    def _usable(self, batch: Datagrams, now_ns: int) -> Datagrams:
        if self.link.connection and self.link.connection.stage is Stage.WRONG_SERIAL:
            reason, keep = "foreign", batch.is_command()
        else:
            reason, keep = "backlog", batch.arrival_ns > now_ns - OLDEST_PACKET_NS
        dropped = len(batch) - int(np.count_nonzero(keep))
        self.counters.dropped[reason] += dropped
        return batch[keep] if dropped else batch

    def _sleep_s(self, started_ns: int) -> float:
        """Each wake costs more than the packets that it reads, so wake seldom, but just as a frame ends."""
        now = time.monotonic()
        if not (self.link.receiver and self.link.streaming(now)):
            return IDLE_SLEEP_S
        buffered_s = self.link.receiver.buffer_bytes / BUFFER_BYTES_A_SECOND
        due_s = self.assembler.due_ns * 1e-9
        if started_ns * 1e-9 < due_s + SHORTEST_SLEEP_S < now:  # it looked a little too soon
            return 0.0
        # The loop rounds a sleep, so it may wake half a step early. For a late packet it backs off.
        wait_s = due_s - now + SHORTEST_SLEEP_S / 2 if now < due_s else (now - due_s) / 2
        return min(max(wait_s, SHORTEST_SLEEP_S), LONGEST_SLEEP_S, BUFFER_SHARE * buffered_s)
