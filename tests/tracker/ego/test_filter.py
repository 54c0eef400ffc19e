"""The own-motion filter against FilterPy and against its own prediction."""

import numpy as np
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tracker.ego.filter import GRAVITY, MotionFilter
from tracker.ego.prediction import Prediction
from tracker.ego.registration import PLACE, TURN, VELOCITY, Registration
from tracker.ego.scenery import Observable

EVERYTHING = Observable(np.eye(3), 0.0, np.eye(3), 0.0, 0.0)


def test_an_update_is_kalmans():
    rng, ours, theirs = np.random.default_rng(0), MotionFilter(), KalmanFilter(18, 12)
    root, noise = rng.normal(0, 0.1, (18, 18)), rng.normal(0, 0.1, (12, 12))
    ours.P = theirs.P = root @ root.T
    measured, information = rng.normal(0, 0.05, 12), np.linalg.inv(noise @ noise.T)
    ours.take_registration(Registration(information, information @ measured, measured, 1))
    theirs.update(measured[:, None], R=noise @ noise.T, H=np.eye(12, 18))
    assert_allclose(ours.P, theirs.P, atol=1e-7)
    assert_allclose(ours.corrections, theirs.x.ravel()[:12], atol=1e-7)
    assert_allclose(ours.velocity, theirs.x.ravel()[VELOCITY], atol=1e-7)
    assert_allclose(Rotation.from_matrix(ours.attitude).as_rotvec(), theirs.x.ravel()[TURN], atol=1e-7)


def advanced(error):
    """How the filter takes that error to have grown, in 0.1 s of hovering."""
    covariances = []
    for P in np.zeros((18, 18)), np.outer(error, error):
        state = MotionFilter()
        state.P, state.gravity = P, np.array([0, 0, -9.81])
        hover = Prediction(np.array([0.1]), np.eye(3)[None], *np.zeros((3, 3)), "imu", "imu")
        state.advance(hover, EVERYTHING, map_age_s=8)
        covariances.append(state.P)
    grown = covariances[1] - covariances[0]
    return grown @ error / np.sqrt(error @ grown @ error), state


def test_a_tilt_lets_the_thrust_push_sideways():
    error = np.zeros(18)
    error[TURN] = 0.01, 0, 0
    grown, state = advanced(error)
    pushed = Rotation.from_rotvec(error[TURN]).apply([0, 0, 9.81]) - [0, 0, 9.81]
    assert_allclose(grown[VELOCITY], pushed * 0.1, atol=1e-4)
    assert_allclose(grown[PLACE], pushed * 0.1**2 / 2, atol=1e-5)
    # Some of it has passed into the map, and the vertical is no better known for that.
    assert abs(grown[GRAVITY]).max() > 0
    assert_allclose(state.tilt_sigma_rad(), 0.01, rtol=0.03)


def test_an_error_of_position_soon_means_nothing_where_the_map_cannot_show_it():
    state, only_height = MotionFilter(), EVERYTHING._replace(travel=np.diag([0, 0, 1.0]))
    state.forget(PLACE, 1.0)
    for _ in range(10):
        state.advance(
            Prediction(np.array([0.1]), np.eye(3)[None], *np.zeros((3, 3)), "pose", "pose"), only_height, 8
        )
    level, _, height = np.sqrt(state.P.diagonal()[PLACE])
    assert level < 0.2 < 0.7 < height
