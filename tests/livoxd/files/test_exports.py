"""Livox Viewer's CSV, and folders of PLY and .bin frames."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from livoxd.common.errors import InputError
from livoxd.files.recordings.opener import open_recording
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.simulation import START_NS
from tests.support import containers
from tests.support.owners import CLOUD_PACKETS, CLOUD_RAYS, Flight, assert_gives_back, flown, read

FOREIGN = Path(__file__).parents[2] / "foreign"
# The headers and the device's row are those of files that owners have published.
VIEWER = (
    "Version,Slot ID,LiDAR Index,Rsvd,Error Code,Timestamp Type,Data Type,Timestamp,X,Y,Z,Reflectivity,Tag,"
    "Ori_x,Ori_y,Ori_z,Ori_radius,Ori_theta,Ori_phi\n"
)
VIEWER_2 = (
    "Version,LiDAR Index,Rsvd,Error Code,Timestamp Type,Data Type,Timestamp,X,Y,Z,Reflectivity,Tag,Ori_x\n"
    "47MDL0000000142,0.0,0.0,0.0,0.0,0.0,0.0,2,9,12975552\n"
)


@pytest.fixture(scope="module")
def flight():
    whole = flown(seconds=0.7)
    return Flight(whole.time_ns[: 3 * CLOUD_RAYS], whole.xyz[: 3 * CLOUD_RAYS], None, None, None)


def rows(flight, form="5,1,1,0,0x00000000,0,1,{t},{x:.3f},{y:.3f},{z:.3f},9,0,0,0,0,0,0,0\n", by_packet=True):
    time_ns = flight.time_ns[::96].repeat(96) if by_packet else flight.time_ns
    return [
        form.format(t=t, s=f"{t // 10**9}.{t % 10**9:09d}", us=t // 1000, x=x, y=y, z=z)
        for t, (x, y, z) in zip(time_ns.tolist(), flight.xyz.tolist(), strict=True)
    ]


TABLES = {
    "Viewer": lambda flight: (VIEWER + "".join(rows(flight))).encode(),
    "Viewer 2": lambda flight: (
        VIEWER_2 + "".join(rows(flight, "0,0,0,0,0,1,{t},{x:f},{y:f},{z:f},9,0,0\r\n", by_packet=False))
    ).encode(),
    "seconds": lambda flight: (
        "x,y,z,intensity,timestamp\n" + "".join(rows(flight, "{x:.3f},{y:.3f},{z:.3f},9,{s}\n", False))
    ).encode(),
    "a German spreadsheet": lambda flight: (
        "Flug 3\n\nTime;X [m];Y [m];Z [m];Reflectivity\n"
        + "".join(rows(flight, "{us};{x:.3f};{y:.3f};{z:.3f};9\n")).replace(".", ",")
    ).encode("utf-16"),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_back_every_ray_at_its_time(flight, tmp_path, caplog, form):
    (tmp_path / "points.csv").write_bytes(TABLES[form](flight))
    assert_gives_back(read(tmp_path / "points.csv"), flight)
    assert not caplog.records


def test_a_table_is_read_past_a_hole_and_up_to_its_cut_end(flight, tmp_path, caplog):
    lines = rows(flight)
    before, after = "".join(lines[: 96 * 300]), "".join(lines[96 * 320 :])
    (tmp_path / "points.csv").write_text(
        VIEWER + before + "5,1,1,0" + "\0" * 99_999 + "0\n" + after + lines[0][:50]
    )
    seen = read(tmp_path / "points.csv")
    assert seen.lost == 20
    assert len(seen.xyz) == np.delete(flight.xyz, slice(96 * 300, 96 * 320), 0).any(axis=1).sum()
    assert f"rows that could not be read: 2, the first at line {96 * 300 + 2}" in caplog.text


def test_sensors_that_share_a_table_are_listed_and_one_can_be_chosen(flight, tmp_path):
    other = f"5,1,2,0,0x00000000,0,1,{START_NS},1,2,3,9,0,0,0,0,0,0,0\n"
    (tmp_path / "points.csv").write_text(VIEWER + other * 96 + "".join(rows(flight)))
    with pytest.raises(InputError, match=r"LiDAR Index 1 and 2.*bag\.lidar_id=1"):
        read(tmp_path / "points.csv")
    assert_gives_back(read(tmp_path / "points.csv", "bag.lidar_id=1"), flight)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (
            VIEWER + "5,1,1,0,0,0,1,1.79E+18,1,2,3,9,0,0,0,0,0,0,0\n" * 999,
            "999 rows have one and the same time",
        ),
        (
            VIEWER + "5,1,1,0,0,0,1,7,1,2,3,9,0\n5,1,1,0,0,0,1,8,(1),2,3,9,0\n" * 9,
            "9 of its first rows.*line 3",
        ),
        (VIEWER, "no row that can be read"),
        ("t,id,x,y,z\n1.0,1,2,3,4\n", "not a recording.*Timestamp, X, Y, Z and Reflectivity"),
        ("LASF" + "\0" * 300, "LAS.*LVX2"),
        ("ply\nformat ascii 1.0\n", "a single frame"),
    ],
    ids=range(6),
)
def test_what_cannot_be_tracked_is_named(tmp_path, data, words):
    (tmp_path / "file").write_text(data)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "file")


def test_a_longer_table_needs_no_more_memory(tmp_path):
    peaks = []
    for clouds in 40, 120:
        times = (START_NS + np.arange(clouds * 1000) * 100_000).tolist()
        lines = (f"5,1,1,0,0x00000000,0,1,{t},{5 + t % 7},1,1,9,0,0,0,0,0,0,0\n" for t in times)
        (tmp_path / "points.csv").write_text(VIEWER + "".join(lines))
        with open_recording(tmp_path / "points.csv", load_settings()) as recording:
            tracemalloc.start()
            packets = sum(map(len, recording.batches()))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert packets == pytest.approx(clouds * 10**8 // 480_000, abs=CLOUD_PACKETS)
    assert peaks[1] < peaks[0] + 80 * 1000 * 48


@pytest.mark.parametrize("encoding", ["ascii", "little", "big"])
def test_ply_files_that_plyfile_wrote(tmp_path, encoding):
    for tenth in range(3):
        shutil.copy(FOREIGN / f"plyfile-{encoding}.ply", tmp_path / f"1700000000.{tenth}.ply")
    seen, numbers = read(tmp_path), np.arange(40)
    assert seen.xyz == pytest.approx(
        np.tile(np.column_stack([5 + numbers / 4, -numbers / 8, [2] * 40]), (3, 1))
    )
    seconds = (np.arange(3)[:, None] / 10 + numbers / 1024).ravel()
    assert (seen.time_ns - 17 * 10**17) / 1e9 == pytest.approx(seconds, abs=2e-5)


@pytest.mark.parametrize("empty_rays", [True, False])
@pytest.mark.parametrize(
    ("dtype", "width"), [("f4", 3), ("f4", 4), ("f4", 5), ("f4", 6), ("f8", 3), ("f8", 4)]
)
def test_bin_frames_show_their_own_layout(tmp_path, dtype, width, empty_rays):
    flight, rng = flown(seconds=0.7), np.random.default_rng(0)
    for number, (time_ns, xyz) in enumerate(flight.clouds()):
        hit = xyz.any(axis=1)
        others = rng.integers(0, 150, len(xyz)) * hit, np.arange(len(xyz)) % 4, time_ns - time_ns[0]
        table = np.column_stack([xyz, *others])[hit | empty_rays, :width]
        table[: len(table) // 60 * 60].astype(dtype).tofile(
            tmp_path / f"{number:06}.bin"
        )  # any width divides
    seen = read(tmp_path, "bag.cloud_rate_hz=10")
    assert f"{width} {np.dtype(dtype).name} to a point" in seen.decided
    assert seen.xyz[:500] == pytest.approx(flight.xyz[flight.xyz.any(axis=1)][:500], abs=0.002)


@pytest.mark.parametrize(
    ("dtype", "words"), [("i4", "three to six floats"), ("f4", "in metres, as the sensor")]
)
def test_bin_frames_in_millimetres_are_refused(flight, tmp_path, dtype, words):
    for time_ns, xyz in flight.clouds():
        (xyz * 1000).astype(dtype).tofile(tmp_path / f"{time_ns[0]}.bin")
    with pytest.raises(InputError, match=words):
        read(tmp_path)


@pytest.mark.parametrize("name", ["{s}.000000", "{s}000000000", "scan_{s}_000"])
def test_frames_named_a_second_apart_last_as_long_as_their_rate_says(tmp_path, name):
    flight = flown()
    for second, (_, xyz) in enumerate(flight.clouds(10 * CLOUD_RAYS)):
        path = tmp_path / (name.format(s=START_NS // 10**9 + second) + ".pcd")
        path.write_bytes(containers.pcd(xyz[xyz.any(axis=1)]))
    with pytest.raises(InputError, match=r"a second or more apart.*bag\.cloud_rate_hz"):
        read(tmp_path)
    seen = read(tmp_path, "bag.cloud_rate_hz=1")
    assert (seen.lost, len(seen.xyz)) == (0, pytest.approx(flight.xyz.any(axis=1).sum(), abs=96))
    assert (seen.time_ns[[0, -1]] - START_NS) / 1e9 == pytest.approx([0, 2], abs=0.01)


def test_every_tenth_frame_keeps_its_time_and_the_rest_count_as_lost(tmp_path):
    for second, (_, xyz) in enumerate(flown().clouds()[:3]):
        (tmp_path / f"{START_NS // 10**9 + second}.0.pcd").write_bytes(containers.pcd(xyz))
    seen = read(tmp_path, "bag.cloud_rate_hz=10")
    assert (seen.time_ns[-1] - START_NS) / 1e9 == pytest.approx(2.1, abs=0.01)
    assert seen.lost == pytest.approx(2 * 9 * CLOUD_PACKETS, rel=0.01)


@pytest.mark.parametrize("name", ["{:010}", "run_1700000000_{:04}", "17000000{:02}"])
def test_long_numbers_that_count_frames_are_timed_by_the_rate(flight, tmp_path, name):
    for number, (_, xyz) in enumerate(flight.clouds()):
        (tmp_path / f"{name.format(number)}.pcd").write_bytes(containers.pcd(xyz))
    seen = read(tmp_path, "bag.cloud_rate_hz=10")
    assert (seen.lost, np.ptp(seen.time_ns) / 1e9) == pytest.approx((0, 0.3), abs=0.01)
