"""Tells the log and systemd how the service is doing."""

import logging
from collections.abc import Mapping

from livoxd.flight.service.link import Obstacle
from livoxd.flight.service.systemd import Notifier
from livoxd.pipeline.messages import Message
from livoxd.pipeline.warnings import in_words

log = logging.getLogger(__name__)

_ROUTINE = {"starting", "compiling", "sensor_starting"}


class Reporter:
    def __init__(self, systemd: Notifier) -> None:
        self._systemd = systemd
        self.status_line = ""

    def report(self, message: Message, obstacle: Obstacle | None, details: Mapping[str, str]) -> None:
        """Call for each message. Only the tracker's loop makes them, so this also shows that it turns."""
        self._systemd.feed_watchdog()
        advice = {**details, **dict([obstacle] if obstacle else [])}
        reasons = [f"{code}: {advice.get(code) or in_words(code)}" for code in message["warnings"]]
        line = f"{message['status']} ({'; '.join(reasons) or 'own motion: ' + message['ego']})"
        if line != self.status_line:
            self.status_line = line
            self._systemd.send("STATUS", line)
            log.log(logging.INFO if _ROUTINE.issuperset(message["warnings"]) else logging.WARNING, "%s", line)
