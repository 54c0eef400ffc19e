"""What a failing card leaves in the middle of each kind of recording."""

import gzip
import random
from functools import cache

import numpy as np
import pytest

from livoxd.common.errors import InputError
from protocol import points
from tests.support import containers
from tests.support.owners import CLOUD_PACKETS, CLOUD_RAYS, Bag, flown, read

FILLS = {"zeros": bytes, "ones": lambda size: b"\xff" * size, "noise": random.Random(1).randbytes}
BAGS = [("ros1", None), ("ros1", "LZ4"), ("MCAP", None), ("MCAP", "STORAGE"), ("SQLITE3", None)]


def spoiled(data, size, fill="zeros", share=0.5):
    at = int(len(data) * share) // 4096 * 4096
    return data[:at] + FILLS[fill](size) + data[at + size :]


def assert_only_a_stretch_is_lost(seen, most_clouds, flight=None):
    """Every return that is given is true and on time, the last is there, and the rest are counted as lost."""
    flight = flight or flown()
    hit = np.flatnonzero(flight.xyz.any(axis=1))
    rays = np.rint((seen.time_ns - seen.time_ns[0]) / 5000).astype(int) + hit[0]
    assert np.abs(seen.xyz - flight.xyz[rays]).max() < 0.002
    assert rays[-1] > hit[-1] - CLOUD_RAYS
    assert 0 < seen.lost <= most_clouds * CLOUD_PACKETS
    missing = np.setdiff1d(hit[hit < rays[-1]], rays)
    assert len(np.unique(missing // 96)) <= seen.lost + 1


@pytest.fixture(scope="module")
def bag_bytes(tmp_path_factory):
    @cache
    def written(storage, compression):
        path = Bag.of(flown(), storage == "ros1").write(
            tmp_path_factory.mktemp("whole") / "bag", storage, compression
        )
        return (path if path.is_file() else next(path.glob("bag*"))).read_bytes()

    return written


@pytest.mark.parametrize(
    ("storage", "compression", "fill"),
    [
        *((*kind, "zeros") for kind in BAGS),
        ("SQLITE3", "MESSAGE", "zeros"),
        *((storage, None, fill) for storage in ("ros1", "MCAP") for fill in ("ones", "noise")),
    ],
)
def test_a_bag_is_read_on_past_a_hole(bag_bytes, tmp_path, caplog, storage, compression, fill):
    whole = bag_bytes(storage, compression)
    (tmp_path / "bag").write_bytes(spoiled(whole, len(whole) // 12, fill))
    assert_only_a_stretch_is_lost(seen := read(tmp_path / "bag"), 7 if compression else 4)
    assert seen.imu_ns[-1] > flown().imu_ns[-10]
    assert "bag is damaged" in caplog.text and "cut off" not in caplog.text


@pytest.mark.parametrize(("storage", "fill"), [("ros1", "zeros"), ("MCAP", "zeros"), ("MCAP", "ones")])
def test_one_wiped_block_within_a_cloud_is_not_taken_for_open_sky(bag_bytes, tmp_path, caplog, storage, fill):
    (tmp_path / "bag").write_bytes(spoiled(bag_bytes(storage, None), 4096, fill, share=0.52))
    assert_only_a_stretch_is_lost(read(tmp_path / "bag"), 1)
    assert "partly wiped, and left out: 1" in caplog.text


@pytest.mark.parametrize("storage", ["ros1", "MCAP"])
def test_two_holes_in_a_bag_that_has_no_index(bag_bytes, tmp_path, caplog, storage):
    data = spoiled(spoiled(bag_bytes(storage, None), 450_000, share=0.2), 450_000, share=0.6)
    (tmp_path / "bag").write_bytes(data[:-12_000])
    assert_only_a_stretch_is_lost(read(tmp_path / "bag"), 6)
    assert "damaged in 2 places" in caplog.text


def test_zeros_that_pad_every_cloud_are_no_damage(tmp_path, caplog):
    flight, bag = flown(seconds=0.7), Bag()
    for time_ns, xyz in flight.clouds():
        offsets_ns = np.pad(time_ns - time_ns[0], (0, 32)).astype("u4")
        bag.cloud(time_ns[0], np.pad(xyz, ((0, 32), (0, 0))), offset_time=offsets_ns)
    assert len(read(bag.write(tmp_path / "bag")).xyz) == flight.xyz.any(axis=1).sum()
    assert not caplog.records


@cache
def capture(kind):
    flight = flown()
    time_ns = flight.time_ns[::96]
    payloads = [row.tobytes()[:1380] for row in points.encode(flight.xyz.reshape(-1, 96, 3), time_ns)]
    entries = list(zip((time_ns + 480_000).tolist(), map(containers.ip_packet, payloads), strict=True))
    if kind == "lvx2":
        return containers.lvx2(payloads)
    make = containers.pcapng if kind.endswith("pcapng") else containers.pcap
    return make(entries, order=">" if kind.startswith("big") else "<")


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("kind", ["pcap", "big-endian pcap", "pcapng", "big-endian pcapng", "lvx2"])
def test_a_capture_is_read_on_past_a_hole(tmp_path, caplog, kind, fill):
    size, share = (2_400_000, 0.3) if fill == "zeros" else (4096, 0.5)  # the first spans two pieces
    (tmp_path / "file").write_bytes(spoiled(capture(kind), size, fill, share))
    assert_only_a_stretch_is_lost(read(tmp_path / "file"), size / 285_000 + (0.6 if kind == "lvx2" else 0.03))
    assert "file is damaged at byte" in caplog.text and "cut off" not in caplog.text


@pytest.mark.parametrize("kind", ["pcap", "pcapng", "lvx2"])
def test_noise_at_the_end_costs_only_itself(tmp_path, caplog, kind):
    (tmp_path / "file").write_bytes(capture(kind) + FILLS["noise"](9000))
    assert len(read(tmp_path / "file").xyz) >= flown().xyz[:-96].any(axis=1).sum()
    assert "file is damaged at byte" in caplog.text


@pytest.mark.parametrize("inner", ["pcap", "bag"])
def test_a_file_that_is_compressed_whole_is_read_to_its_hole_and_the_rest_called_lost(
    bag_bytes, tmp_path, caplog, inner
):
    packed = gzip.compress(capture("pcap"), 1) if inner == "pcap" else bag_bytes("MCAP", "FILE")
    (tmp_path / "file").write_bytes(spoiled(packed, 40_000, share=0.6))
    seen, returns = read(tmp_path / "file"), flown().xyz[flown().xyz.any(axis=1)]
    half = len(returns) // 2
    assert np.abs(seen.xyz[:half] - returns[:half]).max() < 0.002
    assert "damaged" in caplog.text and " % " in caplog.text


@pytest.mark.parametrize("number", [0, 9])
def test_a_frame_that_cannot_be_read_is_left_out_of_its_folder(tmp_path, caplog, number):
    for time_ns, xyz in flown().clouds():
        (tmp_path / f"{time_ns[0]}.pcd").write_bytes(containers.pcd(xyz))
    (path := sorted(tmp_path.iterdir())[number]).write_bytes(bytes(8192))
    seen = read(tmp_path)
    assert seen.lost == CLOUD_PACKETS * bool(number)
    assert len(seen.xyz) == flown().xyz.any(axis=1).sum() - flown().clouds()[number][1].any(axis=1).sum()
    assert f"{path.name} is cut off or damaged" in caplog.text


def test_a_folder_with_no_readable_frame_is_refused(tmp_path):
    for tenth in range(30):
        (tmp_path / f"{1700000000 + tenth / 10}.ply").write_bytes(bytes(99))
    with pytest.raises(InputError, match=r"1700000000\.0\.ply: it has no PLY header"):
        read(tmp_path)


def test_a_header_that_shows_through_compressed_bytes_is_no_record(bag_bytes, tmp_path):
    (tmp_path / "bag").write_bytes(spoiled(bag_bytes("ros1", "LZ4"), 4096, share=0.05))
    assert read(tmp_path / "bag").time_ns[0] < flown().time_ns[3 * CLOUD_RAYS + 999]  # a chunk holds three
