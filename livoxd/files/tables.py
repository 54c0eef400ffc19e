"""Tables of numbers against time, as programs and spreadsheets save them. They are read in blocks."""

import csv
import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from livoxd.common.datagrams import Integers
from livoxd.common.errors import InputError
from livoxd.common.text import DAMAGE, MAX_TABLE_BYTES, read_lines
from tracker.data import Floats, Mask

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(\.\d{3})+,\d*|(,\d{3}){2,}|(\.\d{3}){2,}|([ ']\d{3})+([.,]\d*)?)"
)
COMMENT = re.compile(r'[ "]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_LABELS = re.compile(r'[ ,;\t"]*(id|name)\b', re.IGNORECASE)  # a row of a header, even if they are numbers
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "-nan", "none", "null"}
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_NS_PER_UNIT = {"s": 10**9, "m": 10**6, "u": 10**3, "n": 1}
_UNIX_NS = (10**18, 42 * 10**17)  # the years 2001 to 2103
_SHORTEST_STEP_NS, _LONGEST_STEP_NS = 2 * 10**6, 1000 * 10**9
_LARGEST, _LARGEST_TIME = 1e12, 1e30
_LONGEST_HEADING = 10_000  # lines
_TAIL_ROWS = 6

Line = tuple[int, str]  # with its number


class Column(NamedTuple):
    place: int
    scale: float = 1.0
    parse: Callable[[str], float] | None = None  # for a cell that holds no plain number


class Table(NamedTuple):
    path: Path
    rows: NDArray[np.void]  # a field for each column, with NaN for a blank, and "line"

    def refuse(self, wrong: Mask, problem: str) -> None:
        if wrong.any():
            line = self.rows["line"][wrong.argmax()]
            raise InputError(f"{self.path}, line {line}: {problem}; correct that line")

    def stack(self, names: Sequence[str]) -> Floats:
        return np.column_stack([self.rows[name] for name in names])


class TableFile:
    """An open file whose `heading`, the lines above the numbers, has been read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._damaged: list[int] = []
        self._unended = 0  # the number of a last line with no newline
        self._blocks = self._numbered()
        self.heading: list[Line] = []
        self._ahead: list[Line] = []
        for block in self._blocks:
            first = next((at for at, (_, line) in enumerate(block) if _is_data(line)), len(block))
            self.heading += block[:first]
            self._ahead = block[first:]
            if self._ahead or len(self.heading) > _LONGEST_HEADING:
                break

    def sample(self, count: int = 20) -> list[str]:
        """The first rows."""
        return [line for _, line in self._ahead[:count] if not COMMENT.match(line)]

    def replace(self, old: str, new: str) -> None:
        """In every row."""
        self._ahead = [(number, line.replace(old, new)) for number, line in self._ahead]
        self._blocks = (
            [(number, line.replace(old, new)) for number, line in block] for block in self._blocks
        )

    def start_below(self, header: int) -> None:
        """A row under the header is never passed over for having too few numbers."""
        below = range(header + 1, len(self.heading))
        first = next((at for at in below if _is_row(self.heading[at][1])), len(self.heading))
        self.heading, self._ahead = self.heading[:first], self.heading[first:] + self._ahead

    def read(self, columns: Mapping[str, Column], names: Sequence[str], delimiter: str | None) -> Table:
        """`names` are those of all the file's columns. The column "t" keeps every digit."""
        fields = [(name, np.longdouble if name == "t" else float) for name in columns]
        reader = _RowReader(self.path, columns, names, delimiter, np.dtype([*fields, ("line", np.int32)]))
        repeats = {line for _, line in self.heading}  # it comes again where files were joined
        data, tail = bytearray(), list[Line]()  # the last rows wait, since the file may be cut short
        for block in chain([self._ahead], self._blocks):
            lines = tail + [each for each in block if each[1] not in repeats and not COMMENT.match(each[1])]
            data += reader.rows(lines[:-_TAIL_ROWS]).tobytes()
            tail = lines[-_TAIL_ROWS:]
        if len(tail) > 1 and _is_cut([line for _, line in tail], delimiter, tail[-1][0] != self._unended):
            log.warning("%s is cut short in line %d; the rows before it are kept", self.path, tail.pop()[0])
        data += reader.rows(tail).tobytes()
        if self._damaged:
            log.warning(
                "%s is damaged in %d place(s), first at line %d; the rows around them are kept",
                *(self.path, len(self._damaged), self._damaged[0]),
            )
        table = Table(self.path, np.frombuffer(data, reader.dtype))
        for name, column in columns.items():
            largest = _LARGEST_TIME if name == "t" else _LARGEST
            table.refuse(np.abs(table.rows[name]) > largest, "a value is out of all range")
            table.rows[name] *= column.scale
        return table

    def _numbered(self) -> Iterator[list[Line]]:
        count, blocks = 0, read_lines(self.path, MAX_TABLE_BYTES)
        block: list[str] | None = next(blocks)
        while block is not None:
            following = next(blocks, None)
            lines = [each for each in enumerate(block, count + 1) if each[1].strip(' \t,;"')]
            count += len(block)
            self._unended = 0 if following else count
            self._damaged += [number for number, line in lines if DAMAGE in line]
            yield [each for each in lines if DAMAGE not in each[1]]
            block = following


class _RowReader(NamedTuple):
    path: Path
    columns: Mapping[str, Column]
    names: Sequence[str]
    delimiter: str | None
    dtype: np.dtype[np.void]

    def rows(self, lines: list[Line]) -> NDArray[np.void]:
        if lines:
            with suppress(ValueError):
                return self._plain_rows(lines)
        return np.array([self._row(*each) for each in lines], self.dtype)

    def _plain_rows(self, lines: list[Line]) -> NDArray[np.void]:
        """The usual case, at numpy's speed. It raises ValueError for anything else."""
        used = {column.place: name for name, column in self.columns.items()}
        fields: list[tuple[str, Any]] = [(f"unused {place}", "U1") for place in range(len(self.names))]
        for place, name in used.items():
            fields[place] = name, self.dtype[name]
        parsers: dict[int | str, Callable[[str], float]] = {
            column.place: column.parse for column in self.columns.values() if column.parse
        }
        texts = [line for _, line in lines]
        read = np.loadtxt(
            texts, np.dtype(fields), comments=None, delimiter=self.delimiter, converters=parsers, ndmin=1
        )
        rows = np.empty(len(lines), self.dtype)
        rows["line"] = [number for number, _ in lines]
        for name in self.columns:
            rows[name] = read[name]
        return rows

    def _row(self, number: int, line: str) -> tuple[Any, ...]:
        cells = split(line, self.delimiter)
        # Where spaces part the values, nothing shows which of them are missing.
        fewest = 1 if self.delimiter else 1 + max(column.place for column in self.columns.values())
        if not fewest <= len(cells) <= len(self.names):
            raise InputError(
                f"{self.path}, line {number}: {len(cells)} values for the {len(self.names)} columns "
                f"{' '.join(self.names)[:200]}; correct that line"
            )
        values: list[Any] = []
        for name, column in self.columns.items():
            cell = cells[column.place] if column.place < len(cells) else ""
            try:
                values.append(column.parse(cell) if column.parse else _value(cell, name == "t"))
            except ValueError:
                raise InputError(
                    f"{self.path}, line {number}: {name} is {cell[:40]!r}; it should be a number"
                ) from None
        return (*values, number)


def _value(cell: str, is_time: bool) -> float | np.longdouble:
    if (text := plain_number(cell)) is not None:
        return np.longdouble(text) if is_time else float(text)
    if cell.lower() in _BLANKS:
        return math.nan
    raise ValueError(cell)


def _is_cut(tail: list[str], delimiter: str | None, ended: bool) -> bool:
    """Whether the last row has fewer values than those before it or, with no newline, a shorter last one."""
    *others, last = (line.split(delimiter) if '"' not in line else split(line, delimiter) for line in tail)
    if len(last) < min(map(len, others)):
        return True
    if ended or not all(row and plain_number(row[-1].strip()) for row in others):
        return False
    fewest = min(_decimals(row[-1]) for row in others) if len(tail) == _TAIL_ROWS else 0
    return not plain_number(last[-1].strip()) or _decimals(last[-1]) < fewest


def _decimals(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])


def delimiter_of(line: str) -> str | None:
    """None for spaces. Commas between numbers that spaces also part are decimal commas."""
    bare = re.sub(r'"[^"]*"', "0", line)
    marked = next((mark for mark in ";\t|" if mark in bare.strip()), None)
    spaced = len(bare.split()) > 3 and not re.search(r",\s|\s,|,\S*,", bare)
    return marked or ("," if "," in bare and not spaced else None)


def split(line: str, delimiter: str | None) -> list[str]:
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


def _is_data(line: str) -> bool:
    """A title may hold three numbers too, but it starts with a word and has more words than numbers."""
    if COMMENT.match(line) or _LABELS.match(line):
        return False
    cells = split(line, delimiter_of(line))
    numbers = sum(plain_number(cell) is not None for cell in cells)
    return numbers >= 3 and (plain_number(cells[0]) is not None or numbers > sum(map(_is_word, cells)))


def _is_word(cell: str) -> bool:
    return plain_number(cell) is None and cell.lower() not in _BLANKS


def _is_row(line: str) -> bool:
    """As opposed to a comment, or a row of units."""
    cells = split(line, delimiter_of(line))
    return not COMMENT.match(line) and any(re.match(r"[-+.,]?\d", cell) for cell in cells)


def nanoseconds(numbers: Sequence[str] | NDArray[np.longdouble], unit: str | None, path: Path) -> Integers:
    """`unit` is the first letter of the times' unit, or None if that is to be worked out."""
    times = np.asarray(numbers, np.longdouble)
    if not len(times):
        return np.empty(0, np.int64)
    scale = _NS_PER_UNIT[unit] if unit else _plain_scale(np.unique(times))
    if not scale:
        raise InputError(f"{path}: its times fit several units; name the column t_s, t_ms, t_us or t_ns")
    if (farthest := max(times.max(), -times.min())) * scale >= 2**62:
        raise InputError(f"{path}: the time {farthest:.6g} is out of range; give seconds or nanoseconds")
    return np.asarray(np.rint(times * scale), np.int64)


def _plain_scale(rising: NDArray[np.longdouble]) -> int | None:
    """Nanoseconds in a unit of time, where a date settles it, or else a step that fits only one unit."""
    step = (rising[-1] - rising[0]) / max(len(rising) - 1, 1)
    for scale in _NS_PER_UNIT.values():
        if _UNIX_NS[0] < rising[0] * scale < _UNIX_NS[1] and step * scale < _LONGEST_STEP_NS:
            return scale
    if step >= _SHORTEST_STEP_NS:
        return 1
    fractional = (rising != np.rint(rising)).any()
    # Milliseconds would go up by 4 or more, in a log of some length.
    return 10**9 if step < 4 or len(rising) < 10 or (fractional and step < 10) else None
