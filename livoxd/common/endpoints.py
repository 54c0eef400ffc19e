"""ZeroMQ sockets, opened with the options and the refusals that every one of them needs."""

import errno
import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import msgpack
import zmq

from livoxd.common.errors import InputError, Unavailable, reason

Socket = zmq.Socket[bytes]
STATE_ENDPOINT = "tcp://127.0.0.1:5556"
SEND_QUEUE = 10  # messages held for each subscriber that has stopped reading
_ANOTHER = "Is another livoxd running? Stop it, or choose another endpoint"


@contextmanager
def _opened(kind: int) -> Iterator[Socket]:
    context: zmq.Context[Socket] = zmq.Context.instance()
    with context.socket(kind) as socket:
        socket.linger = 0  # by default, closing waits for ever on a dead peer
        yield socket


@contextmanager
def bound(endpoint: str, kind: int = zmq.PUB) -> Iterator[Socket]:
    with ExitStack() as stack:
        socket = stack.enter_context(_opened(kind))
        socket.sndhwm, socket.maxmsgsize = SEND_QUEUE, 1024  # subscribers send only their subscriptions
        try:
            if endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
                # ZeroMQ would silently take the path away from the process that holds it.
                lock = stack.enter_context(Path(endpoint.removeprefix("ipc://") + ".lock").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            socket.bind(endpoint)
        except (OSError, zmq.ZMQError) as error:
            if isinstance(error, BlockingIOError) or error.errno == zmq.EADDRINUSE:
                raise Unavailable(f"cannot publish on {endpoint}: it is in use. {_ANOTHER}") from error
            if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):
                raise Unavailable(
                    f"cannot publish on {endpoint}: this host has no such address now; "
                    f"bring its interface up, or choose another"
                ) from error
            raise InputError(f"cannot publish on {endpoint}: {reason(error)}; choose another") from error
        yield socket


@contextmanager
def connected(endpoint: str, newest_only: bool = False, max_bytes: int = -1) -> Iterator[Socket]:
    with _opened(zmq.SUB) as socket:
        socket.conflate, socket.maxmsgsize = newest_only, max_bytes
        socket.subscribe(b"")
        try:
            socket.connect(endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(f"cannot subscribe to {endpoint}: {reason(error)}; check its form") from error
        yield socket


@contextmanager
def subscription(endpoint: str) -> Iterator[Callable[[float], dict[str, Any] | None]]:
    """Gives a function that waits so many seconds for the next state message."""

    def receive(timeout_s: float) -> dict[str, Any] | None:
        if not socket.poll(round(timeout_s * 1e3)):
            return None
        try:
            message = msgpack.unpackb(socket.recv())
        except ValueError:
            message = None
        if not isinstance(message, dict) or "tracks" not in message:
            raise InputError(f"what {endpoint} publishes is not livoxd's state; check publish.endpoint")
        return message

    with connected(endpoint) as socket:
        yield receive
