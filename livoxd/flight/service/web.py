"""A few read-only pages over HTTP. No client, however slow or eager, can hold up the tracker."""

import asyncio
import errno
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from livoxd.common.errors import reason
from livoxd.flight.service.trouble import Trouble

log = logging.getLogger(__name__)

MAX_CLIENTS = 32  # past this the oldest goes, so that idle connections cannot lock a scraper out
MAX_REQUEST_BYTES = 8192
CLIENT_TIMEOUT_S = 5.0
CACHE_S = 0.2
RETRY_S = 2.0
_CAUSES = {
    errno.EADDRINUSE: "it is in use, perhaps by another livoxd",
    errno.EADDRNOTAVAIL: "this host has no such address now",
}
_HEADERS = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\nConnection: close\r\n"


class Pages:
    def __init__(self, pages: Mapping[str, Callable[[], bytes]]) -> None:
        self._pages = pages
        self._cache: dict[str, tuple[float, bytes]] = {}
        self._clients: list[asyncio.StreamWriter] = []
        self.tried = asyncio.Event()  # set once the first attempt to listen is over

    async def serve(self, listen: str) -> None:
        """Until cancelled. It waits for an address that is not up yet, or a port that is taken."""
        host, _, port = listen.rpartition(":")
        trouble, server = Trouble(log, "the metrics endpoint"), None
        while server is None:
            try:
                server = await asyncio.start_server(
                    self._answer, host or "0.0.0.0", int(port), limit=MAX_REQUEST_BYTES
                )
            except (OSError, ValueError) as error:
                cause = _CAUSES.get(getattr(error, "errno", 0)) or reason(error)
                trouble.report(f"cannot listen on {listen}: {cause}; check metrics.listen")
                self.tried.set()
                await asyncio.sleep(RETRY_S)
        trouble.end()
        self.tried.set()
        with closing(server):
            await asyncio.Event().wait()

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.append(writer)
        if len(self._clients) > MAX_CLIENTS:
            self._clients.pop(0).transport.abort()
        with suppress(OSError, EOFError, RuntimeError, asyncio.LimitOverrunError, asyncio.CancelledError):
            async with asyncio.timeout(CLIENT_TIMEOUT_S):
                writer.write(self._response(await reader.readuntil(b"\r\n\r\n")))
                writer.close()
                await writer.wait_closed()
        writer.transport.abort()
        with suppress(ValueError):
            self._clients.remove(writer)

    def _response(self, request: bytes) -> bytes:
        method, _, rest = request.decode("latin-1").partition(" ")
        path = rest.partition(" ")[0].partition("?")[0]
        status, body = "404 Not Found", f"GET one of: {' '.join(self._pages)}\n".encode()
        if method in ("GET", "HEAD") and path in self._pages:
            if path not in self._cache or time.monotonic() > self._cache[path][0]:
                self._cache[path] = time.monotonic() + CACHE_S, self._pages[path]()
            status, body = "200 OK", self._cache[path][1]
        head = f"HTTP/1.1 {status}\r\n{_HEADERS}Content-Length: {len(body)}\r\n\r\n"
        return head.encode() + (body if method != "HEAD" else b"")
