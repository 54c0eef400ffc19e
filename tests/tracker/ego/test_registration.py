"""The sample, the map, registration and the search, on made-up places with a known move."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tracker.ego.deskew import KNOTS, deskew_for
from tracker.ego.plane_map import PlaneMap
from tracker.ego.registration import PLACE, SPIN, TURN, VELOCITY, register
from tracker.ego.sample import LOW_SHARE, Sample, sampled
from tracker.ego.scenery import Scenery
from tracker.ego.search import Voters, search

ORIGIN, UP = np.zeros(3), np.array([0, 0, 1.0])
STILL = deskew_for(np.tile(np.eye(3), (len(KNOTS), 1, 1)), ORIGIN, np.eye(3, 4), 0.1)


def room(rng, count=1000):
    points, face = rng.uniform([-9, -7, -1.5], [9, 7, 4.5], (count, 3)), rng.integers(0, 5, count)
    for number, (axis, at) in enumerate([(0, -9), (0, 9), (1, -7), (1, 7), (2, -1.5)]):
        points[face == number, axis] = at
    return rng.normal(points, 0.02)


def oblique_wall(rng, count=1000):
    """The grid cuts it into strips."""
    points = rng.uniform([-20, 9, -1], [20, 9, 12], (count, 3))
    return Rotation.from_euler("z", 14, degrees=True).apply(rng.normal(points, 0.02))


def corridor(rng, count=1000):
    """Its corners fill their cells as a bush might."""
    points, face = rng.uniform([-16, -1.5, -1.4], [16, 1.5, 1.6], (count, 3)), rng.integers(0, 4, count)
    for number, (axis, at) in enumerate([(1, -1.5), (1, 1.5), (2, -1.4), (2, 1.6)]):
        points[face == number, axis] = at
    return rng.normal(points, 0.02)


def posts(rng, count=1000):
    places = np.random.default_rng(7).uniform(-20, 20, (25, 3))
    return rng.normal(places[rng.integers(0, 25, count)] * [1, 1, 0], 0.04) + np.outer(
        rng.uniform(0, 6, count), UP
    )


def sample_of(points, rng, area_m2=0.05):
    count = len(points)
    times = np.sort(rng.uniform(-0.1, 0, count)).astype(np.float32)
    return Sample(
        points.astype(np.float32, order="C"),
        times,
        np.full(count, area_m2, np.float32),
        np.zeros(count, bool),
    )


def mapped(place, rng, plane_map=None, area_m2=0.05):
    plane_map = plane_map or PlaneMap()
    for sweep in range(20):
        sample = sample_of(place(rng), rng, area_m2)
        plane_map.add(sample, sample.points, ORIGIN, UP, sweep / 10)
    return plane_map


def test_a_sample_favours_what_is_high_and_leaves_out_aircraft():
    rng = np.random.default_rng(0)
    ground, wall = rng.uniform([5, -20, -3], [30, 20, -3], (15000, 3)), oblique_wall(rng, 5000)
    points = rng.permutation(np.vstack([ground, wall, rng.normal([0, -8, 3], 0.2, (900, 3))])).astype(
        np.float32
    )
    sample = sampled(points, np.zeros(len(points), np.float32), STILL, np.array([[0, -8.0, 3]]), 1000)
    assert np.count_nonzero(sample.points[:, 2] < -2) == pytest.approx(1000 * LOW_SHARE, rel=0.05)
    assert np.linalg.norm(sample.points - [0, -8, 3], axis=1).min() > 1.5
    on_wall = sample.points[:, 2] > -2
    assert sample.areas_m2[on_wall].sum() == pytest.approx(np.square(wall).sum() / 3500, rel=0.1)


def test_a_cell_holds_the_faded_moments_of_its_returns():
    rng, plane_map = np.random.default_rng(0), PlaneMap()
    old, new = (sample_of(rng.uniform([4, 2, 0.5], [6, 4, 0.5], (40, 3)), rng) for _ in range(2))
    plane_map.add(old, old.points, ORIGIN, UP, 0)
    plane_map.add(new, new.points, ORIGIN, UP, 4)
    (slot,) = np.flatnonzero(plane_map.cells["seen_at"] == 4)
    cell, plane = plane_map.cells[slot], plane_map.planes[slot, 0]
    weights, inside = np.repeat([np.exp(-0.5), 1], 40), np.vstack([old.points, new.points]) - [4, 2, 0]
    assert_allclose(cell["sums"], weights @ inside, rtol=1e-4)
    assert_allclose(cell["products"], inside.T * weights @ inside, rtol=1e-4)
    assert (cell["planes"], abs(plane["normal"][2]), abs(plane["offset_m"])) == pytest.approx(
        (1, 1, 0.5), abs=1e-3
    )


def test_registration_finds_a_known_move_and_its_rates():
    rng, errors = (
        np.random.default_rng(0),
        np.array([0.01, -0.02, 0.04, 0.3, -0.2, 0.1, 0, 0, 0.3, 0.8, 0, 0]),
    )
    plane_map, sample = mapped(room, rng), sample_of(room(rng, 3000), rng)
    at = errors[:6] + np.outer(sample.time_offsets_s, errors[6:])
    seen = Rotation.from_rotvec(at[:, :3]).inv().apply(sample.points - at[:, 3:]).astype(np.float32)
    found = register(plane_map, sample, seen, ORIGIN, 2.0)
    for part, within in (TURN, 0.002), (PLACE, 0.02), (SPIN, 0.03), (VELOCITY, 0.2):
        assert_allclose(found.errors[part], errors[part], atol=within)


@pytest.mark.parametrize(
    ("place", "observed"),
    [(room, [1, 1, 1]), (posts, [1, 1, 0]), (corridor, [0, 1, 1]), (oblique_wall, [0.06, 0.94, 0])],
)
def test_only_what_the_scenery_holds_is_observable(place, observed):
    rng, scenery = np.random.default_rng(0), Scenery()
    mapped(place, rng, scenery.map)
    sample = sample_of(place(rng), rng)
    scenery.note(register(scenery.map, sample, sample.points, ORIGIN, 2.0), 1.0)
    assert_allclose(scenery.observable.travel.diagonal(), observed, atol=0.05)


def test_what_adds_up_to_little_may_be_aircraft():
    rng = np.random.default_rng(0)

    def sheet(rng):
        return rng.uniform([5, 0, 2], [5.05, 4, 6], (200, 3))

    for area_m2, registered in (0.005, False), (0.05, True):
        sample = sample_of(sheet(rng), rng, area_m2)
        found = register(mapped(sheet, rng, area_m2=area_m2), sample, sample.points, ORIGIN, 2.0)
        assert (found is not None) == registered


def voters(place, yaw_rad_s, velocity, area_m2=0.05):
    rng = np.random.default_rng(0)
    for end in 0.1, 0.3:
        points, times = place(rng, 600), np.sort(rng.uniform(end - 0.1, end, 600))
        turns = Rotation.from_rotvec(np.outer(0.3 - times, UP * yaw_rad_s))
        yield Voters(
            turns.apply(points - np.outer(times - 0.3, velocity)), times, 0 * times + area_m2, ORIGIN, end
        )


@pytest.mark.parametrize(("yaw_rad_s", "velocity"), [(0, (17, -9, 0)), (3, (0, 0, 0)), (-1.5, (0, 0, 0))])
def test_the_search_finds_a_motion_that_is_far_from_the_guess(yaw_rad_s, velocity):
    found = search(*voters(posts, yaw_rad_s, velocity), knows_turn=not yaw_rad_s)
    assert found.yaw_rad_s == pytest.approx(yaw_rad_s, abs=0.1)
    assert_allclose(found.velocity, velocity, atol=1.1)


def leaning_ground(rng, count):
    points = rng.uniform([20, -20, 0], [24, 20, 0], (count, 3))
    return Rotation.from_euler("y", -10, degrees=True).apply(points)


@pytest.mark.parametrize(
    ("place", "velocity", "area_m2"),
    [
        (posts, (2, 0, 0), 0.05),
        (corridor, (12, 0, 0), 0.05),
        (posts, (9, 0, 0), 0.002),
        (leaning_ground, (9, 0, 0), 1),
    ],
    ids=["within reach", "nothing to tell it by", "aircraft", "ground"],
)
def test_the_search_keeps_the_guess_unless_scenery_clearly_refutes_it(place, velocity, area_m2):
    assert search(*voters(place, 0, velocity, area_m2), knows_turn=True) is None


@pytest.mark.parametrize(("leap_m", "matches"), [(0.2, True), (1.5, False)])
def test_a_registration_that_leaps_from_a_well_known_place_is_no_match(leap_m, matches):
    rng, scenery = np.random.default_rng(0), Scenery()
    sample = sample_of(room(rng), rng)
    found = register(mapped(room, rng, scenery.map), sample, sample.points, ORIGIN, 2.0)
    scenery.note(found, 1.0)
    assert scenery.matches(found._replace(errors=np.eye(12)[5] * leap_m), sample.points) == matches


def test_travel_that_one_sweep_alone_observes_is_left_to_the_inputs():
    rng, scenery = np.random.default_rng(0), Scenery()
    in_corridor, in_room = sample_of(corridor(rng), rng), sample_of(room(rng), rng)
    scenery.note(register(mapped(corridor, rng), in_corridor, in_corridor.points, ORIGIN, 2.0), 1.0)
    found = register(mapped(room, rng), in_room, in_room.points, ORIGIN, 2.0)
    kept = scenery.observed_part(found).information.diagonal()[PLACE] / found.information.diagonal()[PLACE]
    assert_allclose(kept, [0, 1, 1], atol=0.1)
