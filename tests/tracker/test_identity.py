"""An id never means two aircraft, and is not changed without cause."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.flights import SKY, Flight
from tests.support.stages import still, tracks_at
from tracker.track.identity import Identities

HERE = np.array([10.0, 0, 5])


def seen_at(now, *metres, **fields):
    """Sure tracks in a row, with returns."""
    places = [HERE + np.array([0, each, 0]) for each in metres]
    return tracks_at(*places, **{"updated_s": now, "born_s": -9, "confidence": 0.99, "returns": 3} | fields)


def knowing(*metres, **fields):
    """Ids from 1, that have been followed until time 0."""
    identities, tracks = Identities(), seen_at(-2, *metres, **fields)
    for row in range(len(tracks)):
        identities.name(tracks, row, -2.0)
    for now in np.arange(-19, 1) / 10:
        tracks["updated_s"] = now
        identities.rename_the_doubtful(tracks, now)
    assert tracks["id"].tolist() == list(range(1, len(metres) + 1))
    return identities


def ids_after(identities, now, *metres, **fields):
    tracks = seen_at(now, *metres, **fields)
    identities.rename_the_doubtful(tracks, now)
    return tracks["id"].tolist()


@pytest.mark.parametrize(
    ("others_m", "unseen_s", "found_m", "kept"),
    [
        ([], 3, 6, True),
        ([], 0.5, 6, False),  # it cannot have got there
        ([], 4, 15, False),
        ([3], 3, 0, False),  # either could be here by now
        ([25], 3, 0, True),
        ([2], 0.4, 0.1, True),  # a formation that loses a few sweeps
        ([2], 0.4, 1.9, False),
    ],
)
def test_an_id_comes_back_only_if_no_other_aircraft_could_be_the_one(others_m, unseen_s, found_m, kept):
    assert (ids_after(knowing(0, *others_m), unseen_s, found_m, id=1) == [1]) == kept


def test_the_second_to_come_back_is_as_doubtful_as_the_first():
    identities = knowing(0, 3)
    assert ids_after(identities, 2, 1.5, id=1) == [3]
    assert ids_after(identities, 3, 7, id=2) == [4]


def test_a_neighbour_that_stays_in_view_casts_no_doubt():
    identities = knowing(0, 2)
    for now in np.arange(1, 30) / 10:
        ids_after(identities, now, 2, id=2)
    assert ids_after(identities, 3, 0, 2, id=(1, 2)) == [1, 2]


@pytest.mark.parametrize(("neighbours", "kept"), [(2, True), (8, False)])
def test_in_a_crowd_a_poor_fit_is_taken_for_a_newcomer(neighbours, kept):
    crowd = [-2.0 - each for each in range(neighbours)]
    identities, ids = knowing(0, *crowd), list(range(1, neighbours + 2))
    for now in np.arange(1, 10) / 10:
        ids_after(identities, now, *crowd, id=ids[1:])
    assert (ids_after(identities, 1, 4.2, *crowd, id=ids) == ids) == kept


def test_of_two_that_turn_up_where_one_vanished_neither_gets_its_id():
    assert ids_after(knowing(0), 2, -1, 2, id=(1, 0), born_s=(-9, 1.7)) == [2, 0]


@pytest.mark.parametrize(("vanished_s", "kept"), [(10, False), (40, True)])
def test_an_aircraft_is_missed_for_longer_than_its_track_lasts(vanished_s, kept):
    identities = knowing(0, 4)
    for now in np.arange(1, vanished_s * 5) / 5:
        assert ids_after(identities, now, 0, id=1) == [1]
    assert (ids_after(identities, vanished_s + 2, 2, id=1) == [1]) == kept


def test_an_aircraft_that_has_come_back_under_a_new_id_is_no_longer_missed():
    identities, tracks = knowing(0), seen_at(8, 1)
    identities.name(tracks, 0, 8.0)
    assert ids_after(identities, 10, 0, id=2) == [2]


def test_a_stray_return_that_is_not_believed_decides_nothing():
    identities = knowing(0)
    assert ids_after(identities, 1, 9, id=1, confidence=0.1) == [1]
    assert ids_after(identities, 1.2, 0, id=1) == [1]


def test_ids_outlast_a_turn_of_the_local_frame():
    identities, turn = knowing(0, 2), Rotation.from_euler("z", 0.2).as_matrix()
    identities.follow_the_local_frame(still(turn_step=turn))
    turned = seen_at(0, 0, 2)["position"] @ turn.T
    assert ids_after(identities, 0.1, 0, 2, id=(1, 2), position=turned) == [1, 2]


@pytest.mark.parametrize(
    ("apart_m", "silent_s", "born_s", "twin"),
    [(5, 1, 0.9, 0), (9, 1, 0.9, None), (1, 0, -0.3, None), (1, 0.3, -0.1, 0), (3, 0.3, 0.1, None)],
)
def test_a_new_track_stands_for_a_lost_one_within_reach(apart_m, silent_s, born_s, twin):
    tracks = seen_at(silent_s, 0, apart_m, id=(1, 0), updated_s=(0, silent_s), born_s=(-9, born_s))
    assert knowing(0).lost_twin(tracks, 1, np.ones(2, bool), silent_s) == twin


@pytest.mark.parametrize(("aircraft", "ids"), [(1, 1), (2, 4)])
def test_drones_that_trade_places_below_the_view_come_back_under_new_ids(aircraft, ids):
    def dive(x, y):
        return {"waypoints": [[x, y, 7], [x, y, 3], [x, -y, 3], [x, -y, 7]], "speed": 2.5, "hover_share": 0}

    targets = [dive(6, 1.5), dive(7.5, -1.5)][:aircraft]
    flight = Flight(
        {"seconds": 7, "observer": {"height": 5, "fixed": True}, "scenery": SKY, "targets": targets}
    )
    assert (len(flight.messages[-1]["tracks"]), len(flight.ids)) == (aircraft, ids)
    assert flight.figures["id_swaps"] == 0
