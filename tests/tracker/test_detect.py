"""The detection stages, each against a naive version or a known answer."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.stages import CONFIG, background_of, returns_at, still
from tracker import Frame, Tracker
from tracker.default import DefaultTracker
from tracker.detect import features
from tracker.detect.background import CELLS_M, MIDDLE, SHAPE, Background, settle, settled_and_loose
from tracker.detect.context import Context
from tracker.detect.detector import MAX_PASSED, MAX_PATCHES, Detector
from tracker.detect.patches import patches_of
from tracker.detect.range_image import RAY_FEATURES, add_rays, empty_range_image, ray_features
from tracker.detect.returns import cylinder_of, steadied, sweeps_of, usable_returns
from tracker.ego.deskew import KNOTS, deskew_for
from tracker.networks import Network, Networks, shipped

RATES = ("brief", "lasting")


def test_only_finite_returns_in_range_and_of_this_frame_are_used():
    points = [[5, 0, 1], [np.nan, 0, 1], [1e30, 0, 0], [0.5, 0, 0], [5, 1, 1], [5, 2, 1], [6, 0, 1]]
    times = [6.95, 7, 7, 7, np.nan, 2, 6.99]
    returns = usable_returns(Frame(7, np.array(points), np.array(times)), CONFIG.roi)
    assert_array_equal(returns.rows, [0, 6])
    assert_array_equal(returns.points, [points[0], points[6]])
    assert_allclose(returns.time_offsets_s, [-0.05, -0.01], atol=1e-6)


def test_steadying_takes_out_the_travel():
    deskew = deskew_for(np.tile(np.eye(3), (len(KNOTS), 1, 1)), np.array([10.0, 0, 0]), np.eye(3, 4), 0.1)
    returns = returns_at([[0, 37, 0], [5, 0, 1]])
    returns.time_offsets_s[:] = -0.05
    assert_allclose(steadied(returns, still(deskew=deskew)).points, [[-0.5, 37, 0], [4.5, 0, 1]], atol=1e-5)


def test_a_long_frame_is_taken_as_two_sweeps_but_one_after_a_gap_is_not():
    long = Frame(0.2, np.eye(3), np.array([0.02, 0.12, 0.19]))
    assert [(each.time, len(each.points)) for each in sweeps_of(long, 0.0)] == [(0.1, 1), (0.2, 2)]
    assert len(sweeps_of(Frame(0.2, np.eye(3), np.array([0.11, 0.12, 0.19])), 0.0)) == 1


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(bytearray(b"\0" + array.tobytes()), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "form",
    [
        read_only,
        unaligned,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda array: read_only(array.astype(np.float32)),
        lambda array: array.astype(">f8"),
        lambda array: array.astype(np.longdouble),
        lambda array: np.repeat(array, 2, axis=0)[::2],
    ],
)
def test_any_form_of_array_and_any_value_in_it_leaves_the_drone_tracked(form):
    tracker, rng = Tracker(), np.random.default_rng(0)
    hostile = [np.nan, np.inf, -np.inf, 3e38, -1e19, 2.0**31, 999, 1e-40, 0]
    for now in np.arange(1, 12) / 10:
        points = np.concatenate([rng.normal([10, 0, 4], 0.1, (5, 3)), rng.choice(hostile, (50, 3))])
        points = np.concatenate([points, [[0, 0, 30], [0, 0, -15], [-30, 0, 0], [-30, -0.0, 0]]])
        times = np.concatenate([np.full(len(points) - 4, now), rng.choice([*hostile, now], 4)])
        estimate = tracker.step(Frame(now, form(points), form(times)))
    assert min(np.linalg.norm(track.position - [10, 0, 4]) for track in estimate.tracks) < 0.3


def test_patches_are_the_means_of_each_cell_even_beyond_the_grid():
    rng = np.random.default_rng(0)
    near = rng.normal(0, 1, (400, 3))
    returns = returns_at([*near, *(near + np.multiply(SHAPE, CELLS_M[MIDDLE]))])
    returns.time_offsets_s[:] = rng.uniform(-0.1, 0, 800)
    cells = defaultdict(list)
    for row, point in enumerate(returns.points.astype(float)):
        cells[tuple(np.floor(point / CELLS_M[MIDDLE]))].append(row)

    patches = patches_of(returns, background_of([]).grids)
    assert patches.rows.tolist() == [rows[0] for rows in cells.values()]
    for patch, rows in enumerate(cells.values()):
        x, y, z = returns.points[rows].astype(float).var(axis=0)
        assert_allclose(patches.spreads[patch], [(x + y) / 2, z], atol=1e-9)
        assert_allclose(patches.offsets[patch], returns.points[rows].mean(axis=0), atol=1e-4)
        assert patches.time_offsets_s[patch] == pytest.approx(returns.time_offsets_s[rows].mean())
        assert patches.returns[patch] == len(rows)


class Remembered:
    """Two sweeps a quarter of a second apart, in the grids and in a plain dictionary."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.background, self.areas = Background(5.0), defaultdict(lambda: np.zeros(2))
        kept = np.exp(-0.25 / np.array([0.35, 3.5]))
        for dt, weights in (0.1, kept), (0.25, 1):
            points = rng.normal([9, -1, 0.5], [1.5, 0.7, 1], (600, 3)).astype(np.float32)
            self.background.advance(np.zeros(3), dt)
            self.background.add(points, 1)
            for point, cell_m in product(points.astype(float), CELLS_M):
                self.areas[cell_m, *np.floor(point / cell_m)] += (
                    weights * (point @ point) / 3500 / (kept + 2.5)
                )
        self.places = points[:3]

    def mass(self, place, cell_m, step):
        return 100 * np.sqrt(self.areas[cell_m, *(np.floor(place / cell_m) + step)])


def assert_named(names, values, expected):
    named = dict(zip(names, values, strict=True))
    assert_allclose([named[name] for name in expected], list(expected.values()), atol=2e-4)


def test_each_coarse_feature_is_what_its_name_says():
    scene, setting = Remembered(), np.zeros((3, len(features.SETTING_FEATURES)), np.float32)
    near_masses = features.near_masses_of(scene.background.grids, scene.places)
    coarse = features.coarse_features(near_masses, np.full(3, 5.0), setting)
    rings = [(0, 0)], [(1, 0), (-1, 0), (0, 1), (0, -1)]
    for place, values in zip(scene.places, coarse, strict=True):
        expected = {"log_own_returns": np.log(5)}
        for cell_m, ring, height, rate in product(CELLS_M[1:], range(2), range(-1, 2), range(2)):
            total = sum(scene.mass(place, cell_m, (*step, height))[rate] for step in rings[ring])
            name = f"near_mass(grid_m={cell_m}, ring={ring}, height={height}, rate={RATES[rate]})"
            expected[name] = np.log1p(total)
        assert_named(features.COARSE_FEATURES, values, expected)


def test_each_fine_feature_is_what_its_name_says():
    scene = Remembered()
    rays, setting = np.zeros((3, len(RAY_FEATURES))), np.zeros((3, len(features.SETTING_FEATURES)))
    fine = features.fine_features(scene.background.grids, scene.places, np.ones(3), rays, setting)
    disc = [(i, j) for i, j in product(range(-2, 3), repeat=2) if np.hypot(i, j) < 2.3]
    bands = {"below": (-4, -3, -2), "around": (-1, 0, 1), "level": (0,)}
    for (place, values), cell_m in product(zip(scene.places, fine, strict=True), CELLS_M):
        expected = {}
        for ring, height, rate in product(range(3), range(-4, 3), range(2)):
            steps = [(i, j, height) for i, j in disc if max(abs(i), abs(j)) == ring]
            name = f"mass(grid_m={cell_m}, ring={ring}, height={height}, rate={RATES[rate]})"
            expected[name] = np.log1p(sum(scene.mass(place, cell_m, step)[rate] for step in steps))
        for band, harmonic in product(bands, (1, 2)):
            now, before = sum(
                scene.mass(place, cell_m, (i, j, height)) * np.exp(1j * harmonic * np.arctan2(j, i))
                for (i, j), height in product(disc, bands[band])
                if i or j
            )
            of = f"grid_m={cell_m}, band={band}, harmonic={harmonic}"
            expected[f"lopsided({of}, rate=brief)"] = np.log1p(abs(now))
            expected[f"lopsided({of}, rate=lasting)"] = np.log1p(abs(before))
            expected[f"unchanged({of})"] = (now * before.conjugate()).real / (abs(now * before) + 1)
        assert_named(features.FINE_FEATURES, values, expected)


def test_mass_along_the_line_of_sight_is_told_by_side_and_reach():
    place, blank = np.float32([[10.2, 0.3, 0.3]]), np.zeros((1, len(features.SETTING_FEATURES)))
    grids = background_of([[8.5, 0.3, 0.3], [14.4, 0.4, 0.4], [10.2, 2, 0.3]]).grids
    (fine,) = features.fine_features(grids, place, np.ones(1), np.zeros((1, len(RAY_FEATURES))), blank)
    named = zip(features.FINE_FEATURES, fine, strict=True)
    assert [name for name, value in named if value and name.startswith("in_line") and "brief" in name] == [
        "in_line(side=before, reach=near, rate=brief)",
        "in_line(side=behind, reach=far, rate=brief)",
    ]


@pytest.mark.parametrize(("ranges_m", "leaps"), [([5, 20] * 12, 0), ([3, 12, 7, 20] * 6, 1)])
def test_noise_on_one_bearing_leaps_and_an_edge_does_not(ranges_m, leaps):
    image, rays = empty_range_image(), np.float32(np.outer(ranges_m, [0.8, 0.01, 0.6]))
    add_rays(image, rays, 0.0)
    own, around = ray_features(image, rays[:1], 0.0)[0, -2:]
    assert (own, 9 * around) == pytest.approx((leaps, leaps), abs=0.02)


def test_the_place_of_a_patch_is_told_in_local_and_in_sensor_axes():
    upside_down, conditions = np.diag([1.0, -1, -1]), Context().conditions(still(), 2.0)
    (values,) = features.setting_features(np.float32([[0, 4, 3]]), upside_down, 1.0, conditions)
    expected = {
        "log_range": np.log(5),
        "sine_of_elevation": 0.6,
        "sine_of_elevation_in_view": -0.6,
        "above_edge": np.tanh(-3 + 0.35),
        "height_over_floor": np.arcsinh(4),
        "background_age_s": 2,
        "anchored": 1,
    }
    assert_named(features.SETTING_FEATURES, values, expected)


def test_specks_are_faint_patches_near_by_and_lone_ones_far_off():
    flake, post, speck, pair = [[1, 0, 1]], [[0, 3, 1]] * 20, [[20, 0, 5]], [[0, 20, 5], [1.7, 20, 5]]
    grids = background_of(flake + post + speck + pair).grids
    offsets = np.float32(flake + post[:1] + speck + pair)
    assert features.count_specks(offsets, features.near_masses_of(grids, offsets)) == (1, 1)


@pytest.mark.parametrize("azimuth_deg", [11, 179])
def test_rays_tell_what_is_before_and_behind_a_place_while_they_are_fresh(azimuth_deg):
    def ray(aside, above, range_m):
        azimuth, elevation = np.radians([azimuth_deg + 2 * aside, 21 + 2 * above])
        return range_m * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)

    image, place = empty_range_image(), np.float32([ray(0, 0, 10)])
    add_rays(image, np.float32([ray(0, 1, 20)]), 0.0)
    add_rays(image, np.float32([ray(0, 0, 10.5), ray(1, -5, 5), ray(-3, 3, 20), ray(4, 0, 20)]), 1.0)
    expected = dict.fromkeys(RAY_FEATURES, 0.0) | {
        "rays(end=at, side=near, band=3)": 1 / 3,
        "rays(end=before, side=near, band=0)": 1 / 6,
        "rays(end=behind, side=far, band=5)": 1 / 8,
    }
    assert_named(RAY_FEATURES, ray_features(image, place, 1.0).ravel(), expected)


def test_a_ray_from_any_direction_falls_in_the_pixel_of_its_angles():
    for column, row, share in product(range(0, 180, 7), range(7, 96, 4), (0.03, 0.97)):
        azimuth, elevation = np.radians([2 * (column + share) - 180, 2 * (row + share) - 102])
        image, ray = empty_range_image(), [np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]
        add_rays(image, np.float32([ray]), 0.0)
        assert image.ranges_m[column, row] == pytest.approx(np.linalg.norm(ray))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("axis", range(3))
def test_travel_keeps_what_is_near_and_wipes_what_falls_behind(axis, sign):
    place, heading = np.array([[3.0, 4, 2]]), sign * np.eye(3)[axis]
    background, width_m = background_of(place), CELLS_M[-1] * SHAPE[axis]
    for travel_m in np.linspace(0, 0.35 * width_m, 20):
        background.advance(heading * travel_m, 0.01)
        assert features.near_masses_of(background.grids, np.float32(place - heading * travel_m)).any()
    background.advance(heading * width_m, 0.01)
    assert not background.grids.roots.any()


def test_the_masses_are_steady_over_minutes():
    background, place, masses = Background(5.0), np.float32([[10, 0, 0]]), []
    for _ in range(700):
        background.advance(np.zeros(3), 0.1)
        background.add(place, 1)
        masses.append(features.near_masses_of(background.grids, place).max(axis=(0, 1, 2, 3)))
    assert_allclose(masses, 100 * np.sqrt(10**2 / 3500), rtol=1e-4)


def test_scenery_settles_for_a_while_but_a_stray_does_not():
    places, region = np.float32([[10, 0, 0], [0, 2, 0], [0, 10, 0]]), cylinder_of(CONFIG.roi)
    background = background_of(places)
    settle(background.grids, places, np.array([True, True, False]))
    assert [rows.tolist() for rows in settled_and_loose(background.grids, places, region)] == [[0], [1, 2]]
    for _ in range(26):
        background.advance(np.zeros(3), 0.1)
    assert settled_and_loose(background.grids, places, region)[1].tolist() == [0, 1, 2]


def detector_with(stray=-5, **logits):
    """Each network that is named gives every patch the same logit."""
    networks = shipped()
    for name, logit in logits.items():
        network = getattr(networks, name)
        outputs = np.float32([logit, stray] if name == "pre_filter" else [logit])
        weights, biases = (*network.weights[:-1], 0 * network.weights[-1]), (*network.biases[:-1], outputs)
        networks = networks._replace(**{name: Network(network.features, weights, biases)})
    return Detector(CONFIG, networks)


def found_by(detector, points, aircraft=(), **motion):
    return detector.step(returns_at(points), still(**motion), np.reshape(aircraft, (-1, 3)), 0.1)


def test_a_margin_is_kept_around_the_region():
    found = found_by(detector_with(), [[0, 39, 0], [0, 37, 0], [5, 0, 39], [5, 0, -24], [5, 0, 1]])
    assert found.patches.rows.tolist() == [1, 4]


def test_a_doubtful_patch_passes_the_pre_filter_only_near_a_track():
    found = found_by(detector_with(pre_filter=-4), [[10, 0, 4], [10, 3, 4]], aircraft=[10, 2.5, 4])
    assert found.passed.tolist() == [1]


@pytest.mark.parametrize(
    ("logits", "patches"),
    [({"pre_filter": -4}, 1), ({"pre_filter": -5}, 0), ({"pre_filter": 0, "patch_classifier": -7}, 0)],
)
def test_what_either_network_takes_for_scenery_is_not_classified_again(logits, patches):
    detector = detector_with(**logits)
    found_by(detector, [[10, 0, 4]])
    assert len(found_by(detector, [[10, 0, 4]]).coarse) == patches


def test_ground_beyond_the_middle_grid_settles_too():
    detector = detector_with(pre_filter=-5)
    assert [len(found_by(detector, [[30, 0, -19]]).coarse) for _ in range(2)] == [1, 0]


def test_strays_are_counted_and_settle_nothing():
    detector = detector_with(pre_filter=-5, stray=2)
    *_, found = (found_by(detector, [[20, 0, 4], [0, 20, 4]]) for _ in range(60))
    assert (len(found.coarse), found.strays) == (2, pytest.approx(2, abs=0.01))


@pytest.mark.parametrize(
    ("logit", "tracked", "passed", "swamped"), [(3, 0, 64, True), (-3, 0, 64, False), (3, 12, 100, False)]
)
def test_tracks_make_room_and_a_cut_of_likely_aircraft_is_told(logit, tracked, passed, swamped):
    crowd = np.array([(x, y, 5) for x, y in product(range(-9, 10, 2), repeat=2)])
    found = found_by(detector_with(pre_filter=0, patch_classifier=logit), crowd, crowd[:tracked])
    assert (len(found.passed), found.swamped) == (passed, swamped)


def test_settled_scenery_keeps_its_mass_though_few_of_its_returns_are_remembered():
    lasers = np.tile([[10, 0, 4], [10, 5, 4], [10, 10, 4], [10, 15, 4]], (500, 1))
    detector = detector_with(pre_filter=-5)
    masses = []
    for _ in range(2):
        found_by(detector, lasers)
        masses.append(features.near_masses_of(detector.background.grids, np.float32(lasers[:4])))
    assert_allclose(*masses, rtol=0.02)


def test_no_track_may_start_on_the_observers_own_parts_or_outside_the_region():
    found = found_by(detector_with(pre_filter=0, patch_classifier=0), [[1, 0, 0.3], [5, 0, 2], [36, 0, 5]])
    assert found.detections.may_start.tolist() == [False, True, False]


def test_a_flood_is_cut_to_the_nearest_patches_and_said_so():
    flood = np.random.default_rng(0).uniform(-20, 20, (2 * MAX_PATCHES, 3))
    found = found_by(detector_with(pre_filter=0), flood)
    assert (found.swamped, len(found.coarse), len(found.fine)) == (True, MAX_PATCHES, MAX_PASSED)
    assert np.linalg.norm(found.patches.offsets, axis=1).max() < 21


def test_a_turn_of_the_local_frame_wipes_the_background():
    detector = detector_with()
    found_by(detector, [[10, 0, 4]])
    found_by(detector, [], turn_step=np.eye(3))
    assert not detector.background.grids.roots.any()


@pytest.mark.parametrize("name", Networks._fields)
@pytest.mark.parametrize("change", [lambda names: names[::-1], lambda names: names[:-1]])
def test_weights_for_other_features_are_refused(name, change):
    arrays = shipped().arrays()
    arrays[f"{name}.features"] = change(arrays[f"{name}.features"])
    with pytest.raises(ValueError, match=f"input [0-9]+ of {name} was trained on .* but the code gives"):
        DefaultTracker(CONFIG, Networks.from_arrays(arrays))


def test_weights_with_no_names_are_refused():
    with pytest.raises(ValueError, match="do not name the features"):
        Networks.from_arrays({"sieve0": np.zeros((32, 40))})
