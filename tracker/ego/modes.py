"""The modes of own motion, and what leads from one to another. In each, every sweep is registered.

STILL     On a tripod or on the ground, where an estimate could add only noise. The state is held exactly
          still, and what the IMU reads is its bias and gravity. The first mode, until anything shows motion.
STARTING  Finding the first velocity. It is taken to be unknown, and the pose gives no more than a first
          guess: a wrong one would smear the map, which is all that can speak against it.
RUNNING   The scenery corrects the prediction in the directions that it observes, and the pose in the rest.
LOST      The sweep does not match the map, so the inputs alone carry the state, and the map is left as it is.
"""

from enum import Enum, auto


class Mode(Enum):
    STILL = auto()
    STARTING = auto()
    RUNNING = auto()
    LOST = auto()


class Event(Enum):
    MOVED = auto()  # the IMU feels it, a pose has come, or two registrations in a row show it
    STOPPED = auto()  # nothing has shown motion for a while
    MATCHED = auto()  # a sweep has matched the map
    MISSED = auto()  # or has not
    NEW_MAP = auto()  # the map is given up: after a gap, when lost, or when a better velocity has been found
    TIMED_OUT = auto()


TIMEOUTS_S = {Mode.STARTING: 0.75, Mode.LOST: 0.25}  # being lost for longer leads to a new map
TRANSITIONS = {  # any other event leaves the mode as it is
    (Mode.STILL, Event.MOVED): Mode.STARTING,
    (Mode.STILL, Event.NEW_MAP): Mode.STARTING,
    (Mode.STARTING, Event.TIMED_OUT): Mode.RUNNING,
    (Mode.STARTING, Event.MISSED): Mode.LOST,
    (Mode.STARTING, Event.NEW_MAP): Mode.STARTING,
    (Mode.RUNNING, Event.STOPPED): Mode.STILL,
    (Mode.RUNNING, Event.MISSED): Mode.LOST,
    (Mode.RUNNING, Event.NEW_MAP): Mode.STARTING,
    (Mode.LOST, Event.MATCHED): Mode.RUNNING,
    (Mode.LOST, Event.NEW_MAP): Mode.STARTING,
}


class Modes:
    def __init__(self) -> None:
        self.current, self.seconds = Mode.STILL, 0.0

    @property
    def timed_out(self) -> bool:
        return self.current in TIMEOUTS_S and self.seconds > TIMEOUTS_S[self.current]

    def on(self, event: Event) -> bool:
        """Gives whether a mode has begun."""
        if following := TRANSITIONS.get((self.current, event)):
            self.current, self.seconds = following, 0.0
        return following is not None
