"""The default tracker's stages, in order."""

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Deliver, Estimate, Floats, Frame, Lap
from tracker.default.association import associate
from tracker.default.birth import start_tracks
from tracker.default.detector import detect
from tracker.default.features import WHEREABOUTS, Surroundings
from tracker.default.networks import Networks, shipped
from tracker.default.report import Reporter, Troubles
from tracker.default.returns import SWEEP_S, sound_returns, steadied, sweeps_of
from tracker.default.review import Reviewer
from tracker.default.sieve import MAX_PATCHES, loose_returns, patches_of, sift
from tracker.default.tracks import Tracks
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer
from tracker.geometry import mount_rotation


class DefaultTracker:
    def __init__(self, config: TrackerConfig, networks: Networks | None = None) -> None:
        self._config, self._networks = config, networks or shipped()
        self._observer = Observer(config.mount)
        self._surroundings = Surroundings(mount_rotation(config.mount), config.detection.memory_s)
        self.tracks = Tracks(config, looks=self._networks.detector.hidden_size + WHEREABOUTS)
        self._reviewer, self._reporter = Reviewer(config, self._networks.judge), Reporter(config.tracks)
        self._time: float | None = None
        self.motion: Motion | None = None

    def step(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        self.tracks.table.points[:] = 0
        *earlier, last = sweeps_of(frame, self._time)
        for sweep in earlier:
            self._sweep(sweep, lambda stage: None, lambda estimate: None)
        return self._sweep(last, lap, deliver)

    def _sweep(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        now, dt = frame.time, SWEEP_S if self._time is None else frame.time - self._time
        surroundings, tracks, roi, self._time = self._surroundings, self.tracks, self._config.roi, now

        returns = sound_returns(frame, roi)
        self.motion = motion = self._observer.step(frame, dt, returns.cloud.T, returns.ago, tracks.aircraft)
        returns = steadied(returns, motion, roi)
        tracks.predict(motion, now, dt)
        lap("motion")

        surroundings.advance(motion, now, dt)
        patches = patches_of(loose_returns(returns, surroundings, motion, dt), surroundings)
        swamped = len(patches.ago) == MAX_PATCHES
        patches = sift(patches, surroundings, self._networks.sieve, tracks.aircraft - motion.position, dt)
        lap("background")

        found = detect(patches, surroundings, self._networks, motion.position, roi)
        lap("detect")

        claims = associate(tracks.x, tracks.P, tracks.extents, tracks.table.ids > 0, found)
        tracks.update(claims, found, surroundings.memory, motion, now)
        lap("associate")

        too_fast = self._reviewer.review(tracks, surroundings.memory, motion, now)
        troubles = Troubles(swamped or tracks.full, surroundings.strays.item(0), too_fast)
        estimate = self._reporter.estimate(tracks, motion, now, troubles)
        lap("review")
        deliver(estimate)  # a new track is tentative, so starting it need not delay this

        start_tracks(tracks, found, claims.unclaimed, motion.position, now, self._config.tracks.max_tracks)
        lap("birth")
        return estimate

    def background(self) -> Floats:
        if not (motion := self.motion):
            return np.empty((0, 3))
        return self._surroundings.memory.scenery() @ motion.attitude
