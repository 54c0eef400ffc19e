"""Faults of the stream and of the scene, through the pipeline on its own clock."""

import numpy as np
import pytest

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.standins.emulator.faults import Fault, StreamFaults
from livoxd.standins.sim.simulation import START_NS
from protocol import packets
from tests.support.flights import SKY, TRIPOD, Flight

OPEN_SKY = {"seconds": 12, "scenery": SKY, "targets": [{"range": (8, 16), "elevation_deg": (18, 28)}]}
SEED = 2


def faulty(*texts, scene=OPEN_SKY, **options):
    faults = StreamFaults(list(map(Fault.parse, texts)), start_ns=START_NS)
    return Flight(scene, SEED, poses=None, batches=lambda stream: map(faults.apply, stream), **options)


def assert_unbroken(flight):
    assert flight.figures["recall_near"] >= 0.93
    assert flight.ids == {1}
    assert (np.diff([message["monotonic_ns"] for message in flight.messages]) > 0).all()


@pytest.mark.parametrize(
    ("fault", "warnings", "counted"),
    [
        ("loss=0.3", {"packet_loss"}, lambda counters: counters.lost == pytest.approx(7500, rel=0.05)),
        (
            "repeat=0.2",
            set(),
            lambda counters: counters.dropped["duplicate"] == pytest.approx(5000, rel=0.05),
        ),
        ("reorder=0.1", set(), lambda counters: counters.reordered > 1500),
        ("damage=0.04", set(), lambda counters: counters.dropped["short"] > 900),
        ("clock-step=1@4+4", set(), lambda counters: counters.clock_steps == 2),
        ("clock-step=-1@4+4", set(), lambda counters: counters.clock_steps == 2),
        ("clock-step=-40@4", set(), lambda counters: counters.clock_steps == 1),
        ("imu-stop@4", {"no_imu", "motion_lost"}, None),
        ("imu-nan@4+4", {"imu_fault", "motion_lost"}, None),
        ("imu-frozen@4+4", {"imu_fault", "motion_lost"}, None),
        ("imu-stuck", {"imu_fault"}, None),
        ("imu-shake", {"imu_fault"}, None),
    ],
)
def test_tracking_goes_on_and_the_fault_is_named(fault, warnings, counted):
    flight = faulty(fault)
    assert_unbroken(flight)
    assert flight.warnings == warnings
    assert counted is None or counted(flight.replay.counters)
    assert {message["status"] for message in flight.messages if message["warnings"]} <= {"degraded"}


@pytest.mark.parametrize("seconds", [37, 1577836800])
def test_the_sensors_epoch_changes_nothing(seconds):
    assert faulty(f"clock-step={seconds}").messages == faulty().messages


def test_a_clock_that_runs_fast_does_not_carry_the_messages_off():
    flight = faulty("clock-drift=0.0055")
    assert_unbroken(flight)
    assert flight.replay.sweep.host_ns - flight.replay.sweep.last_arrival_ns == pytest.approx(0, abs=2e6)


def test_claims_of_sync_and_counters_that_restart_change_nothing():
    def odd(batches):
        for batch in batches:
            header = packets.headers(batch.rows)
            header["time_type"], header["counter"] = 1, header["counter"] % 208
            yield batch

    flight = Flight(OPEN_SKY, SEED, poses=None, batches=odd)
    assert (flight.messages, flight.replay.counters.lost) == (faulty().messages, 0)


def test_a_step_of_the_capturing_hosts_clock_breaks_no_track():
    def stepped(batches):
        for number, batch in enumerate(batches):
            yield Datagrams(batch.rows, batch.lengths, batch.arrival_ns + (number > 60) * 3600 * 10**9)

    flight = Flight(OPEN_SKY, SEED, poses=None, batches=stepped)
    assert (flight.ids, len(flight.messages), flight.warnings) == ({1}, 120, set())


def test_points_that_stop_give_no_data_at_the_same_rate_though_the_imu_goes_on():
    flight = faulty("points-stop@5+1")
    assert len(flight.messages) == 120
    assert [flight.at(5.5)[key] for key in ("status", "warnings", "tracks")] == ["no_data", ["no_points"], []]
    assert flight.ids == {1}


@pytest.mark.parametrize("rpy", [(180, 0, 0), (0, 35, 90)])
def test_any_mount_gives_body_frame_tracks_and_a_wrong_one_is_noticed(rpy):
    scene = OPEN_SKY | {"observer": {"mount_rpy_deg": rpy, "height": 50}}
    flight = faulty(scene=scene, settings=[f"mount.rpy_deg={rpy}"])
    assert_unbroken(flight)
    assert not flight.warnings
    assert "mount_mismatch" in faulty(scene=scene).messages[-1]["warnings"]


def test_a_ball_at_the_origin_is_a_fault_and_open_sky_is_not():
    assert faulty("blocked@4").at(6)["warnings"] == ["sensor_blocked", "view_lost"]
    nothing = Flight({"seconds": 3, "observer": TRIPOD, "scenery": SKY | {"false_returns": 0}})
    assert {message["status"] for message in nothing.messages} == {"ok"}


def test_the_own_airframe_is_never_a_track():
    assert not Flight({"seconds": 10, "scenery": SKY}).ids


@pytest.mark.parametrize(
    "waypoints",
    [
        [(8, -14, 5), (11.3, -5, 4), (11.3, 3, 4), (4, 12, 6)],
        [(9, -12, 4), (10.5, -9, 0.3), (10.5, -6, 0.3), (4, -6, 5)],
    ],
    ids=["wall", "ground"],
)
def test_a_drone_that_brushes_a_surface_keeps_its_id_and_does_not_stick(waypoints):
    wall = {"kind": "building", "at": (17, 0), "size": (10, 8, 9)}
    target = {"speed": 4, "acceleration": 3, "hover_share": 0, "waypoints": waypoints}
    flight = Flight(
        {"seconds": 12, "observer": TRIPOD | {"height": 0.8}, "things": [wall], "targets": [target]}
    )
    assert flight.ids == {1}
    assert flight.figures["precision"] >= 0.97
    assert np.linalg.norm(flight.aligned.errors[-1, 0, :3]) < 0.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("los", "did you mean loss"),
        ("loss=2", "from 0 to 1"),
        ("mute=1", "no value"),
        ("loss@x", "NAME"),
        ("loss=nan", "from 0"),
    ],
)
def test_a_wrong_fault_is_named(text, words):
    with pytest.raises(InputError, match=words):
        Fault.parse(text)
