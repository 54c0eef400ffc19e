"""Track files: one JSON message a line."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NotRequired, cast

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from livoxd.common.errors import InputError
from livoxd.common.problems import describe
from livoxd.common.text import DAMAGE, read_lines
from livoxd.pipeline.messages import Message

log = logging.getLogger(__name__)

MAX_BYTES = 8 << 30

_Number = Annotated[float, Field(gt=-1e12, lt=1e12)]
Whole = Annotated[int, Field(gt=-(2**63), lt=2**63)]
Vector = Annotated[list[_Number], Field(min_length=3, max_length=3)]
_Covariance = Annotated[list[float], Field(min_length=36, max_length=36)]
_KEEP_ALL = with_config(ConfigDict(allow_inf_nan=False, extra="allow"))


@_KEEP_ALL
class _Track(TypedDict):
    id: Whole
    position: Vector
    velocity: Vector
    covariance: _Covariance
    points: NotRequired[Whole]
    name: NotRequired[str | None]


@_KEEP_ALL
class _Teammate(TypedDict):
    name: str
    state: str
    position: Vector | None
    velocity: NotRequired[Vector | None]


@_KEEP_ALL
class _Relayed(TypedDict):
    position: Vector
    velocity: Vector
    seen_by: NotRequired[list[str] | str]


@_KEEP_ALL
class _Odometry(TypedDict):
    position: Vector
    anchored: NotRequired[bool]


@_KEEP_ALL
class _Message(TypedDict):
    time_ns: Whole
    primary: int | None
    tracks: list[_Track]
    run_id: NotRequired[str]
    monotonic_ns: NotRequired[Whole]
    status: NotRequired[str]
    warnings: NotRequired[list[str]]
    attitude: NotRequired[Annotated[list[_Number], Field(min_length=4, max_length=4)] | None]
    odometry: NotRequired[_Odometry | None]
    teammates: NotRequired[list[_Teammate]]
    relayed: NotRequired[list[_Relayed]]


_MESSAGE = TypeAdapter(_Message)


def track_files(path: Path) -> list[Path]:
    """The file, or those that the recorder left in a folder."""
    if not path.is_dir():
        return [path]
    if not (files := sorted(path.glob("flight-*.messages.jsonl"))):
        raise InputError(f"{path} is a folder with no flight-NNNNNN.messages.jsonl; name a track file")
    return files


def read_messages(path: Path) -> Iterator[Message]:
    """One at a time, with all their fields. What a power loss has damaged is left out, with a warning."""
    count, damaged = 0, list[int]()
    unreadable: InputError | None = None  # it is excused if nothing follows, not even a newline
    lines = (line for block in read_lines(path, MAX_BYTES) for line in block)
    for number, line in enumerate(lines, 1):
        if unreadable:
            raise unreadable
        if DAMAGE in line:
            damaged.append(number)
        elif line.strip():
            try:
                yield cast(Message, _MESSAGE.validate_json(line))
                count += 1
            except ValidationError as error:
                is_json = error.errors()[0]["type"] != "json_invalid"
                problem = describe(error) if is_json else "it is not JSON"
                unreadable = InputError(
                    f"{path}, line {number}: {problem}; give a file from livoxd track or the recorder"
                )
                if is_json or not count:
                    raise unreadable from error
    if unreadable:
        log.warning("%s ends in half a line; the %d messages before it are kept", path, count)
    if damaged:
        log.warning(
            "%s is damaged in %d place(s), first at line %d; the messages around them are kept",
            *(path, len(damaged), damaged[0]),
        )
