"""Pose files: TUM text, `t x y z qx qy qz qw`."""

import re
from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.tables import read_table, refuse_rows
from livoxd.pipeline.poses import QUATERNION_TOLERANCE, Delay, PoseLog

COLUMNS = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_ALIASES = {prefix + axis: axis for prefix in ("t", "p", "pos", "position") for axis in "xyz"}
_ALIASES |= {prefix + axis: "q" + axis for prefix in ("quat", "orientation") for axis in "xyzw"}
_DELAY = re.compile(rb"^# late until (\d{1,19}) ns: the poses from (\d{1,19}) ns", re.MULTILINE)


def read_poses(path: Path) -> PoseLog:
    table = read_table(path, COLUMNS, COLUMNS, _ALIASES)
    if not table.lines:
        raise InputError(f"{path} has a header and no poses; export it again")
    values = np.column_stack([table.columns[name] for name in COLUMNS[1:]])
    lengths = np.linalg.norm(values[:, 3:], axis=1)
    refuse_rows(
        path, table, np.abs(lengths - 1) > QUATERNION_TOLERANCE, "qx qy qz qw is not a unit quaternion"
    )
    if 2 * len(np.unique(table.time_ns)) < max(len(values), 3):
        raise InputError(
            f"{path} has too few different times; if a spreadsheet rounded them, export it again"
        )
    return PoseLog(table.time_ns, values)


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
    return sorted(
        Delay(*map(int, pair)) for pair in _DELAY.findall(path.read_bytes() if path.is_file() else b"")
    )
