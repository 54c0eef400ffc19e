"""Numbers as SVG. However long the flight, what is drawn has a bound, and keeps its extremes."""

import math

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.tools.report.markup import Content, Markup, tag
from tracker.data import Floats

WIDTH, HEIGHT = 20_000, 1000  # of a chart against time, in its own units
SPAN_CELLS = 4000


def round_step(least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def ticks(low: float, high: float, most: int) -> Floats:
    """Round values that enclose `low` and `high`."""
    step = round_step(max(high - low, 0.1) / most)
    first = math.floor(low / step)
    return step * np.arange(first, max(math.ceil(high / step), first + 1) + 1)


def pieces(times: Floats, values: Floats, gap_s: float) -> list[Integers]:
    """The rows of each unbroken stretch."""
    rows = np.flatnonzero(~np.isnan(values))
    return np.split(rows, np.flatnonzero(np.diff(times[rows]) > gap_s) + 1) if len(rows) else []


def extremes(values: Floats, stride: int) -> Integers:
    """Both ends, and the lowest and highest of every `stride` values, so that no close pass is lost."""
    blocks = np.pad(values, (0, -len(values) % stride), "edge").reshape(-1, stride)
    starts = stride * np.arange(len(blocks))
    rows = np.concatenate(
        [[0, len(values) - 1], starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]
    )
    return np.unique(np.minimum(rows, len(values) - 1))


def polyline(x: Floats, y: Floats) -> str:
    """In whole units, each point relative to the last. A single point becomes a dot."""
    points = np.rint(np.column_stack([x, y])).astype(np.int64)
    steps = np.diff(points, axis=0)
    steps = steps[steps.any(axis=1)].ravel().tolist() or [0, 0]
    return f"M{points[0, 0]} {points[0, 1]}l" + " ".join(map(str, steps)).replace(" -", "-")


def bars(starts: Floats, ends: Floats, duration_s: float) -> str:
    """The outline of these stretches of time, at full height. The shortest still shows."""
    edges = np.zeros(SPAN_CELLS + 2, np.int64)
    first = np.minimum(np.rint(starts / duration_s * SPAN_CELLS).astype(int), SPAN_CELLS - 1)
    np.add.at(edges, first, 1)
    np.add.at(edges, np.maximum(np.rint(ends / duration_s * SPAN_CELLS).astype(int), first + 1), -1)
    changes = np.flatnonzero(np.diff(np.cumsum(edges) > 0, prepend=False)) * (WIDTH // SPAN_CELLS)
    return "".join(
        f"M{start} 0h{end - start}v{HEIGHT}H{start}z" for start, end in changes.reshape(-1, 2).tolist()
    )


def shape(outline: str, class_: str, title: str = "") -> Content:
    return tag("path", tag("title", title) if title else (), d=outline, class_=class_) if outline else ()


def stretched(*content: Content) -> Markup:
    """A drawing of `WIDTH` by `HEIGHT` that fills its box."""
    return tag("svg", content, viewBox=f"0 0 {WIDTH} {HEIGHT}", preserveAspectRatio="none")
