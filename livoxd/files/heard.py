"""What a drone heard from its teammates: as the recorder kept it, or taken from their own track files."""

import hashlib
import heapq
import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, NotRequired

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from livoxd.common.errors import InputError
from livoxd.common.names import checked_name
from livoxd.common.problems import describe
from livoxd.common.text import read_lines
from livoxd.files.tracks import MAX_BYTES, Vector, Whole, read_messages, track_files
from livoxd.pipeline.messages import Message
from livoxd.pipeline.poses import QUATERNION_TOLERANCE
from livoxd.pipeline.swarm.datagram import pack_report
from livoxd.pipeline.swarm.roster import Heard
from tracker.data import Estimate, LocalState, Track
from tracker.team.report import report_of

log = logging.getLogger(__name__)

SUFFIX = ".heard.jsonl"  # beside a capture
USUAL_TILT_RAD = 0.02  # for a file that does not say
Stored = Iterator[tuple[int, Heard]]  # each with the time from which it was at hand


class _Line(TypedDict):
    from_ns: Whole
    name: Annotated[str, AfterValidator(checked_name)]
    run: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    arrival_ns: Whole
    held_ns: Whole
    report: Annotated[str, Field(pattern="^([0-9a-f]{2})*$")]


@with_config(ConfigDict(allow_inf_nan=False))
class _Local(TypedDict):
    attitude: Annotated[list[float], Field(min_length=4, max_length=4)]
    position: Vector
    velocity: Vector
    anchored: bool
    tilt_sigma_rad: NotRequired[float]
    corrections: NotRequired[tuple[Vector, Vector]]


_LINE, _LOCAL = TypeAdapter(_Line), TypeAdapter(_Local)


def heard_lines(heard: Iterable[Heard], from_ns: int, to_wall_ns: int) -> str:
    """They hold no tag, and so nothing of the key."""
    lines = (
        _Line(
            from_ns=from_ns + to_wall_ns,
            name=each.name,
            run=f"{each.run:016x}",
            arrival_ns=each.arrival_ns + to_wall_ns,
            held_ns=each.held_ns + to_wall_ns,
            report=each.report.hex(),
        )
        for each in heard
    )
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)


def heard_beside(capture: Path) -> Path | None:
    """The recorder's file for this capture, which may since have been compressed."""
    path = capture.parent / (capture.name.removesuffix(".gz").removesuffix(".pcap") + SUFFIX)
    return path if path.is_file() else None


def read_heard(path: Path) -> Stored:
    """A damaged line is no worse than a lost datagram, so it is left out with a warning."""
    damaged = 0
    for text in (line for block in read_lines(path, MAX_BYTES) for line in block if line.strip()):
        try:
            line = _LINE.validate_json(text)
        except ValidationError:
            if not damaged:
                log.warning("%s is damaged; what can be read of it is used", path)
            damaged += 1
            continue
        run, report = int(line["run"], 16), bytes.fromhex(line["report"])
        yield line["from_ns"], Heard(line["name"], run, line["arrival_ns"], line["held_ns"], report)


def read_teammates(files: Mapping[str, Path]) -> Stored:
    """Each message of each name's track file, as if it were heard at its own time."""
    return heapq.merge(*(_as_heard(name, path) for name, path in files.items()), key=lambda each: each[0])


def _as_heard(name: str, path: Path) -> Stored:
    first_ns = None
    for message in (message for file in track_files(path) for message in read_messages(file)):
        time_ns = message["time_ns"]
        first_ns = time_ns if first_ns is None else first_ns
        run = int.from_bytes(hashlib.sha256(message.get("run_id", "").encode()).digest()[:8])
        report = report_of(_estimate(message, path), (time_ns - first_ns) * 1e-9)
        yield time_ns, Heard(name, run, time_ns, time_ns, pack_report(report) if report else b"")
    if first_ns is None:
        raise InputError(f"{path} holds no message; give the track file of {name}")


def _estimate(message: Message, path: Path) -> Estimate:
    if "odometry" not in message:
        raise InputError(f"{path} has no odometry; write it again with this version's livoxd track")
    fields = message.get("local")
    if not fields and message["odometry"] and message.get("attitude"):
        fields = message["odometry"] | {"attitude": message["attitude"]}
    try:
        return Estimate(tuple(map(_track, message["tracks"])), local=_local(fields) if fields else None)
    except (ValueError, TypeError) as error:
        problem = describe(error) if isinstance(error, ValidationError) else str(error)
        raise InputError(f"{path}, at time_ns {message['time_ns']}: {problem}; write it again") from error


def _local(fields: object) -> LocalState:
    local = _LOCAL.validate_python(fields)
    if abs(math.hypot(*local["attitude"]) - 1) > QUATERNION_TOLERANCE:
        raise ValueError("its attitude is no unit quaternion")
    return LocalState(
        *(np.array(local["attitude"]), np.array(local["position"]), np.array(local["velocity"])),
        anchored=local["anchored"],
        tilt_sigma_rad=local.get("tilt_sigma_rad", USUAL_TILT_RAD),
        corrections=np.array(local.get("corrections", np.zeros((2, 3)))),
    )


def _track(fields: Message) -> Track:
    return Track(
        id=fields["id"],
        position=np.array(fields["position"]),
        velocity=np.array(fields["velocity"]),
        acceleration=np.array(fields.get("acceleration", (0, 0, 0)), float).reshape(3),
        covariance=np.array(fields["covariance"]).reshape(6, 6),
        age_s=float(fields.get("age_s", 0)),
        since_update_s=float(fields.get("since_update_s", 0)),
        points=fields.get("points", 0),
        confidence=float(fields.get("confidence", 1)),
        size_m=float(fields.get("size_m", Track.size_m)),
    )
