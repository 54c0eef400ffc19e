import json
import os
import signal
import socket
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.support import wire
from tests.support.live import eventually, livoxd, refusal

FIELDS = {
    "schema",
    "run_id",
    "seq",
    "time_ns",
    "monotonic_ns",
    "status",
    "warnings",
    "ego",
    "attitude",
    "primary",
    "tracks",
    "sighted",
    "odometry",
    "local",
    "teammates",
    "relayed",
}


def test_starts_without_a_sensor_then_streams_once_it_can(rig, sky):
    first = rig.serve()
    assert (set(first), first["status"], first["tracks"]) == (FIELDS, "no_data", [])
    rig.until_warning("no_reply")
    rig.emulate(sky / "capture.pcap", "--loop")
    message = rig.until_tracking()
    assert message["tracks"][0]["position"][::2] == pytest.approx([6, 2], abs=0.5)
    assert message["primary"] == message["tracks"][0]["id"]
    for earlier, later in pairwise(rig.messages):
        assert later["seq"] == earlier["seq"] + 1
        assert later["monotonic_ns"] > earlier["monotonic_ns"]
    eventually(lambda: rig.metric("livoxd_frame_latency_seconds_count"))
    eventually(lambda: rig.metric("livoxd_sensor_temperature_celsius") == 52)
    assert rig.metric("livoxd_packets_total", stream="imu") > 0
    assert rig.metric("process_cpu_seconds_total") > 0


def test_bad_and_foreign_datagrams_are_counted_and_tracking_goes_on(rig, sky):
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    good = wire.point_packet(1, with_crc=True)
    for source, datagram in (
        (rig.sensor, good[:700]),
        (rig.sensor, good[:-1] + b"x"),
        (rig.sensor, b"\x07" * 3000),
        (f"{rig.subnet}.9", good),
    ):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.bind((source, 0))
            udp.sendto(datagram, (rig.host, 56301))
    for reason in "short", "bad_crc", "malformed", "foreign":
        eventually(lambda reason=reason: rig.metric("livoxd_packets_dropped_total", reason=reason) == 1)
    assert rig.until_tracking()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_with_status_0(rig, number):
    rig.serve()
    rig.service.send_signal(number)
    assert rig.service.wait(20) == 0
    assert "Traceback" not in rig.log()


def test_echo_and_the_example_print_the_state(rig, sky):
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    lines = livoxd("echo", "--json", "--count=3", *rig.options()).stdout.splitlines()
    assert np.diff([json.loads(line)["seq"] for line in lines]).tolist() == [1, 1]
    assert " m/s" in livoxd("echo", "--count=20", *rig.options()).stdout
    example = [sys.executable, "examples/subscriber.py", rig.endpoint, "20"]
    assert " at " in subprocess.run(example, capture_output=True, text=True, timeout=60, check=True).stdout


def test_with_no_sensor_named_it_says_how_to_find_one():
    assert "livoxd discover" in refusal("run")


def test_the_demo_ends_by_itself_with_a_score(tmp_path):
    result = livoxd("demo", "--seconds=4", cwd=tmp_path, env={"LIVOXD_SENSOR_ADDRESS": "127.9.9.9"})
    assert result.returncode == 0, result.stderr
    assert "recall within 25 m" in result.stdout
    assert " m/s" in result.stdout


def test_the_service_starts_no_blas_threads(rig):
    def threads(**variables):
        rig.serve(
            env={name: value for name, value in os.environ.items() if "THREADS" not in name} | variables
        )
        count = len(list(Path(f"/proc/{rig.service.pid}/task").iterdir()))
        rig.service.kill()
        rig.service.wait()
        while rig.receive(0.2):
            pass
        return count

    assert threads() == threads(OPENBLAS_NUM_THREADS="1")
