"""Whether the scenery says that a still sensor has moved, or that a moving one has come to rest."""

import numpy as np

from tracker.data import Floats
from tracker.ego.inputs import Inputs
from tracker.ego.registration import PLACE, TURN, Registration
from tracker.ego.rotations import length
from tracker.ego.scenery import FIRM_RAD, Observable

MOVED_RAD, MOVED_M = 0.004, 0.06  # beyond what leaves and people do to a registration
STILL_RAD_S, STILL_M_S, STILL_S = 0.015, 0.1, 1.5  # means must stay under these for so long


class Rest:
    def __init__(self) -> None:
        self.moves = 0  # registrations in a row that have shown one
        self._calm_s, self._means = 0.0, np.zeros((2, 3))

    def moved(self, found: Registration | None, missed: bool) -> bool:
        """It takes two in a row, as one may have caught passing traffic."""
        if found:
            large = length(found.errors[TURN]) > MOVED_RAD or length(found.errors[PLACE]) > MOVED_M
            missed |= large and float(found.errors @ found.evidence) > 4**2
        if found or missed:
            self.moves = self.moves + 1 if missed else 0
        return self.moves > 1

    def stopped(
        self, inputs: Inputs, observable: Observable, rate: Floats, velocity: Floats, seconds: float
    ) -> bool:
        """What has a pose never rests. With no IMU, the scenery must be able to show a turn."""
        calm = inputs.imu.quiet if inputs.imu else observable.turn_sigma_rad < FIRM_RAD
        calm &= not inputs.pose_history.seen
        if calm:
            seen = np.array([observable.turn.dot(rate), observable.travel.dot(velocity)])
            self._means += (seen - self._means) * min(2 * seconds / STILL_S, 1)
            calm = length(self._means[0]) < STILL_RAD_S and length(self._means[1]) < STILL_M_S
        self.moves, self._calm_s = 0, self._calm_s + seconds if calm else 0.0
        return self._calm_s > STILL_S
