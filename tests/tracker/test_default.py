"""The default tracker as a library, on plain arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tracker import Frame, ImuSamples, Poses, Tracker, TrackerConfig
from tracker.config import Filter
from tracker.default.background import Background
from tracker.default.kalman import Bank
from tracker.default.noise import SHARED_ERROR, Noise
from tracker.default.patches import Patch, joined
from tracker.default.sorting import Steadied
from tracker.default.target import Target
from tracker.default.tracks import Tracks
from tracker.ego import rotations
from tracker.ego.observer import Observer
from tracker.tracker import STAGES


def watch(place_at, seconds, config=None, returns=4, scatter=(0.17, 0.17, 0.08)):
    """A fixed sensor. `place_at` gives the drone's place at a time, or None while it is hidden."""
    tracker, rng, estimates = Tracker(config), np.random.default_rng(0), []
    for now in np.arange(1, seconds * 10 + 1) / 10:
        times = np.array([t for t in rng.uniform(now - 0.1, now, returns) if place_at(t) is not None])
        points = np.reshape([place_at(t) for t in times], (-1, 3)) + rng.normal(0, scatter, (len(times), 3))
        estimates.append(tracker.step(Frame(now, points, times)))
    return estimates


def test_single_returns_are_used_at_their_own_time():
    (track,) = watch(lambda t: (18, 7 * t - 14, 6), 4, returns=1, scatter=0.02)[-1].tracks
    assert_allclose(track.position, [18, 14, 6], atol=0.15)  # at the frame's mean time it would lag 0.35 m
    assert_allclose(track.velocity, [0, 7, 0], atol=0.6)
    assert (track.points, track.state, track.world) == (1, "tracking", None)


def test_an_id_survives_a_gap_with_a_turn_in_it():
    estimates = watch(lambda t: None if 3 < t < 4.5 else (12, 3 * min(t, 3.8) - 6, 5 + max(t - 3.8, 0)), 6)
    assert {estimate.primary for estimate in estimates} == {None, 1}
    assert estimates[34].tracks[0].state == "coasting"
    assert estimates[47].tracks[0].state == "tracking"


def test_a_lost_track_ends_soon_and_the_target_is_found_again():
    estimates = watch(lambda t: None if 2 < t < 8 else (12, 4 * (t % 6) - 6, 5), 10)
    assert not any(estimate.tracks for estimate in estimates[36:80])
    assert estimates[89].primary == 2


def test_a_hover_of_minutes_keeps_its_id():
    estimates = watch(lambda t: (10, 3, 4), 150)
    assert {estimate.primary for estimate in estimates[15:]} == {1}


def test_the_mount_and_the_region_apply():
    mount = {"rpy_deg": (180, 0, 90), "xyz": (0, 0, -0.5)}
    (track,) = watch(lambda t: (10, 0, 4), 3, TrackerConfig.model_validate({"mount": mount}))[-1].tracks
    assert_allclose(track.position, [0, 10, -4.5], atol=0.15)
    assert not watch(lambda t: (10, 0, 4), 3, TrackerConfig.model_validate({"roi": {"z_max": 3}}))[-1].tracks


@pytest.mark.parametrize("source", ["imu", "pose"])
def test_a_spinning_observer_sees_a_still_drone_as_still(source):
    tracker, rng, place = Tracker(), np.random.default_rng(0), np.array([14.0, 0, 5])
    for now in np.arange(1, 41) / 10:
        times = np.linspace(now - 0.095, now, 20)
        attitudes = Rotation.from_rotvec(np.outer(3 * times, [0, 0, 1]))
        motion = {
            "imu": {"imu": ImuSamples(times, np.tile([0, 0, 3.0], (20, 1)), np.tile([0, 0, 9.81], (20, 1)))},
            "pose": {"poses": Poses(times, np.zeros((20, 3)), attitudes.as_quat())},
        }[source]
        seen = rng.choice(20, 3)
        estimate = tracker.step(Frame(now, attitudes[seen].inv().apply(place), times[seen], **motion))
    assert estimate.ego == source
    assert_allclose(estimate.tracks[0].position, attitudes[-1].inv().apply(place), atol=0.03)
    assert_allclose(estimate.tracks[0].velocity, 0, atol=0.1)


def test_points_that_are_not_finite_are_ignored():
    tracker = Tracker()
    for k in range(1, 20):
        estimate = tracker.step(
            Frame(k / 10, np.array([[10, 0, 4]] * 3 + [[np.nan, 0, 1], [np.inf, 1e300, 1], [0, 0, 0]]))
        )
    assert_allclose(estimate.tracks[0].position, [10, 0, 4], atol=1e-3)


def test_the_background_is_remembered_and_fades():
    tracker = Tracker()
    tracker.step(Frame(0.1, np.array([[25.0, -3, 2]])))
    assert_allclose(tracker.background(), [[25, -3, 2]], atol=0.3)
    tracker.step(Frame(6, np.empty((0, 3))))
    assert not len(tracker.background())


def test_rotations_agree_with_scipy():
    reference = Rotation.random(50, rng=0)
    assert_allclose(rotations.from_quaternions(2 * reference.as_quat()), reference.as_matrix(), atol=1e-9)
    assert_allclose(rotations.from_vectors(reference.as_rotvec()), reference.as_matrix(), atol=1e-9)
    assert_allclose(rotations.to_vectors(reference.as_matrix()), reference.as_rotvec(), atol=1e-6)


def started(settings):
    bank, target = Bank(), Target(Noise(settings))
    bank.start(target, [Patch((0, 0, 0), ago, 1) for ago in (-0.2, -0.1, 0)])
    return bank, target


def test_r_is_learned_from_the_residuals():
    rng, (bank, target) = np.random.default_rng(0), started(Filter())
    for count in rng.integers(1, 6, 1500):
        bank.predict(rng.uniform(0.05, 0.15), [0])
        centroid = rng.normal(0, [0.28, 0.28, 0.15]) * np.sqrt(SHARED_ERROR + (1 - SHARED_ERROR) / count)
        bank.update({target: Patch(centroid, 0, count)})
    assert_allclose(np.sqrt(target.noise.scatter), [0.28, 0.15], rtol=0.25)
    assert target.noise.agile < 0.5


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
    settings = Filter()
    bank, target = started(settings)
    for dt, seen in steps:
        bank.predict(dt, [0])
        if seen:
            bank.update({target: Patch(seen[:3], *seen[3:])})
        x, P = bank.blocks[0, :, 0], bank.blocks[0, :, 1:]
        assert np.isfinite(x).all()
        assert_allclose(P, P.swapaxes(1, 2), rtol=1e-6, atol=1e-6)
        assert np.linalg.eigvalsh(P).min() > 0
        assert 0 < min(target.noise.jerk) <= max(target.noise.jerk) <= 8 * settings.jerk_density
        assert 0 < min(target.noise.scatter) <= max(target.noise.scatter) <= 0.35**2


def test_another_drone_far_away_does_not_get_a_lost_ones_id():
    estimates = watch(lambda t: (12, 0, 5) if t < 2 else (-12, 0, 5) if t > 5 else None, 7)
    assert (estimates[19].primary, estimates[-1].primary) == (1, 2)


def watch_several(places_at, seconds):
    """Eight returns a frame from each of one or two places, which the scan passes at different times."""
    tracker, rng = Tracker(), np.random.default_rng(0)
    for now in np.arange(1, seconds * 10 + 1) / 10:
        points = np.repeat(places_at(now), 8, axis=0)
        times = np.repeat([now - 0.09, now - 0.01], 8)[: len(points)]
        yield tracker.step(Frame(now, points + rng.normal(0, 0.03, points.shape), times))


def test_a_newcomer_does_not_take_the_id_of_a_drone_that_is_still_seen():
    *_, last = watch_several(lambda t: [(5, 4 * t - 8, 4)] + [(5, 4 * t - 8, 6)] * int(t > 2), 3)
    assert {track.id: round(track.position[2]) for track in last.tracks} == {1: 4, 2: 6}


def test_a_lost_track_does_not_feed_on_a_drone_that_is_tracked():
    def places_at(t):
        smeared = [(6, y, 4) for y in (-0.4, 0.4)]  # too far apart for one group
        return [(6, 0, 4), (6, 4 * t - 12, 4)] if t < 2 else [(6, 0, 4)] if t < 2.85 else smeared

    seen = [[track.points > 0 for track in each.tracks] for each in watch_several(places_at, 3)]
    assert (sum(seen[18]), sum(seen[28]), sum(seen[29])) == (2, 1, 1)


def test_patches_join_into_airframes_at_their_weighted_centroids():
    patches = [Patch((0.5, 0, 0), -0.1, 1), Patch((0.2, 3, 0), 0, 2), Patch((0.1, 0, 0), -0.02, 3)]
    groups, group_of = joined(patches)
    assert group_of == [0, 1, 0]
    assert_allclose(
        [(*place, ago, count) for place, ago, count in groups], [(0.2, 0, 0, -0.04, 4), (0.2, 3, 0, 0, 2)]
    )


@pytest.mark.parametrize(("heights_m", "lives"), [((0.55, 0.44), False), ((0.55, 0.2), True)])
def test_a_track_that_stays_tall_ends_though_its_height_wavers(heights_m, lives):
    config = TrackerConfig()
    tracks, target = Tracks(config, Background(config.roi)), Target(Noise(config.filter), id=1, born=-60)
    tracks.bank.start(target, [Patch((10, 0, 5), ago, 3) for ago in (-0.2, -0.1, 0)])
    motion = Observer(config.mount).step(
        Frame(0, np.empty((0, 3))), 0.1, np.empty((3, 0)), np.empty(0), np.empty((0, 3))
    )
    for step in range(50):
        target.updated, target.shape = step / 10, (100, 100 * heights_m[step // 10 % 2] ** 2, 0)
        tracks.review(Steadied(np.empty((3, 0)), np.empty(0)), motion, step / 10)
    assert bool(tracks.bank.targets) == lives


@pytest.mark.parametrize(("method", "later"), [("default", ["birth"]), ("paper", [])])
def test_the_estimate_is_delivered_before_the_work_for_later_frames(method, later):
    tracker, events = Tracker(TrackerConfig.model_validate({"tracker": {"method": method}})), []
    estimate = tracker.step(Frame(0.1, np.empty((0, 3))), lap=events.append, deliver=events.append)
    assert events == [*(stage for stage in STAGES[method] if stage not in later), estimate, *later]
