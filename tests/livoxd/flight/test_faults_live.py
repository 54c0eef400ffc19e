"""Faults of the link, against the real service. Deadlines are measured by benchmarks/soak.py."""

import os
import signal
import socket
import time

import msgpack
import numpy as np
import pytest
import zmq

from livoxd.common.endpoints import bound
from livoxd.flight.service.bulk import LinuxReader, PortableReader
from tests.support.live import eventually, refusal


def rehearse(rig, sky, *faults, **settings):
    rig.serve(**settings)
    rig.emulate(sky / "capture.pcap", "--loop", *(f"--fault={fault}" for fault in faults))


def test_a_missing_host_address_is_told_from_a_taken_port(rig):
    message = rig.serve(sensor_host_address="203.0.113.7")
    assert message["warnings"] == ["host_address_missing"]
    eventually(lambda: "203.0.113.7 is not an address of this host, which has 127.0.0.1/8" in rig.log())
    rig.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((rig.host, 56301))
    text = refusal("run", *rig.options(publish_endpoint=rig.endpoint + "2"), status=1)
    assert "port 56301" in text and "is taken" in text and "127.0.0.1/8" in text


def test_a_second_instance_is_refused_and_the_first_goes_on(rig):
    run_id = rig.serve()["run_id"]
    assert "another livoxd" in refusal("run", *rig.options(), status=1)
    assert rig.until(lambda message: message["seq"] > 20)["run_id"] == run_id


def test_acknowledged_but_no_points_blames_the_firewall(rig, sky):
    rehearse(rig, sky, "points-stop")
    rig.until_warning("no_points")
    eventually(lambda: f"firewall lets UDP in to the destination address {rig.host}:56301" in rig.log())
    eventually(lambda: rig.metric("livoxd_packets_total", stream="imu"))


@pytest.mark.parametrize(
    ("fault", "warning"),
    [("unplug@2+2", "no_reply"), ("power-loss@2+2", "no_reply"), ("redirect@3", "redirected")],
)
def test_a_lost_stream_is_named_and_won_back(rig, sky, fault, warning):
    rehearse(rig, sky, fault)
    message = rig.until(lambda message: warning in message["warnings"] and rig.metric("livoxd_returns_total"))
    assert (message["status"], message["tracks"], message["primary"]) == ("no_data", [], None)
    assert rig.until_tracking()


def test_a_unit_that_answers_nothing_is_tracked_with_a_warning(rig, sky):
    rehearse(rig, sky, "mute")
    assert (
        rig.until(lambda message: message["tracks"] and message["warnings"] == ["no_reply"])["status"]
        == "degraded"
    )


def test_the_wrong_serial_is_never_set_up(rig, sky):
    rehearse(rig, sky, sensor_serial="OTHER")
    rig.until_warning("wrong_serial")
    assert rig.metric("livoxd_packets_total", stream="points") == 0


@pytest.mark.parametrize(
    ("fault", "words"), [("overheat", "overheating"), ("dirty-window", "dirty"), ("low-voltage", "voltage")]
)
def test_health_codes_come_in_words_and_do_not_stop_tracking(rig, sky, fault, words):
    rehearse(rig, sky, fault)
    rig.until(lambda message: message["tracks"] and "sensor_health" in message["warnings"])
    assert words in rig.log()
    eventually(lambda: rig.metric("livoxd_sensor_health") == 3)


def test_after_a_stall_the_backlog_is_dropped_and_nothing_old_is_published(rig, sky):
    rehearse(rig, sky)
    rig.until_tracking()
    rig.service.send_signal(signal.SIGSTOP)
    stopped_ns = time.monotonic_ns()
    time.sleep(3)
    resumed_ns = time.monotonic_ns()
    rig.service.send_signal(signal.SIGCONT)
    rig.until(lambda message: message["monotonic_ns"] > resumed_ns and message["tracks"])
    assert not [
        message for message in rig.messages if stopped_ns + 1e8 < message["monotonic_ns"] < resumed_ns - 3e8
    ]
    eventually(lambda: rig.metric("livoxd_packets_dropped_total", reason="backlog") > 50)


def test_a_step_of_the_wall_clock_moves_only_the_wall_time(rig, sky):
    step = rig.folder / "step"
    (rig.folder / "sitecustomize.py").write_text(
        "import os, time\nreal = time.time_ns\n"
        f"time.time_ns = lambda: real() - 10**15 * os.path.exists({str(step)!r})\n"
    )
    rig.serve(env=os.environ | {"PYTHONPATH": str(rig.folder)})
    rig.emulate(sky / "scene.toml", "--seconds=60")
    before = rig.until_tracking()
    step.touch()
    after = rig.until(
        lambda message: (
            message["time_ns"] < before["time_ns"]
            and message["tracks"]
            and message["seq"] > before["seq"] + 10
        )
    )
    assert after["primary"] == before["primary"]
    assert 0 < after["monotonic_ns"] - before["monotonic_ns"] < 60e9


def test_bad_and_stale_poses_are_counted_and_good_ones_used(rig, sky):
    poses = rig.enter_context(bound(f"ipc://{rig.folder}/pose", zmq.XPUB))
    rehearse(rig, sky, pose_endpoint=f"ipc://{rig.folder}/pose")
    poses.recv()
    assert rig.until_warning("no_pose")["status"] == "degraded"
    good = {"position": [100, 0, 0], "orientation": [0, 0, 0, 1]}
    wrong = [good, good | {"time_ns": 5}, good | {"time_ns": 1, "position": [np.nan, 0, 0]}, [1, 2]]
    for data in b"\xc1", bytes(10**6), *map(msgpack.packb, wrong):
        poses.send(data)
    eventually(lambda: rig.metric("livoxd_packets_dropped_total", reason="bad_pose") == 5)
    eventually(lambda: rig.metric("livoxd_packets_dropped_total", reason="stale_pose") == 1)

    def posed(message):
        poses.send(msgpack.packb(good | {"time_ns": time.time_ns()}))
        return message["ego"] == "pose" and message["tracks"]

    (track,) = rig.until(posed)["tracks"]
    assert track["world"]["position"] == pytest.approx(np.add(track["position"], [100, 0, 0]), abs=0.01)


def test_idle_scrapers_and_a_subscriber_that_never_reads_hold_nothing_up(rig, sky):
    rehearse(rig, sky)
    for _ in range(50):
        rig.enter_context(socket.create_connection((rig.host, 9356))).sendall(b"GET /met")
    rig.enter_context(socket.socket(socket.AF_UNIX)).connect(rig.endpoint.removeprefix("ipc://"))
    assert rig.until_tracking()
    assert rig.metric("livoxd_tracks") is not None
    rig.service.terminate()
    assert rig.service.wait(20) == 0
    assert "Traceback" not in rig.log()


@pytest.mark.parametrize("kind", [PortableReader, LinuxReader])
def test_both_readers_give_lengths_sources_and_times(kind):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setblocking(False)
        (reader := kind(4)).prepare(udp)
        for data in b"abc", b"", b"x" * 2000:
            udp.sendto(data, udp.getsockname())
        assert reader.read(udp, reader.read(udp, 0, 2), 4) == 3
    lengths, sources, wall_ns = reader.results(3)
    assert (lengths.tolist(), set(sources), bytes(reader.rows[0, :3])) == ([3, 0, 1408], {0x7F000001}, b"abc")
    assert np.abs(wall_ns - time.time_ns()).max() < 60e9
