"""The default tracker's stages, in order."""

import math

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Deliver, Estimate, Floats, Frame, Indices, Lap
from tracker.default import shape
from tracker.default.association import Clutter, associate
from tracker.default.background import Around, Background
from tracker.default.birth import Sightings
from tracker.default.drone import SWEEP_S
from tracker.default.report import Reporter
from tracker.default.sorting import Loose, lone_returns, loose_returns, sound_returns, steadied
from tracker.default.tracks import Tracks
from tracker.default.vicinity import vicinity
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer

TRAVELLING_MEMORY_SHARE = 0.4  # without a pose, the background smears as the observer moves


class DefaultTracker:
    def __init__(self, config: TrackerConfig) -> None:
        self._config = config
        self._ego = Observer(config.mount)
        self._motion: Motion | None = None
        self._background = Background(config.roi)
        self._sightings = Sightings(config.detection)
        self._tracks = Tracks(config, self._background)
        self._reporter = Reporter(config.tracks)
        self._time: float | None = None

    def step(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        self._tracks.begin_frame()
        *earlier, last = _sweeps(frame, self._time)
        for sweep in earlier:
            self._sweep(sweep, lambda stage: None, lambda estimate: None)
        return self._sweep(last, lap, deliver)

    def _sweep(self, frame: Frame, lap: Lap, deliver: Deliver) -> Estimate:
        now, dt = frame.time, SWEEP_S if self._time is None else frame.time - self._time
        background, tracks, roi, self._time = self._background, self._tracks, self._config.roi, now

        cloud, ago = sound_returns(frame, roi)
        aircraft = np.array([target.position for target in tracks.bank.targets if target.id]).reshape(-1, 3)
        self._motion = motion = self._ego.step(frame, dt, cloud, ago, aircraft)
        returns = steadied(cloud, ago, motion, roi)
        lap("motion")

        memory_s = self._config.detection.memory_s * (1 if motion.grounded else TRAVELLING_MEMORY_SHARE)
        background.age(dt, memory_s, math.hypot(*motion.path[1].tolist()))
        loose = loose_returns(returns, motion.position, background, roi)
        lap("background")

        tracks.predict(motion, dt)
        around, claimed = self._share_out(loose, motion, now, dt)
        lap("associate")

        overloaded = tracks.full or loose.skipped > 0
        tracks.review(returns, motion, now)
        estimate = self._reporter.estimate(tracks.bank, motion, now, overloaded)
        lap("review")
        deliver(estimate)  # a new track is tentative, so the search for them need not delay this

        lone = lone_returns(loose, around, claimed, background)
        tracks.start_from(self._sightings, lone, motion, now, dt)
        lap("birth")
        return estimate

    def _share_out(self, loose: Loose, motion: Motion, now: float, dt: float) -> tuple[Around, Indices]:
        """Targets take their returns, and the rest join the background. Gives what is around each of them."""
        background, targets = self._background, self._tracks.bank.targets
        near = vicinity(targets, loose)
        touching, own = background.touching(loose.cells.take(near.columns)).tolist()
        # Surroundings include this frame, so that a surface seen for the first time is known as one.
        around = background.around(loose.cells, background.add(loose.cells, loose.weights))
        clutter = Clutter(own, touching, around.full.take(near.columns).tolist())
        claims = associate(targets, near, clutter, motion, now, dt)
        claimed = near.columns.take(claims.used)
        if claims.seen:
            background.restore(loose.cells.take(claimed), around.held.take(claimed))
            self._tracks.update(claims, now)
            shape.measure(targets, near, loose.thickness.take(near.columns).tolist(), dt)
        return around, claimed

    def background(self) -> Floats:
        if not (motion := self._motion):
            return np.empty((0, 3))
        return self._background.occupied(motion.path[0], self._config.roi).T @ motion.attitude


def _sweeps(frame: Frame, since: float | None) -> list[Frame]:
    """A long frame in two halves, since a fast drone smears across it."""
    if since is None or frame.point_times is None or not 1.3 * SWEEP_S < frame.time - since < 2.5 * SWEEP_S:
        return [frame]
    middle = (since + frame.time) / 2
    early = frame.point_times < middle
    if not early.any():  # not a long frame, but one after a gap
        return [frame]
    first, second = ((frame.points[half], frame.point_times[half]) for half in (early, ~early))
    return [Frame(middle, *first, frame.imu, frame.poses), Frame(frame.time, *second)]
