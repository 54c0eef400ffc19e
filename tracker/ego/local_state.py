"""The observer as its teammates are told of it."""

import numpy as np

from tracker.data import GRAVITY_M_S2, NO_CORRECTIONS, UNKNOWN_TILT_RAD, Floats, LocalState
from tracker.ego.inputs import Inputs
from tracker.ego.rotations import to_quaternion, turn_between

_GRAVITY, _NO_BIAS = np.array([0, 0, -GRAVITY_M_S2]), np.zeros(3)


class LocalStates:
    """The local frame follows the vertical slowly. These states are levelled by the best guess of it."""

    def __init__(self) -> None:
        self._position: Floats = np.zeros(3)
        self._followed: Floats = np.zeros(3)
        self._corrections: Floats = NO_CORRECTIONS
        self._updated: tuple[Floats, Floats] | None = None  # the attitude and velocity at the last update

    def follow(self, position: Floats, levelling: Floats) -> None:
        """A local position is levelled a move at a time."""
        self._position, self._followed = self._position + levelling.dot(position - self._followed), position

    def note_update(self, attitude: Floats, velocity: Floats, alone: Inputs | None, seconds: float) -> None:
        """With the inputs, if they alone carry the state.

        What the filter then adds to the raw IMU is a guess from usual flight. Teammates can do better.
        """
        if alone and alone.imu and alone.imu.force is not None and self._updated:
            (attitude_before, velocity_before), turns = self._updated, alone.gyro_turns(_NO_BIAS)
            acceleration = attitude_before.dot(turns[len(turns) // 2].dot(alone.imu.force)) + _GRAVITY
            turn = attitude.dot(turn_between(attitude_before.dot(turns[-1]), attitude))
            added = velocity - velocity_before - acceleration * seconds
            self._corrections = self._corrections + np.array([turn, added])
        self._updated = attitude, velocity

    def state(self, attitude: Floats, velocity: Floats, anchored: bool, tilt_sigma_rad: float) -> LocalState:
        tilt_sigma_rad = min(tilt_sigma_rad, UNKNOWN_TILT_RAD)
        return LocalState(
            to_quaternion(attitude), self._position, velocity, anchored, tilt_sigma_rad, self._corrections
        )
