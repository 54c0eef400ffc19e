"""Log lines for a terminal or for the journal, at a bounded rate."""

import logging
import os
import sys
from dataclasses import dataclass

from livoxd.text.problems import printable

BURST = 10  # lines from one place in the code...
WINDOW_S = 60.0  # ...in this time
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


@dataclass
class _Window:
    start: float
    lines: int = 0


class RateLimit(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if getattr(record, "paced", False):  # its writer bounds the rate, and needs the latest line shown
            return True
        place = record.pathname, record.lineno
        window = self._windows.setdefault(place, _Window(record.created))
        if not 0 <= record.created - window.start < WINDOW_S:
            if window.lines > BURST:
                record.msg = f"{record.msg} [{window.lines - BURST} lines like this were left out]"
            window = self._windows[place] = _Window(record.created)
        window.lines += 1
        return window.lines <= BURST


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
    handler.addFilter(RateLimit())
    logger = logging.getLogger("livoxd")
    logger.handlers = [handler]
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
