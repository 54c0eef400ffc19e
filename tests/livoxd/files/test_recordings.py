import gzip
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.files.poses import pose_lines
from livoxd.files.recordings.opener import open_recording
from livoxd.settings.loading import load_settings
from livoxd.standins.emulator.device import Device
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from protocol import imu, packets, points
from tests.support import containers
from tests.support.live import livoxd, needs, refusal

SCENE = {
    "seconds": 2.4,
    "scenery": {"ground": False, "poles": 3},
    "targets": [{"range": (6, 9), "elevation_deg": (20, 25)}],
}


class Flight:
    def __init__(self):
        simulation = Simulation(Scene.model_validate(SCENE), 1)
        everything = Datagrams.merged(*simulation.batches())
        self.poses, rays, inertial = (
            simulation.poses(),
            everything[everything.holds_points()],
            everything[~everything.holds_points()],
        )
        self.payloads = list(rays.payloads())
        self.packets = [
            (int(time), containers.ip_packet(data))
            for time, data in zip(everything.arrival_ns, everything.payloads(), strict=True)
        ]
        self.rays_only = [entry for entry in self.packets if len(entry[1]) > 100]
        self.frames = points.all_rays(rays.rows).reshape(-1, 19200, 3)
        self.stamps = (simulation.start_ns + np.arange(len(self.frames)) * 96_000_000).tolist()
        hits = [frame.any(axis=1).nonzero()[0] for frame in self.frames]
        self.clouds = [
            (stamp, frame[hit], hit * 5000)
            for stamp, frame, hit in zip(self.stamps, self.frames, hits, strict=True)
        ]
        gyro, force = imu.decode(inertial.rows)
        self.imu = list(
            zip(
                inertial.arrival_ns.tolist(),
                np.hstack([gyro, force / imu.GRAVITY_M_S2]).tolist(),
                strict=True,
            )
        )


@pytest.fixture(scope="module")
def flight():
    return Flight()


@pytest.fixture
def track(tmp_path):
    def track(source, *overrides, pose=None):
        if isinstance(source, bytes):
            (tmp_path / "misnamed.txt").write_bytes(source)
            source = tmp_path / "misnamed.txt"
        settings = load_settings(overrides=overrides)
        with open_recording(source, settings, pose) as recording:
            return list(recording.replay().messages(recording.batches()))

    return track


def assert_same_tracks(messages, reference, frames=23):
    assert sum(len(message["tracks"]) for message in reference[:frames]) > 3
    for ours, theirs in zip(messages[:frames], reference[:frames], strict=True):
        assert [ours[key] for key in ("status", "ego", "primary")] == [
            theirs[key] for key in ("status", "ego", "primary")
        ]
        assert np.allclose(
            [track["position"] for track in ours["tracks"]],
            [track["position"] for track in theirs["tracks"]],
            atol=0.005,
        )


def with_other_traffic(entries):
    noise = [
        containers.ip_packet(b"\0" * 1380, "127.0.0.9", 5000),
        containers.ip_packet(b"x" * 9000, port=22, protocol=6),
        b"\x60",
    ]
    return [
        each
        for number, entry in enumerate(entries)
        for each in (entry, *[(entry[0], noise[number % 3])] * (number % 7 == 0))
    ]


CAPTURES = {
    **{link: lambda entries, link=link: containers.pcap(entries, link) for link in containers.LINK_HEADERS},
    "big-endian nanoseconds": lambda entries: containers.pcap(entries, order=">", tick_ns=1),
    "pcapng": containers.pcapng,
    "big-endian gzipped pcapng": lambda entries: gzip.compress(containers.pcapng(entries, ">"), 1),
}


@pytest.mark.parametrize("kind", CAPTURES)
def test_every_kind_of_capture_gives_the_same_tracks(flight, track, kind):
    assert_same_tracks(
        track(CAPTURES[kind](with_other_traffic(flight.packets))), track(containers.pcap(flight.packets))
    )


@needs("tshark")
@pytest.mark.parametrize("kind", [*CAPTURES, "ours"])
def test_tshark_reads_those_files_alike(flight, sky, tmp_path, kind):
    path = sky / "capture.pcap" if kind == "ours" else tmp_path / "capture"
    if kind != "ours":
        path.write_bytes(CAPTURES[kind](flight.packets[:50]))
    command = [
        "tshark",
        "-n",
        "-r",
        path,
        "-c",
        "50",
        "-Tfields",
        "-e",
        "frame.time_epoch",
        "-e",
        "udp.payload",
        "-oip.check_checksum:TRUE",
        "-e",
        "ip.checksum.status",
    ]
    theirs = [
        line.split()
        for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ]
    with open_recording(path, load_settings()) as recording:
        ours = next(recording.batches())[:50]
    assert [(int(time.replace(".", "")), data) for time, data, _ in theirs] == list(
        zip(ours.arrival_ns.tolist(), map(bytes.hex, ours.payloads()), strict=True)
    )
    assert kind != "ours" or {status for *_, status in theirs} == {"1"}


def test_lvx2_and_npy_give_the_same_tracks(flight, track, tmp_path):
    reference = track(containers.pcap(flight.rays_only))
    assert_same_tracks(track(containers.lvx2(flight.payloads)), reference)
    for stamp, frame in zip(flight.stamps, flight.frames, strict=True):
        np.save(tmp_path / f"{stamp / 1e9:.6f}.npy", frame)
    assert_same_tracks(track(tmp_path), reference)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_point_with_no_finite_range_is_an_empty_ray(flight, track, tmp_path):
    for stamp, frame in zip(flight.stamps, flight.frames, strict=True):
        xyz = frame[:, :3].astype(float)
        xyz[np.flatnonzero(~xyz.any(axis=1))[:3], 0] = np.nan, np.inf, 1e300
        np.save(tmp_path / f"{stamp / 1e9:.6f}.npy", xyz)
    assert_same_tracks(track(tmp_path), track(containers.pcap(flight.rays_only)))


@pytest.mark.parametrize("custom", [True, False], ids=["CustomMsg", "PointCloud2"])
@pytest.mark.parametrize("storage", ["ros1", "sqlite", "mcap"])
def test_bags_give_the_same_tracks(flight, track, tmp_path, storage, custom):
    poses = list(zip(flight.poses.time_ns.tolist(), flight.poses.values.tolist(), strict=True))
    path = containers.bag(tmp_path / "bag", storage, flight.clouds, custom, flight.imu, poses)
    (tmp_path / "pose").write_text(pose_lines(flight.poses))
    assert_same_tracks(track(path), track(containers.pcap(flight.packets), pose=tmp_path / "pose"))
    store = path if path.is_file() else next(path.glob("bag*")).rename(tmp_path / "bare")
    assert_same_tracks(track(store, "bag.pose_topic=off"), track(containers.pcap(flight.packets)))


@pytest.mark.parametrize("kind", ["pcap", "zeros", "gzip", "pcapng", "lvx2", "ros1", "mcap"])
def test_a_file_that_was_cut_off_is_read_with_a_warning(flight, track, tmp_path, caplog, kind):
    if kind in ("ros1", "mcap"):
        path = containers.bag(tmp_path / "bag", kind, flight.clouds, True, flight.imu)
        whole = (path if path.is_file() else next(path.glob("*.mcap"))).read_bytes()
    else:
        whole = (
            containers.lvx2(flight.payloads)
            if kind == "lvx2"
            else (containers.pcapng if kind == "pcapng" else containers.pcap)(flight.packets)
        )
    reference, whole = track(whole), gzip.compress(whole, 1) if kind == "gzip" else whole
    assert not caplog.records
    messages = track(whole[: len(whole) * 9 // 10] + bytes(9000 * (kind == "zeros")))
    assert_same_tracks(messages, reference, frames=18)
    assert len(messages) < len(reference)
    assert "last whole" in caplog.text


@pytest.mark.parametrize("zeros", [10, 40_000, 5_000_000])
def test_zeros_may_end_a_gzip_file_but_hide_nothing_after_them(flight, track, caplog, zeros):
    whole = containers.pcap(flight.packets)
    first, second = gzip.compress(whole[:1_000_000], 1), gzip.compress(whole[1_000_000:], 1)
    assert_same_tracks(track(first + second + bytes(zeros)), track(whole))
    assert not caplog.records
    assert_same_tracks(track(first + bytes(zeros) + second), track(whole))


def test_several_sensors_are_listed_and_one_can_be_chosen(flight, track):
    reference = track(containers.pcap(flight.rays_only))
    entries = [
        each
        for time, packet in flight.rays_only
        for each in ((time, containers.ip_packet(packet[28:64] + bytes(1344), "127.0.0.3")), (time, packet))
    ]
    for address, serial in ("127.0.0.2", "FIRST"), ("127.0.0.3", "SECOND"):
        entries.insert(
            4000, (entries[4000][0], containers.ip_packet(Device(address, serial, 0, 0).push(1), address))
        )
    for data in containers.pcap(entries), containers.lvx2(flight.payloads, [b"FIRST", b"SECOND"]):
        with pytest.raises(InputError, match=r"several sensors.*127.0.0.3 \(serial SECOND\).*sensor.address"):
            track(data)
        with pytest.raises(InputError, match=r"does not hold THIRD.*FIRST"):
            track(data, "sensor.serial=THIRD")
        assert_same_tracks(track(data, "sensor.serial=FIRST"), reference)
        assert not any(message["tracks"] for message in track(data, "sensor.address=127.0.0.3"))


def test_several_topics_are_listed_and_one_can_be_chosen(flight, track, tmp_path):
    path = containers.bag(tmp_path / "bag", "ros1", flight.clouds, False, extra_topic="/other")
    with pytest.raises(InputError, match=r"/livox/lidar, /other.*bag.points_topic"):
        track(path)
    assert track(path, "bag.points_topic=other")[-1]["tracks"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda flight: containers.pcap(flight.packets, snap=96), "snap length.*-s 0"),
        (lambda flight: containers.pcap([]), "no Mid-360"),
        (lambda flight: containers.pcap(flight.packets[:3]) + b"\x7f" * 99, "limit is 262,144"),
        (lambda flight: containers.pcapng(flight.packets[:3]) + b"\x7f" * 99, "limit is 16,777,216"),
        (
            lambda flight: containers.lvx2(flight.payloads[:3]) + b"\1" * 8 + b"\x7f" * 99,
            "limit is 67,108,864",
        ),
        (
            lambda flight: (
                containers.pcap(flight.packets[:3])[:20]
                + b"\x69\0\0\0"
                + containers.pcap(flight.packets[:3])[24:]
            ),
            "link type 105",
        ),
        (lambda flight: b"\x1f\x8b" + b"x" * 99, "damaged gzip"),
        (lambda flight: b"SQLite format 3\0" + bytes(999), "cannot read the bag"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_cause(flight, track, make, words):
    with pytest.raises(InputError, match=words) as caught:
        track(make(flight))
    assert "misnamed.txt" in str(caught.value)


def test_a_recorders_folder_is_refused_with_the_file_to_name(track, tmp_path):
    for name in "flight-000002.pcap", "flight-000001.pcap", "flight-000001.toml":
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"folder of captures.*flight-000001\.pcap"):
        track(tmp_path)


def test_no_pickle_is_loaded(track, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "1700000000.0.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(InputError, match=r"1700000000\.0\.npy"):
        track(tmp_path)
    assert not (tmp_path / "sprung").exists()


def test_a_missing_extra_is_named(tmp_path):
    (tmp_path / "bag").write_bytes(b"#ROSBAG V2.0\n")
    script = "import sys, livoxd.cli; sys.modules['rosbags'] = None; livoxd.cli.main()"
    result = subprocess.run(
        [sys.executable, "-c", script, "track", tmp_path / "bag"], capture_output=True, text=True
    )
    assert (result.returncode, "pip install '.[bags]'" in result.stderr) == (2, True)


@pytest.mark.parametrize("start", [5, 1700000100])
def test_poses_that_do_not_overlap_are_refused_and_the_old_output_kept(sky, tmp_path, start):
    (tmp_path / "pose").write_text(f"{start} 0 0 0 0 0 0 1\n{start}.1 0 0 0 0 0 0 1\n")
    (tmp_path / "out").write_text("precious")
    assert "do not overlap" in refusal(
        "track", sky / "capture.pcap", "--pose", tmp_path / "pose", "--out", tmp_path / "out"
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "pose"]
    assert (tmp_path / "out").read_text() == "precious"


def test_emulate_and_sim_take_other_containers_too(flight, rig):
    (rig.folder / "viewer").write_bytes(containers.lvx2(flight.payloads))
    livoxd("sim", "tripod", "--background", rig.folder / "viewer", "--out", rig.folder, check=True)
    rig.serve()
    rig.emulate(containers.bag(rig.folder / "bag", "mcap", flight.clouds, True, flight.imu), "--loop")
    assert rig.until_tracking()["ego"] == "imu"


@settings(max_examples=150)
@given(
    st.sampled_from([containers.pcap, containers.pcapng, None]),
    st.lists(st.tuples(st.integers(0, 200), st.binary(min_size=1, max_size=4)), max_size=3),
    st.integers(0, 5000),
)
def test_a_damaged_file_gives_datagrams_or_an_input_error(flight, tmp_path_factory, make, edits, length):
    data = bytearray(make(flight.packets[:3]) if make else containers.lvx2(flight.payloads[:3]))
    for at, patch in edits:
        data[at : at + len(patch)] = patch
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(data[: 5000 - length])
    with suppress(InputError), open_recording(path, load_settings()) as recording:
        assert all(batch.rows.shape[1] == packets.ROW_BYTES for batch in recording.batches())
