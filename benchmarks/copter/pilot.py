"""A ground station for a simulated Copter. It also tells the emulator where the Copter truly is."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from livoxd.client import PosePublisher
from livoxd.flight.mavlink.frames import our_orientation
from livoxd.flight.mavlink.wire import id_of

HOME = 47.0, 8.0, 400.0  # the scene's origin: latitude, longitude, altitude
NORTH_M_A_DEGREE = 111_318.845  # as ArduPilot reckons
SENSOR_HEIGHT_M = 0.2  # over the landing gear
MODES = {"alt_hold": 2, "guided": 4, "loiter": 5, "follow": 23}
RATES_HZ = {"SIM_STATE": 50, "GLOBAL_POSITION_INT": 10, "EKF_STATUS_REPORT": 20, "SYS_STATUS": 10}
CENTRED = 1500  # a stick, in µs
ONLY_POSITION, ONLY_VELOCITY = 0b100111111000, 0b100111000111  # what a setpoint ignores; it keeps the yaw


def in_scene(latitude_e7: int, longitude_e7: int, altitude_m: float) -> np.ndarray:
    east_m = (longitude_e7 * 1e-7 - HOME[1]) * NORTH_M_A_DEGREE * math.cos(math.radians(HOME[0]))
    return np.array([east_m, (latitude_e7 * 1e-7 - HOME[0]) * NORTH_M_A_DEGREE, altitude_m - HOME[2]])


class Pilot:
    def __init__(self, url: str, system: int, truth_endpoint: str | None) -> None:
        self._link = mavutil.mavlink_connection(url, dialect="ardupilotmega", retries=30)
        self._system, self._stop = system, threading.Event()
        self._link.handle_eof = self._stop.set  # pymavlink would print of it for ever
        self._truth = PosePublisher(truth_endpoint) if truth_endpoint else None
        self.heard: dict[str, list[tuple[float, Any]]] = defaultdict(list)  # by type, with the time
        self.path: list[tuple[float, np.ndarray]] = []  # the truth, in the scene's world
        self.forward = 0.0  # the stick, from -1 to 1
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._link.close()
        if self._truth:
            self._truth.close()

    def since(self, kind: str, start_s: float) -> list[tuple[float, Any]]:
        return [(heard_s, message) for heard_s, message in self.heard[kind] if heard_s >= start_s]

    def places(self, start_s: float) -> np.ndarray:
        return np.array([place for time_s, place in self.path if time_s >= start_s])

    def set(self, name: str, value: float) -> None:
        self._link.mav.param_set_send(self._system, 1, name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32)

    def ask_for(self, message: str, rate_hz: float) -> None:
        self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, id_of(message), 1e6 / rate_hz)

    def mode(self, name: str) -> None:
        self._insist(
            f"enter {name}",
            lambda: self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, MODES[name]),
            lambda: self._latest("HEARTBEAT").custom_mode == MODES[name],
        )

    def take_off(self, height_m: float) -> None:
        self._insist("start", self._ask_for_rates, lambda: bool(self.path))
        self.mode("guided")
        self._insist(
            "arm",
            lambda: self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1),
            lambda: self._latest("HEARTBEAT").base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED,
        )
        self._command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m)
        self._insist("climb", lambda: None, lambda: self.path[-1][1][2] > height_m - 0.1)

    def go_to(self, east_m: float, north_m: float, up_m: float) -> None:
        self.mode("guided")
        self._insist(
            "arrive",
            lambda: self._setpoint(ONLY_POSITION, north_m, east_m, -up_m, 0, 0, 0),
            lambda: math.dist(self.path[-1][1][:2], (east_m, north_m)) < 0.15,
        )
        time.sleep(1)

    def fly_north(self, speed_m_s: float, seconds: float) -> None:
        self.mode("guided")
        for _ in range(round(seconds * 10)):
            self._setpoint(ONLY_VELOCITY, 0, 0, 0, speed_m_s, 0, 0)
            time.sleep(0.1)

    def _setpoint(self, ignored: int, *position_and_velocity: float) -> None:
        self._link.mav.set_position_target_local_ned_send(
            0, self._system, 1, mavlink.MAV_FRAME_LOCAL_NED, ignored, *position_and_velocity, *[0] * 5
        )

    def _latest(self, kind: str) -> Any:
        return next(each for _, each in reversed(self.heard[kind]) if each.get_srcSystem() == self._system)

    def _command(self, command: int, *parameters: float) -> None:
        self._link.mav.command_long_send(self._system, 1, command, 0, *(*parameters, *[0] * 7)[:7])

    def _ask_for_rates(self) -> None:
        for name, rate_hz in RATES_HZ.items():
            self.ask_for(name, rate_hz)

    def _insist(self, goal: str, ask: Callable[[], None], done: Callable[[], bool]) -> None:
        for _ in range(180):
            ask()
            time.sleep(0.5)
            if self._stop.is_set():
                raise SystemExit("Copter has ended; its log says why")
            if self.heard["HEARTBEAT"] and done():
                return
        said = [each.text for _, each in self.heard["STATUSTEXT"]]
        raise SystemExit(f"Copter did not {goal}; it said {said[-5:]}")

    def _listen(self) -> None:
        sticks_s = 0.0
        while not self._stop.is_set():
            if message := self._link.recv_match(blocking=True, timeout=0.05):
                self.heard[message.get_type()].append((time.monotonic(), message))
                if message.get_type() == "SIM_STATE" and message.get_srcSystem() == self._system:
                    self._on_truth(message)
            if time.monotonic() > sticks_s + 0.1:
                sticks_s = time.monotonic()
                self._send_sticks()

    def _on_truth(self, state: Any) -> None:
        place = in_scene(state.lat_int, state.lon_int, state.alt + SENSOR_HEIGHT_M)
        self.path.append((time.monotonic(), place))
        if self._truth:
            self._truth.publish(tuple(place), our_orientation((state.q1, state.q2, state.q3, state.q4)))

    def _send_sticks(self) -> None:
        flying = bool(self.path) and self.path[-1][1][2] > 1
        pitch, throttle = round(CENTRED - 500 * self.forward), CENTRED if flying else 1000
        self._link.mav.rc_channels_override_send(self._system, 1, CENTRED, pitch, throttle, CENTRED, *[0] * 4)
