"""Lone returns that no track has claimed, and the paths among them that may be a drone."""

from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.config import Detection
from tracker.data import Floats, Indices
from tracker.default.drone import SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.lines import LONGEST_WINDOW_S, Line, likely_lines
from tracker.default.patches import Patches

MAX_NEW, MAX_KEPT = 64, 640  # sightings: in one sweep, in all
BUSY_SIGHTINGS = (80, 250)  # past these, a search every second and every third sweep
COURSE_M, COURSE_REACH_M = 0.8, 4.0  # the tube around a path in which other sightings speak against it
COURSE_REACH_S = 1.5  # a slow path has no direction to speak of, so its tube is short
CONTRADICTIONS = 0.3  # for each return on the path
_TIME, _COUNT, _OPEN = 3, 4, 5  # rows of the table, after x, y and z


class Path(NamedTuple):
    sightings: Patches  # oldest first
    columns: Indices
    position: Floats  # at the newest
    velocity: Floats
    odds: float  # as a logarithm
    stray_density: float  # in a cubic metre, each second


class Sightings:
    def __init__(self, settings: Detection) -> None:
        self._settings = settings
        self._table = np.empty((6, 0))
        self._gathered: list[Floats] = []  # of short frames, until they make a sweep
        self._gathered_s, self._unsearched, self._rested = 0.0, 0, 0

    def paths(self, lone: Patches, origin: Floats, now: float, dt: float) -> Iterator[Path]:
        """Takes in a frame's lone returns, and gives the paths that end in one of them, likeliest first."""
        self._gathered.append(lone.table + np.array([[0], [0], [0], [now], [0]]))
        self._gathered_s += dt
        if self._gathered_s < 0.75 * SWEEP_S:
            return
        new = Patches(np.concatenate(self._gathered, axis=1)).joined()[0].table
        self._gathered, self._gathered_s = [], 0.0
        ranges = np.sqrt(np.square(new[:3] - origin[:, None]).sum(axis=0))
        strong = (new[_COUNT] >= SMALLEST_SHARE * SWEEP_S * return_rate(ranges)).nonzero()[0]
        if len(strong) > MAX_NEW:
            strong = strong[(-new[_COUNT, strong]).argsort(kind="stable")[:MAX_NEW]]
        old = self._table.compress(self._table[_TIME] > now - LONGEST_WINDOW_S, axis=1)[:, -MAX_KEPT:]
        new = np.concatenate([new.take(strong, axis=1), np.ones((1, len(strong)))])
        self._table = np.concatenate([old, new], axis=1)
        # Among clutter there is always something to search, and several sweeps cost little more than one.
        self._unsearched, self._rested = self._unsearched + len(strong), self._rested + 1
        if self._rested <= bisect(BUSY_SIGHTINGS, old.shape[1]):
            return
        self._rested = 0
        first, self._unsearched = max(self._table.shape[1] - self._unsearched, 0), 0
        for line in likely_lines(self._table, first, origin, self._settings):
            if self._table[_OPEN, line.columns].all():
                yield self._path(line, now)

    def contradicted(self, path: Path, now: float) -> bool:
        """A drone is in one place at a time. A pole, a wire or a person is in several."""
        newest_s, length_s = path.sightings.ago[-1], path.sightings.ago[-1] - path.sightings.ago[0]
        speed = np.sqrt(path.velocity @ path.velocity) + 1e-9
        offsets, ago = self._table[:3] - path.position[:, None], self._table[_TIME] - (now + newest_s)
        along, half_m = path.velocity @ offsets / speed, speed * length_s / 2
        in_tube = np.square(offsets).sum(axis=0) - along**2 < COURSE_M**2
        in_tube &= np.abs(along + half_m) < min(COURSE_REACH_M, SPAN_M + speed * COURSE_REACH_S) + half_m
        misses = np.square(offsets - path.velocity[:, None] * ago)
        meanwhile, ahead = ago > -length_s - SWEEP_S / 2, along > SPAN_M
        against = in_tube & (misses[0] + misses[1] + 2 * misses[2] > SPAN_M**2) & (meanwhile | ahead)
        against[path.columns] = False
        return bool(self._table[_COUNT] @ against > CONTRADICTIONS * path.sightings.counts.sum())

    def dismiss(self, path: Path) -> None:
        """Its sightings still count as strays, but are not tried again."""
        self._table[_OPEN, path.columns] = 0

    def remove(self, path: Path) -> None:
        self._table[_TIME, path.columns] -= LONGEST_WINDOW_S
        self._table[_COUNT:, path.columns] = 0

    def _path(self, line: Line, now: float) -> Path:
        columns = line.columns[self._table[_TIME, line.columns].argsort()]
        seen = Patches(self._table[:_OPEN].take(columns, axis=1))
        seen.ago[:] -= now
        mean = seen.table.sum(axis=1) / len(seen)
        ago = seen.ago - mean[_TIME]
        velocity = seen.positions @ ago / (ago @ ago)
        return Path(seen, columns, mean[:3] + velocity * ago[-1], velocity, line.odds, line.stray_density)
