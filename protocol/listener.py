"""What a host knows of a sensor that another host commands: only what the sensor pushes."""

import math

from protocol import commands
from protocol.connection import Stage
from protocol.frames import CommandFrame
from protocol.keys import Key, Values

FORGET_S = 3.0  # a sensor pushes its status each second


class Listener:
    """Stands in for a `Connection`, but never has anything to send."""

    def __init__(self, serial: str | None = None) -> None:
        self.status: Values = {}
        self._serial, self._heard = serial, -math.inf

    @property
    def stage(self) -> Stage:
        wrong = self._serial and self.status.get(Key.SERIAL, self._serial) != self._serial
        return Stage.WRONG_SERIAL if wrong else Stage.CONFIGURED

    def saw_points(self, now: float) -> None:
        self._heard = now

    def poll(self, now: float) -> None:
        if now - self._heard > FORGET_S:
            self.status = {}

    def receive(self, frame: CommandFrame, now: float) -> None:
        self.status, self._heard = self.status | commands.reported_values(frame), now
