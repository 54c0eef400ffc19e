"""LVX2, bags and folders of frames: their layouts, their cut-off ends and their limits."""

import shutil
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livoxd.common.errors import InputError
from livoxd.files.recordings.opener import open_recording
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.simulation import START_NS
from tests.support import containers, wire
from tests.support.owners import Bag, assert_gives_back, assert_has_imu, flown, read, tracked

FOREIGN = Path(__file__).parents[2] / "foreign"
NUMBERS = np.arange(40)
FOREIGN_XYZ = np.column_stack([5 + NUMBERS / 4, -NUMBERS / 8, np.full(40, 2)])
BAGS = [
    *(("ros1", compression) for compression in (None, "LZ4", "BZ2")),
    *(("SQLITE3", compression) for compression in (None, "FILE", "MESSAGE")),
    *(("MCAP", compression) for compression in (None, "FILE", "STORAGE")),
]


@pytest.fixture(scope="module")
def flight():
    return flown(seconds=0.7)


def viewer_file(times_ns, model=9):
    """Each field is put at its offset in the LVX2 specification. Point i of each packet is at x = i + 1 m."""
    data = bytearray(24 + 5 + 63)
    data[:10], data[16] = b"livox_tech", 2
    struct.pack_into("<IIB", data, 20, 0xAC0EA767, 50, 1)
    data[29:44], data[29 + 16 : 29 + 32] = b"47MDL0000000142", b"\xcc" * 16
    struct.pack_into("<IBB", data, 29 + 32, 0x8E01A8C0, 247, model)
    for number, time_ns in enumerate(times_ns):
        if number % 104 == 0:
            data += struct.pack("<3q", len(data), len(data) + 24 + 104 * (27 + 96 * 14), number // 104)
        header = bytearray(27)
        for layout, at, value in (
            ("I", 1, 0x8E01A8C0),
            ("Q", 7, time_ns),
            ("H", 15, number),
            ("B", 17, 1),
            ("I", 18, 1344),
        ):
            struct.pack_into("<" + layout, header, at, value)
        data += header + b"".join(struct.pack("<3i2x", 1000 * (point + 1), 0, 500) for point in range(96))
    return bytes(data)


def test_lvx2_has_the_offsets_of_livoxs_own_sample(tmp_path):
    payloads = [wire.packet(1, 96, bytes(1344), 480_000 * number) for number in range(208)]
    for data in containers.lvx2(payloads), viewer_file(range(10**9, 10**9 + 208 * 480_000, 480_000)):
        assert struct.unpack_from("<2q", data, 92) == (92, 142_700)
    (tmp_path / "file").write_bytes(data)
    seen = read(tmp_path / "file", "sensor.address=192.168.1.142", "sensor.serial=47MDL0000000142")
    assert np.allclose(seen.xyz, [[point + 1, 0, 0.5] for point in range(96)] * 208)
    assert np.abs(seen.time_ns - 10**9 - np.arange(96 * 208) * 5000).max() < 10_000


@pytest.mark.parametrize("step_s", [1, -40, 1_700_000_000])
def test_time_sync_that_arrives_in_an_lvx2_file_is_no_loss(tmp_path, step_s):
    numbers = np.arange(624)
    (tmp_path / "file").write_bytes(
        viewer_file(10**11 + numbers * 480_000 + (numbers > 300) * step_s * 10**9)
    )
    messages, counters = tracked(tmp_path / "file")
    assert [message["status"] for message in messages] == ["ok"] * 3
    assert counters.lost < 5  # those that it takes to believe the step


def test_other_models_are_refused_by_name(tmp_path):
    (tmp_path / "hap").write_bytes(viewer_file([1], model=10))
    with pytest.raises(InputError, match="Livox HAP"):
        read(tmp_path / "hap")
    for name, count, words in (
        ("avia", 24_000, "240,000 points a second"),
        ("mid70", 10_000, "outside a Mid-360's view"),
    ):
        bag, rng = Bag().imu(flown(seconds=0.7)), np.random.default_rng(0)
        for start in range(START_NS, START_NS + 7 * 10**8, 10**8):
            bag.custom(
                start + np.arange(count) * 10**8 // count, rng.uniform([10, -7, -7], [10, 7, 7], (count, 3))
            )
        with pytest.raises(InputError, match=words):
            read(bag.write(tmp_path / name))


@pytest.mark.parametrize("offset", [0, 0.4])
def test_open_sky_is_read(flight, tmp_path, offset):
    bag = Bag()
    for time_ns, xyz in flight.clouds():
        bag.custom(time_ns, np.zeros_like(xyz) + offset)
    messages, counters = tracked(bag.write(tmp_path / "bag"))
    assert [(message["status"], message["tracks"]) for message in messages] == [("ok", [])] * 7
    assert (counters.returns, counters.lost) == (0, 0)


@pytest.mark.parametrize(
    ("name", "clouds"), [("bz2.bag", 6), ("lz4.bag", 6), ("none.bag.active", 6), ("lz4.bag.active", 4)]
)
def test_bags_that_ros_itself_wrote(caplog, name, clouds):
    seen = read(FOREIGN / f"rosbag-{name}")
    assert seen.xyz == pytest.approx(np.tile(FOREIGN_XYZ, (clouds, 1)))
    seconds = (np.arange(clouds)[:, None] / 10 + NUMBERS / 1024).ravel()
    assert (seen.time_ns - 17 * 10**17) / 1e9 == pytest.approx(seconds, abs=2e-5)
    assert ("cut off" in caplog.text) == name.endswith("active")


@pytest.mark.parametrize("encoding", ["ascii", "binary", "compressed"])
def test_pcd_files_that_pcl_itself_wrote(tmp_path, caplog, encoding):
    for tenth in range(4):
        last = Path(shutil.copy(FOREIGN / f"pcl-{encoding}.pcd", tmp_path / f"1700000000.{tenth}.pcd"))
    last.write_bytes(last.read_bytes()[:300])
    seen = read(tmp_path)
    assert seen.xyz == pytest.approx(np.tile(FOREIGN_XYZ, (3, 1)))
    seconds = (np.arange(3)[:, None] / 10 + NUMBERS / 1024).ravel()
    assert (seen.time_ns - 17 * 10**17) / 1e9 == pytest.approx(seconds, abs=2e-5)
    assert "1700000000.3.pcd is cut off" in caplog.text


NAMES = {
    "seconds": lambda ns: f"{ns // 10**9}.{ns % 10**9:09d}",
    "microseconds": lambda ns: f"cloud_{ns // 1000}",
    "two numbers": lambda ns: f"{ns // 10**9}_{ns % 10**9:09d}",
    "no leading zeros": lambda ns: f"{ns // 10**9}.{ns % 10**9}",
}


@pytest.mark.parametrize("name", NAMES)
def test_frames_are_timed_by_their_names(flight, tmp_path, name):
    for time_ns, xyz in flight.clouds():
        (tmp_path / f"{NAMES[name](time_ns[0])}.pcd").write_bytes(
            containers.pcd(np.where(xyz.any(axis=1)[:, None], xyz, np.nan))
        )
    assert_gives_back(read(tmp_path), flight)


def test_numbered_frames_need_a_rate(flight, tmp_path):
    for number, (_, xyz) in enumerate(flight.clouds(), 8):
        (tmp_path / f"frame{number}.pcd").write_bytes(containers.pcd(xyz))
    with pytest.raises(InputError, match=r"numbered.*bag\.cloud_rate_hz"):
        read(tmp_path)
    assert read(tmp_path, "bag.cloud_rate_hz=10").xyz == pytest.approx(
        flight.xyz[flight.xyz.any(axis=1)], abs=1e-3
    )
    (tmp_path / "other8.pcd").write_bytes(containers.pcd(xyz))
    with pytest.raises(InputError, match="named by the same time"):
        read(tmp_path, "bag.cloud_rate_hz=10")


def data_file(path):
    return path if path.is_file() else next(each for each in path.iterdir() if each.name != "metadata.yaml")


@pytest.mark.parametrize(("storage", "compression"), BAGS)
def test_a_bag_is_read_whole_and_to_where_it_was_cut_off(flight, tmp_path, caplog, storage, compression):
    path = Bag.of(flight, storage == "ros1").write(tmp_path / "bag", storage, compression)
    assert_gives_back(seen := read(path), flight)
    assert_has_imu(seen, flight)
    assert not caplog.records
    whole = data_file(path).read_bytes()
    for zeros in 0, 9000:
        data_file(path).write_bytes(whole[: len(whole) * 4 // 5] + bytes(zeros))
        assert_gives_back(read(path), flight, share=0.3)
    assert caplog.text.count("is cut off") == 2


@pytest.mark.parametrize(("storage", "compression"), [("ros1", None), ("SQLITE3", "FILE"), ("MCAP", None)])
def test_a_split_bag_needs_no_metadata_and_no_order_in_its_names(flight, tmp_path, storage, compression):
    bag, folder = Bag.of(flight, storage == "ros1"), tmp_path / "split"
    folder.mkdir()
    for part in range(3):
        name = f"f_{part + 9}" + ".bag" * bag.ros1
        file = data_file(bag.write(tmp_path / name, storage, compression, (part, 3)))
        file.rename(folder / file.name)
    (folder / "f_12.mcap").touch()
    assert_gives_back(seen := read(folder), flight)
    assert_has_imu(seen, flight)
    assert "3 files as one bag" in seen.decided


def test_two_flights_in_one_folder_are_refused(tmp_path):
    for name in "a.bag", "b.bag":
        Bag.of(flown(), ros1=True).write(tmp_path / name)
    with pytest.raises(InputError, match="overlap in time"):
        read(tmp_path)


def test_sensors_that_share_a_topic_are_listed_and_one_can_be_chosen(flight, tmp_path, caplog):
    bag = Bag.of(flight).imu(flight)
    for time_ns, xyz in flight.clouds():
        bag.custom(time_ns + 200_000, xyz * 2, lidar_id=193)
    with pytest.raises(InputError, match=r"lidar_id 192 and 193.*bag\.lidar_id="):
        read(bag.write(tmp_path / "bag"))
    with pytest.raises(InputError, match=r"no sensor 7 .*192, 193"):
        read(tmp_path / "bag", "bag.lidar_id=7")
    assert_gives_back(seen := read(tmp_path / "bag", "bag.lidar_id=192"), flight)
    assert (len(seen.imu), "mixes the IMUs" in caplog.text) == (0, True)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("1700000000.0.pcd", containers.pcd(np.zeros(3), count=400_001), "limit is 400,000"),
        (
            "1700000000.0.pcd",
            b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 99999999\nPOINTS 1\nDATA ascii\n",
            "64 MiB",
        ),
        (
            "1700000000.0.pcd",
            b"FIELDS x y\nSIZE 4 4\nTYPE F F\nPOINTS 1\nDATA ascii\n1 2\n",
            "need x, y and z",
        ),
        ("1700000000.0.pcd", b"#" * 100_000, "no PCD header"),
        ("a.bag", b"#ROSBAG V2.0\n\xff\xff\xff\x7f", "limit is 268,435,456"),
        ("a.bag", b"#ROSBAG V1.2\n", "only version 2.0"),
        ("a.mcap", b"\x89MCAP0\r\n\3" + b"\x7f" * 99, "limit is 268,435,456"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused_by_name(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read(tmp_path)


@pytest.mark.parametrize("kind", ["ros1", "SQLITE3", "MCAP", "pcd"])
def test_a_longer_file_needs_no_more_memory(flight, tmp_path, kind):
    xyz, peaks = flight.xyz[flight.xyz.any(axis=1)][:2000], []
    for clouds in 30, 120:
        bag, path = Bag(kind == "ros1"), tmp_path / str(clouds)
        for stamp_ns in range(START_NS, START_NS + clouds * 10**8, 10**8):
            if kind == "pcd":
                path.mkdir(exist_ok=True)
                (path / f"{stamp_ns}.pcd").write_bytes(containers.pcd(xyz))
            else:
                bag.cloud(stamp_ns, xyz)
        with open_recording(path if kind == "pcd" else bag.write(path, kind), load_settings()) as recording:
            tracemalloc.start()
            packets = sum(map(len, recording.batches()))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert packets == clouds * 10**8 // 480_000
    assert peaks[1] < peaks[0] + 90 * 2000 * 12  # less than the added points take in the file


@settings(max_examples=120)
@given(
    st.sampled_from(sorted(FOREIGN.glob("*-*"))),
    st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=4)), min_size=1, max_size=3),
)
def test_a_damaged_bag_or_pcd_gives_datagrams_or_an_input_error(tmp_path_factory, source, edits):
    data, folder = bytearray(source.read_bytes()), tmp_path_factory.mktemp("damaged")
    start, end = (0, 400) if source.suffix == ".pcd" else (4100, len(data))  # past a bag's padding
    for share, patch in edits:
        at = round(start + share * (end - start))
        data[at : at + len(patch)] = patch
    (folder / f"1700000000.0{source.suffixes[0]}").write_bytes(data)
    with suppress(InputError), open_recording(folder, load_settings()) as recording:
        assert all(batch.holds_points().all() for batch in recording.batches())
