"""The flight from above."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livoxd.tools.report.drawing import extremes, pieces, polyline, round_step, shape
from livoxd.tools.report.markup import Content, Markup, short, tag
from livoxd.tools.report.story import STATES, Aircraft, Story
from tracker.data import Floats

HALF = 1000  # of the drawing's side, in its own units
MOST_POINTS, MOST_NAMES = 40_000, 10


class _Path(NamedTuple):
    times: Floats
    positions: Floats
    class_: str
    label: str


def around_the_observer(story: Story, drawn: Sequence[tuple[Aircraft, str]]) -> Markup:
    paths = _paths(story, drawn, over_ground=False)
    flat = np.vstack([[5, 0], *(path.positions[:, :2] for path in paths)])
    reach = float(np.nanmax(np.hypot(*flat.T)))
    step = round_step(reach / 5)
    radii = step * np.arange(1, math.ceil(reach / step) + 1)
    scale = 0.96 * HALF / radii[-1]
    rings: list[Content] = [shape(f"M-{HALF} 0H{HALF}M0 -{HALF}V{HALF}", "rule")]
    for radius in radii:
        rings.append(tag("circle", r=f"{radius * scale:.0f}", class_="rule"))
        rings.append(tag("text", f"{radius:g} m", x=14, y=f"{radius * scale - 14:.0f}", class_="scale"))
    observer = shape("M0 -38L26 28L0 14L-26 28z", "observer", "the observer")
    return _drawing("Paths around the observer", rings, _lines(story, paths, np.zeros(2), scale), observer)


def over_the_ground(story: Story, drawn: Sequence[tuple[Aircraft, str]]) -> Markup:
    paths = [_Path(story.times, story.own, "line own", "observer"), *_paths(story, drawn, over_ground=True)]
    flat = np.vstack([path.positions[:, :2] for path in paths])
    low, high = np.nanmin(flat, axis=0), np.nanmax(flat, axis=0)
    reach = max(float((high - low).max()) / 2, 5.0)
    scale, step = 0.9 * HALF / reach, round_step(reach / 5)
    offsets = np.arange(-HALF, HALF + 1, step * scale).round()
    grid = shape("".join(f"M{at} -{HALF}V{HALF}M-{HALF} {at}H{HALF}" for at in offsets), "rule")
    caption = tag("text", f"squares of {step:g} m", x=14 - HALF, y=HALF - 14, class_="scale")
    return _drawing("Paths over the ground", grid, caption, _lines(story, paths, (low + high) / 2, scale))


def _paths(story: Story, drawn: Sequence[tuple[Aircraft, str]], over_ground: bool) -> list[_Path]:
    paths = []
    for aircraft, colour in drawn:
        positions = aircraft.ground if over_ground else aircraft.positions
        own = aircraft.states <= STATES.index("coasting")
        for where, dash in (own, ""), (~own, " dashed"):
            times, label = story.times[aircraft.message[where]], short(aircraft.label)
            paths.append(_Path(times, positions[where], f"line {colour}{dash}", label))
    return paths


def _lines(story: Story, paths: list[_Path], centre: Floats, scale: float) -> Content:
    """With x up and y to the left. The first few lie on top, and are named where they end."""
    stride = math.ceil(2 * sum(len(path.times) for path in paths) / MOST_POINTS)
    lines, ends = list[Content](), dict[str, tuple[float, float, float, str]]()
    for path in paths:
        y, x = ((centre - path.positions[:, :2]) * scale).T
        stretches = pieces(path.times, x, max(2.5, stride) * story.period_s)
        kept = [rows[extremes(np.hypot(x[rows], y[rows]), stride)] for rows in stretches]
        lines.insert(0, shape("".join(polyline(x[rows], y[rows]) for rows in kept), path.class_, path.label))
        if kept:
            end = path.times[last := kept[-1][-1]], x[last], y[last], path.class_.split()[1]
            ends[path.label] = max(end, ends.get(path.label, end))
    for label, (_, x, y, colour) in list(ends.items())[:MOST_NAMES]:
        side, anchor = (-26, "end") if x > HALF / 2 else (26, "start")
        lines.append(tag("circle", cx=round(x), cy=round(y), r=14, class_=f"end {colour}"))
        place = {"x": round(x) + side, "y": round(y) + 14, "text_anchor": anchor}
        lines.append(tag("text", label[:24], class_=f"name {colour}", **place))
    return lines


def _drawing(title: str, *content: Content) -> Markup:
    box = f"-{HALF} -{HALF} {2 * HALF} {2 * HALF}"
    return tag("svg", content, viewBox=box, class_="plan", role="img", aria_label=title)
