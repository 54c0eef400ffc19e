"""Tells the log when the service's status changes."""

import logging

from livoxd.pipeline.messages import Message
from livoxd.pipeline.warnings import in_words
from livoxd.service.link import Obstacle

log = logging.getLogger(__name__)

_ROUTINE = {"starting", "sensor_starting"}


class Reporter:
    def __init__(self) -> None:
        self.status_line = ""

    def report(self, message: Message, obstacle: Obstacle | None) -> None:
        advice = dict([obstacle] if obstacle else [])
        reasons = [f"{code}: {advice.get(code) or in_words(code)}" for code in message["warnings"]]
        line = f"{message['status']} ({'; '.join(reasons) or 'own motion: ' + message['ego']})"
        if line != self.status_line:
            self.status_line = line
            log.log(logging.INFO if _ROUTINE.issuperset(message["warnings"]) else logging.WARNING, "%s", line)
