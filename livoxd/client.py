"""For flight-control code: the newest state, and a way to give the service a pose.

    with Client() as client:
        state = client.latest(timeout_s=0.2)
        if state and state.usable and state.primary:
            x, y, z = state.primary.at(time.time_ns()).position

It imports neither numpy, scipy nor the tracker.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import msgpack
import zmq
import zmq.asyncio

from livoxd.common.axes import Quaternion, Vector, dot, heading_of, turn_between, turned, turned_covariance
from livoxd.common.endpoints import STATE_ENDPOINT, bound, connected
from livoxd.common.sight import hiding

__all__ = ["Approach", "AsyncClient", "Client", "PosePublisher", "State", "Track", "World"]

MAX_AGE_S = 0.35  # a frame at 5 Hz, and the time to publish the next


@dataclass(frozen=True)
class World:
    position: Vector
    velocity: Vector


class Approach(NamedTuple):
    time_s: float  # from the track's own time; 0 if it is not closing
    distance_m: float  # from the observer's origin to the target's centre


@dataclass(frozen=True)
class Track:
    """As in the state message. Vectors are in the body axes of the state's own time."""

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
    attitude: Quaternion | None = None  # from this track's axes to the level frame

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

    def levelled(self, steady: bool = False) -> "Track | None":
        """In axes with z up, or None while down is unknown.

        Their x is the observer's heading or, if `steady`, that of the level frame, which does not turn.
        """
        if self.attitude is None:
            return None
        heading = (0.0, 0.0, 0.0, 1.0) if steady else heading_of(self.attitude)
        turn = turn_between(self.attitude, heading)
        return replace(
            self,
            position=turned(turn, self.position),
            velocity=turned(turn, self.velocity),
            acceleration=turned(turn, self.acceleration),
            covariance=turned_covariance(turn, self.covariance),
            attitude=heading,
        )

    def at(self, time_ns: int) -> "Track":
        """Extrapolated to a time on the Unix clock. The axes do not turn with the observer meanwhile."""
        dt = (time_ns - self.time_ns) * 1e-9
        covariance = list(self.covariance)
        for index in range(18):  # F P, and then that times F transposed
            covariance[index] += dt * covariance[index + 18]
        for index in (row + column for row in range(0, 36, 6) for column in range(3)):
            covariance[index] += dt * covariance[index + 3]
        return replace(
            self,
            time_ns=time_ns,
            position=_moved(_moved(self.position, self.velocity, dt), self.acceleration, dt * dt / 2),
            velocity=_moved(self.velocity, self.acceleration, dt),
            covariance=tuple(covariance),
            age_s=self.age_s + dt,
            since_update_s=self.since_update_s + dt,
            world=self.world
            and replace(self.world, position=_moved(self.world.position, self.world.velocity, dt)),
        )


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


class _Closing:
    _stack: ExitStack

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Subscriber(_Closing):
    def __init__(self, endpoint: str = STATE_ENDPOINT, max_age_s: float = MAX_AGE_S) -> None:
        """From another machine, ages are only as good as the agreement of the two Unix clocks."""
        self._stack, self._max_age_s = ExitStack(), max_age_s
        self._socket = self._stack.enter_context(connected(endpoint, newest_only=True))
        self._local = endpoint.startswith(
            ("ipc://", "tcp://127.", "tcp://localhost:", "tcp://*:", "tcp://0.0.0.0:")
        )
        self._state: State | None = None

    def _newest(self) -> State | None:
        try:
            self._state = self._parse(msgpack.unpackb(self._socket.recv(zmq.NOBLOCK)))
        except (
            zmq.Again,
            ValueError,
            TypeError,
            LookupError,
        ):  # nothing new, or not ours: the last state ages
            self._state = self._state and replace(self._state, restarted=False)
        return self._state

    def _parse(self, message: Mapping[str, Any]) -> State:
        by_wall_ns = message["time_ns"] + time.monotonic_ns() - time.time_ns()
        held_ns = message["monotonic_ns"] if self._local and _plausible(message, by_wall_ns) else by_wall_ns
        restarted = self._state is not None and self._state.run_id != message["run_id"]
        return state_of(message, held_ns, self._max_age_s, restarted)


class Client(_Subscriber):
    def latest(self, timeout_s: float = 0.0) -> State | None:
        """Waits this long for a new state, and gives the newest one. None until the first has come."""
        self._socket.poll(math.ceil(max(timeout_s, 0) * 1e3))
        return self._newest()


class AsyncClient(_Subscriber):
    async def latest(self, timeout_s: float = 0.0) -> State | None:
        """As `Client.latest`."""
        poller = zmq.asyncio.Poller()
        poller.register(self._socket, zmq.POLLIN)
        await poller.poll(math.ceil(max(timeout_s, 0) * 1e3))
        return self._newest()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()


class PosePublisher(_Closing):
    def __init__(self, endpoint: str) -> None:
        """Binds the service's `pose.endpoint`."""
        self._stack = ExitStack()
        self._socket = self._stack.enter_context(bound(endpoint))

    def publish(
        self, position: Sequence[float], orientation: Sequence[float], time_ns: int | None = None
    ) -> None:
        """The body in a world whose z is up; x, y, z, w. It never blocks. The time is now by default."""
        if (len(position), len(orientation)) != (3, 4) or not all(
            map(math.isfinite, [*position, *orientation])
        ):
            raise ValueError(f"a pose is 3 and 4 finite numbers, not {position} and {orientation}")
        pose = {"position": list(map(float, position)), "orientation": list(map(float, orientation))}
        self._socket.send(
            msgpack.packb(pose | {"time_ns": time.time_ns() if time_ns is None else int(time_ns)})
        )


def state_of(
    message: Mapping[str, Any], held_ns: int, max_age_s: float = MAX_AGE_S, restarted: bool = False
) -> State:
    attitude = tuple(message["attitude"]) if message.get("attitude") else None
    tracks = tuple(_track(track, message["time_ns"], attitude) for track in message["tracks"])
    return State(
        **{key: message[key] for key in ("run_id", "seq", "time_ns", "monotonic_ns", "status", "ego")},
        warnings=tuple(message["warnings"]),
        primary=next((track for track in tracks if track.id == message["primary"]), None),
        tracks=tracks,
        restarted=restarted,
        _held_ns=held_ns,
        _max_age_s=max_age_s,
        attitude=attitude,
    )


def _plausible(message: Mapping[str, Any], by_wall_ns: int) -> bool:
    """A loopback port may be a tunnel to another machine, whose monotonic clock means nothing here."""
    now_ns = time.monotonic_ns()
    return bool(abs(now_ns - message["monotonic_ns"]) <= abs(now_ns - by_wall_ns) + 10**9)


def _track(fields: Mapping[str, Any], time_ns: int, attitude: Quaternion | None) -> Track:
    world = fields["world"]
    plain = {key: fields[key] for key in ("id", "state", "age_s", "since_update_s", "points")}
    plain |= {key: tuple(fields[key]) for key in ("position", "velocity", "acceleration", "covariance")}
    plain |= {key: fields[key] for key in ("confidence", "size_m") if key in fields}
    return Track(
        **plain,
        attitude=attitude,
        time_ns=time_ns,
        world=world and World(tuple(world["position"]), tuple(world["velocity"])),
    )


def _moved(start: Vector, rate: Vector, dt: float) -> Vector:
    return start[0] + rate[0] * dt, start[1] + rate[1] * dt, start[2] + rate[2] * dt
