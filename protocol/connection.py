"""The host's side of the conversation with one sensor, without sockets or clocks.

The rules:

- The caller sends whatever `poll` returns, hands every frame from the sensor to `receive`, and
  calls `saw_points` while points arrive.
- One request is open at a time. It is not repeated: the stage says what to ask next.
- If a serial is given, nothing is written until the sensor has shown that serial.
- Settings are written in the groups that the vendor's host uses, one group a request.
- A write that fails, or is undone, is tried again after a wait that doubles each time. Queries go on
  meanwhile, and end the wait as soon as they show that the sensor has restarted.
- No stage is final. A sensor that falls silent or loses its settings is set up again.
"""

import math
from collections.abc import Container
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
LONGEST_RETRY_S = 30.0
POINTS_SILENT_S = 0.5
MISSES_TO_LOSE = 3
REDIRECT_HOLD_S = 3.0  # so that two hosts cannot snatch the stream back and forth many times a second
KEPT_S = 60.0  # settings that have held for this long are no longer being fought over


class Stage(StrEnum):
    CONTACTING = "contacting"
    WRONG_SERIAL = "wrong_serial"
    CONFIGURING = "configuring"
    CONFIGURED = "configured"
    REDIRECTED = "redirected"


class Event(Enum):
    IDENTIFIED = auto()
    OTHER_SERIAL = auto()
    PARTLY_ACCEPTED = auto()
    ACCEPTED = auto()
    SETTINGS_LOST = auto()
    SETTINGS_TAKEN = auto()
    SILENCE = auto()


_ALWAYS = {Event.SILENCE: Stage.CONTACTING, Event.OTHER_SERIAL: Stage.WRONG_SERIAL}
TRANSITIONS: dict[Stage, dict[Event, Stage]] = {
    Stage.CONTACTING: _ALWAYS
    | {
        Event.IDENTIFIED: Stage.CONFIGURING,
        Event.PARTLY_ACCEPTED: Stage.CONFIGURING,
        Event.ACCEPTED: Stage.CONFIGURED,
    },
    Stage.WRONG_SERIAL: _ALWAYS | {Event.IDENTIFIED: Stage.CONFIGURING},
    Stage.CONFIGURING: _ALWAYS | {Event.ACCEPTED: Stage.CONFIGURED, Event.SETTINGS_TAKEN: Stage.REDIRECTED},
    Stage.CONFIGURED: _ALWAYS
    | {Event.SETTINGS_LOST: Stage.CONFIGURING, Event.SETTINGS_TAKEN: Stage.REDIRECTED},
    Stage.REDIRECTED: _ALWAYS
    | {
        Event.SETTINGS_LOST: Stage.CONFIGURING,
        Event.PARTLY_ACCEPTED: Stage.CONFIGURING,
        Event.ACCEPTED: Stage.CONFIGURED,
    },
}

Group = tuple[Key, ...]
_DESTINATIONS = (Key.STATUS_DESTINATION, Key.POINTS_DESTINATION, Key.IMU_DESTINATION)
# Only these groups are known to work on real firmware.
WRITE_GROUPS: tuple[Group, ...] = (_DESTINATIONS, (Key.POINT_TYPE,), (Key.IMU_ENABLED,), (Key.WORK_MODE,))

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
        self.unanswered = 0
        self._settings = dict(settings)
        self._serial = serial
        self._query = 0  # which of _QUERIES
        self._unwritten = self._groups()
        self._refusals: dict[Group, Refusal] = {}
        self._open: CommandFrame | None = None
        self._open_group: Group = ()
        self._seq = 0
        self._failed_writes = self._undone_writes = 0
        self._restarted = False  # since it last took its destinations
        self._due = self._write_due = self._points_seen = self._undone_at = -math.inf

    @property
    def refusal(self) -> Refusal | None:
        return next(iter(self._refusals.values()), None)

    def saw_points(self, now: float) -> None:
        if self.unanswered and now - self._points_seen > POINTS_SILENT_S:
            self._due = min(self._due, now + RETRY_S)
        self._points_seen = now

    def poll(self, now: float) -> bytes | None:
        """The request to send now, if one is due."""
        self._due = min(self._due, now + self._patience_s(now))
        if now < self._due and not self._may_write(now):
            return None
        if self._open:
            self._on_miss(now)
        self._due = now + self._patience_s(now)
        self._seq = self._seq % 0xFFFF + 1  # the field has 32 bits, but the vendor's SDK uses only 16
        self._open_group = self._unwritten[0] if self._may_write(now) else self._blind_write(now)
        self._open = self._request()
        return self._open.encode()

    def receive(self, frame: CommandFrame, now: float) -> None:
        """Raises ProtocolError for a malformed payload, and is then as it was."""
        if frame.command == Command.PUSH:
            self._on_status(commands.reported_values(frame), now)
        elif self._open and frame.is_reply and (frame.command, frame.seq) == (self._open.command, self._seq):
            if frame.command == Command.SET:
                self._on_set_reply(Refusal(*commands.decode_set_reply(frame.payload)), now)
            else:
                self._on_query_reply(*commands.decode_query_reply(frame.payload), now)
            self._open, self.unanswered, self._due = None, 0, min(self._due, now + CHECK_S)

    def _patience_s(self, now: float) -> float:
        """Until the next request. Haste helps only where no points come and a reply may change that."""
        if now - self._points_seen < POINTS_SILENT_S:
            return max(_doubled(RETRY_S, self.unanswered), CHECK_S)
        return CHECK_S if now < self._write_due and not self.unanswered else RETRY_S

    def _groups(self) -> list[Group]:
        return [group for group in WRITE_GROUPS if self._settings.keys() & group]

    def _may_write(self, now: float) -> bool:
        wanted = self.stage in (Stage.CONFIGURING, Stage.REDIRECTED) and bool(self._unwritten)
        return wanted and not self._open and now >= self._write_due

    def _blind_write(self, now: float) -> Group:
        """A unit may obey though it answers no query. The destinations matter most, so they go most often."""
        if self.stage is not Stage.CONTACTING or self._serial or now < self._write_due:
            return ()
        lap, turn = divmod(self.unanswered, 4)
        if not turn or not (groups := self._groups()):
            return ()
        others = groups[1:] or groups
        return others[lap % len(others)] if turn == 2 else groups[0]

    def _request(self) -> CommandFrame:
        if not self._open_group:
            return CommandFrame(Command.QUERY, self._seq, commands.encode_query(_QUERIES[self._query]))
        values = {key: self._settings[key] for key in self._open_group if key in self._settings}
        return CommandFrame(Command.SET, self._seq, commands.encode_key_list(keys.encode_values(values)))

    def _on_miss(self, now: float) -> None:
        self.unanswered += 1
        if self._open_group and self.stage is not Stage.CONTACTING:
            self._on_failed_write(now)
        if self.unanswered == MISSES_TO_LOSE:
            self.status, self._refusals, self._restarted = {}, {}, True
            self._on(Event.SILENCE, now)

    def _on_failed_write(self, now: float) -> None:
        """The group goes to the back of the queue, so that it does not hold up the others."""
        self._unwritten = [group for group in self._unwritten if group != self._open_group]
        self._unwritten.append(self._open_group)
        self._write_due = now + _doubled(RETRY_S, self._failed_writes)
        self._failed_writes += 1

    def _on_set_reply(self, reply: Refusal, now: float) -> None:
        group = self._open_group
        if reply.result in (Result.SUCCESS, Result.TAKES_A_REBOOT):
            self._unwritten = [other for other in self._unwritten if other != group]
            self._restarted = self._restarted and group != _DESTINATIONS
        elif reply.result == Result.NOT_SUPPORTED and reply.key in set(_OPTIONAL_KEYS) & set(self._settings):
            del self._settings[Key(reply.key)]
            self._unwritten = [other for other in self._unwritten if other in self._groups()]
        else:
            self._refusals[group] = reply
            self._on_failed_write(now)
            return
        self._refusals.pop(group, None)
        self._on(Event.PARTLY_ACCEPTED if self._unwritten else Event.ACCEPTED, now)

    def _on_query_reply(self, result: int, entries: dict[int, bytes], now: float) -> None:
        if result == Result.NOT_SUPPORTED and self._query < len(_QUERIES) - 1:
            self._query, self._due = self._query + 1, now
        values = keys.decode_values(entries)
        self._on_status(values, now)
        # A push may have left the sensor before our settings reached it, so only a reply is compared.
        self._compare(values, now)
        if self._serial is None or values.get(Key.SERIAL) == self._serial:
            self._on(Event.IDENTIFIED, now)

    def _on_status(self, values: Values, now: float) -> None:
        before, self.status = self.status, self.status | values
        changed = {key for key in values.keys() & before.keys() if values[key] != before[key]}
        if Key.POWER_UPS in changed or (values and not before):
            self._write_due, self._failed_writes, self._undone_writes = now, 0, 0
        if Key.POWER_UPS in changed:
            self._restarted, self._unwritten = True, self._groups()
            self._on(Event.SETTINGS_LOST, now)
        elif Key.WORK_STATE in changed and self._refusals:  # what it refused while starting, it may take now
            self._write_due = now
        if self._serial and values.get(Key.SERIAL, self._serial) != self._serial:
            self._on(Event.OTHER_SERIAL, now)

    def _compare(self, values: Values, now: float) -> None:
        """Notices that settings which the sensor took are no longer in force."""
        if self.stage is Stage.REDIRECTED and values and not self._differing(values, self._settings):
            self._write_due = now  # the other host has given the stream back
        written = {key for group in self._groups() if group not in self._unwritten for key in group}
        undone = self._differing(values, written)
        if not undone:
            return
        self._unwritten = self._groups()
        if self._restarted or self.unanswered:
            self._on(Event.SETTINGS_LOST, now)
            return
        if now - self._undone_at > KEPT_S:
            self._undone_writes = 0
        taken = any(map(_is_a_host, undone))
        wait_s = _doubled(REDIRECT_HOLD_S if taken else RETRY_S / 2, self._undone_writes)
        self._write_due = self._undone_at = now + wait_s
        self._undone_writes += 1
        self._on(Event.SETTINGS_TAKEN if taken else Event.SETTINGS_LOST, now)

    def _differing(self, values: Values, among: Container[Key]) -> list[object]:
        """What the sensor reports in place of our settings."""
        ours = {key: value for key, value in self._settings.items() if key in among}
        return [values[key] for key, value in ours.items() if not _agree(values.get(key), value)]

    def _on(self, event: Event, now: float) -> None:
        before, self.stage = self.stage, TRANSITIONS[self.stage].get(event, self.stage)
        if self.stage is before:
            return
        if self.stage in (Stage.CONTACTING, Stage.WRONG_SERIAL):
            self._unwritten = self._groups()
        elif self.stage is Stage.CONFIGURED:
            self._due, self._failed_writes = now, 0


def _doubled(first_s: float, times: int) -> float:
    return min(first_s * 2.0 ** min(times, 16), LONGEST_RETRY_S)


def _agree(reported: object, ours: object) -> bool:
    if isinstance(reported, Destination) and isinstance(ours, Destination):
        return (reported.address, reported.port) == (ours.address, ours.port)
    return reported is None or reported == ours


def _is_a_host(value: object) -> bool:
    if not isinstance(value, Destination):
        return False
    address = IPv4Address(value.address)
    return not (address.is_unspecified or address.is_reserved)
