"""Checks on a log's rows that every format shares."""

from collections.abc import Sequence

import numpy as np

from livoxd.files.tables import Table
from livoxd.pipeline.poses import QUATERNION_TOLERANCE
from tracker.data import Floats


def found_rows(table: Table, position: Sequence[str], needed: Sequence[str]) -> Table:
    """Without the rows that have no position at all, which is how motion capture says that it lost a body."""
    lost = np.all([np.isnan(table.rows[name]) for name in position], axis=0)
    table = Table(table.path, table.rows[~lost]) if lost.any() else table
    for name in ("t", *needed):
        table.refuse(np.isnan(table.rows[name]), f"{name} has no value")
    return table


def attitudes_in(table: Table, names: Sequence[str]) -> Floats:
    quaternions = table.stack(names)
    lengths = np.sqrt(np.einsum("ij,ij->i", quaternions, quaternions))
    table.refuse(np.abs(lengths - 1) > QUATERNION_TOLERANCE, "qx qy qz qw is not a unit quaternion")
    return quaternions
