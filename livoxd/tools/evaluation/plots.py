"""Figures of tracks against truth."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from livoxd.common.errors import InputError
from livoxd.files.outputs import replacing
from livoxd.tools.evaluation.scoring import MATCH_M, NEAR_M, Alignment
from tracker.data import Floats

_FORMATS = (".png", ".svg", ".pdf", ".jpg")
_FILTER_COLOURS = {
    "paper-fixed": "tab:green",
    "paper-particle": "goldenrod",
    "paper": "tab:red",
    "default": "tab:blue",
}


def save(figure: Figure, path: Path, *inputs: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw into {path}; end its name with one of {', '.join(_FORMATS)}")
    with replacing(path, *inputs) as draft:
        figure.savefig(draft, dpi=100)


def draw_errors(aligned: Alignment, title: str = "") -> Figure:
    """x, y and z against time, and error against range."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplot_mosaic("xxe;yye;zze")
    times, matched = aligned.times - aligned.times[0], ~np.isnan(aligned.ids)
    stray = np.array(
        [
            (time, *track[1:])
            for time, tracks, ids, known in zip(
                times, aligned.tracks, aligned.ids, aligned.known, strict=True
            )
            for track in tracks
            if track[0] not in ids and known.all()
        ]
    ).reshape(-1, 4)
    for column, name in enumerate("xyz"):
        axes = panels[name]
        _draw_truth(axes, aligned, column)
        _shade(axes, times, (aligned.in_view & ~matched).any(axis=1), "orange", "in view, no track")
        estimates = aligned.truth[..., column] + aligned.errors[..., column]
        axes.plot(times, estimates, ".", ms=3, color="tab:blue", label="track", zorder=1.5)
        axes.plot(stray[:, 0], stray[:, column + 1], "x", ms=3, color="tab:red", label="on no target")
    panels["z"].set_xlabel("time (s)")
    errors = np.linalg.norm(aligned.errors[..., :3], axis=2)
    panels["e"].plot(aligned.ranges[matched], errors[matched], ".", ms=3, alpha=0.5, color="tab:blue")
    panels["e"].axvline(NEAR_M, color="grey", lw=0.8, ls="--")
    panels["e"].set(xlabel="range (m)", ylabel="position error (m)", xlim=(0, None), ylim=(0, MATCH_M))
    _legend(figure, panels["x"])
    return figure


def draw_trajectories(runs: Mapping[str, Alignment], title: str) -> Figure:
    """The paper's figure: each filter's position beside the truth."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    panels, first = figure.subplots(3, sharex=True), next(iter(runs.values()))
    for column, axes in enumerate(panels):
        _draw_truth(axes, first, column)
        low, high = axes.get_ylim()
        for name, colour in _FILTER_COLOURS.items():
            tracked = np.array([len(tracks) > 0 for tracks in runs[name].tracks])
            position = np.where(tracked, runs[name].primary[:, column], np.nan)
            axes.plot(first.times - first.times[0], position, lw=1.1, color=colour, label=name)
        # A diverging filter would flatten the rest.
        axes.set_ylim(1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low)
    panels[0].set_title(title)
    panels[-1].set_xlabel("time (s)")
    _legend(figure, panels[0])
    return figure


def _draw_truth(axes: Axes, aligned: Alignment, column: int) -> None:
    times = aligned.times - aligned.times[0]
    if aligned.truth.size:
        axes.plot(times, aligned.truth[..., column], color="black", lw=0.9, label="truth")
    known = aligned.known.all(axis=1)
    _shade(axes, times, known & ~aligned.in_view.any(axis=1), "grey", "none in view")
    if not known.all():
        _shade(axes, times, ~known, "tab:purple", "hole in the truth")
    axes.set(ylabel=f"{'xyz'[column]} (m)", xlim=(0, times[-1]))


def _shade(axes: Axes, times: Floats, where: ArrayLike, colour: str, label: str) -> None:
    across = axes.get_xaxis_transform()
    axes.fill_between(
        times,
        0,
        np.asarray(where, float),
        step="mid",
        transform=across,
        color=colour,
        alpha=0.25,
        lw=0,
        label=label,
    )


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries), frameon=False
    )
