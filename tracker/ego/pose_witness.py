"""The pose as a witness: what it says of each frame, in body axes, so that its own frame does not matter."""

from typing import NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.ego.inertial import Inertial
from tracker.ego.motion import InWorld
from tracker.ego.poses import PoseHistory
from tracker.ego.rotations import from_vectors, to_vectors

REACH_S = 0.03  # past the newest pose by more than this, the gyro knows better


class PoseStep(NamedTuple):
    """In the body axes of the last frame's end."""

    turns: Floats  # to each of the instants asked for
    shift: Floats
    acceleration: Floats


class PoseWitness:
    def __init__(self) -> None:
        self.history = PoseHistory()
        self.world: InWorld | None = None
        self._last: tuple[Floats, Floats] | None = None  # attitude and path

    def step(self, times: Floats, dt: float, gyro: Inertial | None, bias: Floats) -> PoseStep | None:
        """Up to the last of the times, which is the frame's end. None unless both its ends have a pose."""
        history, now, before = self.history, times.item(-1), self._last
        if not history.usable(now):
            self.world = self._last = None
            return None
        path, newest = history.path(now), history.newest
        if gyro and now - newest > REACH_S:
            attitudes = history.attitudes(np.minimum(times, newest))
            attitudes = attitudes @ from_vectors(gyro.turns(newest, times, bias))
        else:
            attitudes = history.attitudes(times)
        self._last, steady = (attitudes[-1], path), history.rotation
        self.world = InWorld((path[0] - history.shift) @ steady, path[1] @ steady, steady.T @ attitudes[-1])
        if before is None:
            return None
        shift, gained, _ = (path - before[1]) @ before[0]
        return PoseStep(to_vectors(before[0].T @ attitudes), shift, gained / dt)
