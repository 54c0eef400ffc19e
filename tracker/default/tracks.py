"""All tracks, tentative ones too: moved on to each frame, and corrected by the returns that they own."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Floats, Indices, Mask
from tracker.default.association import VAGUE_M, Claims
from tracker.default.detector import SPREAD_LIMITS, Detections
from tracker.default.evidence import Evidence, course_of, signs_of
from tracker.default.kalman import AXES, CRUISE_M_S, LEVEL_AND_VERTICAL, Filters, observation
from tracker.default.memory import Memory
from tracker.default.returns import SWEEP_S
from tracker.default.table import Table
from tracker.ego.motion import Motion

USUAL_SIZE = np.array([0.17, 0.08]) ** 2  # the variance of a 550-class drone's returns: level, vertical
SHARED_ERROR = 0.27  # of that: returns in one sweep lie on a few scan lines, so it does not average out
GUESS_RETURNS, SIZE_RETURNS = 4.0, 60.0  # what a first guess at a size weighs, and the most that a size does
BLIND_WALKS = (0.04**2, 0.1**2)  # of an observer whose turns are unmeasured, in a second: rad², (rad/s)²
LEEWAY_S, MOST_LEEWAY_M = 0.03, 0.36  # metres for each m/s past cruising
KEEP = 0.3  # the confidence above which a track is worth protecting


@dataclass
class TrackTable(Table):
    filters: Filters
    evidence: Evidence
    ids: Indices  # 0 while tentative
    born: Floats
    updated: Floats
    points: Floats  # returns in this frame
    sizes: Floats  # the variance of its returns: level, vertical
    sized_by: Floats  # the returns behind that
    confidences: Floats

    @classmethod
    def started(cls, found: Detections, origin: Floats, now: float, config: TrackerConfig) -> Self:
        R, count = _noise(found.sizes, found.returns, config), len(found.ago)
        return cls(
            filters=Filters.started(found.positions, found.ago, R, config.filter),
            evidence=Evidence.started(found, origin),
            ids=np.zeros(count, int),
            born=now + found.ago,
            updated=now + found.ago,
            points=np.zeros(count),
            sizes=found.sizes.astype(float),
            sized_by=np.full(count, GUESS_RETURNS),
            confidences=np.zeros(count),
        )


class Tracks:
    def __init__(self, config: TrackerConfig, looks: int) -> None:
        self._config = config
        self.table = TrackTable.started(Detections.none(looks), np.zeros(3), 0.0, config)
        self.x, self.P = self.table.filters.combined()

    @property
    def full(self) -> bool:
        return bool(np.count_nonzero(self.table.confidences > KEEP) >= self._config.tracks.max_tracks)

    @property
    def aircraft(self) -> Floats:
        """Where those are that probably follow one."""
        return self.x[self.table.confidences > KEEP, :3]

    @property
    def extents(self) -> Floats:
        """The variance of the returns that may be each one's: level, vertical."""
        return self.table.sizes + _leeway(self.x)

    def predict(self, motion: Motion, now: float, dt: float) -> None:
        if dt > SWEEP_S * 2.5:
            self.keep(now - self.table.updated < self._config.tracks.forget_s)
        filters = self.table.filters
        if not len(filters.x):
            return
        if motion.turn_step is not None:
            filters.turn(motion.turn_step, motion.position)
            self.table.evidence.found_at = filters.x[:, 0, :3].copy()
        if motion.velocity_step is not None:
            filters.x[..., 3:6] += motion.velocity_step
        filters.predict(dt, self._config.filter)
        if motion.blind:
            filters.blur(np.outer(np.square(self.x[:, :3] - motion.position).sum(axis=1), BLIND_WALKS) * dt)
        self.x, self.P = filters.combined()

    def update(self, claims: Claims, found: Detections, memory: Memory, motion: Motion, now: float) -> None:
        """With the centroid of each track's returns, at their mean time."""
        table, rows, returns = self.table, claims.rows, claims.shares.sum(axis=1)
        if not len(rows):
            return
        mean = claims.shares / returns[:, None]
        z, ago = mean @ found.positions, mean @ found.ago
        if (vague := self.P[rows, 0, 0] > VAGUE_M**2).any():
            table.evidence.start_over(rows[vague], z[vague])
        R = _noise(table.sizes[rows], returns, self._config)
        surprises = table.filters.update(rows, z, ago, R, self._config.filter)
        self.x, self.P = table.filters.combined()
        self._learn_sizes(rows, mean, returns, ago, found)
        areas = returns * np.square(z - motion.position).sum(axis=1)
        course = course_of(self.x[rows], memory, motion)
        table.evidence.add(
            rows,
            now + ago - table.updated[rows],
            signs_of(mean @ found.odds, surprises, areas, course),
            mean @ found.looks,
        )
        table.updated[rows] = np.maximum(table.updated[rows], now + ago)
        table.points[rows] += returns

    def describe(self, motion: Motion, now: float) -> Floats:
        table = self.table
        return table.evidence.describe(
            self.x, self.P, table.sizes, now - table.born, now - table.updated, motion
        )

    def add(self, firsts: Detections, origin: Floats, now: float) -> None:
        self.table = self.table.joined(TrackTable.started(firsts, origin, now, self._config))
        self.x, self.P = self.table.filters.combined()

    def keep(self, kept: Mask) -> None:
        if not kept.all():
            rows = kept.nonzero()[0]
            self.table, self.x, self.P = self.table.take(rows), self.x[rows], self.P[rows]

    def _learn_sizes(
        self, rows: Indices, mean: Floats, returns: Floats, ago: Floats, found: Detections
    ) -> None:
        """The paper's rule for R: the residuals' square, plus the posterior variance of the position."""
        table, x, H = self.table, self.x[rows], observation(ago)
        residuals = found.positions - x[:, None, :3] - x[:, None, 3:6] * found.ago[:, None]
        seen = np.vecmat(mean, residuals * residuals) + np.vecdot(H @ self.P[rows], H) / returns[:, None]
        seen = seen @ LEVEL_AND_VERTICAL.T + mean @ found.spreads
        guessed, weights = mean @ found.sizes, np.minimum(returns, 6)
        seen = np.minimum(seen, 2.5 * (guessed + _leeway(x)))  # or it would grow to take in its neighbours
        seen = (weights[:, None] * seen + guessed) / (weights[:, None] + 1)
        table.sized_by[rows] = total = np.minimum(table.sized_by[rows] + weights + 1, SIZE_RETURNS)
        sizes = table.sizes[rows]
        table.sizes[rows] = (sizes + (seen - sizes) * ((weights + 1) / total)[:, None]).clip(*SPREAD_LIMITS)


def _leeway(x: Floats) -> Floats:
    """A fast aircraft may be a wide aeroplane in a steep bank, and others keep their distance from it."""
    speeds = np.sqrt(np.vecdot(x[:, 3:6], x[:, 3:6]))
    return np.asarray(np.square((LEEWAY_S * (speeds - CRUISE_M_S)).clip(0, MOST_LEEWAY_M)))[:, None]


def _noise(sizes: Floats, returns: Floats, config: TrackerConfig) -> Floats:
    """The diagonal of R, for the centroid of so many returns."""
    single = (sizes if config.filter.adapt else USUAL_SIZE[None]) * config.filter.scatter_scale**2
    return np.asarray(single[:, AXES] * (SHARED_ERROR + (1 - SHARED_ERROR) / returns)[:, None])
