"""First guesses of a move, from nothing: a few long tracks are slid in time along each target's path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, find_peaks

from livoxd.tools.evaluation.moves import Freedom, Move, Points, positions_at
from tracker.data import Floats

STEP_S = 0.1
TRACKS, TRACK_S = 6, 120.0  # so many tracks are tried, for so long each
GUESSES = 3  # for each track and target
FEWEST_POINTS = 10
LONGEST_S = 6 * 3600.0  # of a log, either side of its middle
FIT_M = 0.5


class Sums(NamedTuple):
    """Over the points q of a track and p of a target that meet in time, for each offset."""

    offsets_s: Floats
    counts: Floats
    q: Floats
    p: Floats
    qp: Floats  # outer products
    squares: Floats  # of both


def slide(points: Points, paths: list[Floats], reach_s: float) -> list[Sums]:
    """For each pair of a long track and a target, at the offsets within `reach_s`."""
    ids, counts = np.unique(points.ids, return_counts=True)
    longest = ids[np.argsort(-counts, kind="stable")[:TRACKS]]
    tracks = [_on_grid(points, track) for track in longest]
    return [sums for track in tracks for path in paths if len((sums := _sums(*track, path, reach_s)).counts)]


def guesses(slid: list[Sums], freedom: Freedom) -> Iterator[Move]:
    for sums in slid:
        turns, shifts, squares = _procrustes(sums, freedom)
        merits = sums.counts / (1 + np.maximum(squares, 0) / sums.counts / FIT_M**2)
        peaks = find_peaks(np.pad(merits, 1), distance=round(1 / STEP_S))[0] - 1
        best = peaks[np.argsort(-merits[peaks])[:GUESSES]]
        for at in {*best, np.abs(sums.offsets_s).argmin()}:
            yield Move(freedom, float(sums.offsets_s[at]), turns[at], shifts[at])


def _on_grid(points: Points, track: float) -> tuple[float, Floats]:
    """When it starts, and its positions at even steps, with NaN between them."""
    times, positions = points.times[points.ids == track], points.positions[points.ids == track]
    start = max(times.min(), np.median(times) - TRACK_S / 2)
    steps = np.rint((times - start) / STEP_S).astype(int)
    kept = (steps >= 0) & (steps <= TRACK_S / STEP_S)
    grid = np.full((steps[kept].max(initial=0) + 1, 3), np.nan)
    grid[steps[kept]] = positions[kept]
    return float(start), grid


def _sums(start_s: float, track: Floats, path: Floats, reach_s: float) -> Sums:
    """Each sum is a cross-correlation."""
    middle, end_s = np.median(path[0]), start_s + len(track) * STEP_S
    first, last = (path[0, 0], path[0, -1]) if path.shape[1] > 1 else (start_s, end_s)
    if path.shape[1] > 1:
        first = max(first, start_s - reach_s, middle - LONGEST_S)
        last = min(last, end_s + reach_s, middle + LONGEST_S)
    target = positions_at(path, first + STEP_S * np.arange(max(1, (last - first) / STEP_S)))
    ours, theirs = _moments(track)[::-1], _moments(target)

    def correlate(own: slice, other: slice) -> Floats:
        return np.asarray(fftconvolve(ours[:, own, None], theirs[:, None, other], axes=0))

    products = correlate(slice(4), slice(4))
    squares = correlate(slice(4, 5), slice(1)) + correlate(slice(1), slice(4, 5))
    offsets_s = start_s - first - STEP_S * (np.arange(len(products)) - len(track) + 1)
    counts = np.rint(products[:, 0, 0])
    parts = offsets_s, counts, products[:, 1:, 0], products[:, 0, 1:], products[:, 1:, 1:], squares[:, 0, 0]
    kept = (counts >= FEWEST_POINTS) & (np.abs(offsets_s) <= reach_s)
    return Sums(*(part[kept] for part in parts))


def _moments(positions: Floats) -> Floats:
    """Columns of 1, x, y, z and the squared length, which are zero where there is no position."""
    return np.nan_to_num(np.column_stack([positions[:, 0] * 0 + 1, positions, (positions**2).sum(axis=1)]))


def _procrustes(sums: Sums, freedom: Freedom) -> tuple[Floats, Floats, Floats]:
    """The best turn and shift at each offset, and the sum of the squared errors that they leave."""
    mean_q, mean_p = (total / sums.counts[:, None] * freedom.shifts for total in (sums.q, sums.p))
    spread = sums.qp - sums.q[:, :, None] * mean_p[:, None]
    turns = np.tile(np.eye(3), (len(spread), 1, 1))
    if freedom is Freedom.RIGID:
        left, _, right = np.linalg.svd(spread)
        left[..., 2] *= np.linalg.det(left @ right)[:, None]  # never a mirror image
        turns = left @ right
    elif freedom in (Freedom.HEADING, Freedom.HEADING_AND_SHIFT):
        angles = np.arctan2(spread[:, 1, 0] - spread[:, 0, 1], spread[:, 0, 0] + spread[:, 1, 1])
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(angles)
        turns[:, 1, 0], turns[:, 0, 1] = np.sin(angles), -np.sin(angles)
    about_means = sums.squares - (sums.q * mean_q + sums.p * mean_p).sum(axis=1)
    shifts = mean_q - np.einsum("nij,nj->ni", turns, mean_p)
    return turns, shifts, about_means - 2 * (turns * spread).sum(axis=(1, 2))
