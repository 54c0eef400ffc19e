"""The mount that a bag's transforms state."""

import pytest

from livoxd.standins.sim.simulation import START_NS
from tests.support.owners import Bag, assert_gives_back, flown, read

LEVEL, HERE, PITCHED = (0, 0, 0), (0, 0, 0), (0, 30, 0)
BRACKET = ("base_link", "livox_frame", PITCHED, (0.1, 0, 0.2))
FLAT = (*PITCHED, 0.1, 0, 0.2)
TREES = {
    "one link": ([BRACKET], FLAT),
    "a chain": (
        [("/mast", "/livox_frame", PITCHED, (0.1, 0, 0)), ("/base_link", "/mast", (0, 0, 90), (0, 0, 0.2))],
        (0, 30, 90, 0, 0.1, 0.2),
    ),
    "upside down": ([("livox_frame", "base_link", (0, 0, 90), (1, 0, 0))], (0, 0, -90, 0, 1, 0)),
    "as a sibling": (
        [("rig", "base_link", (0, 10, 0), HERE), ("rig", "livox_frame", (0, 40, 0), HERE)],
        (*PITCHED, *HERE),
    ),
    "among others": (
        [
            ("map", "base_footprint", (0, 0, 45), (9, 9, 0)),
            ("base_footprint", "base_link", LEVEL, (0, 0, 0.3)),
            ("base_link", "base_link_frd", (180, 0, 0), HERE),
            BRACKET,
        ],
        FLAT,
    ),
    "with a prefix": ([("uav1/base_link", *BRACKET[1:])], FLAT),
    "by another name": ([("chassis", *BRACKET[1:])], FLAT),
    "corrected later": ([("base_link", "livox_frame", LEVEL, HERE), BRACKET], FLAT),
    "in a loop": ([("a", "livox_frame", LEVEL, HERE), ("livox_frame", "a", LEVEL, HERE)], (0,) * 6),
    "only in the world": ([("map", *BRACKET[1:])], (0,) * 6),
}


@pytest.fixture(scope="module")
def flight():
    return flown(seconds=0.7)


def mount_in(bag, tmp_path, *overrides):
    seen = read(bag.write(tmp_path / "bag"), *overrides)
    return pytest.approx((*seen.mount.rpy_deg, *seen.mount.xyz), abs=1e-3), seen


@pytest.mark.parametrize("tree", TREES)
def test_the_mount_is_the_chain_from_the_body_to_the_points(flight, tmp_path, tree):
    (links, expected), bag = TREES[tree], Bag.of(flight, ros1=tree == "a chain")
    for number, link in enumerate(links):
        bag.transforms(link, time_ns=START_NS + number)
    mount, seen = mount_in(bag, tmp_path)
    assert mount == expected
    assert "by /tf_static, from" in seen.decided or not any(expected)


def test_the_body_is_the_frame_whose_pose_the_odometry_gives(flight, tmp_path):
    bag = Bag.of(flight).transforms(*TREES["among others"][0])
    bag.odometry(flight.imu_ns[::6], *flight.body_at(flight.imu_ns[::6]), ("odom", "base_footprint"))
    assert mount_in(bag, tmp_path)[0] == (*PITCHED, 0.1, 0, 0.5)


@pytest.mark.parametrize(("swing_deg", "expected"), [(0, FLAT), (5, (0,) * 6)])
def test_a_transform_that_is_repeated_on_tf_counts_unless_it_moves(flight, tmp_path, swing_deg, expected):
    bag = Bag.of(flight, ros1=True)
    for tenth in range(6):
        bracket = (*BRACKET[:2], (0, 30 + swing_deg * (tenth == 5), 0), BRACKET[3])
        body = "odom", "base_link", LEVEL, (tenth, 0, 0)
        bag.transforms(bracket, body, topic="/tf", time_ns=START_NS + tenth * 10**8)
    assert mount_in(bag, tmp_path)[0] == expected


@pytest.mark.parametrize(("pitch", "words"), [(30.2, ""), (25, "disagrees by 5°"), (0, "disagrees by 30°")])
def test_a_mount_that_is_set_wins_and_a_disagreement_is_named(flight, tmp_path, caplog, pitch, words):
    bag = Bag.of(flight).transforms((*BRACKET[:3], HERE))
    assert mount_in(bag, tmp_path, f"mount.rpy_deg=0,{pitch},0")[0] == (0, pitch, 0, *HERE)
    assert words in caplog.text and ("rpy_deg=0,30,0" in caplog.text) == bool(words)


def test_a_transform_to_a_lidar_of_another_name_is_offered_and_not_taken(flight, tmp_path, caplog):
    bag = Bag.of(flight).transforms(("base_link", "mid360_link", *BRACKET[2:]))
    assert mount_in(bag, tmp_path)[0] == (0,) * 6
    assert "'mid360_link' gives the mount rpy_deg=0,30,0 and xyz=0.1,0,0.2" in caplog.text


@pytest.mark.parametrize(
    ("link", "expected"), [(BRACKET, FLAT), ((*BRACKET[:2], LEVEL, (0, 0, 0.2)), (*PITCHED, 0, 0, 0.2))]
)
def test_beside_the_drivers_extrinsic_a_bracket_counts_once(tmp_path, link, expected):
    flight = flown(PITCHED)
    mount, seen = mount_in(Bag.of(flight.moved(PITCHED)).transforms(link), tmp_path)
    assert mount == expected
    assert_gives_back(seen, flight)
