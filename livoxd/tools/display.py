"""State messages for people to read."""

import logging
import math
from collections.abc import Iterator, Mapping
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
    tracks = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    tracks.caption = "* primary; bearing is positive to the left" if message["tracks"] else _none(message)
    for name in _COLUMNS:
        tracks.add_column(name, justify="right")
    for track in message["tracks"]:
        tracks.add_row(*map(Text, _cells(track, message["primary"])))
    return Group(heading, *warnings, tracks)


def line(message: Mapping[str, Any]) -> str:
    rows = (_cells(track, message["primary"]) for track in message["tracks"])
    tracks = "; ".join(
        f"{row[0]} at {row[2]} m, {row[3]}°, {row[5]} m/s"
        + f", {row[9]} m wide, confidence {row[10]}" * bool(row[9])
        for row in rows
    )
    warnings = "".join(f" {code}" for code in message["warnings"])
    return printable(f"{message['seq']} {message['status']}{warnings}: {tracks or _none(message)}")


def _none(message: Mapping[str, Any]) -> str:
    return "no tracks, but drones may go unseen" if hiding(message["warnings"]) else "no tracks"


def _tilt(attitude: Quaternion | None) -> str:
    """Signed as on a ground station: the right side down and the nose up are positive."""
    if not attitude:
        return "tilt unknown"
    x, y, z = up_of(attitude)
    roll, pitch = map(math.degrees, (math.atan2(y, z), math.atan2(x, math.hypot(y, z))))
    return f"roll {roll:+z.0f}°  pitch {pitch:+z.0f}°"


def _cells(track: Mapping[str, Any], primary: int | None) -> list[str]:
    x, y, z = track["position"]
    return [
        f"{'*' * (track['id'] == primary)}{track['id']:d}",
        printable(track["state"]),
        f"{math.hypot(x, y, z):.1f}",
        f"{math.degrees(math.atan2(y, x)):+.0f}",
        f"{math.degrees(math.atan2(z, math.hypot(x, y))):+.0f}",
        f"{math.hypot(*track['velocity']):.1f}",
        f"{math.sqrt(sum(track['covariance'][0:15:7])):.2f}",  # the three variances of position
        f"{track['points']:d}",
        f"{track['age_s']:.1f}",
        # An older service gives neither.
        *(f"{track[key]:.2f}" if key in track else "" for key in ("size_m", "confidence")),
    ]
