"""Where the targets really were, and the CSV file that says so."""

from pathlib import Path

import numpy as np

from livoxd.files.tables import read_table, refuse_rows
from tracker.data import Floats

COLUMNS = ("t", "id", "x", "y", "z", "vx", "vy", "vz", "in_view")
Truth = dict[int, Floats]  # for each target, rows of t, x, y, z, vx, vy, vz, in_view


def truth_at(truth: Truth, times: Floats) -> Floats:
    """Shaped (times, targets, 7): position, velocity, and the share in view."""
    columns = [[np.interp(times, rows[:, 0], column) for column in rows.T[1:]] for rows in truth.values()]
    return np.reshape(columns, (len(truth), 7, len(times))).transpose(2, 0, 1)


def truth_text(truth: Truth) -> str:
    rows = sorted((row[0], target, *row[1:]) for target, table in truth.items() for row in table.tolist())
    return ",".join(COLUMNS) + "\n" + "".join(("%.6f,%d" + ",%.4f" * 6 + ",%d\n") % row for row in rows)


def read_truth(path: Path) -> Truth:
    table = read_table(
        path, COLUMNS, ("t", "x", "y", "z"), {"target": "id", "targetid": "id", "visible": "in_view"}
    )
    defaults = {"id": 1, "vx": np.nan, "vy": np.nan, "vz": np.nan, "in_view": 1}
    given = defaults | table.columns | {"t": table.time_ns / 1e9}
    rows = np.column_stack([np.broadcast_to(given[name], table.time_ns.shape) for name in COLUMNS])
    ids, flags = rows[:, 1], rows[:, -1]
    refuse_rows(path, table, ids != np.rint(ids), "id is not a whole number")
    refuse_rows(path, table, (flags != 0) & (flags != 1), "in_view is neither 0 nor 1")
    order = np.lexsort([rows[:, 0], ids])
    steps, clashes = np.diff(np.nan_to_num(rows[order]), axis=0), np.zeros(len(rows), bool)
    clashes[order[1:]] = ~steps[:, :2].any(axis=1) & steps.any(axis=1)
    refuse_rows(
        path, table, clashes, "a target is in two places at one time: are times rounded, or ids missing?"
    )
    return {int(target): np.delete(rows[order][ids[order] == target], 1, axis=1) for target in np.unique(ids)}
