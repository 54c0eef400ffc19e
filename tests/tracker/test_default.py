"""The default tracker as a library, on plain arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tracker import Frame, ImuSamples, Poses, Tracker, TrackerConfig
from tracker.track.report import WIDTH_SIGMAS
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


@pytest.mark.parametrize("scatter", [(0.08, 0.08, 0.04), (0.28, 0.28, 0.15)])
def test_a_track_learns_its_size_from_the_residuals(scatter):
    estimates = watch(lambda t: (8, 5 * np.sin(t / 2), 5), 15, returns=6, scatter=scatter)
    assert {track.id for estimate in estimates for track in estimate.tracks} == {1}
    sizes = [estimate.tracks[0].size_m for estimate in estimates[50:]]
    assert np.mean(sizes) == pytest.approx(WIDTH_SIGMAS * scatter[0], rel=0.25)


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


@pytest.mark.parametrize(("method", "later"), [("default", ["birth"]), ("paper", [])])
def test_the_estimate_is_delivered_before_the_work_for_later_frames(method, later):
    tracker, events = Tracker(TrackerConfig.model_validate({"tracker": {"method": method}})), []
    estimate = tracker.step(Frame(0.1, np.empty((0, 3))), lap=events.append, deliver=events.append)
    assert events == [*(stage for stage in STAGES[method] if stage not in later), estimate, *later]


@pytest.mark.parametrize(("max_speed", "tracks", "warnings"), [(40, 1, ()), (15, 0, ("too_fast",))])
def test_an_aircraft_that_is_refused_for_its_speed_raises_a_warning(max_speed, tracks, warnings):
    tracker = Tracker(TrackerConfig.model_validate({"detection": {"max_speed": max_speed}}))
    for sweep in range(1, 15):
        points = np.array([[-14 + 2 * sweep, 9, 5]]) + 0.15 * np.eye(3)
        estimate = tracker.step(Frame(sweep / 10, points))
    assert (len(estimate.tracks), estimate.warnings) == (tracks, warnings)


@pytest.mark.parametrize(("elevation_deg", "tracks"), [(-4, 0), (20, 1)])
def test_what_stays_at_the_lower_edge_of_the_view_may_be_the_top_of_a_post(elevation_deg, tracks):
    tracker, rng = Tracker(), np.random.default_rng(0)
    centre = [0, 8, 8 * np.tan(np.radians(elevation_deg))]
    for sweep in range(1, 30):
        estimate = tracker.step(Frame(sweep / 10, rng.normal(centre, [0.15, 0.15, 0.06], (6, 3))))
    assert len(estimate.tracks) == tracks


def test_a_lost_track_does_not_pass_to_a_part_of_the_observer():
    tracker, rng, counts = Tracker(), np.random.default_rng(0), []
    for sweep in range(1, 60):
        drone = rng.normal([6 - sweep / 10, 1, 1.5], 0.1, (8 * (sweep <= 20), 3))
        strut = rng.normal([0.7, 0.2, 0.3], 0.02, (20 * (sweep > 38), 3))
        counts.append(len(tracker.step(Frame(sweep / 10, np.concatenate([drone, strut]))).tracks))
    assert (counts[19], max(counts[40:])) == (1, 0)
