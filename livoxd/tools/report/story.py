"""What a flight's messages say: its statuses and warnings, and where each aircraft was."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.common.errors import InputError
from livoxd.pipeline.messages import Message
from livoxd.tools.evaluation.flight import turned
from tracker.data import Floats

STATES = ("seen", "coasting", "relayed", "predicted", "unplaced")
CLOCK_STEP_S = 1.0  # a difference between the two clocks' steps that means that the wall clock was set
BETWEEN_RUNS_S = 10.0  # the longest pause between two runs of the service that is drawn at its length
SAME_STRANGER_M, SAME_STRANGER_S = 3.0, 1.0
_NOWHERE, _NO_ATTITUDE = (math.nan,) * 3, (math.nan,) * 4


class Aircraft(NamedTuple):
    """A row for each message that lists it."""

    kind: str  # teammate, track or relayed
    label: str
    message: Integers
    states: Integers  # among STATES
    positions: Floats  # from the observer: level if the message has an attitude, with x along its heading
    speeds: Floats  # relative
    ground: Floats  # in the frame of `odometry`; NaN with none
    seen_by: list[str]  # the teammates that relayed it

    @property
    def ranges(self) -> Floats:
        return np.asarray(np.linalg.norm(self.positions, axis=1))


class Story(NamedTuple):
    start_ns: int
    times: Floats  # from the start
    runs: int
    levelled: bool  # any message has an attitude
    statuses: dict[str, Integers]  # the messages that have each
    warnings: dict[str, Integers]
    own: Floats  # the observer's odometry; NaN with none
    anchored_share: float
    aircraft: list[Aircraft]

    @property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.1


@dataclass
class _Stranger:
    """A relayed aircraft has no id, so it is followed by its position."""

    number: int
    position: list[float]
    time_s: float


@dataclass
class Listener:
    """Hears the messages one at a time, and keeps only numbers."""

    _first: Message | None = None
    _last: Message | None = None
    _times: list[float] = field(default_factory=list)
    _runs: int = 1
    _own: "array[float]" = field(default_factory=lambda: array("d"))
    _statuses: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    _warnings: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    _rows: dict[tuple[str, str], "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )
    _strangers: list[_Stranger] = field(default_factory=list)
    _stranger_count: int = 0
    _seen_by: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def hearing(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Passes each message on, so that a file need be read only once."""
        for message in messages:
            self.hear(message)
            yield message

    def hear(self, message: Message) -> None:
        row = len(self._times)
        self._times.append(self._times[-1] + self._step_s(message) if self._times else 0.0)
        self._first, self._last = self._first or message, message
        self._statuses[message.get("status", "ok")].append(row)
        for code in set(message.get("warnings", ())):
            self._warnings[code].append(row)
        odometry = message.get("odometry") or {"position": _NOWHERE, "anchored": False}
        self._own.extend((*(message.get("attitude") or _NO_ATTITUDE), *odometry["position"]))
        self._own.append(odometry.get("anchored", True))
        for kind, label, state, entry in self._entries(message):
            place = *(entry["position"] or _NOWHERE), math.hypot(*(entry.get("velocity") or _NOWHERE))
            self._rows[kind, label].extend((row, STATES.index(state), *place))

    def story(self) -> Story:
        if not self._first:
            raise InputError("the track file holds no messages; give one from livoxd track or the recorder")
        attitudes, own, anchored = np.hsplit(np.reshape(self._own, (-1, 8)), [4, 7])
        attitudes[np.linalg.norm(attitudes, axis=1) < 0.5] = np.nan
        return Story(
            start_ns=self._first["time_ns"],
            times=np.array(self._times),
            runs=self._runs,
            levelled=not np.isnan(attitudes).all(),
            statuses={name: np.array(rows) for name, rows in self._statuses.items()},
            warnings={code: np.array(rows) for code, rows in self._warnings.items()},
            own=own,
            anchored_share=float(anchored.mean()),
            aircraft=[self._aircraft(kind, label, attitudes, own) for kind, label in self._rows],
        )

    def _aircraft(self, kind: str, label: str, attitudes: Floats, own: Floats) -> Aircraft:
        keys, body, speeds = np.hsplit(np.reshape(self._rows[kind, label], (-1, 6)), [2, 5])
        message, states = keys.astype(np.int64).T
        level = turned(attitudes[message], body)
        x, y, z, w = attitudes[message].T
        heading = np.arctan2(2 * (x * y + z * w), w**2 + x**2 - y**2 - z**2)
        ahead = (level[:, 0] + 1j * level[:, 1]) * np.exp(-1j * np.nan_to_num(heading))
        positions = np.where(np.isnan(level), body, np.column_stack([ahead.real, ahead.imag, level[:, 2]]))
        seen_by = sorted(self._seen_by.get(label, ())) if kind == "relayed" else []
        return Aircraft(kind, label, message, states, positions, speeds[:, 0], own[message] + level, seen_by)

    def _step_s(self, message: Message) -> float:
        """A drone's wall clock may be set in flight, and may start anew with each run."""
        assert self._last
        wall_s = (message["time_ns"] - self._last["time_ns"]) * 1e-9
        steady_s = (message.get("monotonic_ns", 0) - self._last.get("monotonic_ns", 0)) * 1e-9
        if message.get("run_id") != self._last.get("run_id"):
            self._runs += 1
            return float(wall_s if 0 < wall_s < BETWEEN_RUNS_S else BETWEEN_RUNS_S)
        was_set = steady_s > 0 and (wall_s <= 0 or abs(wall_s - steady_s) > CLOCK_STEP_S)
        return float(steady_s if was_set else max(wall_s, 1e-3))

    def _entries(self, message: Message) -> Iterator[tuple[str, str, str, Message]]:
        """Each aircraft once: a track that is a teammate goes under its name."""
        named = {track["name"]: track for track in message["tracks"] if track.get("name")}
        for teammate in message.get("teammates", ()):
            track = named.pop(teammate["name"], None)
            state = teammate["state"] if teammate["state"] in STATES else "predicted"
            if track and not teammate["position"]:
                teammate, state = track | teammate | {"position": track["position"]}, _state_of(track)
            yield "teammate", teammate["name"], state if teammate["position"] else "unplaced", teammate
        for name, track in named.items():
            yield "teammate", name, _state_of(track), track
        run = f" of run {self._runs}" if self._runs > 1 else ""
        for track in message["tracks"]:
            if not track.get("name"):
                yield "track", f"track {track['id']}{run}", _state_of(track), track
        for entry in message.get("relayed", ()):
            label, names = f"stranger {self._stranger(entry['position'])}", entry.get("seen_by", ())
            self._seen_by[label].update([names] if isinstance(names, str) else names)
            yield "relayed", label, "relayed", entry

    def _stranger(self, position: list[float]) -> int:
        now = self._times[-1]
        self._strangers = [each for each in self._strangers if now - each.time_s <= SAME_STRANGER_S]
        free = (each for each in self._strangers if each.time_s < now)
        nearest = min(free, key=lambda each: math.dist(each.position, position), default=None)
        if not nearest or math.dist(nearest.position, position) > SAME_STRANGER_M:
            self._stranger_count += 1
            self._strangers.append(nearest := _Stranger(self._stranger_count, position, now))
        nearest.position, nearest.time_s = position, now
        return nearest.number


def _state_of(track: Message) -> str:
    return "seen" if track.get("points", 1) else "coasting"
