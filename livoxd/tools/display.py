"""State messages for people to read."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from livoxd.common.axes import Quaternion, up_of
from livoxd.common.problems import printable
from livoxd.common.sight import hiding
from livoxd.pipeline.warnings import in_words

log = logging.getLogger(__name__)

_COLOURS = {"ok": "green", "degraded": "yellow"}
_COLUMNS = (
    *("id", "state", "range\nm", "bearing\n°", "elev.\n°", "speed\nm/s", "±\nm"),
    *("returns", "age\ns", "size\nm", "conf."),
)
_SWARM_COLUMNS = ("name", *_COLUMNS[1:7], "track", "heading\n°", "heard\ns")


class Display:
    def __init__(self, live: Live | None) -> None:
        self._live = live

    def show(self, message: Mapping[str, Any]) -> None:
        if self._live:
            self._live.update(table(message), refresh=True)
        else:
            print(line(message), flush=True)

    def say(self, trouble: str) -> None:
        """Takes the table's place, so that old state never looks current."""
        if self._live:
            self._live.update(Text(trouble, "red"), refresh=True)
        else:
            log.warning("%s", trouble)


@contextmanager
def live_table(plain: bool) -> Iterator[Display]:
    if plain:
        yield Display(None)
    else:
        with Live(auto_refresh=False) as live:
            yield Display(live)


def table(message: Mapping[str, Any]) -> Group:
    status = Text(printable(message["status"]), f"bold {_COLOURS.get(message['status'], 'red')}")
    facts = f"   frame {message['seq']}   own motion: {message['ego']}   {_tilt(message.get('attitude'))}"
    heading = Text.assemble(status, printable(facts))
    warnings = [Text(printable(f"  {code}: {in_words(code)}"), "yellow") for code in message["warnings"]]
    tracks = _table(_COLUMNS, [_cells(track, message["primary"]) for track in message["tracks"]])
    tracks.caption = "* primary; bearing is positive to the left" if message["tracks"] else _none(message)
    return Group(heading, *warnings, tracks, *_swarm(message))


def line(message: Mapping[str, Any]) -> str:
    tracks = "; ".join(_track_in_words(track, message["primary"]) for track in message["tracks"])
    swarm = "".join(f" | {_other_in_words(row)}" for row in _swarm_rows(message))
    warnings = "".join(f" {code}" for code in message["warnings"])
    return printable(f"{message['seq']} {message['status']}{warnings}: {tracks or _none(message)}{swarm}")


def _track_in_words(track: Mapping[str, Any], primary: int | None) -> str:
    row = _cells(track, primary)
    name = f" ({track['name']})" if track.get("name") else ""
    size = f", {row[9]} m wide, confidence {row[10]}" * bool(row[9])
    return f"{row[0]}{name} at {row[2]} m, {row[3]}°, {row[5]} m/s{size}"


def _other_in_words(row: Sequence[str]) -> str:
    name, state, range_m, bearing_deg, *_, heard_s = row
    place = f" at {range_m} m, {bearing_deg}°" * bool(range_m)
    return f"{name} {state}{place}" + f", heard {heard_s} s ago" * bool(heard_s)


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for name in columns:
        made.add_column(name, justify="right")
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row))
    return made


def _swarm(message: Mapping[str, Any]) -> Iterator[Table | Text]:
    if rows := _swarm_rows(message):
        yield Text()
        yield _table(_SWARM_COLUMNS, rows)
    for teammate in message.get("teammates", ()):
        if teammate.get("doubt"):
            yield Text(printable(f"  {teammate['name']} is not believed: {teammate['doubt']}"), "yellow")


def _swarm_rows(message: Mapping[str, Any]) -> list[list[str]]:
    strangers = [["a stranger", "relayed", *_place(each), "", "", ""] for each in message.get("relayed", ())]
    return [*map(_teammate_cells, message.get("teammates", ())), *strangers]


def _teammate_cells(teammate: Mapping[str, Any]) -> list[str]:
    track, heading = teammate["track"], teammate["heading_rad"]
    return [
        *(teammate["name"], teammate["state"], *_place(teammate)),
        "" if track is None else f"{track:d}",
        "" if heading is None else f"{math.degrees(heading):+z.0f}",
        f"{teammate['heard_s']:.1f}",
    ]


def _none(message: Mapping[str, Any]) -> str:
    unseen = message["status"] == "no_data" or hiding(message["warnings"])
    return "no tracks, but drones may go unseen" if unseen else "no tracks"


def _tilt(attitude: Quaternion | None) -> str:
    """Signed as on a ground station: the right side down and the nose up are positive."""
    if not attitude:
        return "tilt unknown"
    x, y, z = up_of(attitude)
    roll, pitch = map(math.degrees, (math.atan2(y, z), math.atan2(x, math.hypot(y, z))))
    return f"roll {roll:+z.0f}°  pitch {pitch:+z.0f}°"


def _cells(track: Mapping[str, Any], primary: int | None) -> list[str]:
    return [
        f"{'*' * (track['id'] == primary)}{track['id']:d}",
        track["state"],
        *_place(track),
        f"{track['points']:d}",
        f"{track['age_s']:.1f}",
        # An older service gives neither.
        *(f"{track[key]:.2f}" if key in track else "" for key in ("size_m", "confidence")),
    ]


def _place(aircraft: Mapping[str, Any]) -> list[str]:
    """Range, bearing, elevation, speed and uncertainty."""
    if not aircraft["position"]:
        return [""] * 5
    x, y, z = aircraft["position"]
    return [
        f"{math.hypot(x, y, z):.1f}",
        f"{math.degrees(math.atan2(y, x)):+.0f}",
        f"{math.degrees(math.atan2(z, math.hypot(x, y))):+.0f}",
        f"{math.hypot(*aircraft['velocity']):.1f}",
        f"{math.sqrt(sum(aircraft['covariance'][0:15:7])):.2f}",  # the three variances of position
    ]
