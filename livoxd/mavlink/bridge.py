"""The bridge's loop. All that it can ever send to the autopilot is in this file."""

import logging
import math
import os
import re
import threading
import time
from contextlib import ExitStack, redirect_stdout
from typing import Any

from livoxd.client import Client, PosePublisher, State, Track
from livoxd.errors import InputError, RunError, reason
from livoxd.mavlink.autopilot import Autopilot
from livoxd.mavlink.frames import Place, swap_world

os.environ["MAVLINK20"] = "1"  # pymavlink reads this as it loads; ODOMETRY needs version 2
from pymavlink import mavutil

log = logging.getLogger(__name__)
mavlink = mavutil.mavlink

TICK_S, GREETING_S, QUIET_S = 0.01, 0.5, 3.0
WANTED_HZ = {"ATTITUDE_QUATERNION": 50, "LOCAL_POSITION_NED": 50, "GLOBAL_POSITION_INT": 5}
FIRST_ICAO = 0xF00000  # a block that is given to no country
_POSITION_AND_VELOCITY = 0b11
# pymavlink would also run programs.
_URL = re.compile(r"(udp|udpin|udpout|tcp):[\w.-]+:\d{1,5}|/dev/[\w./:-]+(,\d+)?")


class Bridge:
    def __init__(
        self, url: str, output: str | None, pose_endpoint: str, state_endpoint: str, stack: ExitStack
    ) -> None:
        if not _URL.fullmatch(url):
            raise InputError(
                f"{url!r} should be like udpin:127.0.0.1:14540, udpout:HOST:PORT, tcp:HOST:PORT or "
                f"/dev/ttyTHS1,921600"
            )
        self._url, self._output, self._autopilot = url, output, Autopilot()
        self._poses = stack.enter_context(PosePublisher(pose_endpoint))
        self._client = stack.enter_context(Client(state_endpoint))
        try:
            with redirect_stdout(None):
                self._link = mavutil.mavlink_connection(
                    url, source_component=mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, retries=0
                )
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot open {url}: {reason(error)}; check the URL, and that nothing else uses it"
            ) from error
        stack.callback(self._link.close)
        self._link.handle_eof = self._link.handle_disconnect = self._hung_up
        self._system: tuple[int, int] | None = None
        self._sent: tuple[str, int] | None = None
        self._posed = self._greeted = self._asked = -math.inf
        self._trouble: str | None = ""

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if time.monotonic() - self._greeted > GREETING_S:
                self._greet()
            self._link.select(TICK_S)
            while not stop.is_set() and (message := self._link.recv_msg()):
                self._on_message(message)
            state = self._client.latest()
            if state and (state.run_id, state.seq) != self._sent:
                self._sent = state.run_id, state.seq
                self._pass_on(state)

    def _hung_up(self) -> None:
        raise RunError(f"{self._url} closed the connection; start the bridge again once it is back")

    def _greet(self) -> None:
        now = self._greeted = time.monotonic()
        send, unposed = self._link.mav, now - self._posed > QUIET_S
        send.heartbeat_send(
            mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE
        )
        send.timesync_send(0, self._autopilot.ask_time(time.monotonic_ns()))
        if self._system and unposed and now - self._asked > QUIET_S:
            self._asked = now
            for name, rate_hz in WANTED_HZ.items():
                number = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
                send.command_long_send(
                    *self._system, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, number, 1e6 / rate_hz, *[0] * 5
                )
        if (trouble := self._find_trouble(unposed)) != self._trouble:
            self._trouble = trouble
            log.log(logging.WARNING if trouble else logging.INFO, "%s", trouble or "the bridge is working")

    def _find_trouble(self, unposed: bool) -> str | None:
        state = self._client.latest()
        if not self._system:
            return f"no autopilot's heartbeat on {self._url} yet; check the URL and the baud rate"
        if self._autopilot.offset_ns is None:
            return "the autopilot has not answered TIMESYNC yet, so its poses cannot be timed"
        if unposed:
            return "the autopilot sends no pose; it needs a position estimate"
        if state and state.usable and "pose_mismatch" in state.warnings:
            return "the service has set our pose aside, so no target is sent; its log says why"
        if not state or not state.usable or state.ego != "pose":
            return "the service gives no fresh state with our poses; check it, and its pose.endpoint"
        return (
            "the autopilot has no global position, so no target is sent"
            if self._output and not self._autopilot.located(time.monotonic_ns())
            else None
        )

    def _on_message(self, message: Any) -> None:
        source = message.get_srcSystem(), message.get_srcComponent()
        if (
            not self._system
            and message.get_type() == "HEARTBEAT"
            and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID
        ):
            self._system, self._link.mav.srcSystem, self._greeted = source, source[0], -math.inf
        if source == self._system and (pose := self._autopilot.receive(message, time.monotonic_ns())):
            self._posed = time.monotonic()
            self._poses.publish(
                pose.position, pose.orientation, pose.monotonic_ns + time.time_ns() - time.monotonic_ns()
            )

    def _pass_on(self, state: State) -> None:
        if not self._output or not state.usable or "mount_mismatch" in state.warnings:
            return
        follows = self._output == "follow-target"
        for track in filter(None, [state.primary] if follows else state.tracks):
            track = track.at(track.time_ns + round(state.age_s * 1e9))
            if track.world and (place := self._autopilot.place_of(track.world.position, time.monotonic_ns())):
                (self._send_follow_target if follows else self._send_adsb)(
                    track, place, swap_world(track.world.velocity)
                )

    def _send_follow_target(self, track: Track, place: Place, velocity: tuple[float, ...]) -> None:
        boot_ms = (time.monotonic_ns() - (self._autopilot.offset_ns or 0)) // 10**6
        x, y, z = track.covariance[0:15:7]
        unknown, errors_m = [0, 0, 0], [math.sqrt(x + y), math.sqrt(z), 0]
        self._link.mav.follow_target_send(
            boot_ms, _POSITION_AND_VELOCITY, *place, velocity, unknown, [1, 0, 0, 0], unknown, errors_m, 0
        )

    def _send_adsb(self, track: Track, place: Place, velocity: tuple[float, ...]) -> None:
        north, east, down = (max(-30_000, min(100 * speed, 30_000)) for speed in velocity)
        valid = (
            "VALID_COORDS",
            "VALID_ALTITUDE",
            "VALID_HEADING",
            "VALID_VELOCITY",
            "VALID_CALLSIGN",
            "VERTICAL_VELOCITY_VALID",
        )
        self._link.mav.adsb_vehicle_send(
            ICAO_address=FIRST_ICAO + track.id % 0x8000,
            lat=place.latitude_e7,
            lon=place.longitude_e7,
            altitude_type=mavlink.ADSB_ALTITUDE_TYPE_GEOMETRIC,
            altitude=round(place.altitude_m * 1e3),
            heading=round(math.degrees(math.atan2(east, north)) * 100) % 36_000,
            hor_velocity=round(math.hypot(north, east)),
            ver_velocity=round(-down),
            callsign=b"LVX%05d" % (track.id % 100_000),
            emitter_type=mavlink.ADSB_EMITTER_TYPE_UAV,
            tslc=int(track.since_update_s),
            flags=sum(getattr(mavlink, f"ADSB_FLAGS_{name}") for name in valid),
            squawk=0,
        )
