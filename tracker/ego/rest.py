"""Whether the sensor stands still. On a tripod or on the ground, odometry could add only noise.

Rest is assumed at the start, unless there is a pose or the IMU feels motion. The scenery can end it, so a
smooth turn is not taken for a gyro's bias.
"""

import numpy as np

from tracker.data import Floats
from tracker.ego.deskew import KNOTS
from tracker.ego.fit import Fit
from tracker.ego.inertial import Inertial
from tracker.ego.odometry import BIAS, PLACE, TURN, VELOCITY, Odometry
from tracker.ego.pace import SWEEP_S
from tracker.ego.rotations import length
from tracker.ego.scenery import Held, Scenery

STILL_RAD_S, STILL_M_S, STILL_S = 0.006, 0.05, 1.5  # means over this long, for rest to begin again
MOVED_RAD, MOVED_M, MOVED_SIGMAS = 0.004, 0.06, 4.0  # beyond what leaves and people do to a fit
BIAS_S = 2.0  # of averaging, which leaves a tenth of a milliradian a second
_PRIOR = np.diag(np.repeat([0.1, 1.0, 0.01, 0.1], 3) ** -2)  # of a fit: it may have moved, and stopped


class Rest:
    def __init__(self) -> None:
        self.resting = True
        self.suspicious = False  # whether the latest fit said that it has moved
        self._calm_s = self._rested_s = 0.0
        self._rate, self._velocity = np.zeros((2, 3))  # means, where the scenery holds them
        self._unwatched = True  # whether nothing would notice it move

    def listen(self, gyro: Inertial | None, posed: bool, odometry: Odometry, dt: float) -> None:
        """Each frame. At rest, what the IMU reads is its bias and gravity."""
        calm = not posed and (gyro.quiet if gyro else self.resting or not self._unwatched)
        self._calm_s = self._calm_s + dt if calm else 0.0
        if self.resting and not calm:
            self._end(odometry)
        elif not self.resting and self._calm_s > STILL_S and self._still:
            self.resting, self._rested_s = True, 0.0
            odometry.stop()
        if self.resting and gyro and gyro.force is not None:
            self._rested_s += dt
            share = dt / min(self._rested_s, max(BIAS_S, dt))
            odometry.bias = odometry.bias + (gyro.rate - odometry.bias) * share
            odometry.gravity = (
                odometry.gravity - (odometry.attitude.dot(gyro.force) + odometry.gravity) * share
            )

    def watch(self, rate: Floats, velocity: Floats, held: Held, seconds: float) -> None:
        """Each leg in motion."""
        share = min(2 * seconds / STILL_S, 1)
        self._rate = self._rate + (held.turn @ rate - self._rate) * share
        self._velocity = self._velocity + (held.travel @ velocity - self._velocity) * share
        self._unwatched = not held.all_turns

    def check(self, scenery: Scenery, odometry: Odometry, now: float, unfelt: bool) -> None:
        """Each leg at rest. It takes two fits in a row to end it, as one may have caught passing traffic."""
        since_s = scenery.since_fit_s(now)
        fit = scenery.fit(odometry.position, _PRIOR, now)
        moved = _shows_a_move(fit) if fit else unfelt and scenery.lost
        if moved and self.suspicious:
            self._end(odometry)
            since_s += SWEEP_S
            odometry.predict(since_s, KNOTS * SWEEP_S, None, None, by_gyro=False)
            odometry.propagate(witnessed=True)
        else:
            self.suspicious = moved

    @property
    def _still(self) -> bool:
        return length(self._rate) < STILL_RAD_S and length(self._velocity) < STILL_M_S

    def _end(self, odometry: Odometry) -> None:
        self.resting, self.suspicious, self._calm_s = False, False, 0.0
        odometry.forget(VELOCITY, BIAS)


def _shows_a_move(fit: Fit) -> bool:
    large = length(fit.errors[TURN]) > MOVED_RAD or length(fit.errors[PLACE]) > MOVED_M
    return large and float(fit.errors @ fit.evidence) > MOVED_SIGMAS**2
