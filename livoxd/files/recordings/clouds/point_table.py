"""Points as one long table with a row for each, as Livox Viewer exports CSV. It is read as a stream."""

import csv
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from livoxd.common.errors import InputError
from livoxd.common.text import DAMAGE, looks_like_text, read_lines
from livoxd.files.recordings.clouds.cloud import LATEST_NS, USUAL_PERIOD_NS, Cloud
from livoxd.files.recordings.clouds.source import Contents
from livoxd.files.recordings.clouds.units import NS_PER_UNIT, UNIT_NAMES
from livoxd.files.tables import plain_number
from livoxd.settings.models import Bag as Choices
from protocol.points import POINT_INTERVAL_NS

log = logging.getLogger(__name__)

MAX_BYTES, MOST_SENSORS = 1 << 40, 20
HEADER_LINES = 50  # among which the header is sought
JUDGED_ROWS = 50_000  # to find the time's unit by; no more may share one time
MOST_UNREADABLE = 0.02  # of those; more is no damage, but a form of number that is not known
FASTEST_NS = 1000  # from one row to the next, which no LiDAR of Livox's reaches
_NAMES = {
    "timestamp": "t",
    "time": "t",
    "intensity": "reflectivity",
    "lidarindex": "sensor",
    "lidarid": "sensor",
}
_NEEDED = ("t", "x", "y", "z", "reflectivity")  # the last tells it from a table of poses
_METRES = {"mm": 1e-3, "cm": 1e-2}
_HEADING = re.compile(r"(.*?)(?:[ _(\[]+(mm|cm|m|ns|us|ms|s)[)\]]?)?")
_SERIAL = re.compile(r"\W*(?=\w*[A-Z])\w{12,16}\b")  # Viewer 2 gives each sensor a row under the header
# A time is held as a whole number and a fraction, since a float would lose a date's last digits.
_ROW = np.dtype([("t", "i8"), ("x", "f8"), ("y", "f8"), ("z", "f8"), ("sensor", "i8"), ("fraction", "f8")])
_Rows = NDArray[Any]


class _Header:
    def __init__(self, line: str) -> None:
        self.line, self.delimiter = (
            line,
            max(",;\t| ", key=lambda mark: line.count(mark) * (4 - 3 * (mark == " "))),
        )
        self.places: dict[str, int] = {}
        self.units: dict[str, str] = {}
        for place, cell in enumerate(self.cells(line.lower().lstrip("#/ "))):
            if match := _HEADING.fullmatch(cell):
                name = re.sub(r"[^a-z]", "", match[1])
                self.places.setdefault(name := _NAMES.get(name, name), place)
                self.units.setdefault(name, match[2] or "")

    def cells(self, line: str) -> list[str]:
        with suppress(csv.Error):
            row = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
            return [cell.strip().strip("'") for cell in row]
        return []


def is_point_table(path: Path) -> bool:
    return looks_like_text(path) and _header_of(path) is not None


def _header_of(path: Path) -> _Header | None:
    lines = islice(chain.from_iterable(read_lines(path, MAX_BYTES)), HEADER_LINES)
    return next((each for each in map(_Header, lines) if each.places.keys() >= set(_NEEDED)), None)


class PointTable:
    def __init__(self, path: Path, wanted: Choices) -> None:
        header = _header_of(path)
        assert header
        self._path, self._wanted, self._header = path, wanted, header
        self._used = [name for name in _ROW.names or () if name in header.places and name != "fraction"]
        self._line = self._bytes = self._lost = self._first_lost = 0
        self._delimiters: int | None = None  # in a sound row

    def contents(self) -> Contents:
        blocks, first = self._of_one_sensor(self._blocks()), list[_Rows]()
        while sum(map(len, first)) < JUDGED_ROWS and (block := next(blocks, None)) is not None:
            first.append(block)
        if not first:
            raise InputError(
                f"{self._path} has a header of points, but no row that can be read; export it again"
            )
        if self._lost > MOST_UNREADABLE * sum(map(len, first)) + 2:
            raise InputError(
                f"{self._path}: {self._lost:,} of its first rows lack a plain number for the time, X, Y or "
                f"Z, from line {self._first_lost} on; export it again"
            )
        unit = self._time_unit(np.concatenate(first))
        clouds = self._clouds(chain(first, blocks), NS_PER_UNIT[unit])
        return Contents(clouds, decided=[f"a table of points, timed in {UNIT_NAMES[unit]}"])

    def _blocks(self) -> Iterator[_Rows]:
        begun = False
        for lines in read_lines(self._path, MAX_BYTES):
            self._bytes += sum(map(len, lines)) + len(lines)
            if not begun and (begun := self._header.line in lines):
                self._line += (skipped := lines.index(self._header.line))
                lines = lines[skipped:]
            if begun and len(rows := self._rows(lines)):
                yield rows
            self._line += len(lines)
        if self._lost:
            log.warning(
                "%s is damaged or cut off; rows that could not be read: %d, the first at line %d",
                *(self._path, self._lost, self._first_lost),
            )

    def _rows(self, lines: list[str]) -> _Rows:
        """By numpy's parser where all is well, and else a line at a time."""
        text, delimiter = "\n".join(lines), self._header.delimiter
        if self._delimiters and text.count(delimiter) == self._delimiters * len(lines) and DAMAGE not in text:
            plain = lines if delimiter == "," else text.replace(",", ".").split("\n")
            for time_type in np.int64, np.longdouble:
                with suppress(ValueError, OverflowError):
                    return self._parsed(plain, time_type)
        return np.array([*filter(None, map(self._row, lines, count(self._line + 1)))], _ROW)

    def _parsed(self, lines: list[str], time_type: type) -> _Rows:
        layout = [(name, time_type if name == "t" else _ROW[name]) for name in self._used]
        places = [self._header.places[name] for name in self._used]
        found = np.loadtxt(
            lines, layout, delimiter=self._header.delimiter, usecols=places, quotechar='"', ndmin=1
        )
        if not (np.abs(found["t"]) < LATEST_NS).all():
            raise OverflowError
        rows = np.zeros(len(found), _ROW)
        rows[self._used] = found
        rows["fraction"] = found["t"] - rows["t"]
        return rows

    def _row(self, line: str, number: int) -> tuple[Any, ...] | None:
        cells, places = self._header.cells(line), self._header.places
        if DAMAGE not in line and len(cells) > max(places[name] for name in _NEEDED):
            texts = {name: cells[places[name]] if places[name] < len(cells) else "" for name in self._used}
            with suppress(ArithmeticError, ValueError):
                time = Decimal(plain_number(texts["t"]) or "")
                xyz = (float(plain_number(texts[axis]) or texts[axis]) for axis in "xyz")
                sensor = int(float(plain_number(texts.get("sensor", "0")) or "0"))
                if abs(time) < LATEST_NS and abs(sensor) < LATEST_NS and not _SERIAL.match(line):
                    row = int(time), *xyz, sensor, float(time % 1)
                    self._delimiters = line.count(self._header.delimiter)
                    return row
        has_digits = any(cell[:1].isdigit() for cell in cells) and not line.lstrip('" ').startswith("#")
        if DAMAGE in line or (has_digits and not (_SERIAL.match(line) and not self._delimiters)):
            self._lost, self._first_lost = self._lost + 1, self._first_lost or number
        return None

    def _of_one_sensor(self, blocks: Iterator[_Rows]) -> Iterator[_Rows]:
        wanted, seen = self._wanted.lidar_id, list[str]()
        for rows in blocks:
            seen = sorted({*seen[:MOST_SENSORS], *map(str, np.unique(rows["sensor"])[:MOST_SENSORS])})
            if wanted is None and len(seen) > 1:
                raise InputError(
                    f"{self._path} holds several sensors, with the LiDAR Index {' and '.join(seen)}; "
                    f"choose one with --set bag.lidar_id={seen[0]}"
                )
            if str(wanted) in seen:
                rows = rows[rows["sensor"] == int(str(wanted))]
            if len(rows) and (wanted is None or str(wanted) in seen):
                yield rows
        if seen and wanted is not None and str(wanted) not in seen:
            raise InputError(
                f"{self._path} has no sensor {wanted}, only {', '.join(seen)}; correct bag.lidar_id"
            )

    def _time_unit(self, rows: _Rows) -> str:
        """The smallest in which the rows come no faster than a LiDAR's."""
        steps = np.diff(rows["t"]) + np.diff(rows["fraction"])
        if not (steps > 0).any():
            raise self._untimed(len(rows))
        for stated in self._wanted.time_unit, self._header.units["t"]:
            if stated in NS_PER_UNIT:
                return stated
        usual = steps[(steps > 0) & (steps <= 100 * np.median(steps[steps > 0]))]  # without any gap
        step = usual.sum() / len(rows)
        return next((unit for unit, scale in NS_PER_UNIT.items() if step * scale >= FASTEST_NS), "s")

    def _untimed(self, rows: int) -> InputError:
        return InputError(
            f"{self._path}: {rows:,} rows have one and the same time, as when a spreadsheet has rounded it; "
            f"export it again, or give the LVX2 file that it came from"
        )

    def _clouds(self, blocks: Iterator[_Rows], scale: int) -> Iterator[Cloud]:
        to_metres = [_METRES.get(self._header.units[axis], 1.0) for axis in "xyz"]
        held_ns, held = np.empty(0, np.int64), np.empty((0, 3))
        size = self._path.stat().st_size
        for rows in blocks:
            if np.abs(rows["t"]).max() >= LATEST_NS // scale:
                raise InputError(
                    f"{self._path}: a time before line {self._line:,} is out of range; correct it"
                )
            held_ns = np.append(
                held_ns, rows["t"] * scale + np.rint(rows["fraction"] * scale).astype(np.int64)
            )
            held = np.vstack([held, np.column_stack([rows[axis] for axis in "xyz"]) * to_metres])
            while end := _rows_of_a_cloud(held_ns):
                yield _cloud(held_ns[:end], held[:end], self._bytes / size)
                held_ns, held = held_ns[end:], held[end:]
            if len(held) > JUDGED_ROWS and held_ns[0] == held_ns[-1]:
                raise self._untimed(len(held))
        if len(held):
            yield _cloud(held_ns, held, 1.0)


def _rows_of_a_cloud(time_ns: NDArray[np.int64]) -> int:
    """Zero until a row of the next one has come."""
    beyond = np.abs(time_ns - time_ns[:1]) >= USUAL_PERIOD_NS - 100 * POINT_INTERVAL_NS
    return int(beyond.argmax()) if beyond.any() else 0


def _cloud(time_ns: NDArray[np.int64], xyz: NDArray[Any], progress: float) -> Cloud:
    """The Viewer gives all the points of a packet the time of the first."""
    places = np.arange(len(time_ns))
    firsts = np.maximum.accumulate(places * (np.diff(time_ns, prepend=-1) != 0))
    offsets_ns = time_ns - time_ns[0] + (places - firsts) * POINT_INTERVAL_NS
    return Cloud(int(time_ns[0]), xyz, offsets_ns, "Timestamp", progress=min(progress, 1.0))
