"""Log lines for a terminal or for the journal, at a bounded rate. The latest is late at worst, never lost."""

import logging
import os
import sys
import threading
from dataclasses import dataclass

from livoxd.common.problems import printable

BURST = 10  # lines from one place in the code...
WINDOW_S = 60.0  # ...in this time
HOLD_S = 8.0  # past that limit, the latest line from each place is written this much later
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


@dataclass
class _Window:
    start: float
    lines: int = 0
    left_out: int = 0


def _place(record: logging.LogRecord) -> tuple[str, int]:
    return record.pathname, record.lineno


class RateLimit(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if getattr(record, "paced", False):  # its writer bounds the rate, and needs the latest line shown
            return True
        window = self._windows.setdefault(_place(record), _Window(record.created))
        if not 0 <= record.created - window.start < WINDOW_S:
            window.start, window.lines = record.created, 0
        window.lines += 1
        window.left_out += 1
        if window.lines <= BURST:
            self.let_through(record)
        return window.lines <= BURST

    def let_through(self, record: logging.LogRecord) -> None:
        """The latest line from its place. It says how many before it were left out."""
        window = self._windows[_place(record)]
        if window.left_out > 1:
            record.msg = f"{record.msg} [{window.left_out - 1} lines like this were left out]"
        window.left_out = 0


class Log(logging.Handler):
    """Writes what the limit allows. Of the rest, it holds the latest from each place, in order."""

    def __init__(self, output: logging.Handler, hold_s: float = HOLD_S) -> None:
        super().__init__()
        self._output, self._hold_s, self._limit = output, hold_s, RateLimit()
        self._held: dict[tuple[str, int], logging.LogRecord] = {}
        self._timer: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self._held.pop(_place(record), None)
        if self._limit.filter(record):
            self.flush()  # or a fault that was held back could follow the line that ends it
            self._output.handle(record)
            return
        self._held[_place(record)] = record
        if not self._timer:
            self._timer = threading.Timer(self._hold_s, self.flush)
            self._timer.daemon = True
            self._timer.start()

    def flush(self) -> None:
        """Writes what is held. `logging` also calls this at exit."""
        assert self.lock
        with self.lock:
            if self._timer:
                self._timer.cancel()
            held, self._held, self._timer = self._held, {}, None
            for record in held.values():
                self._limit.let_through(record)
                self._output.handle(record)


class Lines(logging.Formatter):
    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def formatMessage(self, record: logging.LogRecord) -> str:
        text = printable(record.message)
        if self._journal:  # it adds the time itself, and reads the level from this prefix
            return f"<{_SYSLOG_PRIORITIES.get(record.levelno, 3)}>{text}"
        return f"{record.levelname.lower()}: {text}" if record.levelno >= logging.WARNING else text


def start_logging(debug: bool) -> None:
    stream = os.fstat(2)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Lines(os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"))
    logger = logging.getLogger("livoxd")
    logger.handlers = [Log(handler)]
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
