"""The swarm's datagram as bytes, little-endian: a header, the name, echoes, a report if any, and a tag.

The tag is HMAC-SHA-256 of all that comes before it, cut to 128 bits.
"""

import hmac
import struct
from typing import NamedTuple

import numpy as np

from livoxd.common.names import checked_name
from tracker.team.report import MAX_SIGHTINGS, SIGHTING, Report

MAGIC, VERSION = b"LVXS", 1
MAX_BYTES = 1199  # so that no link has to split it
MAX_ECHOES = 12
TAG_BYTES = 16

_HEADER = struct.Struct("<4sBQQIBB")  # magic, version, run, sent_us, age_us, bytes of the name, echoes
_ECHO = struct.Struct("<II")
_REPORT = struct.Struct("<d3d3f6dff?")  # time, position, velocity, corrections, heading, tilt, anchored
_SIGHTING = np.dtype(
    [("id", "<u4"), ("position", "<f4", 3), ("velocity", "<f2", 3)]
    + [(name, "<f2") for name in ("sigma_m", "sigma_m_s", "size_m", "since_update_s", "confidence")]
)


class Dropped(Exception):
    def __init__(self, reason: str) -> None:
        self.reason = reason


class Echo(NamedTuple):
    """Shows a teammate that the datagram was made after it had spoken. Both are taken modulo 2**32."""

    run: int  # the teammate's
    clock_ms: int  # the time that it last sent, plus the time since that arrived


class Datagram(NamedTuple):
    name: str
    run: int  # random, and new at each start
    sent_us: int  # from the run's start; it always rises
    age_us: int  # of the report, when it was sent
    echoes: list[Echo]
    report: bytes  # empty from a drone that is not tracking


def seal(datagram: Datagram, key: bytes) -> bytes:
    name, echoes = datagram.name.encode(), datagram.echoes
    header = _HEADER.pack(
        MAGIC, VERSION, datagram.run, datagram.sent_us, datagram.age_us, len(name), len(echoes)
    )
    return tagged(b"".join([header, name, *(_ECHO.pack(*echo) for echo in echoes), datagram.report]), key)


def tagged(body: bytes, key: bytes) -> bytes:
    return body + hmac.digest(key, body, "sha256")[:TAG_BYTES]


def unseal(data: bytes, key: bytes) -> Datagram:
    """Raises Dropped. Nothing past the version is read until the tag has been checked."""
    if len(data) > MAX_BYTES:
        raise Dropped("oversized")
    if not data.startswith(MAGIC) or len(data) < _HEADER.size + TAG_BYTES:
        raise Dropped("malformed")
    if data[len(MAGIC)] != VERSION:
        raise Dropped("version")
    body = data[:-TAG_BYTES]
    if not hmac.compare_digest(tagged(body, key), data):
        raise Dropped("forged")
    _, _, run, sent_us, age_us, name_bytes, echo_count = _HEADER.unpack_from(body)
    echoes_at = _HEADER.size + name_bytes
    report_at = echoes_at + echo_count * _ECHO.size
    if report_at > len(body):
        raise Dropped("malformed")
    try:
        name = checked_name(body[_HEADER.size : echoes_at].decode())
    except ValueError as error:
        raise Dropped("malformed") from error
    echoes = list(map(Echo._make, _ECHO.iter_unpack(body[echoes_at:report_at])))
    return Datagram(name, run, sent_us, age_us, echoes, body[report_at:])


def pack_report(report: Report) -> bytes:
    """Without its run, which the header has. A number too large for its field becomes infinite."""
    with np.errstate(over="ignore"):
        singles = np.array([*report.velocity, report.heading_rad, report.tilt_sigma_rad], np.float32).tolist()
        sightings = report.sightings.astype(_SIGHTING)
    doubles = report.corrections.ravel().tolist()
    own = _REPORT.pack(report.time, *report.position, *singles[:3], *doubles, *singles[3:], report.anchored)
    return own + sightings.tobytes()


def unpack_report(data: bytes, run: int) -> Report:
    """Raises Dropped. Whether its numbers make sense is for the team's estimator to judge."""
    count, rest = divmod(len(data) - _REPORT.size, _SIGHTING.itemsize)
    if rest or not 0 <= count <= MAX_SIGHTINGS:
        raise Dropped("malformed")
    time, *vectors, heading_rad, tilt_sigma_rad, anchored = _REPORT.unpack_from(data)
    rows = np.array(vectors).reshape(4, 3)
    with np.errstate(invalid="ignore"):
        sightings = np.frombuffer(data, _SIGHTING, offset=_REPORT.size).astype(SIGHTING)
    return Report(run, time, rows[0], rows[1], heading_rad, anchored, tilt_sigma_rad, sightings, rows[2:])
