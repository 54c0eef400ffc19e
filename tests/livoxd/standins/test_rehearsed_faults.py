"""Each fault of the IMU and of the pose does what its name says, while it lasts and at no other time."""

import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Datagrams
from livoxd.files.recordings import pcap
from livoxd.files.recordings.opener import open_recording
from livoxd.pipeline.poses import PoseLog
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.faults import FlightFaults
from tests.support import wire
from tests.support.live import livoxd, refusal

STEP_NS = 5_000_000


def imu_after(fault):
    """Gyro and g over 6 s, of an IMU whose gyro x reads the time."""
    times = np.arange(1200) * STEP_NS
    sent = [wire.imu_packet(time_ns, (time_ns * 1e-9, 2, 3), (0.25, 0.5, 1)) for time_ns in times.tolist()]
    batches = (Datagrams.of_payloads(sent[at : at + 20], times[at : at + 20]) for at in range(0, 1200, 20))
    got = [packet for batch in FlightFaults([fault], 0).batches(batches) for packet in batch.payloads()]
    assert [struct.unpack_from("<Q", packet, 28)[0] for packet in got] == times.tolist()
    assert all(struct.unpack_from("<I", packet, 24)[0] == wire.crc32(packet[28:]) for packet in got[::50])
    return np.array([struct.unpack_from("<6f", packet, 36) for packet in got])


@pytest.mark.parametrize(
    ("fault", "at_3_s"),
    [
        ("imu-gyro-bias=0.07", (3.02, 1.97, 2.94, 0.25, 0.5, 1)),
        ("imu-gyro-drift=0.14", (3.04, 1.94, 2.88, 0.25, 0.5, 1)),
        ("imu-gyro-scale=2", (6, 4, 6, 0.25, 0.5, 1)),
        ("imu-accel-bias=6.864655", (3, 2, 3, -0.35, 0.2, 1.2)),
        ("imu-accel-scale=4", (3, 2, 3, 1, 2, 4)),
        ("imu-lag=1.8", (1.2, 2, 3, 0.25, 0.5, 1)),
        ("imu-lead=1.8", (4.8, 2, 3, 0.25, 0.5, 1)),
        ("imu-swapped", (2, 3, 3, 0.5, 0.25, 1)),
        ("imu-frd", (3, -2, -3, 0.25, -0.5, -1)),
        ("imu-turned=90", (2, -3, 3, 0.5, -0.25, 1)),
    ],
)
def test_an_imu_fault_changes_the_samples_and_not_their_stamps(fault, at_3_s):
    samples = imu_after(f"{fault}@2+2")
    assert samples[600] == pytest.approx(at_3_s, abs=1e-5)
    for index in 399, 801:
        assert samples[index] == pytest.approx((index * 0.005, 2, 3, 0.25, 0.5, 1))


def test_a_mistimed_imu_mirrors_the_stream_at_its_ends():
    seconds = np.arange(1200) * 0.005
    assert imu_after("imu-lag=1")[:, 0] == pytest.approx(abs(seconds - 1), abs=1e-5)
    assert imu_after("imu-lead=1")[:, 0] == pytest.approx(5.995 - abs(4.995 - seconds), abs=1e-5)


SECONDS = np.arange(301) * 0.02
CLIMBING_TURN = PoseLog(
    np.arange(301) * 20_000_000,
    np.hstack(
        [np.outer(SECONDS, [1, 2, 3]), Rotation.from_rotvec(np.outer(SECONDS, [0, 0, 10]), True).as_quat()]
    ),
)


def poses_after(fault):
    return FlightFaults([fault], 0).poses(CLIMBING_TURN)


@pytest.mark.parametrize(
    ("fault", "position", "rpy_deg"),
    [
        ("pose-frozen", (2, 4, 6), (0, 0, 20)),
        ("pose-frozen-xy", (2, 4, 9), (0, 0, 30)),
        ("pose-lag=0.51", (2.49, 4.98, 7.47), (0, 0, 24.9)),
        ("pose-lead=1.5", (4.5, 9, 13.5), (0, 0, 45)),
        ("pose-ned", (6, 3, -9), (0, 0, 60)),  # 30° left of east is a bearing of 60°
        ("pose-frd", (3, 6, 9), (180, 0, 30)),
        ("pose-swapped", (6, 3, 9), (0, 0, 30)),
        ("pose-wxyz", (3, 6, 9), (150, 0, 0)),
        ("pose-inverse", (3, 6, 9), (0, 0, -30)),
        ("pose-scale=2", (4, 8, 12), (0, 0, 30)),
        ("pose-drift=5", (7, 9, 9), (0, 0, 30)),
        ("pose-heading-drift=0.1", (2.8965, 6.0475, 9), (0, 0, 35.73)),
        ("pose-heading=15", (3, 6, 9), (0, 0, 45)),
        ("pose-tilt=10", (3, 6, 9), (10, 0, 30)),
        ("pose-jump=5", (7, 9, 9), (0, 0, 30)),
        ("pose-heading-jump=90", (0, 5, 9), (0, 0, 120)),
    ],
)
def test_a_pose_fault_holds_while_it_lasts(fault, position, rpy_deg):
    log = poses_after(f"{fault}@2+2")
    wanted = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    assert log.values[150, :3] == pytest.approx(position, abs=0.005)
    assert (wanted.inv() * Rotation.from_quat(log.values[150, 3:])).magnitude() < 1e-4
    assert np.array_equal(log.time_ns, CLIMBING_TURN.time_ns)
    outside = (SECONDS < 1.99) | (SECONDS > 4.01)
    assert np.array_equal(log.values[outside], CLIMBING_TURN.values[outside])


def test_poses_can_jitter_or_stop():
    errors = poses_after("pose-noise=0.1").values - CLIMBING_TURN.values
    assert errors[:, :3].std() == pytest.approx(0.1, rel=0.1)
    assert np.diff(poses_after("pose-stop@1.99+1").time_ns).max() == 1_020_000_000


def test_sim_takes_every_kind_at_once_and_leaves_the_truth_alone(tmp_path):
    faults = ["--fault=pose-frozen", "--fault=imu-stop@0.5", "--fault=fov-mask"]
    livoxd("sim", "field", "--seconds=2", "--out", tmp_path / "sound", check=True)
    livoxd("sim", "field", "--seconds=2", "--out", tmp_path, *faults, check=True)
    assert (tmp_path / "truth.csv").read_text() == (tmp_path / "sound/truth.csv").read_text()
    assert not np.ptp(np.loadtxt(tmp_path / "pose.tum")[:, 1:], axis=0).any()
    last = livoxd("track", tmp_path / "capture.pcap").stdout.splitlines()[-1]
    assert '"no_imu"' in last
    assert '"fov_masked"' in last


@pytest.mark.parametrize(
    ("scene", "fault", "words"),
    [
        ("tripod", "pose-ned", "is fixed"),
        ("field", "mute", "livoxd emulate"),
        ("field", "pose-nde", "pose-ned"),
    ],
)
def test_sim_refuses_a_fault_that_it_cannot_make(tmp_path, scene, fault, words):
    assert words in refusal("sim", scene, "--seconds=1", "--out", tmp_path / "out", "--fault", fault)
    assert not (tmp_path / "out").exists()


def test_the_live_emulator_mistimes_its_imu_too(rig):
    times = (10**9 + np.arange(800) * STEP_NS).tolist()
    sent = [wire.imu_packet(time_ns, (time_ns * 1e-9, 0, 0)) for time_ns in times]
    batch = Datagrams.merged(
        Datagrams.of_payloads(list(map(wire.point_packet, times)), times), Datagrams.of_payloads(sent, times)
    )
    (tape := rig.folder / "in.pcap").write_bytes(
        pcap.FILE_HEADER + pcap.encode_records(batch, rig.sensor, rig.host)
    )
    rig.emulate(tape, "--fault=imu-lead=2")
    livoxd("record", rig.folder / "out.pcap", "--seconds=0.5", *rig.options(), check=True)
    with open_recording(rig.folder / "out.pcap", load_settings(environment={})) as recording:
        got = [packet for batch in recording.batches() for packet in batch.payloads() if len(packet) == 60]
    assert struct.unpack_from("<f", got[0], 36)[0] == pytest.approx(3, abs=0.3)
