"""Pose files: TUM text, `t x y z qx qy qz qw`."""

from pathlib import Path

import numpy as np

from livoxd.errors import InputError
from livoxd.pipeline.poses import PoseLog
from livoxd.text.files import read_text


def read_poses(path: Path) -> PoseLog:
    try:
        table = np.loadtxt(read_text(path).splitlines(), ndmin=2, usecols=range(8))
    except ValueError as error:
        raise InputError(f"{path}: {error}; each line should be t x y z qx qy qz qw") from error
    return PoseLog(np.rint(table[:, 0] * 1e6).astype(np.int64) * 1000, table[:, 1:])


def pose_lines(log: PoseLog) -> str:
    return "".join(
        f"{time_ns // 10**9}.{time_ns % 10**9:09d} {' '.join(f'{value:.7f}' for value in values)}\n"
        for time_ns, values in zip(log.time_ns.tolist(), log.values.tolist(), strict=True)
    )
