"""The CSV that OptiTrack's Motive exports: y is up, and several rows of header name each column."""

import re
from datetime import datetime

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.logs.headers import METRES, unit_key
from livoxd.files.logs.rows import attitudes_in, found_rows
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.tables import Column, Table, TableFile, delimiter_of, nanoseconds, split

_Y_UP_TO_Z_UP = Rotation.from_euler("x", 90, degrees=True)  # (x, y, z) becomes (x, -z, y)
_START = re.compile(r"(\d{4})-(\d\d)-(\d\d) (\d\d)[.:](\d\d)[.:](\d\d)(\.\d+)? ?([AP]M)?")
_UNIX_NS = 10**18


def is_motive(file: TableFile) -> bool:
    return any(line.lstrip('" ').lower().startswith("format version") for _, line in file.heading)


def read_motive(file: TableFile) -> list[Trajectory]:
    """A trajectory for each rigid body."""
    rows = [split(line, delimiter_of(line)) for _, line in file.heading]
    about = next((row for row in rows if row and row[0].lower() == "format version"), [])
    facts = {key.lower(): value for key, value in zip(about[::2], about[1::2], strict=False)}
    last = next((at for at, row in enumerate(rows) if row and row[0].lower() == "frame"), 0)
    bodies = _rigid_bodies(rows[: last + 1])
    if not bodies:
        raise InputError(
            f"{file.path} holds no rigid body; in Motive, export it with Rigid Bodies and its header"
        )
    unit = facts.get("length units", "meters")
    if not (scale := METRES.get(unit_key(unit))):
        raise InputError(f"{file.path} gives lengths in {unit[:40]!r}; export it in meters")
    columns = {"t": Column(1)}
    for name, places in bodies.items():
        columns |= {
            f"{name} {part}": Column(at, scale if part in "xyz" else 1) for part, at in places.items()
        }
    file.start_below(last)
    width = max(map(len, rows[last - 1 : last + 1]))
    names = [*rows[last], *[""] * (width - len(rows[last]))]
    table = file.read(columns, names, delimiter_of(file.heading[last][1]))
    return [_trajectory(table, name, places, facts) for name, places in bodies.items()]


def _rigid_bodies(rows: list[list[str]]) -> dict[str, dict[str, int]]:
    """For each, the places of x, y, z and of its rotation's qx, qy, qz and maybe qw."""
    typed = next((at for at, row in enumerate(rows) if "rigid body" in map(str.lower, row[2:])), len(rows))
    if len(rows) < typed + 4:
        return {}
    bodies: dict[str, dict[str, int]] = {}
    for place, (kind, name, quantity, axis) in enumerate(
        zip(*rows[typed : typed + 2], *rows[-2:], strict=False)
    ):
        prefix = {"position": "", "rotation": "q"}.get(quantity.lower())
        if kind.lower() == "rigid body" and prefix is not None and axis.lower() in ("x", "y", "z", "w"):
            bodies.setdefault(name, {})[prefix + axis.lower()] = place
    return {name: places for name, places in bodies.items() if places.keys() >= set("xyz")}


def _trajectory(table: Table, name: str, places: dict[str, int], facts: dict[str, str]) -> Trajectory:
    table = found_rows(table, [f"{name} {axis}" for axis in "xyz"], [f"{name} {part}" for part in places])
    time_ns = nanoseconds(table.rows["t"], "s", table.path)
    positions = _Y_UP_TO_Z_UP.apply(table.stack([f"{name} {axis}" for axis in "xyz"]))
    epoch_ns = 0 if (time_ns > _UNIX_NS).any() else _start_ns(facts.get("capture start time", ""))
    if not len(time_ns) or not places.keys() >= {"qx", "qy", "qz"}:
        return Trajectory(name, time_ns, positions, epoch_ns=epoch_ns)
    if "qw" in places:
        turns = Rotation.from_quat(attitudes_in(table, [f"{name} q{axis}" for axis in "xyzw"]))
    elif sorted(order := facts.get("rotation type", "").upper()) == list("XYZ"):
        # Each angle is about an axis of the body, as the turns before it have left that.
        turns = Rotation.from_euler(order, table.stack([f"{name} q{axis}" for axis in order.lower()]), True)
    else:
        raise InputError(f"{table.path} has rotations of an unknown type; export them as quaternions")
    turns = _Y_UP_TO_Z_UP * turns
    # A new rigid body gets the room's axes, with y up, unless its owner has since made z point up.
    _, y_upwards, z_upwards = turns.inv().apply([0, 0, 1]).mean(axis=0)
    if y_upwards > z_upwards:
        turns = turns * _Y_UP_TO_Z_UP.inv()
    return Trajectory(name, time_ns, positions, np.asarray(turns.as_quat()), epoch_ns=epoch_ns)


def _start_ns(text: str) -> int:
    """Motive names no time zone, so this computer's is taken. 0 if the text is no time."""
    if not (match := _START.match(text)):
        return 0
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    if match[8]:
        hour = hour % 12 + 12 * (match[8] == "PM")
    try:
        start_s = int(datetime(year, month, day, hour, minute, second).timestamp())
    except (ValueError, OverflowError):
        return 0
    return start_s * 10**9 + round(float(match[7] or 0) * 1e9) if 0 < start_s < 2**32 else 0
