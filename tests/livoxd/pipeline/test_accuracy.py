"""Short seeded scenes that guard the default tracker's figures."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.pipeline.poses import PoseLog
from tests.support.flights import SKY, TRIPOD, Flight, without
from tests.support.live import livoxd

NEAR = {"range": (8, 16), "elevation_deg": (15, 30)}


def assert_meets_the_targets(figures, posed, later_seeds=()):
    """One flight's share inside the ellipsoid is rough, so it may be a mean with the next seeds'."""
    recall, precision, rmse = (0.95, 0.97, 0.30) if posed else (0.92, 0.93, 0.35)
    assert figures["recall_near"] >= recall
    assert figures["precision"] >= precision
    assert figures["rmse_near_m"] <= rmse
    assert figures["velocity_rmse_m_s"] <= 1.1
    assert 0.90 <= np.mean([each["inside_95"] for each in (figures, *later_seeds)]) <= 0.99
    assert figures["false_tracks_per_min"] == 0
    assert figures["time_to_first_track_s"] <= 1


@pytest.mark.parametrize("posed", [True, False])
@pytest.mark.parametrize("name", ["clutter", "swarm"])
def test_scenes(name, posed):
    seeds, poses = range(3 if name == "swarm" else 1), (lambda log: log) if posed else None
    flight, *later = (Flight((name, 20), seed, poses=poses) for seed in seeds)
    assert_meets_the_targets(flight.figures, posed, [each.figures for each in later])
    assert flight.figures["id_switches"] <= 1
    assert (flight.messages[-1]["ego"], flight.warnings) == ("pose" if posed else "imu", set())


@pytest.mark.parametrize("posed", [True, False])
def test_clutter_and_rain_alone_give_no_track(posed):
    assert not Flight(("empty", 15), poses=(lambda log: log) if posed else None).ids


@pytest.mark.parametrize("posed", [True, False])
@pytest.mark.parametrize("name", ["field", "clutter", "swarm"])
def test_captures_from_another_simulator(shared, tmp_path, name, posed):
    folder = shared / "data/practice" / name
    livoxd(
        "track",
        folder / "capture.pcap.gz",
        "--out",
        tmp_path / "t",
        *["--pose", folder / "pose.tum"] * posed,
        check=True,
    )
    assert_meets_the_targets(
        json.loads(livoxd("eval", tmp_path / "t", folder / "truth.csv", "--json").stdout), posed
    )


def test_the_real_recording_gives_one_track_the_drone(shared, tmp_path):
    assert (
        "tracks: 1;" in livoxd("track", shared / "data/mmaud-drone.pcap.gz", "--out", tmp_path / "t").stderr
    )
    figures = json.loads(
        livoxd("eval", tmp_path / "t", shared / "data/mmaud-drone.reference.csv", "--json").stdout
    )
    assert min(figures["recall_near"], figures["precision"]) >= 0.97
    assert figures["rmse_near_m"] <= 0.10


def test_a_drone_that_hovers_from_the_first_frame_among_people():
    scenery = {"trees": 8, "poles": 3, "people": 6}
    flight = Flight(
        {"seconds": 20, "observer": TRIPOD, "scenery": scenery, "targets": [NEAR | {"first_hover_s": 99}]}
    )
    assert (flight.ids, flight.figures["recall_near"]) == ({1}, 1)


def test_thirty_two_targets():
    targets = [{"count": 32, "range": (8, 20), "elevation_deg": (5, 40), "speed": 4, "acceleration": 3}]
    flight = Flight({"seconds": 8, "observer": TRIPOD, "scenery": SKY, "targets": targets})
    assert flight.figures["recall_near"] >= 0.95
    assert flight.figures["precision"] >= 0.97
    assert flight.figures["id_switches"] <= 2
    assert len({message["primary"] for message in flight.messages} - {None}) == 1


@pytest.mark.parametrize("rate_hz", [5, 20, 50])
def test_any_frame_rate(rate_hz):
    scene = {"seconds": 10, "targets": [NEAR], "scenery": {"trees": 10}}
    flight, *later = (Flight(scene, seed, settings=[f"frame.rate_hz={rate_hz}"]) for seed in range(3))
    assert len(flight.messages) == 10 * rate_hz
    assert_meets_the_targets(flight.figures, True, [each.figures for each in later])


def test_both_cruising_at_twenty_metres_a_second():
    fast = {"speed": 20, "acceleration": 4, "hover_share": 0}
    scene = {
        "seconds": 16,
        "observer": fast | {"waypoints": [(0, 0, 8), (900, 0, 8)], "turn_deg_s": 0},
        "targets": [fast | {"waypoints": [(-3, 14, 14), (150, 14, 14), (200, 20, 16), (900, 10, 14)]}],
    }
    flight = Flight(scene)
    assert (flight.ids, flight.figures["recall_near"]) == ({1}, 1)
    assert flight.figures["velocity_rmse_m_s"] <= 1.1
    assert flight.messages[-1]["tracks"][0]["world"]["velocity"] == pytest.approx([20, 0, 0], abs=1.5)


def jumped(log):
    values, later = log.values.copy(), slice(len(log.values) // 2 + 2, None)
    turn = Rotation.from_euler("z", 70, degrees=True)
    values[later, :3] = turn.apply(values[later, :3]) + np.array([4e5, -90, 12])
    values[later, 3:] = (turn * Rotation.from_quat(values[later, 3:])).as_quat()
    return PoseLog(log.time_ns, values)


@pytest.mark.parametrize(
    ("change", "egos"),
    [
        (jumped, "pose pose pose"),
        (lambda log: without(log, 4, 8), "pose imu pose"),
        (lambda log: without(log, -1, 8), "imu imu pose"),
        (lambda log: PoseLog(log.time_ns[::10], log.values[::10]), "pose pose pose"),
    ],
    ids=["jump", "gap", "late", "5 Hz"],
)
def test_ids_survive_what_happens_to_the_pose(change, egos):
    flight = Flight(
        {"seconds": 12, "targets": [NEAR | {"speed": 4}], "scenery": {"trees": 12}}, 1, poses=change
    )
    assert [flight.at(seconds)["ego"] for seconds in (3, 7, 11)] == egos.split()
    assert (flight.ids, flight.figures["recall_near"]) == ({1}, 1)
    assert flight.figures["rmse_near_m"] < 0.25
    assert (flight.at(7)["tracks"][0]["world"] is None) == ("imu" in egos)
    assert flight.at(7)["warnings"] == (["no_pose"] if egos == "pose imu pose" else [])
    last, track = change(flight.simulation.poses()).values[-1], flight.messages[-1]["tracks"][0]
    in_world = last[:3] + Rotation.from_quat(last[3:]).apply(track["position"])
    assert track["world"]["position"] == pytest.approx(in_world, abs=0.2)


def test_the_top_of_a_pole_behind_a_wall_is_no_hovering_drone():
    things = [
        {"kind": "building", "at": (8, 0), "size": (1, 12, 3)},
        {"kind": "pole", "at": (15, 0), "size": (1, 1, 5.1)},
    ]
    assert not Flight({"seconds": 8, "observer": TRIPOD, "things": things}).ids
