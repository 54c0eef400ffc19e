"""Pose files. Any log with an attitude is read, and TUM text is written: `t x y z qx qy qz qw`."""

import logging
import re
from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.common.text import MAX_TABLE_BYTES, read_lines
from livoxd.files.logs.earth import local_axes
from livoxd.files.logs.reader import read_observer
from livoxd.pipeline.poses import Delay, PoseLog

log = logging.getLogger(__name__)

_DELAY = re.compile(r"# late until (\d{1,19}) ns: the poses from (\d{1,19}) ns", re.ASCII)


def read_poses(path: Path) -> PoseLog:
    body = read_observer(path, needs_attitude=True)
    assert body.attitudes is not None
    if 2 * (1 + np.count_nonzero(np.diff(np.sort(body.time_ns)))) < max(len(body.time_ns), 3):
        raise InputError(
            f"{path} has too few different times; if a spreadsheet rounded them, export it again"
        )
    positions = body.positions
    if body.on_earth:
        log.warning("%s: its attitudes are taken from east, north and up, and not from a compass", path)
        positions = (positions - positions[0]) @ local_axes(positions[0]).T
    if body.epoch_ns:
        log.info("%s: its start is read in this computer's time zone, which TZ sets", path)
    return PoseLog(body.time_ns + body.epoch_ns, np.hstack([positions, body.attitudes]))


def pose_lines(log: PoseLog) -> str:
    return "".join(
        f"{time_ns // 10**9}.{time_ns % 10**9:09d} {' '.join(f'{value:.7f}' for value in values)}\n"
        for time_ns, values in zip(log.time_ns.tolist(), log.values.tolist(), strict=True)
    )


def delay_line(delay: Delay) -> str:
    """A comment, which other readers of TUM text skip."""
    return f"# late until {delay.until_ns} ns: the poses from {delay.from_ns} ns\n"


def read_delays(path: Path) -> list[Delay]:
    """Of a file that `read_poses` has accepted. A pipe cannot be read twice."""
    blocks = read_lines(path, MAX_TABLE_BYTES) if path.is_file() else ()
    matches = (_DELAY.match(line) for block in blocks for line in block)
    return sorted(Delay(int(match[1]), int(match[2])) for match in matches if match)
