"""The swarm's settings, and its key, which is no setting and so is never printed or recorded with them."""

import logging
import re
import stat
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from livoxd.common.errors import InputError, reason
from livoxd.common.names import checked_name, is_number
from livoxd.common.text import looks_like_text, read_text
from tracker.config import Section

log = logging.getLogger(__name__)

SHORTEST_KEY, LONGEST_KEY = 16, 4096  # bytes
MAX_PEERS = 64
_MAKE_KEY = "make one with: openssl rand -hex 32 > team.key"
_HEX_KEY = re.compile(r"[0-9a-fA-F]{32,}")


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def _name(text: str) -> str:
    if is_number(text):
        raise ValueError("should not be a number, which `livoxd mavlink --target` takes for a track's id")
    return checked_name(text)


def _address(text: str) -> str:
    match = re.fullmatch(r"([A-Za-z0-9.-]{1,253}):([0-9]{1,5})", text)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError("should be an IPv4 address or a host's name, and a port, like 10.0.0.7:7400")
    if re.fullmatch(r"[\d.]+", match[1]) and IPv4Address(match[1]).is_multicast:
        raise ValueError("should not be a multicast address; list each drone, or the subnet's broadcast")
    return text


def _peer(text: str) -> str:
    if text.startswith("0.0.0.0:"):
        raise ValueError("should be the address of a drone")
    return _address(text)


def _unquoted(value: object) -> object:
    """A list that was given as text, on the command line or in the environment, may keep its quotes."""
    return value.strip().strip("\"'") if isinstance(value, str) else value


class Swarm(Section):
    """The link to the other drones of a swarm."""

    name: Annotated[str, AfterValidator(_name)] | None = Field(
        default=None, description="This drone's name, of up to 32 bytes. Unset, the swarm is off."
    )
    listen: Annotated[str, AfterValidator(_address)] | None = Field(
        default=None, description="HOST:PORT on which to hear teammates, by UDP."
    )
    peers: tuple[Annotated[str, BeforeValidator(_unquoted), AfterValidator(_peer)], ...] = Field(
        default=(),
        max_length=MAX_PEERS,
        description="Each HOST:PORT to send to. Our own may be among them, so that all can share one list.",
    )
    key_file: str | None = Field(
        default=None, description="A file with the secret that the team shares, such as 64 hex digits."
    )

    @model_validator(mode="after")
    def _has_a_key_file(self) -> Self:
        if self.name and not self.key_file:
            raise ValueError(f"swarm.name is set, so swarm.key_file is needed; {_MAKE_KEY}")
        if _HEX_KEY.fullmatch(self.key_file or ""):  # here, since a field's error would quote it
            raise ValueError("swarm.key_file holds a key; put that in a file, and give the file's path")
        return self


def read_key(path: Path) -> bytes:
    """Text gives the same key however it was saved: in any encoding, spacing or case of its hex digits."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > LONGEST_KEY:
            raise InputError(f"swarm.key_file, {path}, is no file of up to {LONGEST_KEY} bytes; {_MAKE_KEY}")
        key = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read swarm.key_file, {path}: {reason(error)}; check the path and its owner"
        ) from error
    if looks_like_text(path):
        text = "".join(read_text(path).split())
        key = (text.lower() if _HEX_KEY.fullmatch(text) else text).encode()
    if len(key) < SHORTEST_KEY:
        raise InputError(
            f"the key in swarm.key_file, {path}, is too short, at under {SHORTEST_KEY} bytes; {_MAKE_KEY}"
        )
    if status.st_mode & stat.S_IROTH:
        log.warning("every user of this computer can read swarm.key_file; run: chmod o-r %s", path)
    return key
