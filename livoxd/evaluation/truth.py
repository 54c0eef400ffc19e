"""Where the targets really were, and the CSV file that says so."""

import csv
from pathlib import Path

import numpy as np

from livoxd.errors import InputError
from livoxd.text.files import read_text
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
    defaults = {"id": 1, "vx": np.nan, "vy": np.nan, "vz": np.nan, "in_view": 1}
    try:
        records = [defaults | record for record in csv.DictReader(read_text(path).splitlines())]
        table = np.array([[record[name] for name in COLUMNS] for record in records], float).reshape(-1, 9)
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: {error}; it needs the columns t, x, y and z") from error
    return {
        int(target): np.delete(table[table[:, 1] == target], 1, axis=1) for target in np.unique(table[:, 1])
    }
