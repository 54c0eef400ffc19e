"""The charts against time. They share one axis, and zoom and scroll together with no script."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.pipeline.warnings import in_words
from livoxd.tools.evaluation.scoring import Alignment
from livoxd.tools.report.drawing import (
    HEIGHT,
    WIDTH,
    bars,
    extremes,
    pieces,
    polyline,
    shape,
    stretched,
    ticks,
)
from livoxd.tools.report.markup import Content, Markup, clock, short, tag
from livoxd.tools.report.story import STATES, Aircraft, Story
from tracker.data import Floats

ZOOMS = (1, 4, 16)
STATUSES = ("ok", "degraded", "no_data")
MOST_WARNINGS, MOST_TEAMMATES = 30, 12  # rows
MOST_POINTS, MOST_STRAYS = 40_000, 300  # in a chart
_TICKS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)


class Series(NamedTuple):
    times: Floats
    values: Floats
    class_: str
    title: str


class Timeline:
    def __init__(self, story: Story) -> None:
        self._story = story
        self._gap_s = 2.5 * story.period_s
        lasts = np.diff(story.times, append=math.inf)
        self.ends = story.times + np.where(lasts > self._gap_s, story.period_s, lasts)  # of each message
        self._duration_s = float(self.ends[-1])

    def frame(self, name: str, *rows: Content) -> Markup:
        """The rows above an axis, with buttons to zoom."""
        buttons = []
        for zoom in ZOOMS:
            state = {"checked": ""} if zoom == 1 else {}
            buttons.append(
                tag("input", type="radio", name=name, id=f"{name}{zoom}", class_=f"zoom{zoom}", **state)
            )
            buttons.append(tag("label", f"{zoom}\N{MULTIPLICATION SIGN}", for_=f"{name}{zoom}"))
        sheet = tag("div", self._grid(), rows, _row("min:s", (), "axis"), class_="sheet")
        return tag("div", buttons, tag("div", sheet, class_="scroll"), class_="timeline")

    def status_rows(self) -> Iterator[Markup]:
        story = self._story
        shapes = [self._bars(story.statuses[name], name, name) for name in STATUSES if name in story.statuses]
        yield _row("status", stretched(shapes), "band")
        for code in sorted(story.warnings, key=lambda code: -len(story.warnings[code]))[:MOST_WARNINGS]:
            yield _row(
                short(code),
                stretched(self._bars(story.warnings[code], "degraded", in_words(code))),
                "band thin",
            )

    def teammate_rows(self) -> Iterator[Markup]:
        for mate in [each for each in self._story.aircraft if each.kind == "teammate"][:MOST_TEAMMATES]:
            shapes = (
                self._bars(mate.message[mate.states == at], state, state) for at, state in enumerate(STATES)
            )
            yield _row(short(mate.label), stretched(shapes), "band thin")

    def ranges(self, drawn: Sequence[tuple[Aircraft, str]]) -> Markup:
        """Each aircraft with its colour's class. A dashed line is not this drone's own sighting."""
        series = []
        for aircraft, colour in reversed(drawn):  # the first on top
            times, own = self._story.times[aircraft.message], aircraft.states <= STATES.index("coasting")
            for where, dash in (own, ""), (~own, " dashed"):
                ranges = np.where(where, aircraft.ranges, np.nan)
                series.append(Series(times, ranges, f"line {colour}{dash}", short(aircraft.label)))
        return self._chart("range (m)", series, from_zero=True, height="tall")

    def axes_against_truth(self, aligned: Alignment) -> Iterator[Markup]:
        """The paper's plot."""
        times, everyone = self._story.times, np.arange(len(aligned.times))
        known = aligned.known.all(axis=1)
        shades = [
            self._bars(everyone[known & ~aligned.in_view.any(axis=1)], "unseen", "no target in view"),
            self._bars(
                everyone[(aligned.in_view & np.isnan(aligned.ids)).any(axis=1)], "missed", "in view, no track"
            ),
            self._bars(everyone[~known], "hole", "a hole in the truth"),
        ]
        strays = _strays(aligned)
        for column, axis in enumerate("xyz"):
            truth, errors = aligned.truth[..., column].T, aligned.errors[..., column].T
            series = [Series(times, path, "line tracked", "track") for path in truth + errors]
            series += [Series(times, path, "line truth", "truth") for path in truth]
            series += [
                Series(times[rows], path[:, column], "line stray", "on no target") for rows, path in strays
            ]
            yield self._chart(f"{axis} (m)", series, behind=shades)

    def _bars(self, messages: Integers, class_: str, title: str) -> Content:
        return shape(bars(self._story.times[messages], self.ends[messages], self._duration_s), class_, title)

    def _chart(
        self,
        title: str,
        series: list[Series],
        from_zero: bool = False,
        height: str = "",
        behind: Content = (),
    ) -> Markup:
        values = np.concatenate([[], *(each.values for each in series)])
        values = values[~np.isnan(values)] if not np.isnan(values).all() else np.array([0.0, 10.0])
        levels = ticks(0 if from_zero else values.min(), values.max(), 8 if height else 5)
        shares = (levels[-1] - levels) / (levels[-1] - levels[0])
        stride = math.ceil(2 * len(values) / MOST_POINTS)
        gap_s = max(self._gap_s, stride * self._story.period_s)  # a gap too short to see costs no new line
        lines = []
        for each in series:
            x = each.times / self._duration_s * WIDTH
            y = (levels[-1] - each.values) / (levels[-1] - levels[0]) * HEIGHT
            kept = (rows[extremes(y[rows], stride)] for rows in pieces(each.times, y, gap_s))
            lines.append(shape("".join(polyline(x[rows], y[rows]) for rows in kept), each.class_, each.title))
        rules = shape("".join(f"M0 {share * HEIGHT:.0f}H{WIDTH}" for share in shares), "rule")
        labels = (
            tag("span", f"{level:zg}", class_="level", style=f"top:{share:.1%}")
            for level, share in zip(levels, shares, strict=True)
        )
        return _row([tag("b", title), *labels], stretched(behind, rules, lines), f"chart {height}")

    def _grid(self) -> Markup:
        layers = []
        for zoom in ZOOMS:
            least_s = self._duration_s / zoom / 10
            step_s = next((step for step in _TICKS_S if step >= least_s), 3600 * math.ceil(least_s / 3600))
            marks = (
                tag("i", clock(time, decimals=int(step_s < 1)), style=f"left:{time / self._duration_s:.3%}")
                for time in np.arange(0, self._duration_s * (1 - 0.04 / zoom), step_s)
            )
            layers.append(tag("div", marks, class_=f"at{zoom}"))
        return tag("div", layers, class_="grid")


def _strays(aligned: Alignment) -> list[tuple[Integers, Floats]]:
    """The messages and positions of the tracks that were longest on no target."""
    messages = np.repeat(np.arange(len(aligned.times)), [len(tracks) for tracks in aligned.tracks])
    tracks = np.vstack(aligned.tracks)
    matched = (aligned.ids[messages] == tracks[:, :1]).any(axis=1)
    stray = aligned.known[messages].all(axis=1) & ~matched
    messages, tracks = messages[stray], tracks[stray]
    ids, counts = np.unique(tracks[:, 0], return_counts=True)
    chosen = (tracks[:, 0] == track for track in ids[np.argsort(-counts)[:MOST_STRAYS]])
    return [(messages[rows], tracks[rows, 1:]) for rows in chosen]


def _row(label: Content, plot: Content, class_: str) -> Markup:
    return tag(
        "div", tag("div", label, class_="label"), tag("div", plot, class_="plot"), class_=f"row {class_}"
    )
