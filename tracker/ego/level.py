"""The local frame: the filter's own, turned about the observer so that it stays level."""

import math

import numpy as np

from tracker.data import Floats
from tracker.ego.rotations import length, to_upright, turned

LEVEL_S = 6.0  # so slowly that the scenery does not seem to move
ASKEW_RAD = math.radians(12)  # a frame that is this far out is put right at once
LEANING_RAD = math.radians(40)  # with nothing to tell down, the body is upright on average, and leans so far


class LocalFrame:
    def __init__(self) -> None:
        self.rotation: Floats = np.eye(3)  # from the filter's axes
        self.position: Floats = np.zeros(3)  # the observer, here...
        self._followed: Floats = np.zeros(3)  # ...and in the filter's frame
        self._usual_up: Floats | None = None

    def offsets(self, places: Floats, observer: Floats) -> Floats:
        """From local places to offsets from the observer, in the filter's frame."""
        return np.asarray((places - self.position).dot(self.rotation) - (observer - self._followed))

    def follow(self, position: Floats, attitude: Floats, up: Floats | None, dt: float) -> Floats | None:
        """Eases the local vertical towards `up`. Gives the turn if it had to be sudden."""
        self.position, self._followed = self.position + self.rotation.dot(position - self._followed), position
        if up is None:
            usual = attitude[:, 2] if self._usual_up is None else self._usual_up
            up = self._usual_up = usual + (attitude[:, 2] - usual) * min(2 * dt / LEVEL_S, 1)
            askew_rad, share = LEANING_RAD, dt / LEVEL_S / 3
        else:
            self._usual_up, askew_rad, share = None, ASKEW_RAD, dt / LEVEL_S
        tilt = to_upright(self.rotation.dot(up))
        sudden = length(tilt) > askew_rad
        if length(tilt) < 0.003:  # 10 cm at the edge of range
            return None
        turn = turned(tilt, 1.0 if sudden else min(share, 1))
        self.rotation = turn.dot(self.rotation)
        return turn if sudden else None
