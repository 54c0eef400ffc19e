"""RTKLIB's solution files (.pos), as `outsolheads` and `outsols` in its solution.c write them."""

import logging
import math
import re
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.logs.earth import GPS_EPOCH_S, ecef, local_axes, utc_from_gps
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.tables import Column, Table, TableFile, split
from tracker.data import Floats, Mask

log = logging.getLogger(__name__)

_HEADER = re.compile(r"%\s*(GPST|UTC|JST)\s*([,;]?)\s*((latitude|x-ecef|e-baseline).*)")
_DATED_ROW = re.compile(r"\s*\d{4}/\d\d/\d\d[ ,;\t]+\d\d:\d\d:\d\d")
_WEEK_S, _JST_S = 7 * 86400, 9 * 3600
_FIXED, _FLOAT = 1, 2  # the column Q; all others are good to a metre or so


def is_rtklib(file: TableFile) -> bool:
    dated = any(_DATED_ROW.match(line) for line in file.sample(1))
    return any(_HEADER.match(line) for _, line in file.heading) or (dated and file.path.suffix == ".pos")


def read_rtklib(file: TableFile) -> list[Trajectory]:
    header = next(filter(None, (_HEADER.match(line) for _, line in reversed(file.heading))), None)
    if not header:
        raise InputError(
            f"{file.path} has no header to name its clock and columns; in RTKLIB, turn Output Header on"
        )
    if not file.sample():
        raise InputError(f"{file.path} has a header and no solutions; export it again")
    clock, mark, titles, form = header.groups()
    table = _read_rows(file, mark, in_minutes="latitude(d'" in titles)
    table = Table(file.path, table.rows[_trusted(table)])
    time_ns = table.rows["day"].astype(np.int64) * 10**9 + np.rint(table.rows["second"] * 1e9).astype(
        np.int64
    )
    time_ns = utc_from_gps(time_ns) if clock == "GPST" else time_ns - (clock == "JST") * _JST_S * 10**9
    if form == "latitude":
        latitude, longitude = _degrees(table, "a"), _degrees(table, "b")
        table.refuse((np.abs(latitude) > 90) | (np.abs(longitude) > 360), "that is no place on earth")
        return [Trajectory("", time_ns, ecef(latitude, longitude, table.rows["c"]), on_earth=True)]
    positions = table.stack("abc")
    if form == "x-ecef":
        return [Trajectory("", time_ns, positions, on_earth=True)]
    if (base := _base(file)) is None:
        return [Trajectory("", time_ns, positions)]
    return [Trajectory("", time_ns, base + positions @ local_axes(base), on_earth=True)]


def _read_rows(file: TableFile, mark: str, in_minutes: bool) -> Table:
    """The position's three parts are named a, b and c, whatever its form."""
    if mark:  # a date and its time have a space between them, whatever parts the columns
        file.replace(mark, " ")
    position = ["a", "a minutes", "a seconds", "b", "b minutes", "b seconds", "c"] if in_minutes else "abc"
    names = ["day", "second", *position, "Q"]
    cells = split(file.sample()[0], None)
    columns = {name: Column(place) for place, name in enumerate(names[: max(len(cells), len(names) - 1)])}
    columns["day"] = Column(0, parse=_day_s)
    columns["second"] = Column(1, parse=_second)
    table = file.read(columns, names + ["..."] * (len(cells) - len(names)), None)
    table.refuse(np.isnan(table.stack(list(columns)).sum(axis=1)), "a value is missing")
    return table


@lru_cache(maxsize=8)
def _day_s(cell: str) -> float:
    """When a date, or a GPS week, began."""
    if "/" in cell:
        began = datetime.strptime(cell.strip(), "%Y/%m/%d").replace(tzinfo=UTC).timestamp()
    else:
        began = GPS_EPOCH_S + int(cell) * _WEEK_S
    if not GPS_EPOCH_S <= began < 2**32:
        raise ValueError(cell)
    return began


def _second(cell: str) -> float:
    """Of the day, or of the week."""
    second = sum(float(part) * 60.0**power for power, part in enumerate(reversed(cell.split(":", 2))))
    if not 0 <= second <= _WEEK_S:
        raise ValueError(cell)
    return second


def _degrees(table: Table, name: str) -> Floats:
    whole = table.rows[name]
    if f"{name} minutes" not in (table.rows.dtype.names or ()):
        return whole
    rest = table.rows[f"{name} minutes"] / 60 + table.rows[f"{name} seconds"] / 3600
    return np.asarray(whole + np.copysign(rest, whole))


def _trusted(table: Table) -> Mask:
    """Fixed solutions. If they are few, the best that there is, with a warning."""
    if "Q" not in (table.rows.dtype.names or ()):
        return np.ones(len(table.rows), bool)
    quality = table.rows["Q"]
    if (fixed := quality == _FIXED).mean() >= 0.5:
        if not fixed.all():
            log.warning(
                "%s: %d solutions with no RTK fix (Q is not 1) are left out", table.path, (~fixed).sum()
            )
        return np.asarray(fixed)
    log.warning(
        "%s: only %.0f %% of its solutions have an RTK fix; others are used too, and may be a metre off",
        *(table.path, 100 * fixed.mean()),
    )
    carrier_phase = fixed | (quality == _FLOAT)
    return np.asarray(carrier_phase | (carrier_phase.mean() < 0.5))


def _base(file: TableFile) -> Floats | None:
    """The base station, which a baseline starts from."""
    line = next((line for _, line in file.heading if re.match(r"%\s*ref pos", line)), "")
    numbers = [float(text) for text in re.findall(r"-?\d{1,9}(?:\.\d+)?", line)]
    if len(numbers) == 7:
        angles = numbers[:3], numbers[3:6]
        numbers = [*(d + math.copysign(m / 60 + s / 3600, d) for d, m, s in angles), numbers[6]]
    return ecef(*np.array(numbers)) if len(numbers) == 3 else None
