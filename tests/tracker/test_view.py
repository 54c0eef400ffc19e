"""`view_lost` is said when the view goes, for as long as it stays away, and at no other time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.flights import Flight
from tests.support.stages import still
from tracker import Frame
from tracker.ego.deskew import KNOTS, deskew_for
from tracker.view.check import ViewCheck
from tracker.view.dark_sectors import DarkSectors
from tracker.view.exposure import SECTORS

RAYS = 20_000
_azimuths, _elevations = np.random.default_rng(0).uniform([0, -7], [360, 52], (RAYS + 999, 2)).T
DIRECTIONS = Rotation.from_euler("yz", np.c_[-_elevations, _azimuths], degrees=True).apply([1, 0, 0])
NO_AIRCRAFT = np.empty((0, 3))


def to_hedge(origin, rays, radius_m=20, height_m=6):
    """A ring about the world's z axis. A ray that misses it has the range 0."""
    level = np.square(rays[:, :2]).sum(axis=1)
    along = rays[:, :2] @ origin[:2]
    ranges = (np.sqrt(along**2 + level * (radius_m**2 - origin[:2] @ origin[:2])) - along) / level
    return np.where(np.abs(origin[2] + ranges * rays[:, 2]) < height_m, ranges, 0)


def to_hall(origin, rays):
    return np.minimum(to_hedge(origin, rays, height_m=np.inf), 6 / np.abs(rays[:, 2]))


def to_sky(origin, rays):
    return np.zeros(len(rays))


def warned(
    spoil=None, world=to_hedge, place=lambda t: (0, 0, 0), turn=lambda t: (0, 0, 0), seconds=6, rate_hz=10
):
    """The times of the warning. `spoil` changes the ranges, given the time and the rays in sensor axes."""
    check, times, dt = ViewCheck(0.8), [], 1 / rate_hz
    for number in range(1, seconds * rate_hz + 1):
        now = number * dt
        rays = DIRECTIONS[number * 37 % 999 :][: RAYS * 10 // rate_hz]
        position, attitude = np.array(place(now), float), Rotation.from_euler("xyz", turn(now)).as_matrix()
        ranges = world(position, rays @ attitude.T)
        ranges = spoil(now, rays, ranges) if spoil else ranges
        deskew = deskew_for(np.tile(attitude, (len(KNOTS), 1, 1)), np.zeros(3), np.eye(3, 4), dt)
        motion = still(position=position, attitude=attitude, deskew=deskew)
        motion = replace(motion, velocity=(position - place(now - dt)) / dt)
        frame = Frame(now, (rays * ranges[:, None])[ranges > 0])
        times += [now] * bool(check.step(frame, dt, motion, NO_AIRCRAFT))
    return times


def assert_warned_throughout(times, start_s, end_s, rate_hz=10):
    assert start_s < times[0] <= start_s + 2
    assert times[-1] == pytest.approx(end_s, abs=1.5)
    assert len(times) == round((times[-1] - times[0]) * rate_hz) + 1


FAULTS = {
    "dark": lambda rays, ranges: 0 * ranges,
    "a dark quarter": lambda rays, ranges: ranges * ((rays[:, 0] < 0) | (rays[:, 1] < 0)),
    "fouled": lambda rays, ranges: ranges * (ranges < 9),
    "a covered quarter": lambda rays, ranges: np.where((rays[:, 0] > 0) & (rays[:, 1] > 0), 0.08, ranges),
    "a cap": lambda rays, ranges: np.where(rays[:, 2] > 0.3, 0.08, ranges),
    "a crumpled bag": lambda rays, ranges: 0.9 + 0.3 * rays[:, 0],
    "a wide bag": lambda rays, ranges: 0 * ranges + 3,
}


def during(fault, start_s, end_s=np.inf):
    return lambda now, rays, ranges: fault(rays, ranges) if start_s < now <= end_s else ranges


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize(
    "flight", [{}, {"world": to_hall, "place": lambda t: (t - 4, 0, 0), "turn": lambda t: (0, 0, 0.5 * t)}]
)
def test_a_fault_is_said_within_two_seconds_and_until_it_ends(name, flight):
    assert_warned_throughout(warned(during(FAULTS[name], 2, 5), seconds=7, **flight), 2, 5)


@pytest.mark.parametrize("name", ["a covered quarter", "a crumpled bag", "a wide bag"])
def test_a_cover_is_known_from_the_start_and_under_open_sky(name):
    assert_warned_throughout(warned(during(FAULTS[name], 0), to_sky, seconds=3), 0, 3)


def test_a_dark_top_is_noticed_under_a_roof():
    spoil = during(lambda rays, ranges: ranges * (rays[:, 2] < 0.2), 2)
    assert_warned_throughout(warned(spoil, to_hall), 2, 6)


def test_darkness_outlasts_the_scenery_that_showed_it():
    times = warned(during(FAULTS["dark"], 2), place=lambda t: (0, 0, 5 * max(t - 3, 0)), seconds=12)
    assert_warned_throughout(times, 2, 12)


def test_frames_may_be_shorter_than_a_sweep():
    assert_warned_throughout(warned(during(FAULTS["dark"], 2), seconds=4, rate_hz=50), 2, 4, 50)


def lorry(now, rays, ranges):
    """12 m long and 4 m high, it passes 3 m away."""
    to_side = 3 / np.maximum(rays[:, 1], 1e-9)
    hit = (np.abs(to_side * rays[:, 0] - 8 * (now - 4)) < 6) & (to_side * rays[:, 2] < 2.5)
    return np.where(hit & (to_side < 15), to_side, ranges)


@pytest.mark.parametrize(
    "flight",
    [
        {"place": lambda t: (0, 0, 3 * t)},
        {"turn": lambda t: (0.7 * np.sin(2 * t), 0, t)},
        {"turn": lambda t: (np.pi * min(t / 4, 1), 0, 0)},
        {"spoil": lorry, "seconds": 8},
        {"spoil": lorry, "world": to_sky, "seconds": 8},
        {"spoil": during(FAULTS["dark"], 2, 2.5)},
        {"spoil": lambda now, rays, ranges: ranges * (np.arange(RAYS) % 3 == 0) * (round(now * 10) % 2)},
        {"spoil": during(lambda rays, ranges: np.where(rays[:, 0] > 0.95, 0.2, ranges), 0)},
    ],
    ids=["climb", "rock", "roll over", "lorry", "lorry alone", "empty sweeps", "thinned", "strut"],
)
def test_no_fault_gives_no_warning(flight):
    assert not warned(**flight)


def test_the_message_is_no_longer_sighted():
    flight = Flight(("clutter", 4), faults=["dark=180@2"], poses=None)
    assert flight.at(1.9)["sighted"]
    assert "view_lost" in flight.at(3.9)["warnings"]
    assert not flight.at(3.9)["sighted"]


@pytest.mark.parametrize(
    ("sectors", "lost"), [(range(10, 17), True), (range(-3, 4), True), (range(0, 35, 5), False)]
)
def test_dark_sectors_count_only_where_they_are_of_one_piece(sectors, lost):
    dark, missing_m, reach_m = DarkSectors(), np.zeros(SECTORS), np.full(SECTORS, 20.0)
    missing_m[sectors], reach_m[sectors] = 20, 3
    assert [dark.review(missing_m, np.ones(SECTORS, bool), reach_m) for _ in range(4)][-1] == lost


def test_points_may_be_in_any_layout():
    check, bag = ViewCheck(0.8), np.asfortranarray(0.3 * DIRECTIONS[:200], np.float32)
    everything = np.asfortranarray(0.3 * DIRECTIONS[:RAYS], np.float32)
    assert not check.step(Frame(0.1, bag), 0.1, still(), NO_AIRCRAFT)
    warnings = [check.step(Frame(now / 10, everything), 0.1, still(), NO_AIRCRAFT) for now in range(2, 16)]
    assert "cover" in warnings[-1]["view_lost"]
