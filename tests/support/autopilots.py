"""Stand-ins for PX4 and ArduPilot, with the habits that their source shows. They do no I/O.

Each faces east, and flies north at 2 m/s from 100 m south-west of an origin at 60° N, 10° E and 500 m.
"""

import math
import os
import select
import threading
import time
from collections import defaultdict
from itertools import groupby

from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

NORTH_M_PER_E7, EAST_M_PER_E7 = 111412e-7, 55800e-7  # WGS 84, at that latitude
LAG_S = 0.05  # its estimates come late


def bearings(obstacles):
    """The entries of OBSTACLE_DISTANCE in their order, each after its degrees clockwise from the nose."""
    first, step = obstacles.angle_offset, obstacles.increment_f
    return [((first + step * index) % 360, cm) for index, cm in enumerate(obstacles.distances)]


def from_the_nose(obstacles):
    return [cm for _, cm in sorted(bearings(obstacles))]


class Autopilot:
    FIRMWARE, DEFAULT_HZ = None, None

    def __init__(self, system=7, uptime_s=3600, east=-100, baud=None):
        self.system, self.east, self.baud = system, east, baud
        self.has_position = self.has_origin = self.acknowledges = True
        self.heard, self.followed, self.rates_hz = [], [], dict(self.DEFAULT_HZ)
        self.failsafe_armed, self.reset_counter = False, 0
        self.error_north = self.error_down = self.error_yaw_deg = 0  # of its estimate, which a reset changes
        self.roll_deg = lambda now: 0  # to the right
        self._codec, self._out = mavlink.MAVLink(self, system, 1), []
        self._codec.robust_parsing = True
        self._uptime_s, self._booted, self._began, self._due = uptime_s, None, None, defaultdict(float)

    def write(self, data):
        self._out.append(bytes(data))

    def reboot(self):
        self.rates_hz, self._uptime_s, self._booted = dict(self.DEFAULT_HZ), 2, None

    def north(self, now):
        return 2 * (now - self._began) - 100

    def since_boot(self, now):
        self._booted = now - self._uptime_s if self._booted is None else self._booted
        self._began = now if self._began is None else self._began
        return now - self._booted

    def got(self, kind, since=0):
        return [message for at, message in self.heard if message.get_type() == kind and at >= since]

    def times_of(self, kind):
        return [at for at, message in self.heard if message.get_type() == kind]

    def load(self):
        """The bytes a second that its streams would take."""
        sizes = {kind.msgname: kind.unpacker.size + 12 for kind in mavlink.mavlink_map.values()}
        return sum(sizes[name] * hz for name, hz in self.rates_hz.items())

    def step(self, now, data=b""):
        """Takes what came, and gives the messages that it sends."""
        boot_s = self.since_boot(now)
        for message in self._codec.parse_buffer(data) or ():
            self.heard.append((now, message))
            self._handle(message, boot_s)
        for name, hz in self.rates_hz.items():
            if now >= self._due[name]:
                step = 1 / (hz if name == "HEARTBEAT" else hz * self._throttle())
                self._due[name] = max(self._due[name] + step, now + step / 2)
                self._send(name, now - LAG_S, round((boot_s - LAG_S) * 1e3))
        out, self._out = self._out, []
        return out

    def _handle(self, message, boot_s):
        match message.get_type():
            case "HEARTBEAT":
                self.failsafe_armed |= message.get_srcSystem() == 255
            case "TIMESYNC" if not message.tc1:
                self._codec.timesync_send(round(boot_s * 1e9), message.ts1)
            case "COMMAND_LONG" if message.target_system in (0, self.system) and message.command == 511:
                name, hz = mavlink.mavlink_map[int(message.param1)].msgname, 1e6 / message.param2
                if (result := self._judge(name, hz)) == mavlink.MAV_RESULT_ACCEPTED:
                    self.rates_hz[name], self._due[name] = hz, 0
                if self.acknowledges:
                    sender = message.get_srcSystem(), message.get_srcComponent()
                    self._codec.command_ack_send(511, result, 0, 0, *sender)
            case "FOLLOW_TARGET" if self._follows(message):
                self.followed.append(message)

    def _attitude(self, at):
        angles = 90 + self.error_yaw_deg, 0, self.roll_deg(at)
        return Rotation.from_euler("ZYX", angles, degrees=True).as_quat(scalar_first=True)

    def _send(self, name, at, ms):
        send, north, down = self._codec, self.north(at) + self.error_north, self.error_down - 20
        match name:
            case "HEARTBEAT":
                send.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, self.FIRMWARE, 0, 0, 4)
            case "ATTITUDE_QUATERNION":
                roll_rate = math.radians(self.roll_deg(at + 0.001) - self.roll_deg(at)) / 0.001
                send.attitude_quaternion_send(ms, *self._attitude(at), roll_rate, 0, 0)
            case "LOCAL_POSITION_NED" if self._gives_position():
                send.local_position_ned_send(ms, north, self.east, down, 2, 0, 0)
            case "ODOMETRY":
                motion = north, self.east, down, self._attitude(at), 0, -2, 0, 0, 0, 0
                send.odometry_send(ms * 1000, 1, 12, *motion, [0] * 21, [0] * 21, self.reset_counter)
            case "ESTIMATOR_STATUS":
                # With no source, PX4 fuses a made-up constant position, and says so with 128.
                send.estimator_status_send(ms * 1000, 0b101111 if self.has_position else 0b10101111, *[0] * 8)
            case "GLOBAL_POSITION_INT" if self.has_origin:
                latitude = 600000000 + round(north / NORTH_M_PER_E7)
                send.global_position_int_send(
                    ms, latitude, 100000000, round(1e3 * (500 - down)), 0, 0, 0, 0, 0
                )

    def _throttle(self):
        return 1

    def _judge(self, name, hz):
        return mavlink.MAV_RESULT_ACCEPTED

    def _follows(self, message):
        return True

    def _gives_position(self):
        return True


class PX4(Autopilot):
    FIRMWARE = mavlink.MAV_AUTOPILOT_PX4
    DEFAULT_HZ = (
        ("HEARTBEAT", 1),
        ("ATTITUDE_QUATERNION", 10),
        ("LOCAL_POSITION_NED", 1),
        ("GLOBAL_POSITION_INT", 5),
        ("ESTIMATOR_STATUS", 1),
    )

    def obstacles(self):
        """Centimetres by bearing. CollisionPrevention.cpp bins by 5°, and honours the offset."""
        message = self.got("OBSTACLE_DISTANCE")[-1]
        return {bearing: cm for bearing, cm in bearings(message) if cm < message.max_distance}

    def _throttle(self):
        """It slows every stream alike, to fill half of the line at most."""
        return min(1, self.baud / 20 / self.load()) if self.baud else 1


class ArduPilot(Autopilot):
    FIRMWARE, DEFAULT_HZ = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, (("HEARTBEAT", 1),)
    loop_hz = 50  # Plane and Rover
    FOLL_SYSID, MAV3_OPTIONS = 200, 0
    # Its simulator gave 831 with GPS, then 37 and later 167 without. The positions went on regardless.
    ekf_flags = 831
    ekf_variances = 0.1, 0.1, 0.1, 0.1  # of the velocity, the position, the height and the compass
    linked = ()  # the vehicles on its other ports

    def step(self, now, data=b""):
        """MAVLink_routing.cpp passes what has no addressee between all ports, unless one is private."""
        forwards = not self.MAV3_OPTIONS & 2
        out = super().step(now, data)
        broadcast = b"".join(
            message.get_msgbuf()
            for at, message in self.heard[-20:]
            if forwards and at == now and not getattr(message, "target_system", 0)
        )
        for teammate in self.linked:
            out += teammate.step(now, broadcast) * forwards
        return out

    def _send(self, name, at, ms):
        if name != "EKF_STATUS_REPORT":
            super()._send(name, at, ms)
        elif self.ekf_flags is not None:  # with no EKF, it accepts the request and sends nothing
            self._codec.ekf_status_report_send(self.ekf_flags, *self.ekf_variances, 0)

    def obstacles(self):
        """Centimetres by the middle of a 45° face. In AP_Proximity_MAV.cpp, each run of entries in one face
        overwrites that face."""
        message = self.got("OBSTACLE_DISTANCE")[-1]
        found = [
            (at, cm) for at, cm in bearings(message) if message.min_distance <= cm <= message.max_distance
        ]
        runs = groupby(found, lambda entry: (entry[0] + 22.5) % 360 // 45 * 45)
        return {face: min(cm for _, cm in run) for face, run in runs}

    def _judge(self, name, hz):
        denied = hz > 0.8 * self.loop_hz or name in ("ODOMETRY", "ESTIMATOR_STATUS")
        return mavlink.MAV_RESULT_DENIED if denied else mavlink.MAV_RESULT_ACCEPTED

    def _follows(self, message):
        return self.system != message.get_srcSystem() == self.FOLL_SYSID

    def _gives_position(self):
        return self.has_position


class Running(threading.Thread):
    """Runs an autopilot in real time, on a UDP socket or on the descriptor of a terminal or a TCP socket."""

    def __init__(self, autopilot, port, peer=None):
        super().__init__(daemon=True)
        self.autopilot, self.port, self.peer, self.done = autopilot, port, peer, False
        self.spoil = lambda data: data

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.done = True
        self.join()

    def run(self):
        while not self.done:
            try:
                for data in self.autopilot.step(time.monotonic(), self._read()):
                    self._write(self.spoil(data))
            except OSError:  # nobody is at the other end
                time.sleep(0.02)

    def _read(self):
        if not select.select([self.port], [], [], 0.01)[0]:
            return b""
        if isinstance(self.port, int):
            return os.read(self.port, 4096)
        data, self.peer = self.port.recvfrom(4096)
        return data

    def _write(self, data):
        if isinstance(self.port, int):
            os.write(self.port, data)
        elif self.peer:
            self.port.sendto(data, self.peer)
