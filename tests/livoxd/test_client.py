import asyncio
import os
import subprocess
import sys
import time
from unittest.mock import Mock

import msgpack
import numpy as np
import pytest
import zmq
from rich.console import Console
from scipy.spatial.transform import Rotation

from livoxd.client import AsyncClient, Client, Track
from livoxd.common.endpoints import bound
from livoxd.flight.mavlink.frames import our_orientation
from livoxd.tools.display import line, table
from tests.support.live import needs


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


def track(position, velocity=(0, 0, 0), attitude=None, covariance=(0,) * 36):
    return Track(
        1, "tracking", 0, position, velocity, (1, 0, 0), covariance, 1, 0, 1, None, attitude=attitude
    )


def test_confidence_size_and_attitude_reach_the_client_and_have_defaults(rig):
    new = msgpack.unpackb(state(1)) | {"attitude": [0, 0, 1, 0]}
    new["tracks"][0] |= {"confidence": 0.25, "size_m": 1.5}
    with bound(endpoint := rig.endpoint + "x", zmq.XPUB) as service, Client(endpoint) as client:
        service.recv()
        old, new = (
            service.send(data) or client.latest(30).primary for data in (state(0), msgpack.packb(new))
        )
    assert (old.confidence, old.size_m, old.levelled()) == (1, 0.7, None)
    assert (new.at(0).confidence, new.size_m) == (0.25, 1.5)
    assert new.levelled(steady=True).position == pytest.approx((-1, -2, 3))


def test_the_table_shows_size_and_confidence_in_80_columns():
    message = msgpack.unpackb(state(1))
    message["tracks"][0] |= {"id": 1234, "age_s": 1234.5, "confidence": 0.25, "size_m": 1.5}
    with (console := Console(width=80)).capture() as capture:
        console.print(table(message))
    assert "1234.5 1.50 0.25" in " ".join(capture.get().split())
    assert "…" not in capture.get()
    assert "tilt unknown" in capture.get()
    assert line(message).endswith("1.50 m wide, confidence 0.25")


def test_the_table_gives_roll_and_pitch_as_a_ground_station_does():
    attitude = our_orientation(
        Rotation.from_euler("ZYX", [70, 20, -5], degrees=True).as_quat(scalar_first=True)
    )
    heading = table(msgpack.unpackb(state(1)) | {"attitude": attitude}).renderables[0]
    assert heading.plain.endswith("roll -5°  pitch +20°")


def test_the_viewer_draws_size_confidence_and_a_level_ring():
    drawing, stream = pytest.importorskip("livoxd.tools.viewer.drawing"), Mock()
    nose_down = Rotation.from_euler("y", 30, degrees=True).as_quat().tolist()
    message = msgpack.unpackb(state(1)) | {"attitude": nose_down}
    message["tracks"][0] |= {"confidence": 0.25, "size_m": 1.5}
    drawing.Drawing(stream).state(message, 0)
    drawn = {call.args[0]: call.args[1] for call in stream.log.call_args_list}
    assert drawn["body/tracks/ids"].labels.as_arrow_array().to_pylist() == ["3: 1.5 m wide, 25%"]
    ahead = drawn["body/horizon"].strips.as_arrow_array().to_pylist()[0][0]
    assert ahead == pytest.approx([4.33, 0, 2.5], abs=0.01)


def test_range_bearing_and_elevation():
    left = track((0, 3, 4))
    assert (left.range_m, left.bearing_rad, left.elevation_rad) == pytest.approx((5, np.pi / 2, 0.9273), 1e-4)


@pytest.mark.parametrize(
    ("velocity", "expected"), [((-4, 0, 0), (3, 5)), ((4, 0, 0), (0, 13)), ((0, 0, 0), (0, 13))]
)
def test_closest_approach(velocity, expected):
    assert track((12, 3, 4), velocity).closest_approach() == pytest.approx(expected)


@pytest.mark.parametrize("steady", [False, True])
def test_level_axes_against_scipy(steady):
    attitude = Rotation.from_euler("ZYX", [130, 25, -40], degrees=True)
    turn = (attitude if steady else Rotation.from_euler("YX", [25, -40], degrees=True)).as_matrix()
    spread = np.random.default_rng(0).normal(size=(6, 6))
    covariance, both = spread @ spread.T, np.kron(np.eye(2), turn)
    level = track((9, 2, -1), (1, 2, 3), tuple(attitude.as_quat()), tuple(covariance.ravel())).levelled(
        steady
    )
    vectors = [level.position, level.velocity, level.acceleration]
    assert np.allclose(vectors, [[9, 2, -1], [1, 2, 3], [1, 0, 0]] @ turn.T)
    assert np.allclose(np.reshape(level.covariance, (6, 6)), both @ covariance @ both.T)
    assert np.allclose(level.levelled(steady=True).position, attitude.apply([9, 2, -1]))


def test_the_example_keeps_its_distance_and_holds_when_blind(rig):
    """Nose down by 30°, with one drone that the case moves about, and another far away."""
    attitude = Rotation.from_euler("y", 30, degrees=True)
    cases = [
        ("ok", (3, 0, 0), (0, 0, 0), "fly -1.00 +0.00"),
        ("ok", (12, -1, 0), (-5, 0, 0), "fly +0.00 +2.00"),  # it would pass 1 m to the right
        ("ok", (12, 0, 0), (1, 0, 0), "free"),
        ("no_data", (3, 0, 0), (0, 0, 0), "hold"),
    ]
    command = [sys.executable, "examples/keep_distance.py", endpoint := rig.endpoint + "x"]
    with bound(endpoint) as service, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            for status, position, velocity, expected in cases:
                for _ in range(200):
                    message = msgpack.unpackb(state(0)) | {
                        "status": status,
                        "attitude": list(attitude.as_quat()),
                    }
                    (near,) = message["tracks"]
                    near["position"], near["velocity"] = attitude.inv().apply([position, velocity]).tolist()
                    message["tracks"].insert(0, near | {"id": 1, "position": [0, 30, 0], "velocity": [0] * 3})
                    service.send(msgpack.packb(message))
                    if (line := example.stdout.readline()).startswith(expected):
                        break
                assert line.startswith(expected)
        finally:
            example.kill()
