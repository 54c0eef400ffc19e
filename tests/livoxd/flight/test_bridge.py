"""The bridge against the habits of PX4 and ArduPilot, on a virtual clock."""

import json
import logging
import random
import subprocess
import sys

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from livoxd.common.logs import RateLimit
from livoxd.common.sight import HIDING
from livoxd.flight.mavlink.frames import Local, Turning
from livoxd.flight.mavlink.jumps import Jumps
from livoxd.flight.mavlink.status import Status, StatusLog
from livoxd.flight.mavlink.wire import Parser
from tests.support.autopilots import EAST_M_PER_E7, NORTH_M_PER_E7, PX4, ArduPilot
from tests.support.bridge_bench import Bench

BOTH = pytest.mark.parametrize("make", [PX4, ArduPilot])
FOLLOW, EVERYTHING = ["follow-target"], ["follow-target", "adsb", "obstacles"]
WORKING = "the bridge is working"


def ahead_m(message):
    return (message.lon - 100000000) * EAST_M_PER_E7


def working(make=PX4, send=FOLLOW, **options):
    bench = Bench(autopilot := make(baud=options.get("baud")), send=send, system=7, **options)
    bench.run(3)
    assert bench.status.startswith(WORKING), bench.said
    return bench, autopilot


@BOTH
def test_the_autopilot_takes_the_target_at_its_true_place(make):
    bench, autopilot = working(make)
    sent, at = autopilot.followed[-1], autopilot.times_of("FOLLOW_TARGET")[-1]
    north = (sent.lat - 600000000) * NORTH_M_PER_E7 - autopilot.north(at)
    assert (north, ahead_m(sent), sent.alt, *sent.vel) == pytest.approx((3, 8, 523, 2, 0, 0), abs=0.1)
    assert sent.timestamp / 1e3 == pytest.approx(autopilot.since_boot(at), abs=0.02)
    assert (sent.get_srcSystem(), sent.attitude_q) == (200, [0, 0, 0, 0])
    assert "track 3 as system 200" in bench.status


def test_the_id_of_the_target_can_be_set_but_is_never_a_vehicles():
    bench, autopilot = working(own_system=42)
    assert {message.get_srcSystem() for message in autopilot.followed} == {42}
    bench.autopilots.append(PX4(system=42))
    bench.run(0.1)
    assert not autopilot.got("FOLLOW_TARGET", bench.run(1))
    assert "--own-system" in bench.status


@pytest.mark.parametrize(("system", "wanted"), [(7, None), (7, 7), (255, None), (255, 255)])
def test_it_is_never_the_ground_station_and_sends_nothing_else(system, wanted):
    bench = Bench(send=EVERYTHING, system=wanted)
    bench.run(1)
    bench.autopilots.append(autopilot := ArduPilot(system))
    bench.run(5)
    assert 255 not in {data[5] for data in bench.sent}  # the sixth byte of a MAVLink 2 message
    assert not autopilot.failsafe_armed
    assert {message.get_type() for _, message in autopilot.heard} == {
        *("HEARTBEAT", "TIMESYNC", "COMMAND_LONG", "FOLLOW_TARGET", "ADSB_VEHICLE", "OBSTACLE_DISTANCE")
    }
    assert {message.command for message in autopilot.got("COMMAND_LONG")} == {511}


def test_among_several_autopilots_it_uses_none_and_names_them():
    bench = Bench(teammate := PX4(system=2, east=40), send=EVERYTHING)
    bench.run(0.9)
    bench.autopilots.append(ArduPilot())
    bench.run(6)
    assert not bench.poses
    assert {message.get_type() for _, message in teammate.heard} == {"HEARTBEAT", "TIMESYNC"}
    assert "system 2 (PX4), system 7 (ArduPilot)" in bench.status
    assert "--system" in bench.status


def test_a_second_autopilot_that_comes_late_ends_the_guess_for_good():
    bench = Bench(first := PX4(), send=FOLLOW)
    bench.run(4)
    assert bench.status.startswith(WORKING)
    bench.autopilots.append(PX4(system=2))
    bench.run(0.1)
    bench.autopilots.pop()
    since = bench.run(8)
    assert (bench.poses_since(since), first.got("FOLLOW_TARGET", since)) == ([], [])


def test_the_named_autopilot_is_the_only_one_used():
    bench = Bench(teammate := PX4(system=2, uptime_s=3600, east=40), send=FOLLOW, system=7)
    bench.run(3)
    assert "no heartbeat from system 7, but heard system 2" in bench.status
    bench.autopilots.append(PX4())
    bench.run(3)
    assert {pose.position[0] for pose in bench.poses} == {-100}
    assert teammate.rates_hz == dict(PX4.DEFAULT_HZ)


def test_a_ground_station_or_a_gimbal_is_no_second_autopilot():
    bench = Bench(PX4())
    for kind, system in (mavlink.MAV_TYPE_GCS, 255), (mavlink.MAV_TYPE_GIMBAL, 9):
        beat = mavlink.MAVLink_heartbeat_message(kind, 3, 0, 0, 4, 3).pack(mavlink.MAVLink(None, system, 154))
        bench.bridge.on_message(next(Parser().feed(beat)), 10**12)
    bench.run(4)
    assert bench.status.startswith(WORKING)


def test_two_vehicles_with_one_id_are_found_out():
    bench, ours = working(send=EVERYTHING)
    bench.autopilots.insert(0, PX4(uptime_s=50, east=40))
    bench.run(0.6)
    since = bench.run(5)
    assert {pose.position[0] for pose in bench.poses} == {-100}
    assert (bench.poses_since(since), ours.got("OBSTACLE_DISTANCE", since)) == ([], [])
    assert "two autopilots answer as system 7" in bench.status


@pytest.mark.parametrize(("make", "why"), [(PX4, "no source"), (ArduPilot, "needs a position estimate")])
def test_a_position_with_no_source_gives_no_pose_and_no_target_but_obstacles_go_on(make, why):
    bench, autopilot = working(make, EVERYTHING)
    autopilot.has_position = False
    bench.run(0.6)
    since = bench.run(3)
    assert (
        not bench.poses_since(since)
        + autopilot.got("FOLLOW_TARGET", since)
        + autopilot.got("ADSB_VEHICLE", since)
    )
    assert len(autopilot.got("OBSTACLE_DISTANCE", since + 0.001)) == 30
    assert why in bench.status
    autopilot.has_position = True
    assert autopilot.got("FOLLOW_TARGET", bench.run(1))
    assert bench.status.startswith(WORKING)


@pytest.mark.parametrize(
    ("failure", "within_s"),
    [
        ({"ekf_flags": 37}, 0.21),
        ({"ekf_flags": 167}, 0.21),
        ({"ekf_flags": 1024}, 0.21),
        ({"ekf_variances": (0.9, 0.9, 0.1, 0.1)}, 1),  # Copter's own failsafe takes that second
        ({"ekf_variances": (0.1, 0.9, 0.1, 0.9)}, 1),
        ({"ekf_variances": (1.7, 0.1, 0.1, 0.1)}, 1),
        ({"ekf_flags": None}, 2.6),
    ],
)
def test_when_ardupilots_estimator_fails_its_positions_go_on_and_ours_do_not(failure, within_s):
    bench, autopilot = working(ArduPilot, EVERYTHING)
    vars(autopilot).update(failure)
    bench.run(within_s)
    since = bench.run(1)
    assert not bench.poses_since(since)
    assert not autopilot.got("FOLLOW_TARGET", since) + autopilot.got("ADSB_VEHICLE", since)
    assert autopilot.got("OBSTACLE_DISTANCE", since)
    assert "EKF_STATUS_REPORT" in bench.status
    autopilot.ekf_flags, autopilot.ekf_variances = (
        831,
        (0.1, 0.1, 0.1, 0.9),
    )  # the compass alone is no failure
    assert autopilot.got("FOLLOW_TARGET", bench.run(2) + 1.5)


def test_a_bridge_that_starts_after_the_estimator_has_failed_passes_no_pose():
    (autopilot := ArduPilot()).ekf_flags = 37
    autopilot.rates_hz |= {"ATTITUDE_QUATERNION": 40, "LOCAL_POSITION_NED": 40}
    autopilot.acknowledges = False
    (bench := Bench(autopilot, system=7)).run(4)
    assert not bench.poses


def test_an_ardupilot_with_no_ekf_is_used_under_a_warning():
    (autopilot := ArduPilot()).ekf_flags = None
    (bench := Bench(autopilot, send=FOLLOW, system=7)).run(4)
    assert autopilot.followed
    assert bench.status.startswith("no EKF_STATUS_REPORT comes, so a failed estimator would go unnoticed")


@BOTH
@pytest.mark.parametrize(
    ("reset", "said"),
    [({"error_north": 22}, "22.0 m"), ({"error_down": -1}, "1.0 m"), ({"error_yaw_deg": 20}, "20°")],
)
def test_a_reset_that_nothing_announces_withholds_targets_for_a_second(make, reset, said):
    bench, autopilot = working(make, EVERYTHING)
    bench.run(0.03)
    vars(autopilot).update(reset)
    since = bench.run(1)
    assert not autopilot.got("FOLLOW_TARGET", since) + autopilot.got("ADSB_VEHICLE", since)
    assert f"jumped by {said}" in bench.status
    assert autopilot.got("FOLLOW_TARGET", bench.run(0.5))


def test_after_a_reset_no_target_is_placed_by_a_global_position_from_before_it():
    bench, autopilot = working(ArduPilot)
    bench.run(0.3)
    autopilot.has_origin, autopilot.error_north = False, 22
    assert not autopilot.got("FOLLOW_TARGET", bench.run(1.5) + 0.05)


def test_a_reset_is_logged_by_a_bridge_that_only_passes_poses():
    bench, autopilot = working(ArduPilot, send=())
    autopilot.error_north = 22
    assert bench.poses_since(bench.run(0.5))
    assert "jumped by 22.0 m" in bench.status


@pytest.mark.parametrize("rate_hz", [50, 10, 2])
def test_hard_flying_is_no_reset(rate_hz):
    """A circle at 20 m/s and 1 g, rolling at up to 360°/s, with stamps up to 20 ms late."""
    jumps, rng = Jumps(), random.Random(1)
    for step in range(300):
        boot_ns, at = round(step / rate_hz * 1e9), step / rate_hz - rng.uniform(0, 0.02)
        cos, sin = np.cos(at / 2), np.sin(at / 2)
        jumps.see_position(Local(boot_ns, (40 * cos, 40 * sin, 0), (-20 * sin, 20 * cos, 0)), boot_ns)
        roll = Rotation.from_euler("x", 0.8 * np.sin(8 * at)).as_quat()
        jumps.see_attitude(Turning(boot_ns, tuple(roll), (6.4 * np.cos(8 * at), 0, 0)), boot_ns)
        assert not jumps.recent(boot_ns)


def test_ardupilot_forwards_to_a_teammate_and_the_log_names_the_remedy_until_it_is_taken():
    bench, autopilot = working(ArduPilot, EVERYTHING)
    autopilot.linked = [teammate := ArduPilot(system=2)]
    bench.run(1.1)
    assert teammate.followed and teammate.got("OBSTACLE_DISTANCE")
    assert bench.status.startswith("system 2 (ArduPilot) is heard too")
    assert "MAV3_OPTIONS=2" in bench.status and "SERIAL2_OPTIONS=1024" in bench.status
    assert not bench.bridge.status(round(bench.now * 1e9)).working
    autopilot.MAV3_OPTIONS = 2
    assert not teammate.got("OBSTACLE_DISTANCE", bench.run(6) + 0.001)
    assert bench.status.startswith(WORKING)


@pytest.mark.parametrize(("send", "words"), [(["obstacles"], "MAV_1_FORWARD=0"), ([], WORKING)])
def test_another_vehicle_matters_only_to_a_bridge_that_sends(send, words):
    (bench := Bench(PX4(), PX4(system=2), send=send, system=7)).run(3)
    assert words in bench.status


def test_px4_is_not_believed_before_its_estimator_has_spoken():
    class Mute(PX4):
        def _send(self, name, *rest):
            if name != "ESTIMATOR_STATUS":
                super()._send(name, *rest)

    bench = Bench(Mute(), system=7)
    bench.run(5)
    assert not bench.poses
    assert "ESTIMATOR_STATUS" in bench.status


@pytest.mark.parametrize(("loop_hz", "granted_hz"), [(400, 50), (50, 25), (20, 15)])
def test_a_denied_rate_is_stepped_down_and_then_left_alone(loop_hz, granted_hz):
    (autopilot := ArduPilot()).loop_hz = loop_hz
    bench = Bench(autopilot, send=FOLLOW, system=7)
    bench.run(1)
    since = bench.run(8)
    assert len(bench.poses_since(since)) / 8 == pytest.approx(granted_hz, rel=0.05)
    assert not autopilot.got("COMMAND_LONG", since)
    assert f"at {granted_hz} Hz" in bench.status


def test_an_autopilot_that_denies_everything_or_answers_nothing_is_not_flooded():
    (denying := ArduPilot()).loop_hz, (mute := ArduPilot()).acknowledges, mute.loop_hz = 0, False, 400
    (bench := Bench(denying, system=7)).run(10)
    assert "refuses to send ATTITUDE_QUATERNION and LOCAL_POSITION_NED" in bench.status
    assert len(denying.got("COMMAND_LONG")) < 70
    (bench := Bench(mute, system=7)).run(10)
    assert bench.status.startswith(WORKING)
    assert len(mute.got("COMMAND_LONG")) == 3


@pytest.mark.parametrize(("baud", "least_hz"), [(57_600, 15), (115_200, 25), (921_600, 50)])
def test_both_directions_fit_the_baud_rate(baud, least_hz):
    bench, autopilot = working(send=EVERYTHING, baud=baud, rate_hz=50)
    bench.aircraft |= {id: (id, 0, 5) for id in range(10, 20)}
    before, since = len(bench.sent), bench.run(4)
    assert autopilot.load() < baud / 20
    assert len(bench.poses_since(since)) / 4 > 0.95 * least_hz
    assert sum(map(len, bench.sent[before:])) / 4 < 0.8 * baud / 10
    assert len(autopilot.got("OBSTACLE_DISTANCE", since)) / 4 > 10


def test_a_link_too_slow_for_poses_is_named():
    (bench := Bench(PX4(baud=19_200), system=7, baud=19_200)).run(5)
    assert "raise the baud rate" in bench.status


@BOTH
def test_after_a_reboot_it_asks_again_and_times_poses_by_the_new_clock(make):
    bench, autopilot = working(make)
    rates = dict(autopilot.rates_hz)
    autopilot.reboot()
    rebooted = bench.run(1)
    assert autopilot.rates_hz == rates
    bench.run(2)
    errors = [pose.position[1] - autopilot.north(pose.monotonic_ns * 1e-9) for pose in bench.poses]
    assert np.abs(errors).max() < 0.05
    assert autopilot.got("FOLLOW_TARGET", rebooted + 2)
    assert bench.status.startswith(f"{WORKING} [system 7 ({make.__name__}), rebooted 1 time;")


def test_rates_that_someone_else_has_lowered_are_asked_for_again():
    bench, autopilot = working()
    autopilot.rates_hz["LOCAL_POSITION_NED"] = 4
    bench.run(7)
    assert autopilot.rates_hz["LOCAL_POSITION_NED"] == 50


@pytest.mark.parametrize("odometry_hz", [2, 30])
def test_odometry_beside_the_other_messages_keeps_poses_flowing_and_reports_jumps(odometry_hz):
    bench, autopilot = working()
    autopilot.rates_hz["ODOMETRY"] = odometry_hz
    assert len(bench.poses_since(bench.run(2))) > 55
    autopilot.reset_counter += 1
    bench.run(2)
    assert max(np.diff(autopilot.times_of("FOLLOW_TARGET"))) >= 1


def test_a_silent_autopilot_is_named_and_taken_up_again():
    bench, autopilot = working()
    bench.autopilots.clear()
    bench.run(4)
    assert "system 7 (PX4) has fallen silent" in bench.status
    bench.autopilots.append(autopilot)
    bench.run(2)
    assert bench.status.startswith(WORKING)


@pytest.mark.parametrize(("target", "ahead"), [(None, 8), (5, 15)])
def test_it_keeps_to_one_target_and_stops_when_that_is_lost(target, ahead):
    bench = Bench(autopilot := PX4(), send=FOLLOW, system=7, target=target)
    everyone = bench.aircraft = {3: (8, 3, 3), 4: (11, 0, 3), 5: (15, 0, 3)}
    bench.run(3)
    bench.aircraft = {4: everyone[4]}
    assert not autopilot.got("FOLLOW_TARGET", bench.run(2) + 0.001)
    assert f"track {target or 3} is lost" in bench.status
    bench.aircraft |= everyone  # the primary is now 4
    assert autopilot.got("FOLLOW_TARGET", bench.run(1))
    assert {round(ahead_m(message)) for message in autopilot.followed} == {ahead}


@pytest.mark.parametrize("target", [None, 3])
def test_the_same_id_from_a_restarted_service_is_another_aircraft(target):
    bench, autopilot = working(target=target)
    bench.changes = {"run_id": "another"}
    assert not autopilot.got("FOLLOW_TARGET", bench.run(2) + 0.001)
    assert "the service has restarted" in bench.status


@pytest.mark.parametrize(
    ("changes", "why", "obstacles"),
    [
        ({"warnings": ("pose_mismatch",)}, "pose_mismatch", True),
        ({"warnings": ("mount_mismatch",)}, "mount_mismatch", False),
        ({"status": "no_data"}, "no data", False),
        ({"_held_ns": -(10**12)}, "no fresh state", False),
    ],
)
def test_nothing_is_sent_from_state_that_is_in_doubt(changes, why, obstacles):
    bench, autopilot = working(send=EVERYTHING)
    bench.changes = changes
    since = bench.run(2) + 0.001
    assert not autopilot.got("FOLLOW_TARGET", since) + autopilot.got("ADSB_VEHICLE", since)
    assert bool(autopilot.got("OBSTACLE_DISTANCE", since)) == obstacles
    assert why in bench.status


def test_with_no_global_position_the_pose_goes_on_and_no_target_does():
    (autopilot := PX4()).has_origin = False
    (bench := Bench(autopilot, send=["adsb"], system=7)).run(3)
    assert (bool(bench.poses), autopilot.got("ADSB_VEHICLE")) == (True, [])
    assert "no global position" in bench.status


def test_traffic_is_the_nearest_few_at_2_hz_from_a_small_pool_of_steady_addresses():
    bench, autopilot = working(send=["adsb"])
    since = bench.now + 0.001
    for second in range(20):  # one stays, and a crowd comes and goes
        bench.aircraft = {100 * second + id: (id, 0, 3) for id in range(25, 9, -1)} | {3: (8, 3, 3)}
        bench.run(1)
    sent = autopilot.got("ADSB_VEHICLE", since)
    assert len(sent) == 20 * 2 * 3
    assert {round(ahead_m(message)) for message in sent} == {8, 10, 11}
    assert len({message.ICAO_address for message in sent}) == 4
    assert len({message.ICAO_address for message in sent if message.callsign == "LVX00003"}) == 1
    assert all(len({each.ICAO_address for each in sent[at : at + 3]}) == 3 for at in range(0, 120, 3))


@pytest.mark.parametrize(("make", "width_deg"), [(PX4, 5), (ArduPilot, 45)])
def test_a_pole_before_a_round_wall_is_kept_at_every_bearing(make, width_deg):
    bench, autopilot = working(make, ["obstacles"], poses=False)
    bench.aircraft, clockwise = {}, np.radians(np.arange(0, 360, 5))
    wall = np.float32([np.cos(clockwise), -np.sin(clockwise), 0 * clockwise]) * 9
    for sector in range(72):
        bench.cloud = np.tile(np.column_stack([wall, wall[:, sector] / 3]), 9)
        bench.run(0.2)
        pole_at = round(sector * 5 / width_deg) * width_deg % 360
        assert autopilot.obstacles() == dict.fromkeys(range(0, 360, width_deg), 900) | {pole_at: 300}


@pytest.mark.parametrize(
    "code", sorted({*HIDING, "of_a_newer_version"} - {"mount_mismatch", "sensor_blocked"})
)
@pytest.mark.parametrize(("make", "is_sent"), [(PX4, True), (ArduPilot, False)])
def test_with_poor_sight_nothing_is_clear_and_ardupilot_is_left_to_time_out(make, is_sent, code):
    bench, autopilot = working(make, ["obstacles"], poses=False)
    bench.changes = {"warnings": (code,)}
    sent = autopilot.got("OBSTACLE_DISTANCE", bench.run(1) + 0.001)
    assert {distance for message in sent for distance in message.distances} == ({65535} if is_sent else set())
    assert code in bench.status


def test_without_the_services_attitude_the_autopilots_levels_the_sectors():
    bench, autopilot = working(ArduPilot, ["obstacles"], poses=False)
    bench.changes = {"attitude": None}
    assert autopilot.got("OBSTACLE_DISTANCE", bench.run(1) + 0.5)
    del autopilot.rates_hz["ATTITUDE_QUATERNION"]
    assert not autopilot.got("OBSTACLE_DISTANCE", bench.run(0.9) + 0.4)
    assert "which way is down" in bench.status


def rolled(degrees):
    return Rotation.from_euler("x", degrees, degrees=True)


@pytest.mark.parametrize(
    ("autopilot_deg", "service_deg", "warned"),
    [(25, None, False), (25, 21, False), (25, 0, True), (0, 25, True), (None, 22, False), (None, 28, False)],
)
def test_a_drone_near_our_level_is_in_no_clear_sector_whichever_attitude_is_off(
    autopilot_deg, service_deg, warned
):
    """The truth is a roll of 25°. The autopilot's attitude is off for our purpose when the mount is."""
    bench, autopilot = working(PX4, ["obstacles"], poses=False)
    autopilot.roll_deg = lambda now: autopilot_deg
    if autopilot_deg is None:
        autopilot._attitude, autopilot.roll_deg = lambda at: (0, 0, 0, 0), lambda now: 0
    bench.changes = {"attitude": None if service_deg is None else tuple(rolled(service_deg).as_quat())}
    places = {1: (0, 18, 1.4), 2: (0, -18, -1.4), 3: (10, 0, 4)}
    bench.aircraft = {id: tuple(rolled(25).inv().apply(place)) for id, place in places.items()}
    bench.run(2)
    assert autopilot.obstacles() == pytest.approx({90: 1775, 270: 1775}, abs=30)
    assert ("differ by 25°" in bench.status) == warned


def test_the_autopilots_attitude_is_taken_at_the_frames_time():
    bench, autopilot = working(PX4, ["obstacles"], poses=False)
    bench.changes, bench.latency_s, bench.aircraft = {"attitude": None}, 0.12, {}
    autopilot.roll_deg = lambda now: 30 * np.sin(5 * now)
    bench.run(1)
    for _ in range(15):
        wall = rolled(autopilot.roll_deg(bench.now + 0.1 - 0.12)).inv().apply([0, 15, 0])
        bench.cloud = np.tile(np.float32(wall)[:, None], 9)
        bench.run(0.1)
        assert autopilot.obstacles() == pytest.approx({270: 1500}, abs=15)


def test_noise_costs_no_sound_message():
    autopilot, rng, parser = PX4(), random.Random(1), Parser()
    sound = [data for step in range(1000) for data in autopilot.step(step / 100)]
    noise = (b"\xfd", b"\xfd\xff\x00", b"\xfe\x09", sound[0][:-3], *(rng.randbytes(40) for _ in range(20)))
    stream = b"".join(rng.choice(noise) + data for data in sound) + bytes(300)
    read = [message for at in range(0, len(stream), 7) for message in parser.feed(stream[at : at + 7])]
    assert [bytes(message.get_msgbuf()) for message in read] == sound


def test_a_flickering_state_slows_the_log_and_the_last_line_is_still_true(caplog):
    caplog.set_level(logging.INFO, "livoxd")
    caplog.handler.addFilter(limit := RateLimit())
    log = StatusLog()
    for step in range(6400):
        if log.due(now_ns := step * 10**7):
            log.report(Status(False, f"trouble {step}" if step < 6000 else "the end"), now_ns)
    caplog.handler.removeFilter(limit)
    assert (caplog.messages[-1], len(caplog.messages) < 45) == ("the end", True)


MAVSDK = """
import json, sys, time
from mavsdk import Configuration, Mavsdk
from mavsdk.plugins.mavlink_direct import MavlinkDirect

frames, decoded = list(map(bytes.fromhex, sys.argv[1:])), {}
sdk = Mavsdk(Configuration.create_manual(7, 1, False))  # as the autopilot
sdk.add_any_connection("raw://")
plugins, deadline = [], time.monotonic() + 30
while len(decoded) < 6 and time.monotonic() < deadline:
    for frame in frames:
        sdk.pass_received_raw_bytes(frame)
    for system in sdk.get_systems()[len(plugins):]:
        plugins.append(MavlinkDirect(system))
        plugins[-1].subscribe_message("", lambda got, _: decoded.update({got.message_name: got.fields_json}))
    time.sleep(0.05)
print("\\n" + json.dumps({name: json.loads(fields) for name, fields in decoded.items()}), flush=True)
"""


def test_another_codec_reads_what_we_send():
    pytest.importorskip("mavsdk")
    bench = Bench(PX4(), send=EVERYTHING, system=7)
    bench.cloud = np.tile(np.float32([[0], [-4], [0]]), 9)  # something 4 m to the right
    bench.run(3)
    latest = {data[7:10]: data.hex() for data in bench.sent}  # by message id
    printed = subprocess.check_output([sys.executable, "-c", MAVSDK, *latest.values()], text=True, timeout=60)
    read = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
    obstacles, target, traffic = read["OBSTACLE_DISTANCE"], read["FOLLOW_TARGET"], read["ADSB_VEHICLE"]
    assert obstacles["distances"] == [2001] * 22 + [400] + [2001] * 49
    layout = "frame", "increment", "increment_f", "angle_offset", "max_distance"
    assert [obstacles[field] for field in layout] == [12, 5, 5.0, -20, 2000]
    assert (target["est_capabilities"], target["alt"], target["vel"]) == (3, 523, [2, 0, 0])
    assert target["lon"] == traffic["lon"] == pytest.approx(100000000 + 8 / EAST_M_PER_E7, abs=2)
    fields = "ICAO_address", "altitude", "heading", "hor_velocity", "emitter_type", "callsign"
    assert [traffic[field] for field in fields] == [0xF00001, 523_000, 0, 200, 14, "LVX00003"]
    assert (read["COMMAND_LONG"]["command"], read["HEARTBEAT"]["type"]) == (511, 18)
