"""The bounded queue in front of the tracker. It sheds what is too old, so the service never falls behind."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from livoxd.pipeline.assembler import Sweep
from tracker import ImuSamples

QUEUED_FRAMES = 8
SPARED_FRAMES = 25
CATCH_UP_NS = 220_000_000  # a frame that would be this old once tracked gives way to a newer one
STALE_NS = 250_000_000  # from a frame's end; later, its state is no longer worth acting on


class Backlog:
    def __init__(self, on_shed: Callable[[Sweep], None]) -> None:
        self._on_shed = on_shed
        self._sweeps: asyncio.Queue[Sweep] = asyncio.Queue(QUEUED_FRAMES)
        self._spared_imu: deque[ImuSamples] = deque(maxlen=SPARED_FRAMES)
        self._costs_ns = deque([0], maxlen=2)  # the lesser counts, since one pause says nothing of the next

    def note_cost(self, cost_ns: int) -> None:
        """How long a frame took, from leaving the queue until its state was ready."""
        self._costs_ns.append(cost_ns)

    def put(self, sweep: Sweep) -> None:
        if self._sweeps.full():
            self._shed(self._sweeps.get_nowait())
        self._sweeps.put_nowait(sweep)

    async def get(self, deadline_ns: int) -> Sweep | None:
        """The oldest frame that is still worth tracking, or None at the deadline."""
        with suppress(TimeoutError):
            async with asyncio.timeout((deadline_ns - time.monotonic_ns()) * 1e-9):
                while True:
                    sweep = await self._sweeps.get()
                    oldest_ns = STALE_NS if self._sweeps.empty() else CATCH_UP_NS - min(self._costs_ns)
                    if time.monotonic_ns() - sweep.host_ns < oldest_ns:
                        return self._with_spared_imu(sweep)
                    self._shed(sweep)
        return None

    def _shed(self, sweep: Sweep) -> None:
        if sweep.frame.imu:  # the observer's turn is still needed
            self._spared_imu.append(sweep.frame.imu)
        self._on_shed(sweep)

    def _with_spared_imu(self, sweep: Sweep) -> Sweep:
        if not self._spared_imu:
            return sweep
        parts = [*self._spared_imu, *filter(None, [sweep.frame.imu])]
        self._spared_imu.clear()
        imu = ImuSamples(*map(np.concatenate, zip(*parts, strict=True)))
        return replace(sweep, frame=replace(sweep.frame, imu=imu))
