"""Each flight prints what it measured. The scene's x is east, and Copter faces north."""

import math
import time

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from benchmarks.copter.pilot import in_scene
from benchmarks.copter.rig import POSES, TRUTH, Drone, Hangar, copter, drone

HEIGHT_M, MARGIN_M = 4.0, 3.0
AVOIDING = {"PRX1_TYPE": 2, "AVOID_ENABLE": 2, "AVOID_MARGIN": MARGIN_M, "PRX_FILT": 2, "LOIT_SPEED": 300}
FOLLOWING = {"FOLL_ENABLE": 1, "FOLL_SYSID": 200, "FOLL_OFS_TYPE": 0, "FOLL_OFS_X": -6, "FOLL_OFS_Z": 2}
FOLLOWING |= {"FOLL_ACCEL_D": 0}  # or this firmware lets the height drift by metres
TRAFFIC = {"ADSB_TYPE": 1, "AVD_ENABLE": 1, "AVD_F_ACTION": 1}
FORWARDING = {"MAV3_OPTIONS": 0}
POSITION_KNOWN = mavlink.EKF_POS_HORIZ_REL | mavlink.EKF_POS_HORIZ_ABS

POLE, WALL_Y_M, HOVERING = (0, 15), 20, (-20, 12, HEIGHT_M + 0.7)
YARD = f"""
seconds = 600
observer = {{ height = 0.2, roam = 0, heading_deg = 90 }}
things = [
    {{ kind = "pole", at = {list(POLE)}, size = [1, 1, 9] }},
    {{ kind = "building", at = [2, {WALL_Y_M + 4}], size = [24, 8, 10] }},
    {{ kind = "building", at = [24, -10], size = [10, 14, 12] }},
    {{ kind = "tree", at = [-12, -14], size = [6, 6, 11] }},
    {{ kind = "tree", at = [6, -20], size = [5, 5, 9] }},
]
"""
LEADER = (-4, 7, HEIGHT_M + 2)


def _target(*waypoints: tuple[float, float, float], hover_s: float = 0) -> str:
    route = f"waypoints = {[list(each) for each in waypoints]}"
    return (
        f"[[targets]]\n{route}\nspeed = 3\nacceleration = 1.5\nhover_share = 0\nfirst_hover_s = {hover_s}\n"
    )


def _push_forward(flown: Drone, seconds: float = 10) -> None:
    flown.pilot.mode("loiter")
    flown.pilot.forward = 1
    time.sleep(seconds)
    flown.pilot.forward = 0


def obstacles(hangar: Hangar, follow: str = TRUTH) -> None:
    """Full stick at a pole on either side of the nose, with a wall behind it; then at a drone, and a wall."""
    with drone(hangar, YARD + _target(HOVERING), ["obstacles"], AVOIDING, follow) as flown:
        pilot = flown.pilot
        pilot.take_off(HEIGHT_M)
        airborne_s = time.monotonic()
        for name, east_m, north_m in [
            ("a pole 0.4 m left of the nose", POLE[0] + 0.4, POLE[1]),
            ("a pole 0.4 m right of the nose", POLE[0] - 0.4, POLE[1]),
            ("a hovering drone", *HOVERING[:2]),
        ]:
            pilot.go_to(east_m, 0, HEIGHT_M)
            start_s = time.monotonic()
            _push_forward(flown)
            print(f"Loiter, {name}: nearest {north_m - pilot.places(start_s)[:, 1].max():.2f} m")
            pilot.go_to(east_m, 0, HEIGHT_M)
        pilot.go_to(8, 0, HEIGHT_M)
        start_s = time.monotonic()
        pilot.fly_north(3, 12)
        print(f"Guided by velocity, a wall: nearest {WALL_Y_M - pilot.places(start_s)[:, 1].max():.2f} m")
        print(flown.health(airborne_s))

        flown.bridge.kill()
        start_s = time.monotonic()
        _push_forward(flown, 5)
        said = [each.text for _, each in pilot.since("STATUSTEXT", start_s)]
        beyond_m = pilot.places(start_s)[:, 1].max() - WALL_Y_M
        print(f"with the bridge stopped: {beyond_m:.1f} m into the wall; Copter said {said}")


def obstacles_by_its_own_poses(hangar: Hangar) -> None:
    """As docs/rehearsal.md has it: the emulator follows the bridge's poses."""
    obstacles(hangar, POSES)


def _sent_targets(flown: Drone, start_s: float) -> list[tuple[float, np.ndarray]]:
    """They reach the ground station only while Copter forwards them."""
    sent = flown.pilot.since("FOLLOW_TARGET", start_s)
    return [(time_s, in_scene(each.lat, each.lon, each.alt)) for time_s, each in sent]


def _wait_for_a_track(flown: Drone) -> None:
    deadline_s = time.monotonic() + 20
    while not flown.states[-1]["tracks"]:
        if time.monotonic() > deadline_s:
            raise SystemExit("the service found no drone")
        time.sleep(0.1)


def follow(hangar: Hangar) -> None:
    """6 m south of a leader and 2 m below it. The leader hovers, and then flies west at 3 m/s."""
    scene = YARD + _target(LEADER, (-400, *LEADER[1:]), hover_s=75)
    with drone(hangar, scene, ["follow-target", "adsb"], FOLLOWING | TRAFFIC) as flown:
        pilot = flown.pilot
        pilot.take_off(HEIGHT_M)
        airborne_s = time.monotonic()
        _wait_for_a_track(flown)
        pilot.mode("follow")
        time.sleep(8)
        start_s = time.monotonic()
        time.sleep(4)
        slot = np.add(LEADER, (0, -6, -2))
        errors = pilot.places(start_s) - slot
        print(
            f"at rest: {_rms(errors[:, :2]):.2f} m RMS from the slot, and {_rms(errors[:, 2:]):.2f} in height"
        )

        while pilot.path[-1][1][0] > -30 and time.monotonic() < start_s + 90:
            time.sleep(0.1)
        start_s = time.monotonic()
        time.sleep(10)
        states = [state for state in flown.states_since(start_s) if state["tracks"]]
        behind = np.array([_level_offset(state) for state in states]) - (0, 6)
        across = pilot.places(start_s)[:, 1:2] - slot[1]
        print(f"at 3 m/s: {_rms(behind):.2f} m RMS by the track, in {len(states)} messages;", end=" ")
        print(f"truly {_rms(across):.2f} m across the path")
        threats = {(each.id, each.threat_level) for _, each in pilot.since("COLLISION", airborne_s)}
        print(f"COLLISION: {sorted((hex(address), level) for address, level in threats)}")
        print(flown.health(airborne_s))


def _level_offset(state: dict) -> tuple[float, float]:
    return Rotation.from_quat(state["attitude"]).apply(state["tracks"][0]["position"])[:2]


def _rms(errors: np.ndarray) -> float:
    return math.sqrt(np.square(errors).sum(axis=1).mean())


def failed_estimator(hangar: Hangar) -> None:
    """The GPS is switched off in a hover."""
    with drone(hangar, YARD + _target(LEADER), ["follow-target"], FORWARDING | {"FS_EKF_ACTION": 2}) as flown:
        pilot = flown.pilot
        pilot.take_off(HEIGHT_M)
        _wait_for_a_track(flown)
        time.sleep(3)
        start_s = time.monotonic()
        pilot.set("SIM_GPS1_ENABLE", 0)
        time.sleep(25)
        reports = pilot.since("EKF_STATUS_REPORT", start_s)
        failed_s = next(time_s for time_s, report in reports if not report.flags & POSITION_KNOWN)
        posed_s = max(state["monotonic_ns"] * 1e-9 for state in flown.states if state["ego"] == "pose")
        sent = _sent_targets(flown, start_s)
        worst_m = max(math.dist(place, LEADER) for _, place in sent)
        print(f"the estimator gave up after {failed_s - start_s:.1f} s")
        print(f"from then: the last target {sent[-1][0] - failed_s:+.2f} s", end="; ")
        print(f"the last message with a pose {posed_s - failed_s:+.2f} s")
        print(f"the worst of {len(sent)} targets was {worst_m:.2f} m off")
        print(flown.health(start_s))


def reset(hangar: Hangar) -> None:
    """The GPS jumps by 22 m, and in time the estimate does. A target is right if it is so from Copter."""
    with drone(hangar, YARD + _target(LEADER), ["follow-target"], FORWARDING | {"FS_EKF_ACTION": 0}) as flown:
        pilot = flown.pilot
        pilot.take_off(HEIGHT_M)
        _wait_for_a_track(flown)
        pilot.mode("alt_hold")  # or it would fly off to where the estimate had been
        time.sleep(3)
        start_s = time.monotonic()
        pilot.set("SIM_GPS1_GLTCH_X", 0.0002)
        time.sleep(25)
        estimates = pilot.since("GLOBAL_POSITION_INT", start_s)
        times = np.array([time_s for time_s, _ in estimates])
        true_times, true_places = (np.array(each) for each in zip(*pilot.path, strict=True))
        drifts = np.array([in_scene(each.lat, each.lon, each.alt / 1e3) for _, each in estimates])
        drifts -= true_places[true_times.searchsorted(times).clip(0, len(true_times) - 1)]
        steps = np.linalg.norm(np.diff(drifts, axis=0), axis=1)
        jump_s = times[steps.argmax() + 1]
        sent = _sent_targets(flown, start_s)
        errors = [
            math.dist(place - drifts[max(times.searchsorted(at_s) - 1, 0)], LEADER) for at_s, place in sent
        ]
        resumed_s = next((at_s - jump_s for at_s, _ in sent if at_s > jump_s), math.inf)
        print(f"the estimate jumped by {steps.max():.1f} m. The worst of {len(sent)} targets was", end=" ")
        print(f"{max(errors):.2f} m off, and they resumed after {resumed_s:.1f} s")
        print(flown.health(start_s))


def teammate(hangar: Hangar) -> None:
    """A second Copter, with no sensor, is linked to the first by its radio's port."""
    for name, parameters in {"on": FORWARDING, "off": {}}.items():
        with (
            drone(hangar, YARD, ["obstacles"], AVOIDING | parameters) as flown,
            copter(hangar, 2, AVOIDING, "--serial1=tcpclient:127.0.0.1:5762") as other,
        ):
            flown.pilot.take_off(HEIGHT_M)
            start_s = time.monotonic()
            other.ask_for("DISTANCE_SENSOR", 5)
            time.sleep(5)
            taken = [each for _, each in other.since("DISTANCE_SENSOR", start_s) if each.get_srcSystem() == 2]
            warned = "system 2 (ArduPilot) is heard too" in flown.log.read_text()
            print(
                f"forwarding {name}: the teammate reports {len(taken)} obstacles; the bridge warns: {warned}"
            )


FLIGHTS = obstacles, obstacles_by_its_own_poses, follow, failed_estimator, reset, teammate
