"""The state message, as flight code holds it."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from livoxd.client.aircraft import Relayed, Teammate, Track, World
from livoxd.common.axes import Quaternion, Vector
from livoxd.common.sight import hiding

MAX_AGE_S = 0.35  # a frame at 5 Hz, and the time to publish the next
_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Odometry:
    """The observer in the level frame of the state's `attitude`. It drifts."""

    position: Vector
    velocity: Vector
    anchored: bool  # whether a pose or the scenery holds them


@dataclass(frozen=True)
class State:
    run_id: str
    seq: int
    time_ns: int
    monotonic_ns: int
    status: Literal["ok", "degraded", "no_data"]
    warnings: tuple[str, ...]
    ego: Literal["pose", "imu", "none"]
    primary: Track | None
    tracks: tuple[Track, ...]
    restarted: bool  # the first state from a new run of the service, whose ids mean other targets
    _held_ns: int  # when it held, on this process's monotonic clock
    _max_age_s: float
    attitude: Quaternion | None = None  # body to level
    odometry: Odometry | None = None
    teammates: tuple[Teammate, ...] = ()
    relayed: tuple[Relayed, ...] = ()
    _clock: Callable[[], int] | None = field(default=None, compare=False, repr=False)  # a rehearsal's own

    @property
    def age_s(self) -> float:
        """Now: it grows while you hold the state."""
        return ((self._clock or time.monotonic_ns)() - self._held_ns) * 1e-9

    @property
    def stale(self) -> bool:
        return not abs(self.age_s) <= self._max_age_s

    @property
    def usable(self) -> bool:
        """Fresh, and made from data. It may still be `degraded`."""
        return self.status != "no_data" and not self.stale

    @property
    def sighted(self) -> bool:
        """Usable, and under no warning that drones may go unseen. Only then does no track mean clear air."""
        return self.usable and not hiding(self.warnings)

    def teammate(self, name: str) -> Teammate | None:
        """None until it has been heard. Check `placed` before you use its position."""
        return next((teammate for teammate in self.teammates if teammate.name == name), None)


def state_of(
    message: Mapping[str, Any], held_ns: int, max_age_s: float = MAX_AGE_S, restarted: bool = False
) -> State:
    """`held_ns` is its instant on this process's monotonic clock. An older service gives fewer fields."""
    attitude = tuple(message["attitude"]) if message.get("attitude") else None
    shared = {"time_ns": message["time_ns"], "attitude": attitude}
    tracks = tuple(_track(track | shared) for track in message["tracks"])
    return State(
        **{key: message[key] for key in ("run_id", "seq", "time_ns", "monotonic_ns", "status", "ego")},
        warnings=tuple(message["warnings"]),
        primary=next((track for track in tracks if track.id == message["primary"]), None),
        tracks=tracks,
        restarted=restarted,
        _held_ns=held_ns,
        _max_age_s=max_age_s,
        attitude=attitude,
        odometry=_made(Odometry, message["odometry"]) if message.get("odometry") else None,
        teammates=tuple(_made(Teammate, each | shared) for each in message.get("teammates", ())),
        relayed=tuple(_made(Relayed, each | shared) for each in message.get("relayed", ())),
    )


def _track(fields: dict[str, Any]) -> Track:
    return _made(Track, fields | {"world": fields["world"] and _made(World, fields["world"])})


def _made(kind: type[_Kind], fields: Mapping[str, Any]) -> _Kind:
    """With tuples for lists, and without the fields that a newer service has added."""
    known = {key: fields[key] for key in vars(kind)["__dataclass_fields__"] if key in fields}
    return kind(**{key: tuple(value) if type(value) is list else value for key, value in known.items()})
