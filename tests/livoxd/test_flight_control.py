import asyncio
import os
import socket
import subprocess
import sys
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

from livoxd.client import AsyncClient, Client
from livoxd.endpoints import bound
from livoxd.mavlink.frames import Place, our_orientation
from tests.live import eventually, needs, refusal


def state(seq, run_id="a", age_s=0):
    track = {
        "id": 3,
        "state": "tracking",
        "position": [1, 2, 3],
        "velocity": [2, 0, 0],
        "acceleration": [0, 4, 0],
    }
    track |= {
        "covariance": np.eye(6).ravel().tolist(),
        "age_s": 1,
        "since_update_s": 0,
        "points": 1,
        "world": None,
    }
    times = {"time_ns": time.time_ns() - age_s * 10**9, "monotonic_ns": time.monotonic_ns() - age_s * 10**9}
    return msgpack.packb(
        {
            "run_id": run_id,
            "seq": seq,
            "status": "ok",
            "warnings": [],
            "ego": "imu",
            "primary": 3,
            "tracks": [track],
        }
        | times
    )


def test_the_client_gives_the_newest_state_and_says_when_it_is_stale_or_new(rig):
    with bound(endpoint := rig.endpoint + "x", zmq.XPUB) as service, Client(endpoint, max_age_s=20) as client:
        assert client.latest() is None
        service.recv()
        for seq in range(5):
            service.send(state(seq))
        time.sleep(1)
        newest = client.latest()
        assert (newest.seq, newest.usable, newest.restarted) == (4, True, False)
        later = newest.primary.at(newest.time_ns + 5 * 10**8)
        assert (later.position, later.velocity) == ((2, 2.5, 3), (2, 2, 0))
        assert np.allclose(np.reshape(later.covariance, (6, 6)), np.kron([[1.25, 0.5], [0.5, 1]], np.eye(3)))
        service.send(state(0, "b", age_s=30))
        assert [(each.restarted, each.stale) for each in (client.latest(30), client.latest())] == [
            (True, True),
            (False, True),
        ]


def test_the_asyncio_client_against_the_service(rig):
    async def read():
        async with AsyncClient(rig.endpoint) as client:
            return await client.latest(30), await client.latest(30)

    rig.serve()
    first, second = asyncio.run(read())
    assert (second.seq > first.seq, second.status, second.usable) == (True, "no_data", False)


def test_the_client_imports_nothing_heavy():
    script = "import sys, livoxd.client; print({'numpy', 'scipy', 'tracker', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@needs("g++")
@pytest.mark.skipif(not os.path.exists("/usr/include/zmq.hpp"), reason="cppzmq is not installed")  # noqa: PTH110
def test_the_cpp_subscriber(rig, sky):
    subprocess.run(
        [
            "g++",
            "-std=c++17",
            "-DMSGPACK_NO_BOOST",
            "-Wall",
            "examples/subscriber.cpp",
            "-lzmq",
            "-o",
            rig.folder / "sub",
        ],
        check=True,
    )
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    lines = subprocess.check_output(
        [rig.folder / "sub", rig.endpoint, "30"], text=True, timeout=60
    ).splitlines()
    assert float(next(line for line in lines if " at " in line).split()[4]) == pytest.approx(6, abs=0.7)


def test_orientations_and_distances():
    theirs = Rotation.random(rng=1)
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ theirs.as_matrix() @ np.diag([1, -1, -1])
    assert np.allclose(
        Rotation.from_quat(our_orientation(theirs.as_quat(scalar_first=True))).as_matrix(), expected
    )
    # At 60° north, a degree is 111,412 m of latitude and 55,800 m of longitude.
    assert Place(600000000, 1799999000, 5).moved(111.412, 55.8, 2) == (600010000, -1799991000, 3)


class Autopilot(threading.Thread):
    """Faces east, booted an hour ago, and flies north at 2 m/s from 100 m south-west of its origin."""

    def __init__(self, host, odometry):
        super().__init__(daemon=True)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((host, 14540))
        self.socket.settimeout(0.02)
        self.link, self.peer, self.odometry = mavlink.MAVLink(self, 7, 1), None, odometry
        self.booted, self.heard, self.done = time.monotonic() - 3600, [], False

    def write(self, data):
        self.socket.sendto(data, self.peer)

    def north(self, seconds):
        return 2 * (seconds - 3600) - 100

    def run(self):
        while not self.done:
            try:
                data, self.peer = self.socket.recvfrom(2000)
            except TimeoutError:
                data = b""
            now = time.monotonic() - self.booted
            for message in self.link.parse_buffer(data) or ():
                self.heard.append((now, message))
                if message.get_type() == "TIMESYNC":
                    self.link.timesync_send(round(now * 1e9), message.ts1)
                    self.link.heartbeat_send(2, 12, 0, 0, 4)
            if self.peer and not data:
                then, east = now - 0.15, (0.5**0.5, 0, 0, 0.5**0.5)  # its estimates come late
                north, ms = self.north(then), round(then * 1e3)
                if self.odometry:
                    self.link.odometry_send(
                        ms * 1000, 1, 12, north, -100, -20, east, 0, -2, 0, 0, 0, 0, [0] * 21, [0] * 21
                    )
                else:
                    self.link.local_position_ned_send(ms, north, -100, -20, 2, 0, 0)
                    self.link.attitude_quaternion_send(ms, *east, 0, 0, 0)
                self.link.global_position_int_send(
                    ms, 600000000 + round(north / 111412 * 1e7), 100000000, 520_000, 0, 0, 0, 0, 0
                )
        self.socket.close()

    def got(self, kind):
        return [(at, message) for at, message in self.heard if message.get_type() == kind]


@pytest.mark.parametrize(("send", "odometry"), [("follow-target", True), ("adsb", False), (None, False)])
def test_the_bridge_end_to_end(rig, send, odometry):
    """The target keeps 8 m ahead, 3 m to the left and 3 m up: that is east, north and higher."""
    scene = "observer.fixed = true\nscenery.ground = false\ntargets = [{ waypoints = [[8, 3, 8]] }]"
    (rig.folder / "scene").write_text(scene)
    (autopilot := Autopilot(rig.host, odometry)).start()
    rig.callback(setattr, autopilot, "done", True)
    rig.settings["pose.endpoint"] = f"ipc://{rig.folder}/pose"
    rig.serve()
    emulator = rig.emulate(rig.folder / "scene", "--seconds=120")
    bridge = rig.start(
        "mavlink", f"udpout:{rig.host}:14540", *[f"--send={send}"] * bool(send), *rig.options()
    )
    message = rig.until(
        lambda message: message["ego"] == "pose" and message["tracks"] and message["tracks"][0]["age_s"] > 3
    )
    north = autopilot.north(message["monotonic_ns"] * 1e-9 - autopilot.booted)
    assert message["tracks"][0]["world"]["position"] == pytest.approx([-92, north + 3, 23], abs=0.25)
    kind = {"follow-target": "FOLLOW_TARGET", "adsb": "ADSB_VEHICLE"}.get(send)
    if kind:
        eventually(lambda: len(autopilot.got(kind)) > 20)
        rows = []
        for at, sent in autopilot.got(kind)[-15:]:
            place = (sent.lat - 6e8) * 111412e-7 - autopilot.north(at), (sent.lon - 1e8) * 55800e-7
            if kind == "FOLLOW_TARGET":
                rows.append([*place, sent.alt, *sent.vel, sent.timestamp / 1e3 - at])
            else:
                heading, speed = np.radians(sent.heading / 100), sent.hor_velocity / 100
                rows.append(
                    [
                        *place,
                        sent.altitude / 1e3,
                        speed * np.cos(heading),
                        speed * np.sin(heading),
                        -sent.ver_velocity / 100,
                        sent.emitter_type - 14,
                    ]
                )
        assert np.median(rows, axis=0) == pytest.approx([3, 8, 523, 2, 0, 0, 0], abs=0.25)
        emulator.kill()
        rig.service.kill()
        died = time.monotonic() - autopilot.booted
        eventually(lambda: autopilot.heard[-1][0] > died + 2.5)
        assert autopilot.got(kind)[-1][0] < died + 1.5
    assert {message.get_type() for _, message in autopilot.heard} <= {
        "HEARTBEAT",
        "TIMESYNC",
        "COMMAND_LONG",
        kind,
    }
    assert {message.command for _, message in autopilot.got("COMMAND_LONG")} <= {
        mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
    }
    bridge.terminate()
    assert bridge.wait(20) == 0


def test_the_bridge_refuses_what_is_no_url_and_needs_a_pose_endpoint(rig):
    assert "pose.endpoint" in refusal("mavlink", "udpin:127.0.0.1:14540")
    assert "should be like" in refusal("mavlink", "/bin/true", f"--set=pose.endpoint={rig.endpoint}")
