"""Where the targets really were, and the CSV file that says so."""

from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.logs.plain import TRUTH
from livoxd.files.logs.reader import read_targets
from livoxd.files.logs.trajectory import Trajectory
from tracker.data import Floats

_SAME_PLACE_M = 0.1
Truth = dict[int, Floats]  # for each target, rows of t, x, y, z, vx, vy, vz, in_view; NaN where unknown


def truth_at(truth: Truth, times: Floats) -> Floats:
    """Shaped (times, targets, 7): position, velocity, and the share in view."""
    columns = [[np.interp(times, rows[:, 0], column) for column in rows.T[1:]] for rows in truth.values()]
    return np.reshape(columns, (len(truth), 7, len(times))).transpose(2, 0, 1)


def truth_text(truth: Truth) -> str:
    rows = sorted((row[0], target, *row[1:]) for target, table in truth.items() for row in table.tolist())
    return ",".join(TRUTH) + "\n" + "".join(("%.6f,%d" + ",%.4f" * 6 + ",%d\n") % row for row in rows)


def read_truth(path: Path) -> Truth:
    """Of a file whose positions are already relative to the observer."""
    bodies = [in_order(body, path) for body in read_targets(path)]
    numbered = all(body.name.removeprefix("-").isdecimal() for body in bodies)
    return {int(body.name) if numbered else at: truth_rows(body) for at, body in enumerate(bodies, 1)}


def in_order(body: Trajectory, path: Path) -> Trajectory:
    """With rising times, each of them once."""
    body = body.at(np.argsort(body.time_ns, kind="stable"))
    repeats = np.diff(body.time_ns) == 0
    # A few stamps may coincide in a fast log, with the body hardly moved.
    apart = np.linalg.norm(np.diff(body.positions, axis=0)[repeats], axis=1)
    if (apart > _SAME_PLACE_M).any() or np.count_nonzero(apart) > len(repeats) / 4:
        time_s = body.time_ns[1:][repeats][apart.argmax()] * 1e-9
        raise InputError(
            f"{path}: a body is in two places at one time, {time_s:.3f} s; are times rounded, or ids missing?"
        )
    return body.at(np.flatnonzero(np.append(True, ~repeats)))


def truth_rows(body: Trajectory) -> Floats:
    velocities = np.full_like(body.positions, np.nan) if body.velocities is None else body.velocities
    in_view = np.ones(len(body.time_ns)) if body.in_view is None else body.in_view
    return np.column_stack([body.time_ns / 1e9, body.positions, velocities, in_view])
