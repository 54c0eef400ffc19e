"""What steadies the filter where the scenery does not: the pose, or else what flight is usually like."""

import numpy as np

from tracker.data import SWEEP_S, Floats
from tracker.ego.filter import MOSTLY_LEVEL, MotionFilter
from tracker.ego.inputs import PoseStep
from tracker.ego.poses import PoseHistory
from tracker.ego.prediction import Prediction
from tracker.ego.registration import SPIN, VELOCITY
from tracker.ego.rotations import length
from tracker.ego.scenery import FIRM_RAD, Observable

POSE_RAD_S, POSE_M_S = 0.04, 0.1  # the errors of a smooth pose's rates, over one sweep
HOVER_M_S, USUAL_M_S, AVERAGING_S = 0.3, 5.0, 5.0  # speeds, and how long one lasts
COAST_S = 2.0  # with no accelerometer either, a speed is forgotten in this long
_I3 = np.eye(3)


def follow_pose(
    state: MotionFilter, prediction: Prediction, step: PoseStep, poses: PoseHistory, observable: Observable
) -> None:
    """Where the scenery observes travel, a pose that is far off yields to it. Elsewhere the pose leads."""
    sweeps, observed = prediction.seconds / SWEEP_S, observable.travel
    if prediction.turned_by == "imu" and observable.turn_sigma_rad > FIRM_RAD:  # for the gyro's bias
        off, sigma = state.attitude.dot(step.rate) - state.spin, POSE_RAD_S + 3 * poses.roughness_rad
        state.take_rate(SPIN, off, _I3 * (sweeps / (sigma**2 + length(off) ** 2)))
    mean_velocity = state.velocity - prediction.acceleration * (prediction.seconds / 2)
    off = state.attitude.dot(step.velocity) - mean_velocity
    sigma, disputed = POSE_M_S + 3 * poses.roughness_m, observed.dot(off)
    if length(undisputed := off - disputed) > 5 * sigma:  # so that this goes to the velocity, not to gravity
        state.P[VELOCITY, VELOCITY] += np.outer(undisputed, undisputed)
    weight = _I3 - observed * (1 - 1 / (1 + (length(disputed) / sigma) ** 2))
    state.take_rate(VELOCITY, off, weight.dot(weight) * (sweeps / sigma**2))


def expect_to_return(state: MotionFilter, seconds: float, observed: Floats) -> None:
    """With an accelerometer alone. That speed averages out tells gravity from a lasting acceleration."""
    unobserved, speed_m_s = _I3 - observed, min(HOVER_M_S + length(state.velocity), USUAL_M_S)
    information = unobserved / (MOSTLY_LEVEL * speed_m_s) ** 2 @ unobserved * (seconds / AVERAGING_S)
    state.take_rate(VELOCITY, -state.velocity, information)


def coast(state: MotionFilter, seconds: float, observed: Floats) -> None:
    unobserved = _I3 - observed
    unseen = unobserved @ unobserved @ state.velocity
    state.velocity = state.velocity - unseen * min(seconds / COAST_S, 1)
