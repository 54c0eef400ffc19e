"""Tables of numbers against time, as programs and spreadsheets save them."""

import csv
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.common.errors import InputError
from livoxd.common.text import MAX_TABLE_BYTES, read_text
from tracker.data import Floats

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(\.\d{3})+,\d*|(,\d{3}){2,}|(\.\d{3}){2,}|([ ']\d{3})+([.,]\d*)?)"
)
_COMMENT = re.compile(r'[ "]*#(?![A-Z/0]+[!?]|N/A)')  # but not a spreadsheet's #DIV/0!
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_TIME_NAME = re.compile(r"(?:t|time|timestamp|stamp)(s|sec|secs|seconds|ms|us|ns|nsec|nanoseconds)?")
_NS_PER_UNIT = {"s": 10**9, "m": 10**6, "u": 10**3, "n": 1}
_UNIX_NS = (10**18, 42 * 10**17)  # the years 2001 to 2103
_SHORTEST_STEP_NS, _LONGEST_STEP_NS = 2 * 10**6, 1000 * 10**9
_SI_UNITS = ("", "m", "ms", "mps")  # as they read with all but letters and digits left out
_LARGEST = 1e12


class _Header(NamedTuple):
    names: list[str]
    unit: str | None  # the first letter of the time's
    place: int  # among the lines


class Table(NamedTuple):
    time_ns: Integers
    columns: dict[str, Floats]
    lines: list[int]  # where each row is in the file


def read_table(path: Path, order: Sequence[str], needed: Sequence[str], aliases: Mapping[str, str]) -> Table:
    """`order` is that of a file with no header, and starts with "t".

    Unknown columns are left out, and so are those that are not needed and have no values.
    """
    numbered = enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"')]
    first = next((index for index, (_, line) in enumerate(lines) if _is_data(line, len(needed))), len(lines))
    heading = [line for _, line in lines[:first]]
    header = _find_header(heading, order, aliases)
    if header:  # a row under it is never passed over for having too few numbers
        first = next((at for at in range(header.place + 1, first) if _is_row(heading[at])), first)
    wanted = f"it needs the columns {', '.join(needed)}"
    if not header and first == len(lines):
        raise InputError(f"{path} holds no table of numbers; {wanted}")
    names, unit = (header.names, header.unit) if header else (list(order), None)
    for name in order:
        if names.count(name) > 1 or (name in needed and name not in names):
            problem = "two columns" if name in names else "no column"
            raise InputError(f"{path} has {problem} {name}; {wanted}, in SI units")
    repeats = set(heading[:first])  # it comes again where files were joined
    body = {
        number: line for number, line in lines[first:] if not _COMMENT.match(line) and line not in repeats
    }
    cells = _cells(path, body, names, [name for name in order if name in names], needed)
    time_ns = nanoseconds(cells.pop("t"), unit, path)
    table = Table(time_ns, {name: np.array(column, float) for name, column in cells.items()}, list(body))
    huge = np.abs(list(table.columns.values())) > _LARGEST
    refuse_rows(path, table, huge.any(axis=0), "a value is out of all range")
    return table


def refuse_rows(path: Path, table: Table, wrong: np.ndarray | np.bool_, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{path}, line {table.lines[wrong.argmax()]}: {problem}; correct that line")


def _find_header(heading: list[str], order: Sequence[str], aliases: Mapping[str, str]) -> _Header | None:
    """Of the lines above the numbers, the last that names three of the columns."""
    headers = (_Header(*_header(heading[at], order, aliases), at) for at in reversed(range(len(heading))))
    return next((header for header in headers if len(set(header.names) & set(order)) >= 3), None)


def _cells(
    path: Path, body: dict[int, str], names: list[str], used: list[str], needed: Sequence[str]
) -> dict[str, list[str]]:
    places = {name: names.index(name) for name in used}
    cells: dict[str, list[str]] = {name: [] for name in used}
    delimiter = _delimiter(next(iter(body.values()), ""))
    # Where spaces part the values, nothing shows which of them are missing.
    fewest = 1 + max(places[name] for name in (needed if delimiter else used))
    rows = [_split(line, delimiter) for line in body.values()]
    if all(len(row) == len(names) and all(map(_PLAIN.fullmatch, row)) for row in rows):  # the usual case
        return {name: [row[place] for row in rows] for name, place in places.items()}
    blanks: dict[str, str] = {}  # for each column, the complaint about its first blank
    for number, row in zip(body, rows, strict=True):
        where = f"{path}, line {number}"
        if not fewest <= len(row) <= len(names):
            raise InputError(
                f"{where}: {len(row)} values for the columns {' '.join(names)}; correct that line"
            )
        for name, place in places.items():
            cell = row[place] if place < len(row) else ""
            if (text := plain_number(cell)) is not None:
                cells[name].append(text)
            elif name in needed or cell.lower() not in _BLANKS:
                raise InputError(f"{where}: {name} is {cell[:40]!r}; it should be a number")
            elif name not in blanks:
                blanks[name] = f"{where}: {name} is {cell!r}; give it a number in every row, or in none"
    for name, complaint in blanks.items():
        if cells.pop(name):
            raise InputError(complaint)
    return cells


def _delimiter(line: str) -> str | None:
    """None for spaces. Commas between numbers that spaces also part are decimal commas."""
    bare = re.sub(r'"[^"]*"', "0", line)
    marked = next((mark for mark in ";\t|" if mark in bare.strip()), None)
    spaced = len(bare.split()) > 3 and not re.search(r",\s|\s,|,\S*,", bare)
    return marked or ("," if "," in bare and not spaced else None)


def _split(line: str, delimiter: str | None) -> list[str]:
    if not delimiter:
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def plain_number(cell: str) -> str | None:
    """The number as Python writes it."""
    if _NUMBER.fullmatch(cell):
        return cell.replace(",", ".")
    if _THOUSANDS.fullmatch(cell):
        last = max(cell.rfind("."), cell.rfind(","))
        point = last if last >= 0 and cell.count(cell[last]) == 1 else len(cell)
        return re.sub(r"[.,' ]", "", cell[:point]) + "." + cell[point + 1 :]
    return _FLAGS.get(cell.lower())


def _is_data(line: str, columns: int) -> bool:
    numbers = sum(plain_number(cell) is not None for cell in _split(line, _delimiter(line)))
    return not _COMMENT.match(line) and numbers >= min(columns, 3)


def _is_row(line: str) -> bool:
    """As opposed to a comment, or a row of units."""
    return not _COMMENT.match(line) and any(
        re.match(r"[-+.,]?\d", cell) for cell in _split(line, _delimiter(line))
    )


def _header(line: str, order: Sequence[str], aliases: Mapping[str, str]) -> tuple[list[str], str | None]:
    line = re.sub(r"\s+(?=[(\[])", "", line.lstrip("#% "))
    names, unit = [], None
    known = {name.replace("_", ""): name for name in order} | dict(aliases)
    for cell in _split(line, _delimiter(line)):
        name = re.sub(r"[^a-z0-9]", "", cell.lower().replace("µ", "u"))
        if time := _TIME_NAME.fullmatch(name):
            name, unit = "t", time[1] and time[1][0]
        bare = (name.removesuffix(suffix) for suffix in _SI_UNITS if not name.endswith("mm"))
        names.append(next((known[each] for each in bare if each in known), cell))
    return names, unit


def nanoseconds(texts: list[str], unit: str | None, path: Path) -> Integers:
    times = list(map(Decimal, texts))
    if not times:
        return np.empty(0, np.int64)
    scale = _NS_PER_UNIT[unit] if unit else _plain_scale(sorted(set(times)))
    if not scale:
        raise InputError(f"{path}: its times fit several units; name the column t_s, t_ms, t_us or t_ns")
    if abs(farthest := max(times, key=abs)) * scale >= 2**62:
        raise InputError(f"{path}: the time {farthest:.6g} is out of range; give seconds or nanoseconds")
    return np.array([int(time * scale) for time in times], np.int64)


def _plain_scale(rising: list[Decimal]) -> int | None:
    """Nanoseconds in a unit of time, where a date settles it, or else a step that fits only one unit."""
    step = (rising[-1] - rising[0]) / max(len(rising) - 1, 1)
    for scale in _NS_PER_UNIT.values():
        if _UNIX_NS[0] < rising[0] * scale < _UNIX_NS[1] and step * scale < _LONGEST_STEP_NS:
            return scale
    if step >= _SHORTEST_STEP_NS:
        return 1
    fractional = any(time != time.to_integral_value() for time in rising)
    # Milliseconds would go up by 4 or more, in a log of some length.
    return 10**9 if step < 4 or len(rising) < 10 or (fractional and step < 10) else None
