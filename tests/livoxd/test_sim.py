import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.datagrams import Datagrams
from livoxd.errors import InputError
from livoxd.evaluation.truth import read_truth, truth_at
from livoxd.sim.pattern import ray_directions
from livoxd.sim.scene import NAMES, Scene, load_scene
from livoxd.sim.simulation import START_NS, Simulation
from protocol import imu, points
from tests.live import livoxd


def stream(simulation):
    return Datagrams.merged(*simulation.batches())


def returns_in(batch):
    batch = batch[batch.holds_points()]
    returns = points.decode(batch.rows)
    return returns.xyz, batch.arrival_ns[returns.packet] * 1e-9


def open_sky(seconds, **scene):
    empty = {"ground": False, "false_returns": 0}
    return Scene.model_validate({"seconds": seconds, "observer": {"fixed": True}, "scenery": empty} | scene)


def test_the_pattern_is_the_published_fit():
    n = np.array([0, 1, 2, 3, 10_001, 700_000_002])
    a, p = np.radians(360 * np.outer([181.0164, 9.86], n / 200_000) + [[36], [72]])
    k = n % 4 - 1.5
    azimuth = np.degrees(a) - 26.75 * np.sin(p) - 2.25 * np.sin(2 * p) - 0.69 * np.sin(3 * p)
    azimuth += k * (2.53 + 1.05 * np.cos(p)) * np.sin(a)
    elevation = 20.92 + 25.96 * np.cos(p) + 1.2 * np.cos(2 * p) + 0.33 * np.cos(3 * p)
    elevation -= k * (1.91 + 0.4 * np.cos(2 * p)) * np.cos(a)
    expected = Rotation.from_euler("yz", np.column_stack([-elevation, azimuth]), degrees=True).apply(
        [1, 0, 0]
    )
    ours = [ray_directions(first, 1, np.array([0.1, 0.2]))[:, 0] for first in n.tolist()]
    assert np.allclose(ours, expected, atol=1e-4)


@pytest.mark.parametrize(("distance", "expected"), [(10, 3), (20, 1), (30, 0.3)])
def test_a_target_returns_as_a_550_class_drone_does(distance, expected):
    ring = {"count": 16, "range": (distance, distance), "first_hover_s": 9}
    xyz, _ = returns_in(stream(Simulation(open_sky(4, targets=[ring]))))
    assert len(xyz) / 40 / 16 == pytest.approx(expected, rel=0.2)


def test_returns_lie_on_the_truth_at_their_own_time_from_a_tilted_moving_sensor():
    observer = {"turn_deg_s": 200, "mount_rpy_deg": (170, 10, 40), "height": 50}
    simulation = Simulation(open_sky(6, observer=observer, targets=[{"range": (5, 12), "hover_share": 0}]), 3)
    xyz, times = returns_in(stream(simulation))
    far = np.linalg.norm(xyz, axis=1) > 0.8
    body = Rotation.from_euler("xyz", observer["mount_rpy_deg"], degrees=True).apply(xyz[far])
    offsets = body - truth_at(simulation.truth(), times[far])[:, 0, :3]
    assert len(offsets) > 100
    assert np.linalg.norm(offsets, axis=1).max() < 0.45
    assert 0.05 < np.mean(~far) < 1  # the observer's own airframe


def test_the_imu_agrees_with_the_pose():
    simulation = Simulation(open_sky(5, observer={}), 1)
    batch, poses = stream(simulation), simulation.poses()
    batch = batch[~batch.holds_points()]
    gyro, force = imu.decode(batch.rows)
    attitude, velocity = Rotation.from_quat(poses.values[0, 3:]), np.zeros(3)
    for rate, push, dt in zip(gyro, force, np.diff(batch.arrival_ns, prepend=START_NS) * 1e-9, strict=True):
        attitude *= Rotation.from_rotvec(rate * dt)
        velocity += (attitude.apply(push) - [0, 0, 9.80665]) * dt
    assert Rotation.from_quat(poses.values[-1, 3:]).magnitude() > 0.2
    assert (attitude.inv() * Rotation.from_quat(poses.values[-1, 3:])).magnitude() < 0.06
    assert np.allclose(velocity, (poses.values[-1, :3] - poses.values[-11, :3]) / 0.2, atol=1.2)


def test_the_paper_flight_keeps_its_limits_and_leaves_range_three_times():
    rows = Simulation(load_scene("paper")).truth()[1]
    assert (np.diff((np.linalg.norm(rows[:, 1:4], axis=1) > 40).astype(int)) == 1).sum() == 3
    speed = np.linalg.norm(rows[:, 4:7], axis=1)
    assert 7.5 < speed.max() < 8.5
    assert np.mean(speed < 0.5) > 0.05
    assert 5 < np.abs(np.diff(speed)).max() / 0.02 < 6.6


@pytest.mark.parametrize("name", NAMES)
def test_a_seed_fixes_every_byte(name):
    first, again, other = (stream(Simulation(load_scene(name, 0.3), seed)) for seed in (1, 1, 2))
    assert list(first.payloads()) == list(again.payloads()) != list(other.payloads())


def test_walls_hide_and_rooms_return_every_ray():
    wall = {"kind": "building", "at": (5, 0), "size": (1, 10, 20)}
    simulation = Simulation(open_sky(1, things=[wall], targets=[{"waypoints": [(10, 0, 7)]}]))
    assert returns_in(stream(simulation))[0][:, 0].max() == pytest.approx(4.5, abs=0.12)
    assert not simulation.truth()[1][:, -1].any()
    assert len(returns_in(stream(Simulation(load_scene("room", 0.48))))[0]) == 96_000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[scenery]\ntres = 3", "did you mean scenery.trees"),
        ("seconds = 1e9", "7200"),
        ("[[targets]]\nrange = [9, 2]", "low to high"),
    ],
)
def test_a_wrong_scene_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_scene(str(tmp_path / "s.toml"))


def test_targets_are_cast_into_a_background_which_keeps_its_own_returns(sky, tmp_path):
    livoxd("sim", "paper", "--background", sky / "capture.pcap", "--out", tmp_path, check=True)
    livoxd("track", tmp_path / "capture.pcap", "--preset=paper", check=True)
    assert not (tmp_path / "pose.tum").exists()
    before, after = (np.fromfile(folder / "capture.pcap", np.uint8) for folder in (sky, tmp_path))
    assert 0 < np.mean(before != after[: len(before)]) < 1e-3
    assert read_truth(tmp_path / "truth.csv")[1][[0, -1], 0] == pytest.approx(
        [1.7e9, 1.7e9 + 6], abs=0.03, rel=0
    )
