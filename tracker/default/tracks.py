"""The life of a track: started, followed, judged, confirmed, lost, found again or ended."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from tracker.config import TrackerConfig
from tracker.data import Floats, Indices, Mask
from tracker.default.association import CLEAR_GATE, LOST_M, Claims
from tracker.default.detector import SPREAD_LIMITS, Detections
from tracker.default.evidence import Evidence, course_of, signs_of
from tracker.default.kalman import AXES, Filters, observation
from tracker.default.memory import Memory
from tracker.default.networks import Network
from tracker.default.returns import SWEEP_S
from tracker.default.table import Table
from tracker.ego.motion import Motion
from tracker.geometry import in_region

USUAL_SIZE = np.array([0.17, 0.08]) ** 2  # the variance of a 550-class drone's returns: level, vertical
SHARED_ERROR = 0.3  # of that: returns in one sweep lie on a few scan lines, so it does not average out
SIZE_RETURNS = (
    4.0,
    60.0,
)  # the detector's guess at a size weighs as so many, and a size is a mean over so many
BLIND_JERK_AT_1_M = 3.0  # the observer's unmeasured turns, as seen at a metre's range
START_ODDS, MAX_STARTS = -2.5, 6
CONFIRM, KEEP, HOPELESS = 0.95, 0.3, 0.02  # confidences
TENTATIVE_S = 1.3  # with no return
SAME_GATE, SAME_M_S = 7.0, 2.0  # two tracks this close, in squared sigmas of size and in velocity, are one
STRAYED_M, STRAYED_M_S = 3.0, 4.0  # how far from its prediction a lost aircraft may turn up
EDGE_M = 1.0  # a track may stray this far outside the region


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
            filters=Filters.started(found.positions, found.ago, R, config.detection.max_speed, config.filter),
            evidence=Evidence.started(found, origin),
            ids=np.zeros(count, int),
            born=now + found.ago,
            updated=now + found.ago,
            points=np.zeros(count),
            sizes=found.sizes.astype(float),
            sized_by=np.full(count, SIZE_RETURNS[0]),
            confidences=np.zeros(count),
        )


class Tracks:
    def __init__(self, config: TrackerConfig, judge: Network) -> None:
        self._config, self._judge, self._last_id = config, judge, 0
        none = Detections.none(looks=judge.layers[0].shape[1] - 1 - Evidence.OTHER_FEATURES)
        self.table = TrackTable.started(none, np.zeros(3), 0.0, config)
        self.x, self.P = self.table.filters.combined()

    @property
    def full(self) -> bool:
        return bool(np.count_nonzero(self.table.confidences > KEEP) >= self._config.tracks.max_tracks)

    @property
    def aircraft(self) -> Floats:
        """Where those are that probably follow one."""
        return self.x[self.table.confidences > KEEP, :3]

    def predict(self, motion: Motion, now: float, dt: float) -> None:
        if dt > SWEEP_S * 2.5:
            self._keep(now - self.table.updated < self._config.tracks.forget_s)
        filters = self.table.filters
        if not len(filters.x):
            return
        if motion.turn_step is not None:
            filters.turn(motion.turn_step, motion.path[0])
            self.table.evidence.found_at = filters.x[:, 0, :3].copy()
        if motion.velocity_step is not None:
            filters.x[..., 3:6] += motion.velocity_step
        squared_ranges = np.square(self.x[:, :3] - motion.path[0]).sum(axis=1)
        filters.predict(dt, self._config.filter, squared_ranges * (BLIND_JERK_AT_1_M * motion.blind))
        self.x, self.P = filters.combined()

    def update(self, claims: Claims, found: Detections, memory: Memory, motion: Motion, now: float) -> None:
        """With the centroid of each track's returns, at their mean time."""
        table, rows, returns = self.table, claims.rows, claims.shares.sum(axis=1)
        if not len(rows):
            return
        mean = claims.shares / returns[:, None]
        z, ago = mean @ found.positions, mean @ found.ago
        R = _noise(table.sizes[rows], returns, self._config)
        surprises = table.filters.update(rows, z, ago, R, self._config.filter)
        self.x, self.P = table.filters.combined()
        self._learn_sizes(rows, mean, returns, ago, found)
        areas = returns * np.square(z - motion.path[0]).sum(axis=1)
        course = course_of(self.x[rows], memory, motion)
        table.evidence.add(
            rows,
            now + ago - table.updated[rows],
            signs_of(mean @ found.odds, surprises, areas, course),
            mean @ found.looks,
        )
        table.updated[rows] = np.maximum(table.updated[rows], now + ago)
        table.points[rows] += returns

    def review(self, motion: Motion, now: float) -> None:
        """Judges each track, and then confirms, merges and ends them."""
        table, settings = self.table, self._config.detection
        if not len(table.ids):
            return
        table.confidences = expit(self._judge(self.describe(motion, now))[0].astype(float))
        alive = self._alive(motion, now) & ~self._shadows(now)
        speeds = np.linalg.norm(self.x[:, 3:6], axis=1)
        proven = alive & (table.ids == 0) & (table.confidences > CONFIRM) & (speeds <= settings.max_speed)
        for row in proven.nonzero()[0].tolist():
            if (lost := self._lost_twin(row, alive, now)) is not None:
                table.ids[row], table.born[row], alive[lost] = table.ids[lost], table.born[lost], False
            elif table.evidence.sweeps[row] > settings.min_sweeps - 0.5:
                table.ids[row] = self._last_id = self._last_id + 1
        self._keep(alive)

    def describe(self, motion: Motion, now: float) -> Floats:
        table = self.table
        return table.evidence.describe(
            self.x, self.P, table.sizes, now - table.born, now - table.updated, motion
        )

    def start(self, found: Detections, unclaimed: Mask, motion: Motion, now: float) -> None:
        """Tentative tracks, on the likeliest patches. The least likely tracks make room for them."""
        likely = (unclaimed & found.may_start & (found.odds > START_ODDS)).nonzero()[0]
        if not len(likely):
            return
        likely = likely[(-found.odds[likely]).argsort()]
        gaps = np.square(found.positions[likely] - found.positions[likely, None])
        clashes = ((gaps / (2 * found.sizes[likely][:, None, AXES])).sum(axis=2) < CLEAR_GATE).tolist()
        chosen: list[int] = []
        for index in range(len(likely)):
            if len(chosen) < MAX_STARTS and not any(clashes[other][index] for other in chosen):
                chosen.append(index)
        table, limit = self.table, self._config.tracks.max_tracks
        if (excess := len(table.ids) + len(chosen) - limit) > 0:
            worth = table.confidences + (now - table.born < 3 * SWEEP_S) + (table.ids > 0) * KEEP / 2
            self._keep((worth.argsort().argsort() >= excess) | (worth > KEEP))
        firsts = found.take(likely[chosen[: limit - len(self.table.ids)]])
        self.table = self.table.joined(TrackTable.started(firsts, motion.path[0], now, self._config))
        self.x, self.P = self.table.filters.combined()

    def _learn_sizes(
        self, rows: Indices, mean: Floats, returns: Floats, ago: Floats, found: Detections
    ) -> None:
        """The paper's rule for R: the residuals' square, plus the posterior variance of the position."""
        table, x, H = self.table, self.x[rows], observation(ago)
        residuals = found.positions - x[:, None, :3] - x[:, None, 3:6] * found.ago[:, None]
        seen = np.vecmat(mean, residuals * residuals) + np.vecdot(H @ self.P[rows], H) / returns[:, None]
        seen = seen @ [[0.5, 0], [0.5, 0], [0, 1]] + mean @ found.spreads
        guessed, weights = mean @ found.sizes, np.minimum(returns, 6)
        seen = (weights[:, None] * np.minimum(seen, 5 * guessed) + guessed) / (weights[:, None] + 1)
        table.sized_by[rows] = total = np.minimum(table.sized_by[rows] + weights + 1, SIZE_RETURNS[1])
        sizes = table.sizes[rows]
        table.sizes[rows] = (sizes + (seen - sizes) * ((weights + 1) / total)[:, None]).clip(*SPREAD_LIMITS)

    def _alive(self, motion: Motion, now: float) -> Mask:
        table = self.table
        silences_s, confirmed = now - table.updated, table.ids > 0
        alive = silences_s < np.where(
            confirmed, self._config.tracks.forget_s, min(TENTATIVE_S, self._config.tracks.forget_s)
        )
        # What fades only for want of returns may yet come back.
        refuted = (table.confidences < HOPELESS) & np.where(
            confirmed, table.evidence.usual[:, 0] < -2, silences_s > 4 * SWEEP_S
        )
        left = (table.points > 0) & ~in_region((self.x[:, :3] - motion.path[0]).T, self._config.roi, EDGE_M)
        return np.asarray(alive & ~refuted & ~left & (confirmed | (self.P[:, 0, 0] < LOST_M**2)))

    def _shadows(self, now: float) -> Mask:
        """Those that fly along with a better one, on the same airframe."""
        table, gaps = self.table, np.square(self.x[:, :6] - self.x[:, None, :6])
        extents = np.maximum(table.sizes, table.sizes[:, None])[..., AXES] + USUAL_SIZE[1]
        paces = self.P[:, 3, 3] + self.P[:, None, 3, 3]
        same = ((gaps[..., :3] / extents).sum(axis=2) < SAME_GATE) & (
            gaps[..., 3:].sum(axis=2) < SAME_M_S**2 + 2 * paces
        )
        heard = now - table.updated < 5 * SWEEP_S
        ranks = np.where(table.ids > 0, table.ids - 1e9, table.born - now + np.arange(len(heard)) * 1e-6)
        return np.asarray((same & heard & (ranks < ranks[:, None])).any(axis=1) & (heard | (table.ids == 0)))

    def _lost_twin(self, row: int, alive: Mask, now: float) -> int | None:
        """The nearest lost track whose aircraft this may be."""
        table = self.table
        silences_s, gaps = now - table.updated, self.x[:, :3] - self.x[row, :3]
        squared = (gaps * gaps / (self.P.diagonal(axis1=1, axis2=2)[:, :3] + 0.7**2)).sum(axis=1)
        distances = np.linalg.norm(gaps, axis=1)
        # A track may take a last return from the aircraft that it is losing.
        lost = (table.updated < min(table.born[row] + 2.5 * SWEEP_S, now - SWEEP_S)) | (
            table.confidences < KEEP
        )
        lost &= (
            alive
            & (table.ids > 0)
            & (squared < CLEAR_GATE)
            & (distances < STRAYED_M + STRAYED_M_S * np.minimum(silences_s, 2.5))
        )
        return int(np.where(lost, distances, np.inf).argmin()) if lost.any() else None

    def _keep(self, kept: Mask) -> None:
        if not kept.all():
            rows = kept.nonzero()[0]
            self.table, self.x, self.P = self.table.take(rows), self.x[rows], self.P[rows]


def _noise(sizes: Floats, returns: Floats, config: TrackerConfig) -> Floats:
    """The diagonal of R, for the centroid of so many returns."""
    single = (sizes if config.filter.adapt else USUAL_SIZE[None]) * config.filter.scatter_scale**2
    return np.asarray(single[:, AXES] * (SHARED_ERROR + (1 - SHARED_ERROR) / returns)[:, None])
