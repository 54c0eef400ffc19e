"""A route that is made up as time goes on."""

from abc import ABC, abstractmethod
from math import ceil

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.motion import STEP_S, sample, shaken
from tracker.data import Floats

MOTION, QUATERNION = slice(0, 9), slice(9, 13)  # in a row: position, velocity, acceleration; body to world


class Unplanned(ABC):
    """A row for each step, added when a time is first asked for. Only those of the last `memory_s` stay."""

    def __init__(self, rows: Floats, step_s: float, memory_s: float, shake_rad: float) -> None:
        """The rows start at time 0."""
        self._rows, self._step_s, self._shake_rad = rows, step_s, shake_rad
        self._first_step, self._memory_steps = 0, round(memory_s / step_s)

    def states(self, times: Floats) -> Floats:
        return self._at(times)[:, MOTION].reshape(-1, 3, 3)

    def attitudes(self, times: Floats) -> Rotation:
        return shaken(self._at(times)[:, QUATERNION], times, self._shake_rad)

    def pose(self, time: float) -> Floats:
        row = self._at(np.array([time]))[0]
        return np.vstack([row[MOTION].reshape(3, 3)[:2], Rotation.from_quat(row[QUATERNION]).as_matrix()])

    @abstractmethod
    def _next_rows(self, steps: range) -> Floats:
        """Those that follow the last."""

    def _at(self, times: Floats) -> Floats:
        missing = range(self._first_step + len(self._rows), self._steps_until(times.max()))
        if missing:
            kept = self._rows[-self._memory_steps :]
            self._rows = np.vstack([kept, self._next_rows(missing)])
            self._first_step = missing.start - len(kept)
        return sample(self._rows, (times / self._step_s - self._first_step) * STEP_S)

    def _steps_until(self, time: float) -> int:
        return ceil(time / self._step_s) + 1
