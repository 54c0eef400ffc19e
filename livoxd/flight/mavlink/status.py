"""Keeps the log's last line true to the bridge's present state."""

import logging
from collections import deque
from typing import NamedTuple

log = logging.getLogger(__name__)

BRISK_NS, SLOW_NS = 250_000_000, 3 * 10**9  # between lines: usually, and after a burst of them
BURST, BURST_NS = 20, 60 * 10**9


class Status(NamedTuple):
    working: bool
    text: str


class StatusLog:
    """A state that flickers is looked at less often, but its latest change is never left out."""

    def __init__(self) -> None:
        self._said: Status | None = None
        self._said_ns: deque[int] = deque(maxlen=BURST)
        self._due_ns = 0

    def due(self, now_ns: int) -> bool:
        return now_ns >= self._due_ns

    def report(self, status: Status, now_ns: int) -> None:
        self._due_ns = now_ns + BRISK_NS
        if status == self._said:
            return
        self._said = status
        self._said_ns.append(now_ns)
        log.log(logging.INFO if status.working else logging.WARNING, "%s", status.text, extra={"paced": True})
        if len(self._said_ns) == BURST and now_ns - self._said_ns[0] < BURST_NS:
            self._due_ns = now_ns + SLOW_NS
