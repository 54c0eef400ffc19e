import errno
import json
import os
import threading
import time

import numpy as np
import pytest
from rich.console import Console

from livoxd.common.datagrams import Datagrams
from livoxd.common.endpoints import connected
from livoxd.flight.service.recorder import QUEUED, Packets, Published, Recorder, Rotation
from livoxd.settings.loading import load_settings
from livoxd.tools.display import table
from tests.support import wire
from tests.support.live import eventually, livoxd, refusal


def test_discover_with_no_interface_lists_the_hosts():
    assert "127.0.0.1/8" in livoxd("discover").stdout
    assert "lo" in refusal("discover", "--interface=nope")


def test_the_doctor_passes_a_sound_sensor_and_leaves_a_service_its_stream(rig, sky):
    emulator = rig.emulate(sky / "capture.pcap", "--loop", "--serial=ABC")
    eventually(lambda: "Mid-360" in rig.log("emulate"))
    # A busy machine can lose packets for a moment, and a small receive buffer is the host's own fault.
    sound = lambda result: result.stdout.count("\nok ") >= 11 and "skip" not in result.stdout and result  # noqa: E731
    assert "ABC" in eventually(lambda: sound(livoxd("doctor", *rig.options()))).stdout
    rig.serve()
    rig.until_tracking()
    assert "running service" in eventually(lambda: sound(livoxd("doctor", *rig.options()))).stdout
    assert "redirected" not in rig.log()
    assert "does not answer on metrics.listen" in refusal("doctor", *rig.options(metrics_listen=""))
    assert emulator.poll() is None


@pytest.mark.parametrize(
    ("faults", "settings", "failures"),
    [
        (None, {}, {"sensor reply": "livoxd discover"}),
        (None, {"sensor_host_address": "203.0.113.7"}, {"host address": "127.0.0.1/8"}),
        ([], {"sensor_serial": "OTHER"}, {"serial": "sensor.serial"}),
        (["points-stop", "imu-stop"], {}, {"point rate": "firewall", "IMU rate": "host_imu_port"}),
        (
            ["loss=0.2", "dirty-window", "clock-drift=0.03"],
            {"mount_rpy_deg": "180,0,0"},
            {"health": "clean", "loss": "cable", "clock": "time source", "gravity": "mount.rpy_deg=0,0,0"},
        ),
    ],
)
def test_the_doctor_gives_each_failure_a_remedy(rig, sky, faults, settings, failures):
    if faults is not None:
        rig.emulate(sky / "capture.pcap", "--loop", *(f"--fault={fault}" for fault in faults))
        eventually(lambda: "Mid-360" in rig.log("emulate"))
    result = livoxd("doctor", *rig.options(**settings))
    lines = result.stdout.splitlines()
    remedies = {line[5:21].strip(): lines[at + 1] for at, line in enumerate(lines) if line.startswith("FAIL")}
    assert result.returncode == 1
    assert all(words in remedies.get(name, "") for name, words in failures.items()), result.stdout


def test_record_writes_a_capture_and_never_over_a_file(rig, sky):
    rig.emulate(sky / "capture.pcap", "--loop")
    livoxd("record", path := rig.folder / "a.pcap", "--seconds=2", *rig.options(), check=True)
    assert json.loads(livoxd("track", path).stdout.splitlines()[-1])["tracks"]
    assert "exists" in refusal("record", path, *rig.options())


def test_a_flight_recorded_by_a_killed_service_replays_to_its_tracks(rig, sky):
    rig.serve(record_folder=rig.folder / "flights", mount_xyz="0,0,1")
    rig.emulate(sky / "scene.toml", "--seconds=60")
    first = rig.until_tracking()
    last = rig.until(lambda message: message["seq"] > first["seq"] + 30 and message["tracks"])
    rig.service.kill()
    rig.service.wait()
    stem = rig.folder / "flights/flight-000001"
    replayed = list(
        map(json.loads, livoxd("track", f"{stem}.pcap", "--config", f"{stem}.toml").stdout.splitlines())
    )
    assert replayed[-1]["time_ns"] > last["time_ns"] - 10**9
    flown = [
        message
        for message in rig.messages
        if message["tracks"] and message["time_ns"] < replayed[-2]["time_ns"]
    ]
    errors = []
    for message in flown:
        twin = min(replayed, key=lambda other: abs(other["time_ns"] - message["time_ns"]))
        errors.append(
            np.linalg.norm(np.subtract(twin["tracks"][0]["position"], message["tracks"][0]["position"]))
            if twin["tracks"]
            else 9
        )
    assert len(errors) > 10
    assert np.median(errors) < 0.02


BATCH = Packets(Datagrams.of_payloads([wire.point_packet(0)] * 200, [1] * 200), "127.0.0.2", "127.0.0.1")


def test_rotation_keeps_under_the_cap_and_deletes_only_its_own_oldest(tmp_path):
    (tmp_path / "mine.pcap").write_text("precious")
    rotation = Rotation(load_settings(overrides=[f"record.folder={tmp_path}", "record.max_mb=10"]))
    for _ in range(100):
        rotation.write(BATCH)
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10**7
    numbers = sorted(int(path.stem[7:]) for path in tmp_path.glob("flight-*.pcap"))
    assert numbers == list(range(26 - len(numbers), 26))
    assert len(list(tmp_path.glob("*.toml"))) == len(numbers) > 5
    assert (tmp_path / "mine.pcap").exists()


@pytest.mark.parametrize(("text_bytes", "batches"), [(2000, 1), (300_000, 1), (300_000, 0)])
def test_messages_keep_under_the_cap_and_outlive_their_captures_while_small(tmp_path, text_bytes, batches):
    (tmp_path / "flight-000001.jsonl").write_text("a replay of mine")
    rotation = Rotation(load_settings(overrides=[f"record.folder={tmp_path}", "record.max_mb=10"]))
    for seq in range(60):
        for item in [*[BATCH] * batches, Published({"seq": seq, "text": "x" * text_bytes})]:
            rotation.write(item)
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10**7
    lines = "".join(path.read_text() for path in sorted(tmp_path.glob("*.messages.jsonl"))).splitlines()
    assert [json.loads(line)["seq"] for line in lines] == list(range(60 - len(lines), 60))
    assert len(lines) == 60 if text_bytes == 2000 else 10 < len(lines) < 34
    assert len(list(tmp_path.glob("*.pcap"))) in (range(5, 10) if batches else [0])
    assert (tmp_path / "flight-000001.jsonl").exists()


def test_a_hung_and_then_full_disk_holds_nothing_up_and_is_counted():
    class Disk:
        awake = threading.Event()

        def write(self, item):
            self.awake.wait()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        def close(self):
            pass

    recorder = Recorder(Disk())
    for _ in range(QUEUED + 11):
        recorder.add(BATCH)
    assert recorder.missed >= 2000
    Disk.awake.set()
    eventually(lambda: recorder.missed == 200 * (QUEUED + 11))
    recorder.close()


def test_the_table_gives_range_bearing_speed_and_warnings_in_words():
    track = {
        "id": 7,
        "state": "coasting",
        "position": [0, 3, 4],
        "velocity": [0, 0, 2],
        "points": 0,
        "age_s": 1,
    }
    track["covariance"] = (np.eye(6) * 0.03).ravel().tolist()
    message = {
        "status": "degraded",
        "seq": 1,
        "ego": "[red]imu",
        "warnings": ["no_imu"],
        "primary": 7,
        "tracks": [track],
    }
    with (console := Console(width=80)).capture() as capture:
        console.print(table(message))
    assert "*7 coasting 5.0 +90 +53 2.0 0.30" in " ".join(capture.get().split())
    assert "IMU's data is not arriving" in capture.get()
    assert "[red]imu" in capture.get()


def test_clouds_are_sent_only_while_someone_looks(rig, sky):
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    assert rig.metric("livoxd_clouds_total") == 0
    with connected(rig.endpoint + ".cloud") as viewer:
        assert viewer.poll(30_000)
    livoxd("view", "--save", rig.folder / "live.rrd", "--seconds=3", *rig.options(), check=True)
    assert (rig.folder / "live.rrd").stat().st_size > 10_000

    def stopped():
        before = rig.metric("livoxd_clouds_total")
        time.sleep(0.6)
        return 0 < before == rig.metric("livoxd_clouds_total")

    eventually(stopped)


def test_view_saves_a_recording_with_every_layer(sky, tmp_path):
    livoxd("view", sky / "capture.pcap", "--save", tmp_path / "a.rrd", "--seconds=3", check=True)
    data = (tmp_path / "a.rrd").read_bytes()
    assert all(
        name in data
        for name in (b"points", b"background", b"trails", b"uncertainty", b"range_m", b"latency_ms")
    )
