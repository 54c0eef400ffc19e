"""The tracks' filter."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import IMMEstimator, KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm

from tests.support.stages import detections_at, started_on
from tracker.config import Filter
from tracker.track import imm
from tracker.track.estimation import correct

JERK_DENSITY = Filter().jerk_density


def predict(tracks, dt, adapt=True):
    imm.predict(tracks, imm.motion_model(dt, JERK_DENSITY), adapt)
    imm.combine(tracks)


def update(tracks, z, R, time_offset_s=0.0, adapt=True):
    seen = detections_at(z, time_offsets_s=time_offset_s)
    (surprise,) = correct(tracks, np.array([0]), seen, np.array([R], float), adapt)
    imm.combine(tracks)
    return surprise


def filterpy_twin(track, number, dt):
    """Its state is x, vx, ax, y, and so on."""
    mode, twin = imm.MODES[number], KalmanFilter(9, 3)
    rates = np.array([[0, 1, 0], [0, 0, 1], [0, -(mode.swing_rad_s**2), -1 / mode.manoeuvre_s]])
    twin.x, twin.P = track["x"][number].ravel().copy(), block_diag(*track["P"][number])
    twin.F = np.kron(np.eye(3), expm(rates * dt))
    twin.Q = np.kron(np.diag([1, 1, 0.3]), Q_continuous_white_noise(3, dt, JERK_DENSITY * mode.jerk_share))
    twin.H = np.kron(np.eye(3), [1, -0.04, 0.04**2 / 2])
    twin.R = np.diag([0.03, 0.03, 0.01])
    return twin


def test_one_mode_agrees_with_filterpy():
    rng, tracks = np.random.default_rng(0), started_on(detections_at((5, 1, 2), time_offsets_s=-0.03))
    tracks["mode_weights"] = 0, 1
    twin = filterpy_twin(tracks[0], imm.AGILE, 0.1)
    for step in range(40):
        z = rng.normal([5 + step / 10, np.cos(step / 10), 2], 0.03)
        predict(tracks, 0.1, adapt=False)
        surprise = update(tracks, z, (0.03, 0.01), -0.04, adapt=False)
        twin.predict()
        twin.update(z)
        assert_allclose(tracks["x"][0, imm.AGILE].ravel(), twin.x, atol=1e-9)
        assert_allclose(block_diag(*tracks["P"][0, imm.AGILE]), twin.P, atol=1e-9)
        assert surprise == pytest.approx(twin.mahalanobis**2 / 3)


def test_the_mixing_of_modes_agrees_with_filterpy():
    """On a path along one axis, since ours keeps no covariance between axes."""
    rng, tracks = np.random.default_rng(0), started_on(detections_at((5, 0, 0)))
    tracks["size_m2"] = 0.8**2  # no racer
    calm, agile = (np.exp(-0.1 / mode.lasts_s) for mode in imm.MODES)
    modes = [filterpy_twin(tracks[0], number, 0.1) for number in range(2)]
    twin = IMMEstimator(modes, tracks["mode_weights"][0], np.array([[calm, 1 - calm], [1 - agile, agile]]))
    for step in range(60):
        z = np.array([rng.normal(5 + 2 * np.sin(max(step - 30, 0) / 6), 0.05), 0, 0])
        tracks["jerk_scale"] = 1
        predict(tracks, 0.1)
        update(tracks, z, (0.03, 0.01), -0.04)
        twin.predict()
        twin.update(z)
        (track,) = tracks
        assert_allclose(track["mode_weights"], twin.mu, atol=1e-6)
        assert_allclose(
            np.c_[track["position"], track["velocity"], track["acceleration"]].ravel(), twin.x, atol=1e-6
        )
        assert_allclose(track["position_variance"], twin.P.diagonal()[0::3], atol=1e-6)
        assert_allclose(track["velocity_variance"], twin.P.diagonal()[1::3], atol=1e-5)
        assert_allclose(track["cross_covariance"], twin.P.diagonal(1)[0::3], atol=1e-6)


def test_a_fast_aircraft_coasts_on_at_nearly_its_speed():
    tracks = started_on(detections_at((5, 0, 0)))
    tracks["x"][0, :, 0, 1] = 25
    predict(tracks, 1.0)
    assert tracks["velocity"][0, 0] > 23.5


def test_a_new_track_may_have_flown_on_since_it_was_seen():
    sighted, late = (started_on(detections_at((5, 0, 0), time_offsets_s=each))[0] for each in (0, -0.1))
    added = late["position_variance"] - sighted["position_variance"]
    assert_allclose(added, 0.1**2 * sighted["velocity_variance"])


@pytest.mark.parametrize(("size_m", "racer"), [(0.08, True), (0.6, False)])
def test_a_small_aircraft_that_pulls_hard_coasts_round_its_turn(size_m, racer):
    tracks = started_on(detections_at((0, 0, 0), sizes=size_m**2))
    tracks["mode_weights"], tracks["x"][0, :, 0, 1], tracks["x"][0, :, 1, 2] = (0, 1), 10, 20
    predict(tracks, 0.1)
    assert (tracks["acceleration"][0, 0] < -3, tracks["jerk_scale"][0, 0] > 10) == (racer, racer)


def test_q_is_learned_from_the_innovations():
    def learned(jerk_density):
        rng, x = np.random.default_rng(0), np.zeros((3, 3))
        tracks, agile = started_on(detections_at((0, 0, 0.1))), []
        for _ in range(600):
            x += 0.1 * np.array([x[1], x[2], -x[2] - 0.6 * x[1]])
            x[2] += rng.normal(0, np.sqrt(0.1 * jerk_density), 3)
            predict(tracks, 0.1)
            update(tracks, rng.normal(x[0], 0.1), (0.01, 0.01))
            agile.append(tracks["mode_weights"][0, imm.AGILE] * tracks["jerk_scale"][0, 0] * JERK_DENSITY)
        return np.mean(agile[300:])

    assert learned(0) < 5
    assert 50 < learned(100) < 200


def test_one_stray_return_does_not_throw_q():
    tracks = started_on(detections_at((5, 0, 0)))
    predict(tracks, 0.1)
    update(tracks, (25, 20, 0), (0.01, 0.01))
    assert 1 < tracks["jerk_scale"][0, 0] < 1.5


_place = st.floats(-100, 100)


@given(
    st.lists(
        st.tuples(
            st.floats(1e-6, 10),
            st.none() | st.tuples(_place, _place, _place, st.floats(-0.2, 0), st.integers(1, 5000)),
        ),
        max_size=40,
    )
)
def test_the_filter_stays_finite_symmetric_positive_and_bounded(steps):
    tracks = started_on(detections_at((0, 0, 0.1)))
    for dt, seen in steps:
        predict(tracks, dt)
        if seen:
            *z, time_offset_s, count = seen
            update(tracks, z, (0.03 / count,) * 2, time_offset_s)
        assert np.isfinite(tracks["x"]).all()
        assert_allclose(tracks["P"], tracks["P"].swapaxes(-1, -2), rtol=1e-6, atol=1e-6)
        assert np.linalg.eigvalsh(tracks["P"]).min() > 0
        assert 0 < tracks["jerk_scale"].min() <= tracks["jerk_scale"].max() <= 12
