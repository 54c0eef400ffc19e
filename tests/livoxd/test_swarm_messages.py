"""What the client, the bridge, `echo` and the viewer make of the swarm's fields."""

import math
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from rich.console import Console
from scipy.spatial.transform import Rotation

from livoxd.client import Odometry, World, state_of
from livoxd.flight.mavlink.aircraft import teammate_track
from livoxd.tools.display import line, table
from livoxd.tools.viewer.drawing import Drawing
from tests.livoxd.flight.test_bridge import ahead_m, working
from tests.support.autopilots import NORTH_M_PER_E7, PX4
from tests.support.bridge_bench import Bench
from tests.support.live import refusal

HOSTILE = "[red]b\x1b[2J"
NOWHERE = {"position": None, "velocity": None, "covariance": None}


def place(*position, velocity=(0, 0, 0)):
    return {"position": [*position], "velocity": [*velocity], "covariance": (np.eye(6) / 25).ravel().tolist()}


def teammate(name, state, where, **others):
    return {"name": name, "heard_s": 0.1, "state": state, "track": None, "heading_rad": None} | where | others


def message(**changes):
    track = {"id": 3, "state": "tracking", "acceleration": [0, 0, 0], "age_s": 5, "since_update_s": 0}
    track |= {"points": 4, "world": None, "name": "bravo", "confidence": 1, "size_m": 0.7} | place(8, 3, 3)
    return {
        "run_id": "a",
        "seq": 1,
        "time_ns": 0,
        "monotonic_ns": 0,
        "status": "ok",
        "warnings": [],
        "ego": "pose",
        "primary": 3,
        "tracks": [track],
        "attitude": [0, 0, 0, 1],
        "odometry": {"position": [1, 2, 3], "velocity": [0, 0, 0], "anchored": True},
        "teammates": [
            teammate("bravo", "seen", place(8, 3, 3), track=3, heading_rad=math.pi / 2),
            teammate("charlie", "relayed", place(4, 0, -1, velocity=(-2, 0, 0)), of_a_newer_version=1),
            teammate(HOSTILE, "unplaced", NOWHERE, doubt="it sees nothing where we are"),
        ],
        "relayed": [place(0, -6, -1) | {"size_m": 1.0, "seen_by": ["bravo", "charlie"]}],
    } | changes


def swarm(**changes):
    state = state_of(message(**changes), 0)
    return {"teammates": state.teammates, "relayed": state.relayed}


def test_a_teammate_and_a_stranger_have_a_tracks_helpers():
    on_its_left_side = Rotation.from_euler("x", -90, degrees=True).as_quat().tolist()
    state = state_of(message(attitude=on_its_left_side), time.monotonic_ns())
    charlie, (stranger,) = state.teammate("charlie"), state.relayed
    assert (state.primary.name, state.odometry) == ("bravo", Odometry((1, 2, 3), (0, 0, 0), True))
    assert (charlie.placed, charlie.range_m, charlie.bearing_rad) == (True, math.sqrt(17), 0)
    assert charlie.closest_approach() == (2, 1)
    assert (charlie.levelled().name, charlie.levelled().position) == ("charlie", pytest.approx((4, -1, 0)))
    assert (charlie.at(10**9).position, charlie.at(10**9).covariance[0]) == ((2, 0, -1), pytest.approx(0.08))
    assert stranger.levelled().position == pytest.approx((0, -1, 6))
    assert stranger.seen_by == ("bravo", "charlie")


def test_an_unplaced_teammate_is_nowhere_and_an_unheard_one_is_none():
    state = state_of(message(), 0)
    lost = state.teammate(HOSTILE).at(10**9)
    assert (lost.placed, lost.heard_s, state.teammate("zulu")) == (False, 1.1, None)
    assert {lost.range_m, lost.bearing_rad, lost.elevation_rad, lost.levelled(), lost.closest_approach()} == {
        None
    }


def test_the_table_the_line_and_the_viewer_show_everyone_and_names_stay_text():
    with (console := Console(width=80)).capture() as capture:
        console.print(table(message()))
    shown = " ".join(capture.get().split())
    assert "bravo seen 9.1 +21 +19 0.0 0.35 3 +90 0.1" in shown
    assert "[red]b?[2J unplaced 0.1 a stranger relayed 6.1 -90" in shown
    assert "[red]b?[2J is not believed: it sees nothing" in shown
    assert "*3 (bravo) at 9.1 m" in line(message())
    assert "| charlie relayed at 4.1 m, +0°, heard 0.1 s ago | [red]b?[2J unplaced" in line(message())
    Drawing(stream := Mock()).state(message(), 0)
    drawn = {call.args[0]: call.args[1] for call in stream.log.call_args_list}
    labels = [drawn[f"body/{path}"].labels for path in ("tracks/ids", "teammates/names", "relayed/names")]
    assert [each.as_arrow_array().to_pylist() for each in labels] == [
        ["3 bravo: 0.7 m wide, 100%"],
        ["charlie: relayed"],
        ["seen by bravo, charlie"],
    ]


def test_a_hidden_teammate_is_put_in_the_poses_world():
    facing_north = Rotation.from_euler("z", 90, degrees=True).as_quat().tolist()
    state, own = state_of(message(attitude=facing_north), 0), World((1, 2, 3), (5, 0, 0))
    world = teammate_track(state, "charlie", own).world
    assert (*world.position, *world.velocity) == pytest.approx((1, 6, 2, 5, -2, 0))
    assert teammate_track(replace(state, ego="imu"), "charlie", own).world is None


def test_the_bridge_follows_a_name_while_it_is_placed_and_never_another_aircraft():
    bench = Bench(autopilot := PX4(), send=["follow-target"], system=7, target="charlie")
    bench.run(3)
    assert not autopilot.followed
    assert "teammate charlie has not been heard" in bench.status
    for teammates, run_id, ahead in (
        (message()["teammates"], "run", {4}),
        ([teammate("charlie", "unplaced", NOWHERE)], "run", set()),
        ([teammate("charlie", "seen", place(8, 3, 3), track=3)], "restarted", {8}),
    ):
        bench.changes = swarm(teammates=teammates) | {"run_id": run_id}
        bench.run(0.1)
        assert {round(ahead_m(sent)) for sent in autopilot.got("FOLLOW_TARGET", bench.run(1))} == ahead
        assert ("is unplaced" in bench.status) == (not ahead)
    bench.changes = swarm()
    bench.run(1)
    sent, at = autopilot.followed[-1], autopilot.times_of("FOLLOW_TARGET")[-1]
    north = (sent.lat - 600000000) * NORTH_M_PER_E7 - autopilot.north(at)
    assert (north, ahead_m(sent), sent.alt, *sent.vel) == pytest.approx((0, 4, 519, 2, -2, 0), abs=0.1)


def test_hidden_teammates_and_strangers_are_traffic_and_obstacles_each_once():
    bench, autopilot = working(send=["adsb", "obstacles"])
    bench.changes = swarm()
    bench.run(0.1)
    sent = autopilot.got("ADSB_VEHICLE", bench.run(3) + 0.001)
    assert sorted(round(ahead_m(each)) for each in sent) == [0] * 6 + [4] * 6 + [8] * 6
    assert len({(each.ICAO_address, round(ahead_m(each))) for each in sent}) == 3
    near = {bearing: cm for bearing, cm in autopilot.obstacles().items() if cm < 2000}
    assert near == dict.fromkeys((355, 0, 5), 365) | dict.fromkeys((85, 90, 95), 550)


@pytest.mark.parametrize(("target", "words"), [("-1", "range"), ("1.5", "integer"), ("a=b", "no = in it")])
def test_a_target_is_an_id_or_a_name(target, words):
    assert words in refusal("mavlink", "udpin:127.0.0.1:14540", f"--target={target}")
