"""The aircraft of a state: our own tracks, teammates, and strangers that only teammates see."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, cast

from livoxd.common.axes import Quaternion, Vector, dot, heading_of, turn_between, turned, turned_covariance


@dataclass(frozen=True)
class World:
    position: Vector
    velocity: Vector


class Approach(NamedTuple):
    time_s: float  # from the track's own time; 0 if it is not closing
    distance_m: float  # from the observer's origin to the target's centre


class _Placed:
    """What follows from a position and a velocity. They are in the body axes of the state's own time."""

    time_ns: int
    position: Vector
    velocity: Vector
    covariance: tuple[float, ...]
    attitude: Quaternion | None  # from these axes to the level frame
    _VECTORS: tuple[str, ...] = ("position", "velocity")

    @property
    def range_m(self) -> float:
        return math.hypot(*self.position)

    @property
    def bearing_rad(self) -> float:
        """From x towards y, so positive to the left."""
        return math.atan2(self.position[1], self.position[0])

    @property
    def elevation_rad(self) -> float:
        return math.atan2(self.position[2], math.hypot(*self.position[:2]))

    def closest_approach(self) -> Approach:
        """If both aircraft keep their velocities."""
        closing, squared_speed = -dot(self.position, self.velocity), dot(self.velocity, self.velocity)
        time_s = closing / squared_speed if closing > 0 and squared_speed > 0 else 0.0
        return Approach(time_s, math.hypot(*_moved(self.position, self.velocity, time_s)))

    def levelled(self, steady: bool = False) -> Self | None:
        """In axes with z up, or None while down is unknown.

        Their x is the observer's heading or, if `steady`, that of the level frame, which does not turn.
        """
        if self.attitude is None:
            return None
        heading = (0.0, 0.0, 0.0, 1.0) if steady else heading_of(self.attitude)
        turn = turn_between(self.attitude, heading)
        vectors = {name: turned(turn, getattr(self, name)) for name in self._VECTORS}
        return self._with(**vectors, covariance=turned_covariance(turn, self.covariance), attitude=heading)

    def at(self, time_ns: int) -> Self:
        """Extrapolated to a time on the Unix clock. The axes do not turn with the observer meanwhile."""
        dt = (time_ns - self.time_ns) * 1e-9
        covariance = list(self.covariance)
        for index in range(18):  # F P, and then that times F transposed
            covariance[index] += dt * covariance[index + 18]
        for index in (row + column for row in range(0, 36, 6) for column in range(3)):
            covariance[index] += dt * covariance[index + 3]
        position = _moved(self.position, self.velocity, dt)
        return self._with(time_ns=time_ns, position=position, covariance=tuple(covariance))

    def _with(self, **changes: Any) -> Self:
        return cast(Self, replace(cast(Any, self), **changes))


@dataclass(frozen=True)
class Track(_Placed):
    """As in the state message."""

    id: int
    state: Literal["tracking", "coasting"]
    time_ns: int
    position: Vector
    velocity: Vector
    acceleration: Vector
    covariance: tuple[float, ...]
    age_s: float
    since_update_s: float
    points: int
    world: World | None
    confidence: float = 1.0  # that it is an aircraft
    size_m: float = 0.7  # its level width
    attitude: Quaternion | None = None
    name: str | None = None  # the teammate that it is

    _VECTORS = ("position", "velocity", "acceleration")

    def at(self, time_ns: int) -> Self:
        """Extrapolated to a time on the Unix clock. The axes do not turn with the observer meanwhile."""
        dt = (time_ns - self.time_ns) * 1e-9
        coasted = super().at(time_ns)
        return replace(
            coasted,
            position=_moved(coasted.position, self.acceleration, dt * dt / 2),
            velocity=_moved(self.velocity, self.acceleration, dt),
            age_s=self.age_s + dt,
            since_update_s=self.since_update_s + dt,
            world=self.world
            and replace(self.world, position=_moved(self.world.position, self.world.velocity, dt)),
        )


@dataclass(frozen=True)
class Relayed(_Placed):
    """An aircraft that is no teammate, and that only teammates see."""

    time_ns: int
    position: Vector
    velocity: Vector
    covariance: tuple[float, ...]
    size_m: float = 0.7
    seen_by: tuple[str, ...] = ()
    attitude: Quaternion | None = None


@dataclass(frozen=True)
class Teammate:
    """A drone that has been heard. It has a track's helpers, which give None while it is unplaced."""

    name: str
    heard_s: float  # since its last message
    state: Literal["seen", "relayed", "predicted", "unplaced"]
    time_ns: int
    position: Vector | None = None
    velocity: Vector | None = None
    covariance: tuple[float, ...] | None = None
    track: int | None = None
    heading_rad: float | None = None  # of its nose, to the left of ours, whatever the axes of its position
    doubt: str | None = None  # for people: why it is not believed
    attitude: Quaternion | None = None

    @property
    def placed(self) -> bool:
        return self._place is not None

    @property
    def range_m(self) -> float | None:
        return place.range_m if (place := self._place) else None

    @property
    def bearing_rad(self) -> float | None:
        return place.bearing_rad if (place := self._place) else None

    @property
    def elevation_rad(self) -> float | None:
        return place.elevation_rad if (place := self._place) else None

    def closest_approach(self) -> Approach | None:
        return place.closest_approach() if (place := self._place) else None

    def levelled(self, steady: bool = False) -> Self | None:
        level = place.levelled(steady) if (place := self._place) else None
        return self._moved_to(level) if level else None

    def at(self, time_ns: int) -> Self:
        """One that is unplaced stays so."""
        later = self._moved_to(place.at(time_ns)) if (place := self._place) else self
        return replace(later, time_ns=time_ns, heard_s=self.heard_s + (time_ns - self.time_ns) * 1e-9)

    @property
    def _place(self) -> Relayed | None:
        if not (self.position and self.velocity and self.covariance):
            return None
        return Relayed(self.time_ns, self.position, self.velocity, self.covariance, attitude=self.attitude)

    def _moved_to(self, place: Relayed) -> Self:
        motion: dict[str, Any] = {key: getattr(place, key) for key in ("position", "velocity", "covariance")}
        return replace(self, **motion, attitude=place.attitude)


def _moved(start: Vector, rate: Vector, dt: float) -> Vector:
    return start[0] + rate[0] * dt, start[1] + rate[1] * dt, start[2] + rate[2] * dt
