"""A rehearsal as its user meets it."""

import math
import socket
import time

import numpy as np
import pytest
import zmq
from scipy.spatial.transform import Rotation

from livoxd.client import State
from livoxd.pipeline.poses import PoseLog
from livoxd.rehearsal import Radio, Rehearsal
from livoxd.standins.emulator.faults import Fault
from livoxd.standins.sim.pose_faults import POSE_KINDS, PoseFaults
from livoxd.standins.sim.scene import load_scene
from livoxd.standins.sim.simulation import Simulation

SKY = "scenery = { ground = false }\n"
HOVERING = "observer = { roam = 0, turn_deg_s = 0 }\n"
PAIR = """drones = [
    { name = "alpha", start = [0, 0, 5], heading_deg = 90, roam = 0, turn_deg_s = 0 },
    { name = "bravo", start = [0, 7, 5.5], fixed = true },
]
"""


@pytest.fixture
def rehearsal(tmp_path):
    def make(text, **options):
        (tmp_path / "scene.toml").write_text("seconds = 6\n" * ("seconds" not in text) + text)
        return Rehearsal(tmp_path / "scene.toml", **options)

    return make


def fly(flight, seconds, **commands):
    return [flight.step(commands) for _ in range(round(seconds * 10))][-1]


def test_a_command_changes_what_both_sensors_see_and_no_socket_is_opened(rehearsal, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    monkeypatch.setattr(zmq.Context, "socket", None)
    with rehearsal(PAIR + SKY) as flight:
        states = fly(flight, 3, alpha=(0, 1, 0, 0))
    x, y, z = flight.position("alpha")
    assert (x, y, z) == pytest.approx((-2.45, 0, 5), abs=0.2)  # its left is the world's -x
    assert [(type(state), state.status) for state in states.values()] == [(State, "ok")] * 2
    assert states["alpha"].primary.levelled().position == pytest.approx((7 - y, x, 5.5 - z), abs=0.3)
    assert states["bravo"].primary.position == pytest.approx((x, y - 7, z - 5.5), abs=0.3)
    with pytest.raises(ValueError, match="closed"):
        flight.step()


def test_it_lags_tilts_and_keeps_to_its_limits(rehearsal):
    limits = "limits = { speed = 3, acceleration = 2, turn_deg_s = 30 }"
    flight = rehearsal(f"observer = {{ roam = 0, turn_deg_s = 0, {limits} }}\n" + SKY)
    speeds, pitches = [], []
    for _ in range(40):
        attitude = flight.step({"observer": (1e308, 0, 0, 0)})["observer"].attitude
        speeds.append(flight.velocity("observer")[0])
        pitches.append(Rotation.from_quat(attitude).as_euler("ZYX")[1])
    assert speeds[0] < 0.1
    assert np.diff(speeds).max() * 10 == pytest.approx(2, abs=0.05)
    assert speeds[-1] == pytest.approx(3, abs=0.1)
    assert pitches[8] == pytest.approx(math.atan(2 / 9.81), abs=0.03)  # nose down
    fly(flight, 2.2, observer=(0, 0, 0, 9))
    assert flight.heading_rad("observer") == pytest.approx(math.radians(60), abs=0.03)


def test_with_no_command_it_flies_its_own_route_and_returns_to_it(rehearsal, tmp_path):
    flight = rehearsal("seconds = 9\nobserver = { cruise = true, speed = 3 }\n" + SKY, seed=2)
    route, headings = Simulation(load_scene(str(tmp_path / "scene.toml")), 2).observer_at(np.array([1, 9.0]))
    fly(flight, 1)
    assert flight.position("observer") == pytest.approx(route[0])
    fly(flight, 1, observer=(0, 0, 2, 1))
    assert not fly(flight, 7, observer=None)["observer"].warnings
    assert flight.position("observer") == pytest.approx(route[1], abs=0.3)
    assert flight.heading_rad("observer") == pytest.approx(headings[1].as_euler("ZYX")[0], abs=0.3)


def test_past_the_scenes_end_everything_comes_to_rest(rehearsal):
    scene = "seconds = 1\nobserver = { cruise = true, speed = 3 }\n" + SKY
    flight = rehearsal(scene + "targets = [{ waypoints = [[9, 0, 7], [90, 0, 7]], speed = 3 }]")
    state = fly(flight, 6)["observer"]
    assert flight.velocity("observer") + flight.velocity("target 1") == pytest.approx([0] * 6, abs=1e-3)
    assert state.status == "ok"
    assert state.primary.velocity == pytest.approx((0, 0, 0), abs=0.5)


def test_a_seed_gives_one_flight_whatever_the_environment(rehearsal, monkeypatch):
    def flown(seed):
        flight = rehearsal(PAIR + SKY, seed=seed, faults={"alpha": ["loss=0.2", "pose-noise"]})
        return fly(flight, 1, alpha=(1, 0, 0, 0)), flight.position("alpha")

    first = flown(1)
    monkeypatch.setenv("LIVOXD_ROI_MAX_RANGE", "3")
    assert first[0]["alpha"].tracks
    assert flown(1) == first != flown(2)


def test_the_radio_delays_and_loses_what_teammates_say(rehearsal):
    flight = rehearsal(PAIR + SKY, radio=Radio(delay_s=0.35))
    assert fly(flight, 0.6)["alpha"].teammates == ()  # not before a round trip
    assert fly(flight, 0.6)["alpha"].teammate("bravo").heard_s < 0.1
    flight.radio = Radio(loss=1)
    assert fly(flight, 1.3)["alpha"].teammate("bravo").heard_s == pytest.approx(0.95, abs=0.1)
    assert fly(rehearsal(PAIR + SKY, radio=None), 1)["alpha"].teammates == ()
    with pytest.raises(ValueError, match="loss is from 0 to 1, not 30"):
        Radio(loss=30)


def test_states_age_by_the_flights_clock_alone(rehearsal, monkeypatch):
    flight = rehearsal(HOVERING + SKY, settings={"frame.rate_hz": 20})
    states = [flight.step()["observer"] for _ in range(10)]
    monkeypatch.setattr(time, "monotonic_ns", lambda: 0)
    assert flight.time_s == 0.5
    assert np.diff([state.time_ns for state in states]).tolist() == [50_000_000] * 9
    assert [state.usable for state in states] == [False] * 3 + [True] * 7


@pytest.mark.parametrize(
    ("fault", "warning"),
    [
        ("blocked", "sensor_blocked"),
        ("unplug", "no_points"),
        ("fov-mask", "fov_masked"),
        ("pose-stop", "no_pose"),
        ("pose-frozen", "pose_mismatch"),
        ("pose-lag=0.5", "pose_mismatch"),
        ("imu-lag=0.5", "imu_mismatch"),
    ],
)
def test_a_fault_reaches_the_state_of_the_drone_that_has_it(rehearsal, fault, warning):
    room = "room = { size = [20, 20, 8], furniture = 0 }\nsensor = { keep = 0.3 }\n"
    flight = rehearsal(PAIR + room, faults={"alpha": [f"{fault}@1"]})
    for frame in range(50):
        states = flight.step({"alpha": (0, 0, 0, 1.5 if frame // 8 % 2 else -1.5)})
        assert not states["bravo"].warnings
        if states["alpha"].warnings:
            break
    assert flight.time_s >= 1
    assert warning in states["alpha"].warnings


def test_a_pose_that_leads_foresees_the_present_command(rehearsal):
    flight = rehearsal(HOVERING + SKY, faults="pose-lead=0.2")
    attitude = Rotation.from_quat(fly(flight, 2, observer=(0, 0, 0, 0.5))["observer"].attitude)
    assert attitude.as_euler("ZYX")[0] - flight.heading_rad("observer") == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("name", sorted(POSE_KINDS.keys() - {"pose-lag", "pose-lead", "pose-noise"}))
def test_a_fault_of_the_pose_is_the_same_a_frame_at_a_time(name):
    times = np.arange(100) * 0.02
    turns = Rotation.from_rotvec(np.outer(times, [0.1, 0, 1])).as_quat()
    log = PoseLog(np.arange(100) * 20_000_000, np.column_stack([np.sin(times), times, times**2, turns]))
    faults = [Fault.parse(f"{name}@0.33+1", POSE_KINDS)]
    whole, piecemeal = PoseFaults(faults, 0).apply(log), PoseFaults(faults, 0)
    pieces = [PoseLog(log.time_ns[row : row + 5], log.values[row : row + 5]) for row in range(0, 100, 5)]
    assert np.vstack([piecemeal.apply(piece).values for piece in pieces]) == pytest.approx(whole.values)


def test_the_scene_gives_the_mount_and_a_file_the_other_settings(rehearsal, tmp_path):
    (config := tmp_path / "drone.toml").write_text('roi.max_range = 9\npose.endpoint = "ipc://none"')
    scene = "observer = { roam = 0, turn_deg_s = 0, mount_rpy_deg = [180, 0, 0] }\n" + SKY
    targets = "targets = [{ waypoints = [[5, 2, 3]] }, { waypoints = [[-12, 0, 3]] }]"
    state = fly(rehearsal(scene + targets, config=config, poses=False), 2)["observer"]
    assert (state.status, state.ego) == ("ok", "imu")
    assert [track.position for track in state.tracks] == [pytest.approx((5, 2, -2), abs=0.4)]


@pytest.mark.parametrize(
    ("scene", "command", "other"),
    [
        ("targets = [{ waypoints = [[3, 0, 5]] }]", (9, 0, 0, 0), "target 1"),
        ("", (0, 0, -9, 0), "ground"),
        ('things = [{ kind = "pole", at = [3, 0], size = [1, 1, 9] }]', (9, 0, 0, 0), "scenery"),
        ('things = [{ kind = "room", at = [0, 0], size = [6, 6, 9] }]', (0, 9, 0, 0), "scenery"),
        ("room = { size = [9, 9, 7], furniture = 0 }", (0, 0, 9, 0), "scenery"),
    ],
)
def test_a_collision_is_reported_once(rehearsal, caplog, scene, command, other):
    flight = rehearsal(HOVERING + "sensor = { keep = 0.02 }\n" + scene)
    fly(flight, 0.5, observer=command)
    assert flight.collisions == []
    fly(flight, 1.5, observer=command)
    assert [collision[1:] for collision in flight.collisions] == [("observer", other)]
    assert f"collision at {flight.collisions[0].time_s:.1f} s: observer and {other}" in caplog.text
    assert (flight.closest_m("observer") < 0.3) == other.startswith("target")


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ({"alpha": (1, math.nan, 0, 0)}, "alpha should be 4 finite numbers.*nan"),
        ({"alpha": np.array([0, 0, math.inf, 0])}, "finite"),
        ({"alpha": (1, 0, 0)}, "4 finite"),
        ({"alpha": "1234"}, "4 finite"),
        ({"alpha": 1.0}, "4 finite"),
        ({"alpha": (1, 0, 0, 0), "alfa": (0, 0, 0, 0)}, "'alfa' is unknown.*'alpha', 'bravo'"),
        ({"bravo": (1, 0, 0, 0)}, "fixed"),
        ((1, 0, 0, 0), "by name"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(rehearsal, commands, words):
    flight, untouched = rehearsal(PAIR + SKY), rehearsal(PAIR + SKY)
    with pytest.raises(ValueError, match=words):
        flight.step(commands)
    assert (flight.step(), flight.position("alpha")) == (untouched.step(), untouched.position("alpha"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"faults": "blokked"}, "did you mean.*blocked"),
        ({"faults": {"zulu": ["blocked"]}}, "'zulu' is unknown"),
        ({"faults": ["pose-stop"], "poses": False}, "poses=True"),
        ({"settings": {"roi.max_rang": 9}}, "did you mean.*roi.max_range"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_option_is_refused(rehearsal, options, words):
    with pytest.raises(ValueError, match=words):
        rehearsal(HOVERING, **options)
