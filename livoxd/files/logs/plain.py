"""Tables with one row of header, or none: TUM, `t x y z`, EuRoC, `rostopic echo -p` and our own truth."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Integers
from livoxd.common.errors import InputError
from livoxd.files.logs.earth import ecef
from livoxd.files.logs.headers import Header, Title, find_header
from livoxd.files.logs.rows import attitudes_in, found_rows
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.tables import Column, Table, TableFile, delimiter_of, nanoseconds, plain_number, split
from tracker.data import Floats

log = logging.getLogger(__name__)

POSITION, GEODETIC = ("x", "y", "z"), ("latitude", "longitude", "altitude")
QUATERNION, ANGLES = ("qx", "qy", "qz", "qw"), ("roll", "pitch", "yaw")
VELOCITY = ("vx", "vy", "vz")
TUM = ("t", *POSITION, *QUATERNION)
TRUTH = ("t", "id", *POSITION, *VELOCITY, "in_view")
_TIME_UNITS = {1.0: "s", 1e-3: "m", 1e-6: "u", 1e-9: "n"}


def read_plain(file: TableFile, of_observer: bool, needs_attitude: bool) -> list[Trajectory]:
    """A trajectory for each id, or for each child frame of ROS."""
    header = find_header(file) or _default_header(file, needs_attitude)
    position = _first_of(header, POSITION, GEODETIC) or POSITION
    attitude = _first_of(header, QUATERNION, ANGLES) if of_observer else ()
    if needs_attitude or (of_observer and _first_of(header, ("qx", "qy"), ("qw",))):
        attitude = attitude or QUATERNION
    _require(file, header, ["t", *position, *attitude])
    if of_observer and not attitude and header.unknown:
        log.warning(
            "%s: no attitude is read, and these columns are unknown: %s", file.path, _listed(header.unknown)
        )
    optional = [name for name in ("id", *VELOCITY, "in_view") if name in header.titles and not of_observer]
    bodies: dict[str, int] = {}
    columns = _columns(file, header, [*position, *attitude, *optional], bodies)
    table = file.read(columns, header.names, _delimiter(file, header))
    table = _without_lost(table, position, attitude)
    given = [name for name in optional if _has_values(table, name)]
    positions = table.stack(position)
    if position == GEODETIC:
        table.refuse(np.abs(positions[:, 0]) > 90, "the latitude is not in degrees")
        positions = ecef(*positions.T)
    time_ns = _times(table, header)
    attitudes = _attitudes(table, header, attitude) if attitude and len(time_ns) else None
    velocities = table.stack(VELOCITY) if set(given) >= set(VELOCITY) else None
    in_view = table.rows["in_view"] if "in_view" in given else None
    if in_view is not None:
        table.refuse((in_view != 0) & (in_view != 1), "in_view is neither 0 nor 1")
    whole = Trajectory("", time_ns, positions, attitudes, velocities, in_view, on_earth=position == GEODETIC)
    return [replace(whole.at(rows), name=name) for name, rows in _rows_of_each(table, given, bodies).items()]


def _default_header(file: TableFile, needs_attitude: bool) -> Header:
    """With no header, the number of columns tells the form."""
    lines = file.sample()
    if not lines:
        raise InputError(f"{file.path} holds no table of numbers; it needs the columns t, x, y and z")
    rows = [split(line, delimiter_of(lines[0])) for line in lines]
    width = len(rows[0])
    names: Sequence[str] = TRUTH
    if width == len(TUM) and (needs_attitude or not delimiter_of(lines[0]) or _is_tum(rows)):
        names = TUM
    elif width == 4 and not needs_attitude:
        names = TUM[:4]
    elif needs_attitude or not 4 < width <= len(TRUTH):
        forms = " ".join(TUM) if needs_attitude else f"t x y z, {' '.join(TUM)}, or {' '.join(TRUTH)}"
        raise InputError(
            f"{file.path} has {width} columns and no header; add one, or give the columns {forms}"
        )
    return Header(list(names), {name: Title(place, None) for place, name in enumerate(names)}, [], 0)


def _is_tum(rows: list[list[str]]) -> bool:
    """As opposed to our truth with no `in_view`, which has as many columns."""
    values = np.array([[float(plain_number(cell) or "nan") for cell in row] for row in rows if len(row) == 8])
    has_ids = (values[:, 1] == np.rint(values[:, 1])).all() and (values[:, 1] >= 1).all()
    return not has_ids and bool((np.abs(np.hypot.reduce(values[:, 4:], axis=1) - 1) < 0.01).any())


def _delimiter(file: TableFile, header: Header) -> str | None:
    """The first row's, unless a mark inside its text misleads."""
    row = next(iter(file.sample()), "")
    marks = delimiter_of(row), ";", "\t", ","
    return next((mark for mark in marks if len(split(row, mark)) >= min(4, len(header.names))), marks[0])


def _first_of(header: Header, *groups: tuple[str, ...]) -> tuple[str, ...]:
    return next((group for group in groups if header.titles.keys() >= set(group)), ())


def _require(file: TableFile, header: Header, needed: Sequence[str]) -> None:
    if missing := [name for name in needed if name not in header.titles]:
        unknown = f", and these names are unknown: {_listed(header.unknown)}" if header.unknown else ""
        angles = " (or roll, pitch, yaw for the last four)" if "qw" in needed else ""
        raise InputError(
            f"{file.path}: the header in line {header.line} has no column {', '.join(missing)}{unknown}; "
            f"name the columns {', '.join(needed)}{angles}"
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name[:40] for name in names[:12]) + ", ..." * (len(names) > 12)


def _columns(
    file: TableFile, header: Header, names: Sequence[str], bodies: dict[str, int]
) -> dict[str, Column]:
    """`bodies` gets a number for each child frame, as the rows are read."""
    titles = header.titles
    for name in "t", *names:
        if titles[name].problem:
            raise InputError(f"{file.path}: {titles[name].problem}")
    columns = {"t": Column(titles["t"].place)}
    columns |= {name: Column(titles[name].place, titles[name].scale or 1.0) for name in names}
    first = next((split(line, delimiter_of(line)) for line in file.sample(1)), [])
    stamp = first[titles["t"].place :][:1]
    if (
        header.names[0] == "time" and stamp == ["0"] and len(first[0]) > 10
    ):  # ROS: the publisher left it unset
        columns["t"] = Column(0)
    if _has_two_part_time(header):
        columns["nanoseconds"] = Column(titles["nanoseconds"].place)
    if "body" in titles:
        columns["body"] = Column(
            titles["body"].place, parse=lambda cell: bodies.setdefault(cell.strip(), len(bodies))
        )
    return columns


def _has_two_part_time(header: Header) -> bool:
    whole = header.names[header.titles["t"].place].lower()
    return "nanoseconds" in header.titles and whole.endswith(("sec", "secs"))


def _without_lost(table: Table, position: Sequence[str], attitude: Sequence[str]) -> Table:
    count = len(table.rows)
    if attitude == QUATERNION:  # all zeros is another way to say that the body was lost
        unset = np.all([table.rows[name] == 0 for name in attitude], axis=0)
        table.rows[list(position)][unset] = (np.nan,) * 3
    table = found_rows(table, position, [*position, *attitude])
    if len(table.rows) < count:
        if not len(table.rows):
            raise InputError(
                f"{table.path} has no row with a position, or only quaternions of zero; export it again"
            )
        log.warning("%s: %d rows with no values are left out", table.path, count - len(table.rows))
    return table


def _has_values(table: Table, name: str) -> bool:
    blank = np.isnan(table.rows[name])
    if not blank.all():
        table.refuse(blank, f"{name} has no value, and needs one in every row or in none")
    return not blank.all()


def _times(table: Table, header: Header) -> Integers:
    if _has_two_part_time(header):
        table.refuse(np.isnan(table.rows["nanoseconds"]), "the nanoseconds have no value")
        return nanoseconds(table.rows["t"], "s", table.path) + table.rows["nanoseconds"].astype(np.int64)
    return nanoseconds(table.rows["t"], _TIME_UNITS.get(header.titles["t"].scale or 0), table.path)


def _attitudes(table: Table, header: Header, names: Sequence[str]) -> Floats:
    if names == QUATERNION:
        return attitudes_in(table, names)
    angles = table.stack(ANGLES)
    scales = [header.titles[name].scale for name in ANGLES]
    if None in scales:
        scale = next(filter(None, scales), None) or _angle_scale(table, angles)
        angles *= [1 if given else scale for given in scales]
    return np.asarray(Rotation.from_euler("xyz", angles).as_quat())


def _angle_scale(table: Table, angles: Floats) -> float:
    """Where the header gives no unit."""
    roll, pitch, yaw = np.abs(angles).max(axis=0)
    in_degrees = roll > 2 * math.pi + 0.01 or pitch > math.pi / 2 + 0.01
    if yaw > 2 * math.pi + 0.01 and not in_degrees:  # or radians that were unwrapped
        if 0 < max(roll, pitch) < 1 and np.abs(np.diff(angles[:, 2])).max(initial=0) < 1:
            raise InputError(
                f"{table.path}: its angles fit degrees and radians; name them like yaw_deg or yaw_rad"
            )
        in_degrees = True
    unit = "degrees" if in_degrees else "radians"
    log.warning(
        "%s gives its angles no unit, so they are taken as %s; name them like yaw_deg", table.path, unit
    )
    return math.pi / 180 if in_degrees else 1.0


def _rows_of_each(
    table: Table, given: Collection[str], bodies: dict[str, int]
) -> dict[str, slice | Integers]:
    if "id" in given:
        ids = table.rows["id"]
        table.refuse(ids != np.rint(ids), "id is not a whole number")
        names = [str(int(number)) for number in np.unique(ids)]
    elif len(bodies) > 1:
        ids = table.rows["body"]
        names = [name for name, number in bodies.items() if number in ids]
    else:
        return {next(iter(bodies), ""): slice(None)} if len(table.rows) else {}
    order = np.argsort(ids, kind="stable")
    return dict(zip(names, np.split(order, np.flatnonzero(np.diff(ids[order])) + 1), strict=True))
