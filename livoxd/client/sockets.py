"""The sockets to the service: its states come in, and poses go out."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import msgpack
import zmq
import zmq.asyncio

from livoxd.client.state import MAX_AGE_S, State, state_of
from livoxd.common.endpoints import STATE_ENDPOINT, bound, connected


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


def _plausible(message: Mapping[str, Any], by_wall_ns: int) -> bool:
    """A loopback port may be a tunnel to another machine, whose monotonic clock means nothing here."""
    now_ns = time.monotonic_ns()
    return bool(abs(now_ns - message["monotonic_ns"]) <= abs(now_ns - by_wall_ns) + 10**9)
