"""What a header's names and units mean, in the spellings of TUM, EuRoC, ROS and spreadsheets."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from livoxd.files.tables import COMMENT, TableFile, delimiter_of, split


def _spelled(meanings: Mapping[str, float]) -> dict[str, float]:
    return {word: value for words, value in meanings.items() for word in words.split()}


METRES = _spelled(
    {
        "m meter meters metre metres": 1.0,
        "cm centimeter centimeters centimetre centimetres": 0.01,
        "mm millimeter millimeters millimetre millimetres": 0.001,
        "km": 1000.0,
        "ft foot feet": 0.3048,
        "in inch inches": 0.0254,
    }
)
_SPEEDS = {length + per: scale for length, scale in METRES.items() for per in ("", "s", "ps", "s1", "sec")}
_SPEEDS |= {"kmh": 1 / 3.6}
_RADIANS = _spelled({"rad radian radians": 1.0, "deg degree degrees": math.pi / 180})
_DEGREES = {unit: math.degrees(scale) for unit, scale in _RADIANS.items()}
_SECONDS = _spelled(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us usec micros microseconds": 1e-6,
        "ns nsec nanos nanoseconds": 1e-9,
    }
)

# Each meaning, with its units and the patterns of its names. Of two columns, the earlier pattern wins.
# A name is matched in lower case, with only its letters and digits.
_MEANINGS: dict[str, tuple[Mapping[str, float], tuple[str, ...]]] = {
    "t": (
        _SECONDS,
        (
            "t|timestamp|stamp",
            ".*headerstamp(secs?)?",  # ROS: when it was measured, where `time` is when it arrived
            "time",
            "ts|times|timestamps|(unix|utc|epoch|elapsed)time(stamp)?|secs?|seconds",
        ),
    ),
    "nanoseconds": ({}, ("(.*headerstamp)?(nsecs?|nanosec)",)),
    "id": ({}, ("id|target|targetid",)),
    "body": ({}, (".*childframeid",)),
    "in_view": ({}, ("inview|visible",)),
    "latitude": (_DEGREES, ("(field)?(lat|latitude)",)),
    "longitude": (_DEGREES, ("(field)?(lon|lng|long|longitude)",)),
    "altitude": (METRES, ("(field)?(alt|altitude|height|ellipsoidalheight)",)),
}
for _angle in "roll", "pitch", "yaw":
    _MEANINGS[_angle] = _RADIANS, (_angle, f".*(euler|rpy|attitude|orientation){_angle}")
for _axis, _compass in zip("xyz", ("east|easting", "north|northing", "up"), strict=True):
    _usual = f"(t|p|pos|position){_axis}", f"{_axis}pos(ition)?|{_compass}|prsr{_axis}"
    _MEANINGS[_axis] = METRES, (_axis, *_usual, f".*(pos|position|translation|point){_axis}")
    _MEANINGS[f"v{_axis}"] = _SPEEDS, (f"v{_axis}", f"(vel|velocity){_axis}")
for _axis in "xyzw":
    _prefixed = f".*(quat|quaternion|ori|orientation|rot|rotation){_axis}"
    _MEANINGS[f"q{_axis}"] = {}, (f"(q|qrs|quat|orientation){_axis}", _prefixed)
_BRACKETED = re.compile(r"(.*?)[(\[{]([^)\]}]*)[)\]}]\s*")
_SUFFIXED = re.compile(r"(.+?)[\s_/.-]+(?:in )?([^\s_.-]+)")
_PROSE = re.compile(r":|\.$|\b(the|of|from|by|with|and|for|on|in|at|is|to)\s", re.IGNORECASE)
_UNITS_NOTE = re.compile(
    r"\b(?:units?\W+(?:are\W+|in\W+)*|(?:positions?|lengths?)\W+(?:are )?in )(\w+)", re.I
)


class Title(NamedTuple):
    """A column whose name is understood."""

    place: int
    scale: float | None  # to SI, or to degrees of latitude and longitude; None if no unit is given
    problem: str = ""  # which matters only if the column is used


class Header(NamedTuple):
    names: list[str]  # as they are written
    titles: dict[str, Title]  # by meaning
    unknown: list[str]
    line: int


class _Reading(NamedTuple):
    meaning: str
    rank: int
    unit: str


def unit_key(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower().replace("µ", "u").replace("μ", "u").replace("°", "deg"))


def find_header(file: TableFile) -> Header | None:
    """The last line above the numbers that names three columns, or else one that has a header's shape."""
    lines = [line for _, line in file.heading]
    upwards = range(len(lines) - 1, -1, -1)
    at = next((at for at in upwards if _names_columns(lines[at])), None)
    if at is None and not (lines and _has_shape_of_header(lines[-1], file.sample(1))):
        return None
    at = len(lines) - 1 if at is None else at
    file.start_below(at)
    names = _cells(lines[at])
    readings = {place: reading for place, name in enumerate(names) if (reading := _reading(name))}
    units = _row_of_units(lines[at + 1 : len(file.heading)])
    noted = [unit_key(unit) for line in lines[:at] for unit in _UNITS_NOTE.findall(line)]
    length = next((unit for unit in noted if unit in METRES), "")
    titles = {}
    for meaning in dict.fromkeys(reading.meaning for reading in readings.values()):
        ranked = sorted((each.rank, place) for place, each in readings.items() if each.meaning == meaning)
        place, known, problem = ranked[0][1], _MEANINGS[meaning][0], ""
        unit = readings[place].unit or units.get(place) or (length if meaning in ("x", "y", "z") else "")
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
            problem = f"it has two columns {meaning}; rename or remove one"
        elif known and unit and unit not in known:
            problem = f"the unit of the column {names[place][:40]!r} is unknown; use SI units"
        titles[meaning] = Title(place, known.get(unit), problem)
    unknown = [name for place, name in enumerate(names) if name and place not in readings]
    return Header(names, titles, unknown, file.heading[at][0])


def _cells(line: str) -> list[str]:
    """A unit in brackets stays with its name, even where spaces part the columns."""
    line = re.sub(r"^(format|columns?|fields?)\s*:\s*", "", line.lstrip("#%/ "), flags=re.IGNORECASE)
    line = re.sub(r"(?<=\w) +(?=[(\[])", "", line)
    line = re.sub(r"\[[^]\[,;\t]*]", lambda unit: unit[0].replace(" ", ""), line)
    marks = [mark for mark in ";\t|," if mark in line.strip()]
    return split(line, delimiter_of(line) or next(iter(marks), None))


def _reading(name: str) -> _Reading | None:
    name = name[-200:]
    if bracketed := _BRACKETED.fullmatch(name):
        return _reading_of(unit_key(bracketed[1]), unit_key(bracketed[2]))
    key = unit_key(name)
    whole = _reading_of(key, "")
    if whole and not (whole.meaning == "t" and whole.rank and _SUFFIXED.fullmatch(name)):
        return whole
    for cut in range(1, len(key)):  # a unit at the end, as in x_mm or timeUs
        reading = _reading_of(key[:cut], key[cut:]) if len(key) - cut < 13 else None
        if reading and reading.unit in _MEANINGS[reading.meaning][0]:
            return reading
    return whole


def _reading_of(key: str, unit: str) -> _Reading | None:
    for meaning, (_, patterns) in _MEANINGS.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, key):
                return _Reading(meaning, rank, unit)
    return None


def _names_columns(line: str) -> bool:
    meanings = {reading.meaning for name in _cells(line)[:200] if (reading := _reading(name))}
    return len(meanings) >= 3 and ("t" in meanings or not _PROSE.search(line))


def _has_shape_of_header(line: str, rows: list[str]) -> bool:
    """A name for each column, as opposed to a title or a sentence."""
    if not rows:
        return False
    names, delimiter = [name for name in _cells(line) if name], delimiter_of(rows[0])
    if delimiter and delimiter in line and not COMMENT.match(line):
        return len(names) >= 4
    return len(names) == len(split(rows[0], delimiter)) and not _PROSE.search(line)


def _row_of_units(lines: list[str]) -> dict[int, str]:
    """Spreadsheets and loggers may put the units under the names."""
    for line in lines:
        cells = split(line.lstrip("#% "), delimiter_of(line))
        units = {place: unit_key(cell) for place, cell in enumerate(cells)}
        if sum(unit in METRES or unit in _RADIANS for unit in units.values()) >= 3:
            return units
    return {}
