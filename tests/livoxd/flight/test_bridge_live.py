"""`livoxd mavlink` as a process, on loopback sockets and a pseudo-terminal."""

import os
import random
import socket
import tempfile
import time
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.common.endpoints import bound
from livoxd.flight.mavlink.frames import Place, our_orientation
from tests.support.autopilots import EAST_M_PER_E7, NORTH_M_PER_E7, PX4, ArduPilot, Running, from_the_nose
from tests.support.live import eventually, livoxd, refusal

POSED = "the service gives no fresh state"  # all that is amiss once poses flow, where no service runs


def udp(rig, port=0):
    opened = rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    opened.bind((rig.host, port))
    return opened


def start(rig, url, *arguments, posed=True):
    if posed:
        rig.settings["pose.endpoint"] = f"ipc://{rig.folder}/pose"
    return rig.start("mavlink", url, *arguments, *rig.options())


def until_it_says(rig, words):
    """In its last line."""

    def last_line():
        return "".join(rig.log("mavlink").splitlines()[-1:]).removeprefix("warning: ")

    try:
        eventually(lambda: last_line().startswith(words))
    except AssertionError:
        pytest.fail(rig.log("mavlink"))


def test_orientations_and_distances():
    theirs = Rotation.random(rng=1)
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ theirs.as_matrix() @ np.diag([1, -1, -1])
    assert np.allclose(
        Rotation.from_quat(our_orientation(theirs.as_quat(scalar_first=True))).as_matrix(), expected
    )
    # At 60° north, a degree is 111,412 m of latitude and 55,800 m of longitude.
    assert Place(600000000, 1799999000, 5).moved(111.412, 55.8, 2) == (600010000, -1799991000, 3)


def test_targets_end_to_end(rig):
    """The target keeps 8 m ahead, 3 m to the left and 3 m up: that is east, north and higher."""
    scene = "observer.fixed = true\nscenery.ground = false\ntargets = [{ waypoints = [[8, 3, 8]] }]"
    (rig.folder / "scene").write_text(scene)
    rig.enter_context(Running(autopilot := ArduPilot(), udp(rig, 14540)))
    bridge = start(rig, f"udpout:{rig.host}:14540", "--send=follow-target", "--send=adsb")
    eventually(lambda: "LOCAL_POSITION_NED" in autopilot.rates_hz)
    rig.serve()
    rig.emulate(rig.folder / "scene", "--seconds=120")
    message = rig.until(
        lambda message: message["ego"] == "pose" and message["tracks"] and message["tracks"][0]["age_s"] > 3
    )
    north = autopilot.north(message["monotonic_ns"] * 1e-9)
    assert message["tracks"][0]["world"]["position"] == pytest.approx([-92, north + 3, 23], abs=0.25)
    eventually(lambda: len(autopilot.followed) > 20 and len(autopilot.got("ADSB_VEHICLE")) > 6)
    rows = {"FOLLOW_TARGET": [], "ADSB_VEHICLE": []}
    for at, sent in list(autopilot.heard):
        if sent.get_type() == "FOLLOW_TARGET":
            rest = sent.alt, *sent.vel
        elif sent.get_type() == "ADSB_VEHICLE":
            heading, speed = np.radians(sent.heading / 100), sent.hor_velocity / 100
            rest = (
                sent.altitude / 1e3,
                speed * np.cos(heading),
                speed * np.sin(heading),
                -sent.ver_velocity / 100,
            )
        else:
            continue
        north = (sent.lat - 6e8) * NORTH_M_PER_E7 - autopilot.north(at)
        rows[sent.get_type()].append([north, (sent.lon - 1e8) * EAST_M_PER_E7, *rest])
    for sent in rows.values():
        assert np.median(sent[len(sent) // 3 :], axis=0) == pytest.approx([3, 8, 523, 2, 0, 0], abs=0.25)
    rig.service.kill()
    until_it_says(rig, POSED)
    count, said_at = len(autopilot.followed), time.monotonic()
    eventually(lambda: autopilot.heard[-1][0] > said_at + 0.6)
    assert len(autopilot.followed) <= count + 1
    bridge.terminate()
    assert bridge.wait(20) == 0


def test_obstacles_end_to_end_with_no_pose_and_a_masked_rear(rig):
    room = 'things = [{ kind = "room", at = [1, 0.5], size = [12, 8, 5] }]'
    (rig.folder / "scene").write_text(f"seconds = 2\nobserver = {{ fixed = true, height = 1 }}\n{room}")
    livoxd("sim", rig.folder / "scene", "--out", rig.folder, check=True)
    (autopilot := PX4()).has_position = autopilot.has_origin = False
    rig.enter_context(Running(autopilot, udp(rig), peer=(rig.host, 14540)))
    rig.enter_context(Running(teammate := PX4(system=2), udp(rig), peer=(rig.host, 14540)))
    start(rig, f"udpin:{rig.host}:14540", "--send=obstacles", "--system=7", posed=False)
    rig.serve()
    emulator = rig.emulate(rig.folder / "capture.pcap", "--loop", "--fault=fov-mask-rear=90")
    rig.until_warning("fov_masked")
    since = time.monotonic() + 0.5
    eventually(lambda: len(autopilot.got("OBSTACLE_DISTANCE", since)) > 10)
    distances = np.median([from_the_nose(sent) for sent in autopilot.got("OBSTACLE_DISTANCE", since)], axis=0)
    assert distances[[0, 18, 54]] == pytest.approx([700, 350, 450], abs=20)
    assert set(distances[28:45]) == {65535}
    assert not teammate.got("OBSTACLE_DISTANCE")
    emulator.kill()
    until_it_says(rig, "the service has no data")
    since = time.monotonic() + 0.2
    eventually(lambda: autopilot.heard[-1][0] > since + 0.5)
    assert not autopilot.got("OBSTACLE_DISTANCE", since)


@contextmanager
def plugged_in(device):
    ours, theirs = os.openpty()
    with ExitStack() as stack:
        for descriptor in ours, theirs:
            stack.callback(os.close, descriptor)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        device.symlink_to(os.ttyname(theirs))
        stack.callback(device.unlink)
        yield stack.enter_context(Running(PX4(), ours))


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="a device's name must begin with /dev")
def test_a_serial_device_that_comes_goes_garbles_and_falls_silent(rig):
    device = Path(rig.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))) / "tty"
    bridge = start(rig, f"{device},921600", "--system=7")
    until_it_says(rig, f"cannot open {device},921600: no such file")
    with plugged_in(device):
        until_it_says(rig, POSED)
    until_it_says(rig, f"cannot open {device}")
    with plugged_in(device) as running:
        running.spoil = lambda data: random.Random(data).randbytes(len(data))
        until_it_says(rig, f"what comes on {device},921600 is garbled")
        running.spoil = lambda data: b""
        until_it_says(rig, f"{device},921600 is silent")
        running.spoil = lambda data: data
        until_it_says(rig, POSED)
    assert bridge.poll() is None


def test_a_tcp_peer_that_is_late_and_hangs_up(rig):
    start(rig, f"tcp:{rig.host}:5760", "--system=7")
    until_it_says(rig, f"cannot open tcp:{rig.host}:5760: connection refused")
    with socket.create_server((rig.host, 5760)) as server:
        server.settimeout(40)
        for _ in range(2):
            with server.accept()[0] as peer, Running(autopilot := ArduPilot(), peer.fileno()):
                eventually(lambda: "LOCAL_POSITION_NED" in autopilot.rates_hz)


def test_a_taken_port_is_waited_for_and_a_taken_endpoint_is_status_1(rig):
    with udp(rig, 14540):
        start(rig, f"udpin:{rig.host}:14540", "--send=obstacles", posed=False)
        until_it_says(rig, f"cannot open udpin:{rig.host}:14540: address already in use")
    until_it_says(rig, f"udpin:{rig.host}:14540 is silent")
    with bound(f"ipc://{rig.folder}/pose"):
        assert start(rig, f"udpin:{rig.host}:14541").wait(40) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("udpin:127.0.0.1:14540 --send=obstacles --send=adsb --set=pose.endpoint=", "pose.endpoint"),
        ("udpin:127.0.0.1:14540 --target=3", "--send follow-target"),
        ("udpin:127.0.0.1:14540 --own-system=255", "255"),
        ("udpin:127.0.0.1:14540 --send=follow-target --system=7 --own-system=7", "its own id"),
        ("udpin:127.0.0.1:99999", "should be like"),
        ("/bin/true", "should be like"),
        ("/dev/null,57600", "not a serial port"),
        ("/dev/null,57", "57 baud"),
    ],
)
def test_wrong_usage_is_status_2(rig, arguments, words):
    options = f"--set=pose.endpoint=ipc://{rig.folder}/pose", *rig.options()
    assert words in refusal("mavlink", *options, *arguments.split())
