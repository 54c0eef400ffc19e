"""The tracking stages, rule by rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.special import logit

from tests.support.stages import CONFIG, background_of, detections_at, started_on, still, tracks_at
from tracker import TrackerConfig
from tracker.config import Filter
from tracker.detect.detector import Findings
from tracker.networks import Network, shipped
from tracker.track.association import associate
from tracker.track.confirmation import Reviewer
from tracker.track.estimation import predict, update
from tracker.track.evidence import TRACK_FEATURES, track_features
from tracker.track.report import Reporter
from tracker.track.size import measurement_noise
from tracker.track.state import Signs

HERE = np.array([10.0, 0, 5])
AIR = background_of([]).grids


def beside(*metres):
    return [HERE + np.array([0, each, 0]) for each in metres]


def owned(tracks, detections):
    """The detections of each track that has any."""
    claims = associate(tracks, detections)
    return {
        int(row): each.nonzero()[0].tolist() for row, each in zip(claims.rows, claims.returns, strict=True)
    }


def test_the_assignment_is_global_and_not_greedy():
    assert owned(
        tracks_at(*beside(0, 1), id=(1, 2), position_variance=0.3), detections_at(*beside(0.6, 1.7))
    ) == {0: [0], 1: [1]}


def test_a_track_owns_what_is_within_its_size_and_leaves_what_is_clear_of_it():
    tracks, detections = tracks_at(HERE, id=1), detections_at(*beside(0, 0.4, 0.85, 2))
    assert owned(tracks, detections) == {0: [0, 1]}
    assert associate(tracks, detections).unclaimed.tolist() == [False, False, False, True]


def test_a_track_does_not_own_the_scenery_beside_it():
    assert owned(tracks_at(HERE, id=1), detections_at(*beside(0, 0.4), logits=(3, -5))) == {0: [0]}


def test_of_two_sure_detections_a_track_takes_the_nearer():
    assert owned(tracks_at(HERE, id=1), detections_at(*beside(0, 1), logits=(4, 20))) == {0: [0]}


def test_a_confirmed_track_wins_a_detection_from_a_tentative_one():
    assert owned(tracks_at(*beside(0.3, 0), id=(1, 0)), detections_at(HERE)) == {0: [0]}


def test_a_vague_track_does_not_take_the_second_patch_of_a_known_aircraft():
    tracks = tracks_at(*beside(0, 1), id=(1, 2), position_variance=[[0.02], [1]])
    assert owned(tracks, detections_at(*beside(0, 0.3))) == {0: [0, 1]}


@pytest.mark.parametrize(("may_start", "claims"), [(True, {0: [0]}), (False, {})])
def test_a_nearly_lost_track_takes_only_what_could_start_one(may_start, claims):
    assert (
        owned(tracks_at(HERE, id=1, position_variance=3), detections_at(HERE, may_start=may_start)) == claims
    )


@pytest.mark.parametrize(("speed", "patches"), [(5, [0]), (20, [0, 1])])
def test_a_fast_aircraft_may_be_a_wide_one(speed, patches):
    assert owned(tracks_at(HERE, id=1, velocity=(speed, 0, 0)), detections_at(*beside(0, 1.1))) == {
        0: patches
    }


def updated(tracks, detections, grids=AIR, now=0.1):
    update(tracks, associate(tracks, detections), detections, grids, still(), now, Filter())
    return tracks


def test_many_returns_do_not_average_the_error_away():
    R = measurement_noise(np.ones((2, 2)), np.array([1, 1e6]), Filter())
    assert_allclose(R, [[1, 1], [0.27, 0.27]], atol=1e-5)


def test_a_size_is_the_mean_of_the_old_one_the_scatter_and_the_guess():
    detections = detections_at(*beside(-0.2, 0.2), spreads=(0.01, 0.004), sizes=(0.05, 0.01))
    tracks = tracks_at(HERE, id=1)
    old = tracks["size_m2"][0].copy()
    (track,) = updated(tracks, detections)
    scatter = np.array([0.2**2 / 2 + 0.01, 0.004]) + track["position_variance"][[0, 2]] / 2
    assert_allclose(track["size_m2"], (4 * old + 2 * scatter + [0.05, 0.01]) / 7)


def test_one_sweep_does_not_outweigh_a_known_size():
    tracks = updated(tracks_at(HERE, id=1, size_weight=60), detections_at(HERE, spreads=0.06, returns=200))
    assert tracks["size_m2"][0, 0] == pytest.approx(0.17**2, abs=0.004)


def test_a_size_does_not_grow_far_past_the_guess():
    tracks = tracks_at(HERE, id=1)
    for _ in range(30):
        updated(tracks, detections_at(HERE, spreads=0.5, returns=6))
    assert tracks["size_m2"][0, 0] < 2.5 * 0.17**2


@pytest.mark.parametrize(
    ("variance", "logit", "sweeps"), [(1, -2.6, 21), (3, 0, 21), (3, -2.6, 4), (10, 3, 4)]
)
def test_a_track_that_may_have_passed_to_another_thing_must_earn_its_confidence_anew(variance, logit, sweeps):
    tracks = tracks_at(HERE, id=1, position_variance=variance)
    tracks["position_variance"][:, 1:] = 0.1  # or no detection like scenery would be its own
    assert updated(tracks, detections_at(HERE, logits=logit))["sweeps"] == sweeps


def test_each_feature_of_a_track_is_what_its_name_says():
    tracks = tracks_at(HERE, id=1, found_at=HERE - [3, 4, 1], sweeps=1)
    tracks["x"][0, :, 0, 1] = 2
    wire = background_of([HERE + np.array([3.8, 0, 0])])
    updated(tracks, detections_at(HERE, logits=1, returns=2, appearances=0), wire.grids, now=0.3)
    (values,) = track_features(tracks, still(velocity=np.array([-1.0, 0, 2]), scenery_sigma_m=0.3), 0.5)
    amounts = {
        "level_displacement_m": 5,
        "level_travelled_m": 5,
        "vertical_travelled_m": 1,
        "level_speed_m_s": 2,
        "level_relative_speed_m_s": 3,
        "vertical_relative_speed_m_s": 2,
        "level_range_m": 10,
        "vertical_range_m": 5,
        "age_s": 0.5,
        "silence_s": 0.2,
        "scenery_sigma_m": 0.3,
    }
    expected = {name: np.log1p(4 * amount) for name, amount in amounts.items()} | {
        "usual(sign=logit)": (3 + 1) / 2,
        "recent(sign=log_area)": np.log([125, 250]).mean(),
        "recent(sign=log_gap)": np.log(3) / 2,
        "recent(sign=ahead_lasting)": np.log1p(100 * np.sqrt((13.8**2 + 5**2) / 3500)) / 4 / 2,
        "recent(sign=behind_lasting)": 0,
        "mean(of=above_edge)": 0.5,
    }
    named = dict(zip(TRACK_FEATURES, values, strict=True))
    assert {name: named[name] for name in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("scenery_sigma_m", "travelled_m"), [(0.2, 3), (0.6, 0), (np.inf, 0)])
def test_unanchored_only_travel_beyond_the_frames_own_sliding_counts(scenery_sigma_m, travelled_m):
    tracks, detections = tracks_at(HERE, id=1, found_at=HERE - [3, 4, 0]), detections_at(HERE)
    motion = still(source="imu", anchored=False, scenery_sigma_m=scenery_sigma_m)
    update(tracks, associate(tracks, detections), detections, AIR, motion, 1.0, Filter())
    assert_allclose(tracks["travelled_m"], [[travelled_m, 0]], atol=1e-6)


def test_tracks_follow_a_step_of_the_local_frame():
    turn = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    motion = still(position=np.array([1.0, 0, 0]), turn_step=turn, velocity_step=np.array([0, 0, 2.0]))
    (track,) = predict(tracks_at(HERE), motion, 1e-4, 1e-4, CONFIG)
    assert_allclose(
        [track["position"], track["found_at"], track["velocity"]],
        [[1, 9, 5], [1, 9, 5], [0, 0, 2]],
        atol=1e-3,
    )


def test_unmeasured_turns_add_doubt_by_the_range():
    sighted, blind = (predict(tracks_at(HERE), still(blind=each), 0.1, 0.1, CONFIG) for each in (False, True))
    assert_allclose(blind["position_variance"] - sighted["position_variance"], 125 * 0.04**2 * 0.1)


def test_one_track_starts_on_the_likeliest_detection_of_each_aircraft():
    tracks = started_on(detections_at(*beside(0.5, 0, 5, 10), logits=(0, 1, -3, 2), may_start=(1, 1, 1, 0)))
    assert_allclose(tracks["position"], [HERE])


def test_a_full_table_makes_room_at_the_cost_of_its_least_likely_old_track():
    config = TrackerConfig.model_validate({"tracks": {"max_tracks": 4}})
    full = tracks_at(
        *beside(0, 2, 4, 6), confidence=(0.9, 0, 0.1, 0.2), born_s=(0, 0.9, 0, 0), id=(1, 0, 2, 0)
    )
    tracks = started_on(detections_at(*beside(8)), full, config, now=1.0)
    assert tracks["position"][:, 1].tolist() == [0, 2, 4, 8]
    sure = tracks_at(*beside(0, 2, 4, 6), confidence=0.9)
    assert started_on(detections_at(*beside(8)), sure, config, now=1.0)["position"][:, 1].tolist() == [
        0,
        2,
        4,
        6,
    ]


def reviewer_giving(confidence):
    classifier = Network(TRACK_FEATURES, (np.zeros((len(TRACK_FEATURES), 1)),), (logit([confidence]),))
    return Reviewer(CONFIG, shipped()._replace(track_classifier=classifier))


def reviewed(tracks, confidence, **motion):
    return reviewer_giving(confidence).review(tracks, still(**motion), 0.0)[0]


@pytest.mark.parametrize(
    ("confidence", "fields", "id"),
    [
        (0.93, {}, 1),
        (0.9, {}, 0),
        (0.93, {"appearance": 0.1, "found_at": beside(2), "usual_signs": -0.5}, 0),
        (0.93, {"sweeps": 2}, 0),
        (0.93, {"usual_signs": -1.5}, 0),
        (0.93, {"appearance": 0.1}, 0),
        (0.93, {"appearance": 0.1, "found_at": beside(2)}, 1),
        (0.82, {"velocity": (4, 0, 0), "travelled_m": (2, 0)}, 1),
        (0.78, {"velocity": (4, 0, 0), "travelled_m": (2, 0)}, 0),
        (0.82, {"velocity": (2, 0, 0), "travelled_m": (2, 0)}, 0),
        (0.82, {"velocity": (4, 0, 0), "travelled_m": (1, 0)}, 0),
    ],
)
def test_a_track_is_confirmed_when_sure_and_neither_like_scenery_nor_peeping(confidence, fields, id):
    assert reviewed(tracks_at(HERE, **fields), confidence)["id"].tolist() == [id]


@pytest.mark.parametrize(
    ("confidence", "fields", "goes_on"),
    [
        (0.5, {"updated_s": -1}, True),
        (0.5, {"updated_s": -1.5}, False),
        (0.5, {"position_variance": 30}, False),
        (0.01, {"updated_s": -3, "id": 1}, True),
        (0.5, {"position": (37, 0, 5), "id": 1, "returns": 1}, False),
        (0.5, {"position": (37, 0, 5), "id": 1}, True),
    ],
)
def test_a_track_ends_when_given_up_or_seen_outside_the_region(confidence, fields, goes_on):
    assert len(reviewed(tracks_at(HERE, **fields), confidence)) == goes_on


@pytest.mark.parametrize(
    ("fields", "ids"),
    [
        ({"id": (2, 1)}, [1]),
        ({"id": (0, 1)}, [1]),
        ({"id": (2, 1), "velocity": [[0, 3, 0], [0, 0, 0]]}, [2, 1]),
        ({"id": (2, 1), "updated_s": (-1, 0)}, [2, 1]),
        ({"id": (2, 1), "updated_s": (0, -1)}, [2, 1]),
    ],
)
def test_of_two_tracks_that_fly_as_one_the_senior_stays(fields, ids):
    assert reviewed(tracks_at(*beside(0, 0.3), **fields), 0.5)["id"].tolist() == ids


@pytest.mark.parametrize(
    ("sign", "step"),
    [
        ("over", (0, 0, 2)),
        ("over_aside", (2, 0, 2)),
        ("beside", (0, 2, 0)),
        ("under", (0, 0, -3)),
        ("under_aside", (0, -2, -2)),
    ],
)
def test_a_track_notes_where_there_is_something_to_hold_it_up(sign, step):
    (track,) = updated(tracks_at(HERE, id=1), detections_at(HERE), background_of([HERE, HERE + step]).grids)
    supports = list(Signs(*track["recent_signs"])._asdict().items())[-5:]
    assert [name for name, mass in supports if mass > 0] == [sign]


@pytest.mark.parametrize(("sweeps", "warned"), [(3, False), (6, True)])
def test_too_fast_is_said_only_once_the_speed_is_known(sweeps, warned):
    tracks = tracks_at(HERE, velocity=(50, 0, 0), sweeps=sweeps)
    assert reviewer_giving(0.99).review(tracks, still(), 0.0)[1] == warned


def test_overload_is_said_only_when_it_lasts():
    reporter, found = Reporter(CONFIG.tracks), Findings(*[None] * 6, swamped=True, strays=0.0)
    said = [reporter.estimate(tracks_at(HERE), still(), now, found, False).warnings for now in (0, 0.2, 0.4)]
    assert said == [(), (), ("overload",)]


def reported(tracks, **motion):
    found = Findings(*[None] * 6, swamped=False, strays=0.0)
    return Reporter(CONFIG.tracks).estimate(tracks, still(**motion), 0.0, found, False).tracks


@pytest.mark.parametrize(
    ("fields", "blind", "shown"),
    [
        ({}, False, True),
        ({"confidence": 0.4}, False, False),
        ({"updated_s": -2}, False, False),
        ({"position_variance": 4}, False, False),
        ({"position_variance": 4}, True, True),
    ],
)
def test_only_a_likely_fresh_and_well_placed_track_is_published(fields, blind, shown):
    assert len(reported(tracks_at(HERE, **{"id": 1, "confidence": 0.9} | fields), blind=blind)) == shown


def test_a_published_track_is_in_body_axes_with_the_errors_that_no_filter_removes():
    attitude = Rotation.random(rng=0).as_matrix()
    placed, paced, crossed = np.array([0.1, 0.2, 0.3]), np.array([1.0, 2, 3]), np.array([0.01, 0.02, 0.03])
    tracks = tracks_at(
        HERE,
        id=1,
        confidence=0.6,
        mode_weights=(0.5, 0.5),
        position_variance=placed,
        velocity_variance=paced,
        cross_covariance=crossed,
    )
    (track,) = reported(tracks, attitude=attitude)
    P = np.block([[np.diag(placed), np.diag(crossed)], [np.diag(crossed), np.diag(paced)]])
    scales = np.sqrt([0.35 + 0.95 / 4] * 3 + [1] * 3)
    P *= np.outer(scales, scales)
    P[:3, :3] += np.outer(HERE, HERE) / 125 * 0.08585**2
    floor = np.diag([(0.18 * 0.17) ** 2 + 125 * 0.001**2] * 3 + [0.1**2] * 3)
    turn = block_diag(attitude, attitude)
    assert_allclose(track.covariance, turn.T @ P @ turn + floor, atol=1e-5)
    assert_allclose(attitude @ track.position, HERE, atol=1e-9)
    assert track.confidence == 0.6


def test_a_bulky_body_is_least_sure_along_the_line_of_sight():
    (track,) = reported(tracks_at(HERE, id=1, confidence=0.9, size_m2=(0.4**2, 0.25**2)))
    variances, axes = np.linalg.eigh(track.covariance[:3, :3])
    assert variances[2] > 5 * variances[1]
    assert abs(axes[:, 2] @ HERE) == pytest.approx(np.linalg.norm(HERE))


@pytest.mark.parametrize(
    ("above", "fields", "first", "later"),
    [
        ((0.5, 0, 4), {}, 2, 2),
        ((0.5, 0, 4), {"born_s": -10}, 2, 1),
        ((0.5, 0, 4), {"size_m2": 0.01}, 2, 1),
        ((0.5, 0, 4), {"velocity": [[0, 0, 0], [4, 0, 0]]}, 1, 1),
        ((3, 0, 4), {}, 1, 1),
    ],
)
def test_the_primary_is_the_nearest_unless_it_may_hang_from_another(above, fields, first, later):
    usual = {"id": (1, 2), "confidence": 0.9, "size_m2": [[0.01], [0.03]]}
    tracks, found = tracks_at(HERE, HERE + above, **usual | fields), Findings(*[None] * 6, False, 0.0)
    fresh, following = Reporter(CONFIG.tracks), Reporter(CONFIG.tracks)
    assert following.estimate(tracks[:1], still(), 0.0, found, False).primary == 1
    assert fresh.estimate(tracks, still(), 0.0, found, False).primary == first
    assert following.estimate(tracks, still(), 0.0, found, False).primary == later
