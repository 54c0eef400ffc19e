"""From the link to frames: drains it in time, and drops what has waited too long."""

import asyncio
import time
from collections.abc import Callable

from livoxd.datagrams import Datagrams
from livoxd.pipeline.assembler import Assembler, Sweep
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.monitor import Monitor
from livoxd.service.link import Link
from livoxd.service.receiver import BUFFER_BYTES_A_SECOND
from livoxd.settings.models import Settings
from protocol.connection import Stage
from protocol.frames import CommandFrame

BACKLOG_NS = 300_000_000  # older packets could only give stale state
IDLE_SLEEP_S, LONGEST_SLEEP_S = 0.05, 0.11
SHORTEST_SLEEP_S = 0.001  # the event loop's resolution
BUFFER_SHARE = 0.25  # of the socket's buffer may fill between drains; the rest is for stalls


class Intake:
    def __init__(self, settings: Settings) -> None:
        self.counters = Counters()
        self.monitor = Monitor()
        self.link = Link(settings.sensor, self.counters)
        self.assembler = Assembler(settings.frame.period_ns, self.counters, self._on_command)

    async def run(
        self, on_sweep: Callable[[Sweep], None], on_turn: Callable[[Datagrams, float], None]
    ) -> None:
        """`on_turn` gets each batch as it came, and the seconds spent on it."""
        while True:
            started_ns = time.monotonic_ns()
            batch, more = self.link.drain()
            if len(batch):
                for sweep in self.assembler.feed(self._usable(batch, started_ns)):
                    on_sweep(sweep)
            self.link.tend(started_ns * 1e-9)
            if (
                self.link.connection
                and not self.link.connection.status
                and not self.link.streaming(time.monotonic())
            ):
                self.monitor.forget_status()
            on_turn(batch, (time.monotonic_ns() - started_ns) * 1e-9)
            await asyncio.sleep(SHORTEST_SLEEP_S if more else self._sleep_s())

    def _on_command(self, frame: CommandFrame) -> None:
        self.link.on_command(frame, time.monotonic())
        self.monitor.on_command(frame)

    def _usable(self, batch: Datagrams, now_ns: int) -> Datagrams:
        if self.link.connection and self.link.connection.stage is Stage.WRONG_SERIAL:
            reason, keep = "foreign", batch.is_command()
        else:
            reason, keep = "backlog", batch.arrival_ns > now_ns - BACKLOG_NS
        if keep.all():
            return batch
        self.counters.dropped[reason] += int((~keep).sum())
        return batch[keep]

    def _sleep_s(self) -> float:
        """Each wake costs more than the packets that it reads, so wake seldom, but just as a frame ends."""
        now = time.monotonic()
        if not (self.link.receiver and self.link.streaming(now)):
            return IDLE_SLEEP_S
        buffered_s = self.link.receiver.buffer_bytes / BUFFER_BYTES_A_SECOND
        until_due_s = self.assembler.due_ns * 1e-9 - now
        wait_s = until_due_s + SHORTEST_SLEEP_S if until_due_s > 0 else -until_due_s / 2
        return min(max(wait_s, SHORTEST_SLEEP_S), LONGEST_SLEEP_S, BUFFER_SHARE * buffered_s)
