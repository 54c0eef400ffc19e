"""Frames of reference: the driver's extrinsic, whose pose the odometry is, and registered clouds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.poses import pose_lines
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim.simulation import START_NS
from tests.support.live import livoxd
from tests.support.owners import Bag, assert_gives_back, assert_has_imu, flown, read, tracked, turn

PITCHED, INVERTED, TWISTED = (0, 30, 0), (180, 0, 0), (180, 20, -45)
OFFSET = (0.1, -0.05, 0.2)


def mount(rpy_deg, xyz=(0, 0, 0)):
    return "mount.rpy_deg={},{},{}".format(*rpy_deg), "mount.xyz={},{},{}".format(*xyz)


def cloud_ends(flight):
    return np.array([time_ns[-1] for time_ns, _ in flight.clouds()])


def as_fast_lio(flight, rpy_deg, time_ns):
    """The sensor's poses, in a world that is its pose at the start."""
    places, bodies = flight.body_at(np.append(START_NS, time_ns))
    sensors = bodies * turn(rpy_deg)
    return sensors[0].inv().apply(places[1:] - places[0]), sensors[0].inv() * sensors[1:]


def assert_poses_are_the_bodys(seen, flight, within_deg=2.5):
    """In a world whose z is up. Its origin and heading are free."""
    places, bodies = flight.body_at(START_NS + np.rint(seen.poses[:, 0] * 1e9).astype(np.int64))
    worlds = Rotation.from_quat(seen.poses[:, 4:]) * bodies.inv()
    assert len(places) >= len(flight.clouds()) - 2
    assert np.degrees((worlds * worlds[0].inv()).magnitude()).max() < 0.1
    assert worlds[0].apply([0, 0, 1])[2] > np.cos(np.radians(within_deg))
    assert np.ptp(seen.poses[:, 1:4] - worlds[0].apply(places), axis=0).max() < 0.01


@pytest.mark.parametrize("rpy_deg", [PITCHED, INVERTED, TWISTED, (0, 0, 90)], ids=str)
def test_the_mount_counts_once_whether_or_not_the_driver_applied_it(tmp_path, rpy_deg):
    flight = flown(rpy_deg if rpy_deg[:2] != (0, 0) else (0, 0, 0))
    raw, moved = (
        Bag.of(flight).write(tmp_path / "raw"),
        Bag.of(flight.moved(rpy_deg, OFFSET)).write(tmp_path / "moved"),
    )
    for seen in read(raw, *mount(rpy_deg, OFFSET)), read(moved, *mount(rpy_deg, OFFSET)), read(moved):
        assert_gives_back(seen, flight)
        assert_has_imu(seen, flight)
        assert (seen.mount.rpy_deg, seen.mount.xyz) == (rpy_deg, OFFSET)


def test_a_driver_that_turns_the_imu_too(tmp_path):
    flight = flown(INVERTED)
    turned = replace(
        flight.moved(INVERTED), imu=turn(INVERTED).apply(flight.imu.reshape(-1, 3)).reshape(-1, 6)
    )
    seen = read(Bag.of(turned).write(tmp_path / "bag"))
    assert_gives_back(seen, flight)
    assert_has_imu(seen, flight)


@pytest.mark.parametrize("offset", [(0.3, 0, 0.9), (0, 0, 0.1)])
def test_empty_rays_that_the_driver_has_shifted_stay_empty(tmp_path, offset):
    flight = flown(seconds=0.7)
    seen = read(Bag.of(flight.moved(xyz=offset)).write(tmp_path / "bag"))
    assert_gives_back(seen, flight)
    assert seen.mount.xyz == offset


def test_a_mount_that_contradicts_the_points_is_refused(tmp_path):
    path = Bag.of(flown(PITCHED).moved(PITCHED)).write(tmp_path / "bag")
    with pytest.raises(InputError, match=r"moved by rpy_deg=0,30,0 .* mount is rpy_deg=0,-30,0"):
        read(path, *mount((0, -30, 0)))


def test_an_extrinsic_that_the_data_cannot_show_is_asked_for(tmp_path):
    flight, bag = flown(seconds=0.7), Bag()
    for time_ns, xyz in flight.moved((0, 0, 90)).clouds():
        bag.cloud(time_ns[0], xyz[xyz.any(axis=1)])
    with pytest.raises(InputError, match=r"bag\.extrinsic=applied"):
        read(bag.write(tmp_path / "bag"), *mount((0, 0, 90)))
    assert_gives_back(read(tmp_path / "bag", *mount((0, 0, 90)), "bag.extrinsic=applied"), flight, 0.9, 100)


@pytest.mark.parametrize("whose", ["sensor", "body"])
@pytest.mark.parametrize("rpy_deg", [PITCHED, INVERTED], ids=str)
def test_whose_pose_it_is_is_judged_from_the_data_and_not_from_names(tmp_path, rpy_deg, whose):
    flight = flown(rpy_deg)
    time_ns = cloud_ends(flight)
    poses = as_fast_lio(flight, rpy_deg, time_ns) if whose == "sensor" else flight.body_at(time_ns)
    misleading = ("odom", "base_link") if whose == "sensor" else ("camera_init", "body")
    seen = read(Bag.of(flight).odometry(time_ns, *poses, misleading).write(tmp_path / "bag"), *mount(rpy_deg))
    assert f"/Odometry is the {whose}'s" in seen.decided
    assert_poses_are_the_bodys(seen, flight)


def test_pose_frame_settles_it_for_a_bag_and_for_a_pose_file(tmp_path):
    flight = flown(INVERTED)
    time_ns = cloud_ends(flight)
    places, turns = as_fast_lio(flight, INVERTED, time_ns)
    path = Bag.of(flight).odometry(time_ns, places, turns).write(tmp_path / "bag")
    assert "the body's, as pose.frame says" in read(path, *mount(INVERTED), "pose.frame=body").decided
    (tmp_path / "pose").write_text(pose_lines(PoseLog(time_ns, np.hstack([places, turns.as_quat()]))))
    assert_poses_are_the_bodys(
        read(path, *mount(INVERTED), "pose.frame=sensor", pose=tmp_path / "pose"), flight
    )


def test_odometry_that_comes_late_is_used(tmp_path):
    flight = flown()
    time_ns = cloud_ends(flight)
    bag = Bag.of(flight).odometry(
        time_ns, *flight.body_at(time_ns), ("odom", "base_link"), late_ns=1_300_000_000
    )
    assert_poses_are_the_bodys(read(bag.write(tmp_path / "bag")), flight)


def with_registered_clouds(bag, flight, rpy_deg):
    for time_ns, xyz in flight.clouds():
        hit = xyz.any(axis=1)
        places, turns = as_fast_lio(flight, rpy_deg, time_ns[hit])
        milliseconds = ((time_ns[hit] - time_ns[0]) / 1e6).astype("f4")
        bag.cloud(
            time_ns[hit][-1],
            turns.apply(xyz[hit]) + places,
            "/cloud_registered",
            "camera_init",
            curvature=milliseconds,
        )
    return bag


def test_a_registered_cloud_is_brought_back_or_refused_and_a_raw_one_preferred(tmp_path):
    flight = flown(PITCHED)
    flight = replace(
        flight, xyz=flight.xyz * (np.abs(flight.xyz).max(axis=1, keepdims=True) > 0.5)
    )  # its blind zone
    bag = with_registered_clouds(Bag().imu(flight), flight, PITCHED)
    # FAST-LIO stamps a cloud and its pose by the last return. Point-LIO gives poses in between too.
    ends = [time_ns[xyz.any(axis=1)][-1] for time_ns, xyz in flight.clouds()]
    time_ns = np.union1d(ends, flight.time_ns[::2000])
    with pytest.raises(InputError, match=r"/cloud_registered is in the world frame 'camera_init'"):
        read(bag.write(tmp_path / "alone"), *mount(PITCHED))
    bag.odometry(time_ns, *as_fast_lio(flight, PITCHED, time_ns))
    seen = read(bag.write(tmp_path / "posed"), *mount(PITCHED))
    assert_gives_back(seen, flight, within_ms=0.5, within_m=0.05)
    assert_poses_are_the_bodys(seen, flight)
    for cloud in flight.clouds():
        bag.custom(*cloud)
    assert_gives_back(read(bag.write(tmp_path / "both"), *mount(PITCHED)), flight)


def test_an_owners_bag_gives_a_clean_ones_tracks_and_one_line_says_how(tmp_path):
    flight = flown(INVERTED)
    time_ns = cloud_ends(flight)
    places, turns = as_fast_lio(flight, INVERTED, time_ns)
    clean = Bag.of(flight).odometry(time_ns, *flight.body_at(time_ns), ("odom", "base_link"))
    owners = Bag.of(flight.moved(INVERTED)).odometry(time_ns, places, turns).write(tmp_path / "owners")
    (*_, ours), (*_, theirs) = (
        tracked(owners)[0],
        tracked(clean.write(tmp_path / "clean"), *mount(INVERTED))[0],
    )
    assert (ours["status"], ours["ego"], len(ours["tracks"])) == ("ok", "pose", len(theirs["tracks"]))
    track = ours["tracks"][0]
    assert track["position"] == pytest.approx(theirs["tracks"][0]["position"], abs=0.05)
    # The world of the messages is the odometry's own, however it leans.
    in_world = places[-1] + (turns[-1] * turn(INVERTED).inv()).apply(track["position"])
    assert track["world"]["position"] == pytest.approx(in_world, abs=0.1)
    decided, summary = livoxd("track", owners, check=True).stderr.splitlines()
    for words in (
        "read as: points /livox/lidar",
        "nanoseconds",
        "rpy_deg=180,0,0",
        "/Odometry is the sensor's",
    ):
        assert words in decided
    assert "none dropped" in summary
