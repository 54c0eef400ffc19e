"""Decides between a state, a dropped frame and `no_data`, without sockets or clocks.

The caller hands each frame to `put`, and does what `next` says. A frame's age counts from its end. The rules:

1. A packet that has waited for OLDEST_PACKET_NS is dropped before it gets into a frame.
2. Frames are tracked oldest first. One is dropped instead if it is STALE_NS old, or if a newer one waits
   and, going by what the last frames cost, it would be CATCH_UP_NS old once tracked.
3. A frame's state is published unless it has become STALE_NS old, or a later message has overtaken it.
4. `no_data` is due GRACE_NS after the next frame was, at most SILENT_NS after the last one, and from then
   on once a period. It gives way to a frame that waits, or that ends within CLOSING_NS.
5. If nothing has been published for a period and STALE_NS, `no_data` goes before any frame.
6. For BEHIND_NS after a frame was lost by rule 2 or 3, the host is to blame for silence, and not the sensor.
   What was left of a frame when the stream stopped does not count.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto

from livoxd.pipeline.assembler import Sweep

OLDEST_PACKET_NS = 300_000_000  # it could only give stale state
STALE_NS = 250_000_000  # older state is no longer worth acting on
CATCH_UP_NS = 220_000_000  # leaves room for a frame that costs more than the last
GRACE_NS = 150_000_000  # rides out a short pause of the host or the link
SILENT_NS = 270_000_000  # so that a subscriber hears of silence within 0.3 s
CLOSING_NS = 5_000_000  # a frame's last packet comes this soon after its end
BEHIND_NS = 1_000_000_000
QUEUED_FRAMES = 8


class Idle(Enum):
    NO_DATA = auto()  # publish that now
    WAIT = auto()  # until `wake_ns`, or until more packets have come


class Freshness:
    def __init__(
        self, period_ns: int, on_drop: Callable[[Sweep], None], on_behind: Callable[[], None]
    ) -> None:
        self._period_ns, self._on_drop, self._on_behind = period_ns, on_drop, on_behind
        self._waiting: deque[Sweep] = deque()
        self._costs_ns = deque([0], maxlen=2)  # the lesser counts, since one pause says nothing of the next
        self._taken_ns = 0  # when the frame that is being tracked left the queue
        self._published_ns: int | None = None  # the instant of the latest message
        self._no_data_due_ns = self._closed_ns = 0
        self._stopped_ns = 0  # when the stream was last known to have stopped
        self._behind_until_ns = 0

    @property
    def wake_ns(self) -> int:
        """The latest time at which to call `next` again."""
        return 0 if self._waiting else max(self._no_data_due_ns, self._closed_ns)

    def behind(self, now_ns: int) -> bool:
        return now_ns < self._behind_until_ns

    def put(self, sweep: Sweep, now_ns: int) -> None:
        if len(self._waiting) == QUEUED_FRAMES:
            self._drop(self._waiting.popleft(), now_ns)
        self._waiting.append(sweep)

    def next(self, now_ns: int, frame_due_ns: int, streaming: bool) -> Sweep | Idle:
        """A frame to track, after which the caller asks `may_publish`, or else what to do."""
        self._closed_ns = 0
        if self._published_ns is None:
            self._no_data_due_ns = now_ns
            return self._no_data(now_ns, streaming)
        if now_ns - self._published_ns > self._period_ns + STALE_NS:
            return self._no_data(now_ns, streaming)
        while self._waiting:
            sweep = self._waiting.popleft()
            if now_ns - sweep.host_ns < (CATCH_UP_NS - min(self._costs_ns) if self._waiting else STALE_NS):
                self._taken_ns = now_ns
                return sweep
            self._drop(sweep, now_ns)
        if now_ns < self._no_data_due_ns:
            return Idle.WAIT
        if abs(frame_due_ns - now_ns) < CLOSING_NS:
            self._closed_ns = frame_due_ns + CLOSING_NS
            return Idle.WAIT
        return self._no_data(now_ns, streaming)

    def may_publish(self, sweep: Sweep, now_ns: int) -> bool:
        """Call as soon as the frame's state is ready. If it may, it is taken to have been published."""
        self._costs_ns.append(now_ns - self._taken_ns)
        if sweep.host_ns <= max(self._published_ns or 0, now_ns - STALE_NS):
            self._fall_behind(sweep, now_ns)
            return False
        self._published_ns = sweep.host_ns
        self._no_data_due_ns = sweep.host_ns + min(self._period_ns + GRACE_NS, SILENT_NS)
        return True

    def _no_data(self, now_ns: int, streaming: bool) -> Idle:
        self._published_ns = now_ns
        # One that is a little late keeps to the beat, and one that is very late starts a new one.
        self._no_data_due_ns = max(self._no_data_due_ns, now_ns - self._period_ns // 2) + self._period_ns
        if not streaming:
            self._stopped_ns = now_ns
        return Idle.NO_DATA

    def _drop(self, sweep: Sweep, now_ns: int) -> None:
        self._on_drop(sweep)
        self._fall_behind(sweep, now_ns)

    def _fall_behind(self, sweep: Sweep, now_ns: int) -> None:
        if sweep.last_arrival_ns > self._stopped_ns:
            self._behind_until_ns = now_ns + BEHIND_NS
            self._on_behind()
