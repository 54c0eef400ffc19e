"""Poses as an autopilot would estimate them: they drift, and jitter."""

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.stage import Stage
from tracker.data import Floats

LOG_STEP_S = 0.02  # of poses and truth
DRIFT_M, DRIFT_RAD = 0.03, 0.001  # random walks, in one second
JITTER_M, JITTER_RAD = 0.005, 0.001


class Odometry:
    def __init__(self, stage: Stage, observer: int = 0) -> None:
        """Each of a team has a world of its own: it starts at the origin, and x points anywhere."""
        self._body, self._rng = stage.observers[observer], stage.rng(5, observer=observer)
        self._scale = stage.scene.observers[observer].pose_drift
        self._walk: Floats = np.zeros(4)  # along x, y and z, and of the heading
        self._true: Floats = np.zeros(3)
        self._reckoned: Floats = np.zeros(3)
        if stage.scene.drones:
            self._walk[3] = self._rng.uniform(-np.pi, np.pi) / DRIFT_RAD
            self._true = self._body.route.pose(0.0)[0]

    def follow(self, times: Floats) -> Floats:
        """Rows of position and quaternion. The times are LOG_STEP_S apart, and go on from the last call's."""
        rng, route = self._rng, self._body.route
        true = route.states(times)[:, 0]
        walk = self._walk + np.cumsum(rng.normal(0, LOG_STEP_S**0.5, (len(times), 4)), axis=0) * self._scale
        heading = Rotation.from_rotvec(np.outer(walk[:, 3] * DRIFT_RAD, [0, 0, 1]))
        steps = heading.apply(np.diff(true, axis=0, prepend=self._true[None]))
        reckoned = self._reckoned + np.cumsum(steps, axis=0)
        self._walk, self._true, self._reckoned = walk[-1], true[-1], reckoned[-1]
        positions = reckoned + DRIFT_M * walk[:, :3] + rng.normal(0, JITTER_M, steps.shape)
        jitter = Rotation.from_rotvec(rng.normal(0, JITTER_RAD, steps.shape))
        return np.hstack([positions, (heading * route.attitudes(times) * jitter).as_quat()])
