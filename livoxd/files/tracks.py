"""Track files: one JSON message a line."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from livoxd.common.errors import InputError
from livoxd.common.problems import describe
from livoxd.common.text import MAX_TABLE_BYTES, read_text
from livoxd.pipeline.messages import Message
from tracker.config import Triple


class _Track(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    id: int
    position: Triple
    velocity: Triple
    covariance: Annotated[list[float], Field(min_length=36, max_length=36)]
    points: int = 1


class _Message(BaseModel):
    time_ns: int = Field(gt=-(2**63), lt=2**63)
    primary: int | None
    tracks: list[_Track]


def read_messages(path: Path) -> Iterator[Message]:
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        try:
            if line.strip():
                yield _Message.model_validate(json.loads(line)).model_dump()
        except (ValueError, RecursionError) as error:
            problem = describe(error) if isinstance(error, ValidationError) else "it is not JSON"
            raise InputError(
                f"{path}, line {number}: {problem}; give a file written by livoxd track"
            ) from error
