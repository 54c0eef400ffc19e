"""Carries the state forward from the last update, on the best of the inputs or on another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.data import GRAVITY_M_S2, Ego, Floats
from tracker.ego.deskew import Deskew, deskew_for
from tracker.ego.inputs import Inputs
from tracker.ego.rotations import length, turned_steadily

DIVING_M_S2 = 1.3 * GRAVITY_M_S2  # to fall faster than a stone, it must be upside down
SPIN_LASTS_S = np.array([0.25, 0.25, 2.0])  # with no input: a roll or a pitch is soon over, and a yaw goes on


class State:
    """The observer at the last update, in the frame that the map is fixed in, which is only roughly level."""

    def __init__(self) -> None:
        self.attitude: Floats = np.eye(3)
        self.position: Floats = np.zeros(3)
        self.velocity: Floats = np.zeros(3)
        self.spin: Floats = np.zeros(3)  # the mean rate of turn over the last sweep
        self.bias: Floats = np.zeros(3)  # the gyro's, in body axes
        self.gravity: Floats | None = None


class Prediction(NamedTuple):
    knots_s: Floats  # instants within the latest sweep, counted from the last update
    attitudes: Floats  # at those
    position: Floats  # at the last
    velocity: Floats
    acceleration: Floats
    turned_by: Ego = "none"
    pushed_by: Ego = "none"

    @property
    def seconds(self) -> float:
        return float(self.knots_s.item(-1))

    def deskew(self, mount: Floats) -> Deskew:
        return deskew_for(self.attitudes, self.velocity, mount, self.seconds - self.knots_s.item(0))


def standing(state: State, knots_s: Floats) -> Prediction:
    attitudes = state.attitude[None].repeat(len(knots_s), axis=0)
    return Prediction(knots_s, attitudes, state.position, state.velocity, np.zeros(3))


def predictions(state: State, inputs: Inputs, knots_s: Floats) -> Iterator[Prediction]:
    """The best first. The others are for when that misses the map, as a wrong gyro's does."""
    imu, posed, seconds = inputs.imu, inputs.pose is not None and inputs.pose_step, knots_s.item(-1)

    def following(turns: Floats, turned_by: Ego) -> Prediction:
        attitudes = state.attitude @ turns
        acceleration, pushed_by = _acceleration(state, inputs, attitudes[len(attitudes) // 2])
        velocity = state.velocity + acceleration * seconds
        position = state.position + (state.velocity + velocity) * (seconds / 2)
        return Prediction(knots_s, attitudes, position, velocity, acceleration, turned_by, pushed_by)

    if imu and (imu.whole or not posed):
        yield following(inputs.gyro_turns(state.bias), "imu")
    if posed:
        yield following(inputs.pose_turns(), "pose")
    rate = (state.spin * np.exp(-seconds / SPIN_LASTS_S)).dot(state.attitude)
    yield following(turned_steadily(rate, knots_s), "none")


def _acceleration(state: State, inputs: Inputs, attitude: Floats) -> tuple[Floats, Ego]:
    """Until the checks have named an input, what no drone can fly would drag every track."""
    imu, pose = inputs.imu, inputs.pose
    if imu and imu.whole and imu.force is not None and state.gravity is not None:
        felt = attitude.dot(imu.force) + state.gravity
        if felt.dot(state.gravity) < DIVING_M_S2 * GRAVITY_M_S2:
            return felt, "imu"
    if pose and length(pose.acceleration) < GRAVITY_M_S2:
        return attitude.dot(pose.acceleration.dot(pose.attitude)), "pose"
    return np.zeros(3), "none"
