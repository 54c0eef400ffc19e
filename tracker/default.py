"""The default tracker: many aircraft, among clutter, from a moving observer. Its stages, in order."""

from dataclasses import replace

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import SWEEP_S, Deliver, Estimate, Floats, Frame, Lap
from tracker.detect.detector import Detector
from tracker.detect.returns import steadied, sweeps_of, usable_returns
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer
from tracker.networks import Networks, shipped
from tracker.site import SitePlaces
from tracker.track.association import associate
from tracker.track.confirmation import Reviewer
from tracker.track.estimation import predict, update
from tracker.track.initiation import with_new_tracks
from tracker.track.report import Reporter
from tracker.track.state import TRACK, likely_aircraft
from tracker.view.check import ViewCheck


class DefaultTracker:
    def __init__(self, config: TrackerConfig, networks: Networks | None = None) -> None:
        networks = networks or shipped()
        self._config = config
        self._observer = Observer(config.mount)
        self._view = ViewCheck(config.roi.min_range)
        self._site = SitePlaces(config.site, config.roi)
        self._detector = Detector(config, networks)
        self._reviewer = Reviewer(config, networks)
        self._reporter = Reporter(config.tracks)
        self._time: float | None = None
        self.tracks = np.zeros(0, TRACK)
        self.motion: Motion | None = None

    def step(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        self.tracks["returns"] = 0
        *earlier, last = sweeps_of(frame, self._time)
        for sweep in earlier:
            self._sweep(sweep, lambda stage: None, lambda estimate: None)
        return self._sweep(last, lap, deliver)

    def _sweep(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        config, grids, now = self._config, self._detector.background.grids, float(frame.time)
        dt = SWEEP_S if self._time is None else now - self._time
        self._time = now

        returns = usable_returns(frame, config.roi)
        aircraft = likely_aircraft(self.tracks)
        self.motion = motion = self._observer.step(
            frame, dt, returns.points, returns.time_offsets_s, aircraft
        )
        returns = steadied(returns, motion)
        tracks = predict(self.tracks, motion, now, dt, config)
        view_warnings = self._view.step(frame, dt, motion, aircraft)
        lap("motion")

        found = self._detector.step(returns, motion, likely_aircraft(tracks), dt, lap)
        lap("detect")

        tracks = self._site.silence(tracks, found.detections, grids, motion, now)
        claims = associate(tracks, found.detections)
        update(tracks, claims, found.detections, grids, motion, now, config.filter)
        tracks = self._site.without_its_own(tracks, claims)
        lap("associate")

        self.tracks, too_fast = self._reviewer.review(tracks, motion, now)
        estimate = self._reporter.estimate(self.tracks, motion, now, found, too_fast)
        estimate = estimate.with_warnings(view_warnings)
        if self._site.ignored:
            estimate = replace(estimate, site_ignored=self._site.ignored)
        lap("review")
        deliver(estimate)  # a new track is tentative, so starting it need not delay this

        self.tracks = with_new_tracks(self.tracks, found.detections, claims.unclaimed, motion, now, config)
        lap("birth")
        return estimate

    def background(self) -> Floats:
        if not self.motion:
            return np.empty((0, 3))
        return self._detector.background.scenery() @ self.motion.attitude
