"""The host's side of the conversation with one sensor, without sockets or clocks.

The rules:

- The caller sends whatever `poll` returns, hands every frame from the sensor to `receive`, and
  calls `saw_points` while points arrive.
- One request is open at a time. It is not repeated: the stage says what to ask next.
- If a serial is given, nothing is written until the sensor has shown that serial.
- No stage is final. A sensor that falls silent or loses its settings is set up again.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from ipaddress import IPv4Address

from protocol import commands, keys
from protocol.commands import Result
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key, Values, WorkState
from protocol.mask import MASK_KEYS
from protocol.packets import DataType

RETRY_S = 0.5  # a sensor answers in milliseconds; this also bounds the time to recover
CHECK_S = 1.0  # between status queries while all is well
LONGEST_RETRY_S = 30.0  # for a unit that streams but answers nothing
POINTS_SILENT_S = 0.5
MISSES_TO_LOSE = 3
REDIRECT_HOLD_S = 3.0  # so that two hosts cannot snatch the stream back and forth many times a second


class Stage(StrEnum):
    CONTACTING = "contacting"
    WRONG_SERIAL = "wrong_serial"
    CONFIGURING = "configuring"
    CONFIGURED = "configured"
    REDIRECTED = "redirected"


class Event(Enum):
    IDENTIFIED = auto()
    OTHER_SERIAL = auto()
    ACCEPTED = auto()
    SETTINGS_LOST = auto()
    SETTINGS_TAKEN = auto()
    SILENCE = auto()


_ALWAYS = {Event.SILENCE: Stage.CONTACTING, Event.OTHER_SERIAL: Stage.WRONG_SERIAL}
TRANSITIONS: dict[Stage, dict[Event, Stage]] = {
    Stage.CONTACTING: _ALWAYS | {Event.IDENTIFIED: Stage.CONFIGURING, Event.ACCEPTED: Stage.CONFIGURED},
    Stage.WRONG_SERIAL: _ALWAYS | {Event.IDENTIFIED: Stage.CONFIGURING},
    Stage.CONFIGURING: _ALWAYS | {Event.ACCEPTED: Stage.CONFIGURED},
    Stage.CONFIGURED: _ALWAYS
    | {Event.SETTINGS_LOST: Stage.CONFIGURING, Event.SETTINGS_TAKEN: Stage.REDIRECTED},
    Stage.REDIRECTED: _ALWAYS | {Event.ACCEPTED: Stage.CONFIGURED},
}
_FIRST_REQUEST_AFTER_S = {
    Stage.CONTACTING: 0.0,
    Stage.WRONG_SERIAL: CHECK_S,
    Stage.CONFIGURING: 0.0,
    Stage.CONFIGURED: 0.0,
    Stage.REDIRECTED: REDIRECT_HOLD_S,
}

_BASIC_KEYS = (Key.SERIAL, Key.WORK_STATE, Key.POINTS_DESTINATION)
STATUS_KEYS = (
    *_BASIC_KEYS,
    Key.IMU_DESTINATION,
    Key.WORK_MODE,
    Key.IMU_ENABLED,
    Key.PRODUCT,
    Key.FIRMWARE,
    Key.TEMPERATURE,
    Key.POWER_UPS,
    Key.SYNC_TYPE,
    Key.HEALTH_CODES,
)
# A sensor refuses a whole query for one key that it lacks, and does not say which. So ask for less in turn.
_QUERIES = ((*STATUS_KEYS, *MASK_KEYS), STATUS_KEYS, (*_BASIC_KEYS, *MASK_KEYS), _BASIC_KEYS)
_OPTIONAL_KEYS = (Key.STATUS_DESTINATION, Key.IMU_DESTINATION, Key.POINT_TYPE, Key.IMU_ENABLED)


def stream_settings(status: Destination, points: Destination, imu: Destination) -> Values:
    """What to write to a sensor to start its streams."""
    return {
        Key.STATUS_DESTINATION: status,
        Key.POINTS_DESTINATION: points,
        Key.IMU_DESTINATION: imu,
        Key.POINT_TYPE: DataType.MILLIMETRES,
        Key.IMU_ENABLED: 1,
        Key.WORK_MODE: WorkState.SAMPLING,
    }


@dataclass(frozen=True)
class Refusal:
    result: int
    key: int

    def __str__(self) -> str:
        return f"{commands.name_of(Key, self.key)}: {commands.name_of(Result, self.result)}"


class Connection:
    def __init__(self, settings: Values, serial: str | None = None) -> None:
        self.stage = Stage.CONTACTING
        self.status: Values = {}  # the newest value of each key that the sensor has reported
        self.refusal: Refusal | None = None
        self.unanswered = 0
        self._settings = dict(settings)
        self._serial = serial
        self._query = 0  # which of _QUERIES
        self._open: CommandFrame | None = None
        self._seq = 0
        self._due = self._points_seen = float("-inf")

    def saw_points(self, now: float) -> None:
        if self.unanswered and now - self._points_seen > POINTS_SILENT_S:
            self._due = min(self._due, now + RETRY_S)
        self._points_seen = now

    def poll(self, now: float) -> bytes | None:
        """The request to send now, if one is due."""
        streaming = now - self._points_seen < POINTS_SILENT_S
        if not streaming and self.stage is not Stage.REDIRECTED:
            self._due = min(self._due, now + RETRY_S)
        if now < self._due:
            return None
        if self._open:
            self.unanswered += 1
            if self.unanswered == MISSES_TO_LOSE:
                self.status = {}
                self._on(Event.SILENCE, now)
        backoff = min(RETRY_S * 2 ** min(self.unanswered, 16), LONGEST_RETRY_S)
        self._due = now + (max(backoff, CHECK_S) if streaming else RETRY_S)
        self._seq = (self._seq + 1) & 0xFFFFFFFF
        self._open = self._next_request()
        return self._open.encode()

    def receive(self, frame: CommandFrame, now: float) -> None:
        """Raises ProtocolError for a malformed payload, and is then as it was."""
        if frame.command == Command.PUSH:
            self._on_status(keys.decode_values(commands.decode_key_list(frame.payload)), now, asked=False)
        elif self._open and frame.is_reply and (frame.command, frame.seq) == (self._open.command, self._seq):
            if frame.command == Command.SET:
                self._on_set_reply(Refusal(*commands.decode_set_reply(frame.payload)), now)
            else:
                self._on_query_reply(*commands.decode_query_reply(frame.payload), now)
            self._open, self.unanswered = None, 0
            self._due = min(self._due, now + (REDIRECT_HOLD_S if self.stage is Stage.REDIRECTED else CHECK_S))

    def _next_request(self) -> CommandFrame:
        # A unit may ignore queries and still obey, so with no serial to check, try both in turn.
        blind = self.stage is Stage.CONTACTING and self._serial is None and self.unanswered % 2 == 1
        if blind or self.stage in (Stage.CONFIGURING, Stage.REDIRECTED):
            payload = commands.encode_key_list(keys.encode_values(self._settings))
            return CommandFrame(Command.SET, self._seq, payload)
        return CommandFrame(Command.QUERY, self._seq, commands.encode_query(_QUERIES[self._query]))

    def _on_set_reply(self, reply: Refusal, now: float) -> None:
        if reply.result in (Result.SUCCESS, Result.TAKES_A_REBOOT):
            self.refusal = None
            self._on(Event.ACCEPTED, now)
        elif reply.result == Result.NOT_SUPPORTED and reply.key in set(_OPTIONAL_KEYS) & set(self._settings):
            del self._settings[Key(reply.key)]
            self._due = now
        else:
            self.refusal = reply

    def _on_query_reply(self, result: int, entries: dict[int, bytes], now: float) -> None:
        if result == Result.NOT_SUPPORTED and self._query < len(_QUERIES) - 1:
            self._query, self._due = self._query + 1, now
        self._on_status(keys.decode_values(entries), now, asked=True)

    def _on_status(self, values: Values, now: float, asked: bool) -> None:
        restarted = self.status.get(Key.POWER_UPS) != values.get(Key.POWER_UPS) or self.unanswered > 0
        self.status = self.status | values
        if self._serial is None or values.get(Key.SERIAL) == self._serial:
            if asked:
                self._on(Event.IDENTIFIED, now)
        elif Key.SERIAL in values:
            self._on(Event.OTHER_SERIAL, now)
        changed = [values[key] for key, ours in self._settings.items() if not _agree(values.get(key), ours)]
        # A push may have left the sensor before our settings reached it, so only a reply counts.
        if changed and asked:
            taken = not restarted and any(map(_is_a_host, changed))
            self._on(Event.SETTINGS_TAKEN if taken else Event.SETTINGS_LOST, now)

    def _on(self, event: Event, now: float) -> None:
        stage = TRANSITIONS[self.stage].get(event, self.stage)
        if stage is not self.stage:
            self.stage = stage
            self._due = now + _FIRST_REQUEST_AFTER_S[stage]


def _agree(reported: object, ours: object) -> bool:
    if isinstance(reported, Destination) and isinstance(ours, Destination):
        return (reported.address, reported.port) == (ours.address, ours.port)
    return reported is None or reported == ours


def _is_a_host(value: object) -> bool:
    if not isinstance(value, Destination):
        return False
    address = IPv4Address(value.address)
    return not (address.is_unspecified or address.is_reserved)
