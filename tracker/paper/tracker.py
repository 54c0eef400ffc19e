"""One target in the body frame: gating, coasting and starting again."""

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Deliver, Estimate, Floats, Frame, Lap, Track
from tracker.geometry import mount_rotation, squared_norms
from tracker.paper.detection import Candidates, detect
from tracker.paper.kalman import KalmanFilter
from tracker.paper.model import H
from tracker.paper.particle import ParticleFilter
from tracker.paper.width import Width

PAPER_FRAME_S = 0.1  # Q₀ is sized for this until two frames show the true interval


class PaperTracker:
    def __init__(self, config: TrackerConfig) -> None:
        self._roi, self._paper = config.roi, config.paper
        self._rotation, self._offset = mount_rotation(config.mount), np.array(config.mount.xyz)[:, None]
        self._filter: KalmanFilter | ParticleFilter | None = None
        self._rng = np.random.default_rng(config.paper.seed)
        self._time: float | None = None
        self._id = self._misses = 0
        self._born = self._updated = 0.0
        self._width = Width(config.paper.voxel_m)

    def step(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        candidates = detect(self._in_body_frame(frame.points), self._roi, self._paper)
        lap("detect")
        dt = PAPER_FRAME_S if self._time is None else frame.time - self._time
        self._time = frame.time
        points = self._follow(self._filter, candidates, dt) if self._filter else 0
        if not self._filter and len(candidates.sizes):
            points = self._start(candidates, frame.time, dt)
        if points:
            self._updated = frame.time
        lap("filter")
        deliver(estimate := self._estimate(frame.time, points))
        return estimate

    def _in_body_frame(self, points: Floats) -> Floats:
        cloud = np.asarray(points).T.astype(np.float64, order="C")
        squared_range = squared_norms(cloud)
        usable = (squared_range > self._roi.min_range**2) & np.isfinite(squared_range)
        return np.asarray(self._rotation @ cloud.compress(usable, axis=1) + self._offset)

    def _follow(self, estimator: KalmanFilter | ParticleFilter, candidates: Candidates, dt: float) -> int:
        """Update with the nearest candidate in the gate (eq. 19), or coast (eq. 20). Returns its size."""
        estimator.predict(dt)
        innovations = candidates.centroids - H @ estimator.x
        S = H @ estimator.P @ H.T + estimator.R
        distances = np.sum(innovations @ np.linalg.inv(S) * innovations, axis=1)
        if len(distances) and distances.min() < self._paper.gate:
            nearest = distances.argmin()
            estimator.update(candidates.centroids[nearest])
            self._misses, points = 0, int(candidates.sizes[nearest])
            self._width.add(candidates.level_scatters[nearest], points, estimator.x[3:6])
            return points
        self._misses += 1
        if self._paper.recover and self._misses >= self._paper.occlusion_frames:
            self._filter = None
        return 0

    def _start(self, candidates: Candidates, time: float, dt: float) -> int:
        # The paper takes the first valid cluster, in no stated order. The largest is the best supported.
        first = candidates.sizes.argmax()
        if self._paper.filter == "particle":
            self._filter = ParticleFilter(candidates.centroids[first], self._paper, self._rng)
        else:
            self._filter = KalmanFilter(candidates.centroids[first], self._paper, min(dt, 2 * PAPER_FRAME_S))
        self._id, self._misses, self._born = self._id + 1, 0, time
        self._width, points = Width(self._paper.voxel_m), int(candidates.sizes[first])
        self._width.add(candidates.level_scatters[first], points, self._filter.x[3:6])
        return points

    def _estimate(self, time: float, points: int) -> Estimate:
        if not self._filter:
            return Estimate()
        position, velocity, acceleration = self._filter.x.reshape(3, 3)
        covariance = self._filter.P[:6, :6]
        ages = time - self._born, time - self._updated
        state = position, velocity, acceleration, covariance
        return Estimate((Track(self._id, *state, *ages, points, size_m=self._width.metres),), self._id)
