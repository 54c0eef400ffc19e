"""Lone returns that no track has claimed, and the paths among them that may be a drone."""

import math
from bisect import bisect
from collections.abc import Iterator
from itertools import compress
from operator import mul
from typing import NamedTuple

import numpy as np

from tracker.config import Detection
from tracker.data import Floats
from tracker.default.drone import SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.lines import LONGEST_WINDOW_S, Line, likely_lines
from tracker.default.patches import Patch, Vector, joined
from tracker.default.sorting import Lone
from tracker.geometry import squared_norms

MAX_NEW, MAX_KEPT = 64, 640  # sightings: in one sweep, in all
BUSY_SIGHTINGS = (80, 250)  # past these, a search every second and every third sweep
COURSE_M, COURSE_REACH_M = 0.8, 4.0  # the tube around a path in which other sightings speak against it
COURSE_REACH_S = 1.5  # a slow path has no direction to speak of, so its tube is short
CONTRADICTIONS = 0.3  # for each return on the path
_TIME, _COUNT, _OPEN = 3, 4, 5  # rows of the table, after x, y and z


class Path(NamedTuple):
    sightings: list[Patch]  # oldest first
    columns: list[int]
    position: Vector  # at the newest
    velocity: Vector
    odds: float  # as a logarithm
    stray_density: float  # in a cubic metre, each second


class Sightings:
    def __init__(self, settings: Detection) -> None:
        self._settings = settings
        self._table: Floats = np.empty((6, 0))
        self._gathered, self._gathered_s = Lone([], []), 0.0  # of short frames, until they make a sweep
        self._unsearched: list[tuple[float, ...]] = []  # columns for the table
        self._ends: list[int] = []  # those of them that a path may end in
        self._rested = 0

    def paths(self, lone: Lone, origin: Vector, now: float, dt: float) -> Iterator[Path]:
        """Takes in a frame's lone returns, and gives the paths that end in one of them, likeliest first."""
        earlier = [patch._replace(ago=patch.ago - dt) for patch in self._gathered.patches]
        self._gathered = Lone(earlier + lone.patches, self._gathered.hopeful + lone.hopeful)
        self._gathered_s += dt
        if self._gathered_s < 0.75 * SWEEP_S:
            return
        self._add_sweep(self._gathered, origin, now)
        self._gathered, self._gathered_s = Lone([], []), 0.0
        # Among clutter there is always something to search, and several sweeps cost little more than one.
        self._rested += 1
        if self._rested <= bisect(BUSY_SIGHTINGS, self._table.shape[1]) or not self._unsearched:
            return
        old = self._table.compress(self._table[_TIME] > now - LONGEST_WINDOW_S, axis=1)[:, -MAX_KEPT:]
        self._table = np.concatenate([old, np.array(self._unsearched).T], axis=1)
        ends = np.array(self._ends, int) + old.shape[1]
        self._unsearched, self._ends, self._rested = [], [], 0
        tried: set[int] = set()
        for line in likely_lines(self._table, ends, origin, self._settings):
            if tried.isdisjoint(line.columns):
                tried.update(line.columns)
                yield self._path(line, now)

    def _add_sweep(self, lone: Lone, origin: Vector, now: float) -> None:
        groups, group_of = joined(lone.patches)
        hopeful = set(compress(group_of, lone.hopeful))
        strong = [
            (index, group)
            for index, group in enumerate(groups)
            if group.returns >= SMALLEST_SHARE * SWEEP_S * return_rate(math.dist(group.position, origin))
        ]
        if len(strong) > MAX_NEW:
            strong = sorted(strong, key=lambda entry: -entry[1].returns)[:MAX_NEW]
        for index, (position, ago, returns) in strong:
            if index in hopeful:
                self._ends.append(len(self._unsearched))
            self._unsearched.append((*position, now + ago, returns, 1.0))

    def contradicted(self, path: Path, now: float) -> bool:
        """A drone is in one place at a time. A pole, a wire or a person is in several."""
        newest_s, length_s = path.sightings[-1].ago, path.sightings[-1].ago - path.sightings[0].ago
        speed = math.hypot(*path.velocity) + 1e-9
        offsets = self._table[:_COUNT] - np.array([*path.position, now + newest_s])[:, None]
        along, half_m = np.dot(path.velocity, offsets[:3]) / speed, speed * length_s / 2
        in_tube = squared_norms(offsets[:3]) - along * along < COURSE_M**2
        in_tube &= np.abs(along + half_m) < min(COURSE_REACH_M, SPAN_M + speed * COURSE_REACH_S) + half_m
        against, (vx, vy, vz) = 0.0, path.velocity
        for column in set(in_tube.nonzero()[0].tolist()).difference(path.columns):
            x, y, z, ago = offsets[:, column].tolist()
            elsewhere = (x - vx * ago) ** 2 + (y - vy * ago) ** 2 + 2 * (z - vz * ago) ** 2 > SPAN_M**2
            meanwhile, ahead = ago > -length_s - SWEEP_S / 2, along.item(column) > SPAN_M
            if elsewhere and (meanwhile or ahead):
                against += self._table.item(_COUNT, column)
        return against > CONTRADICTIONS * sum(patch.returns for patch in path.sightings)

    def dismiss(self, path: Path) -> None:
        """Its sightings still count as strays, but are not tried again."""
        self._table[_OPEN].put(path.columns, 0)

    def remove(self, path: Path) -> None:
        for column in path.columns:
            self._table[_TIME, column] -= LONGEST_WINDOW_S
            self._table[_COUNT:, column] = 0

    def _path(self, line: Line, now: float) -> Path:
        rows = sorted(self._table[:_OPEN].take(line.columns, axis=1).T.tolist(), key=lambda row: row[_TIME])
        *axes, times, _ = zip(*rows, strict=True)
        mean_s = sum(time - now for time in times) / len(times)
        ago = [time - now - mean_s for time in times]
        velocity = [sum(map(mul, axis, ago)) / sum(map(mul, ago, ago)) for axis in axes]
        position = [
            sum(axis) / len(axis) + speed * ago[-1] for axis, speed in zip(axes, velocity, strict=True)
        ]
        seen = [Patch((x, y, z), time - now, returns) for x, y, z, time, returns in rows]
        return Path(seen, line.columns, position, velocity, line.odds, line.stray_density)
