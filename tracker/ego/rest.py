"""Whether the sensor stands still. On a tripod or on the ground, odometry could add only noise.

Rest is assumed at the start, unless there is a pose or the IMU feels motion. The scenery can end it, so a
smooth turn is not taken for a gyro's bias.
"""


import numpy as np

from tracker.data import Floats
from tracker.ego.fit import Fit
from tracker.ego.inertial import Inertial
from tracker.ego.odometry import BIAS, VELOCITY, Odometry

STILL_RAD_S, STILL_M_S, STILL_S = 0.006, 0.05, 1.5  # means over this long, for rest to begin again
MOVED_RAD, MOVED_M, MOVED_SIGMAS = 0.004, 0.06, 6.0
BIAS_S = 2.0


class Rest:
    PRIOR = np.diag(np.repeat([0.1, 1.0, 0.01, 0.1], 3) ** -2)  # of a fit: it may have moved, and stopped

    def __init__(self) -> None:
        self.resting = True
        self._calm_s = self._rested_s = 0.0
        self._drift = np.zeros(6)  # the mean rates of turn and travel, where the scenery holds them
        self._unwatched = True  # whether nothing would notice it move

    def listen(self, gyro: Inertial | None, posed: bool, odometry: Odometry, dt: float) -> None:
        calm = not posed and (gyro.quiet if gyro else self.resting or not self._unwatched)
        self._calm_s = self._calm_s + dt if calm else 0.0
        turning, travelling = np.linalg.norm(self._drift.reshape(2, 3), axis=1)
        if self.resting and not calm:
            self.end(odometry)
        elif not self.resting and self._calm_s > STILL_S and turning < STILL_RAD_S and travelling < STILL_M_S:
            self.resting, self._rested_s = True, 0.0
            odometry.velocity, odometry.acceleration, odometry.spin = np.zeros((3, 3))
            odometry.attitudes = odometry.attitudes[-1:]
        if self.resting and gyro and gyro.force is not None:
            self._rested_s += dt
            share = dt / min(self._rested_s, max(BIAS_S, dt))
            odometry.bias = odometry.bias + (gyro.rate - odometry.bias) * share
            odometry.gravity = odometry.gravity - (odometry.attitude @ gyro.force + odometry.gravity) * share

    def watch(
        self, rate: Floats, odometry: Odometry, turn_held: Floats, travel_held: Floats, dt: float
    ) -> None:
        rates = np.concatenate([turn_held @ odometry.attitude @ rate, travel_held @ odometry.velocity])
        self._drift += (rates - self._drift) * min(2 * dt / STILL_S, 1)
        self._unwatched = turn_held.trace() < 2.5

    def disturbed_by(self, fit: Fit | None) -> bool:
        if fit is None:
            return False
        turned, shifted = np.linalg.norm(fit.errors[:6].reshape(2, 3), axis=1)
        return bool((turned > MOVED_RAD or shifted > MOVED_M) and fit.errors @ fit.evidence > MOVED_SIGMAS**2)

    def end(self, odometry: Odometry) -> None:
        self.resting, self._calm_s = False, 0.0
        odometry.forget(VELOCITY, BIAS)
