"""The IMU, the pose and the algebra under them, each against a known answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tracker.data import ImuSamples, Poses
from tracker.ego import rotations
from tracker.ego.deskew import KNOTS, deskew_for, deskewed
from tracker.ego.imu import Imu
from tracker.ego.linear import eigen
from tracker.ego.poses import PoseHistory

LEVEL = [0, 0, 0, 1.0]


def test_rotations_agree_with_scipy():
    for one, other in zip(Rotation.random(20, rng=0), Rotation.random(20, rng=1), strict=True):
        assert_allclose(rotations.turned(one.as_rotvec() / 2, 2), one.as_matrix(), atol=1e-9)
        assert_allclose(rotations.from_quaternion(*2 * one.as_quat()), one.as_matrix(), atol=1e-9)
        assert_allclose(rotations.to_quaternion(one.as_matrix()), one.as_quat(canonical=True), atol=1e-9)
        between = rotations.turn_between(one.as_matrix(), other.as_matrix())
        assert_allclose(between, (one.inv() * other).as_rotvec(), atol=1e-6)


@pytest.mark.parametrize("size", [3, 6])
def test_eigenvectors_agree_with_lapack(size):
    rng = np.random.default_rng(0)
    for _ in range(50):
        root = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-2, 3, size)
        values, vectors = eigen(matrix := root @ root.T)
        assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), rtol=1e-5, atol=1e-8)
        assert_allclose(vectors.T * values @ vectors, matrix, atol=1e-6 * matrix.max())


def test_deskewing_gives_back_a_point_that_stands_still():
    rate, velocity, point = np.array([0.5, -1, 2]), np.array([8.0, 1, -2]), np.array([12.0, -7, 3])
    mount = np.column_stack([Rotation.from_euler("x", 2).as_matrix(), [0.1, 0, -0.2]])
    times = np.linspace(-0.1, 0, 9)
    in_body = Rotation.from_rotvec(np.outer(times, rate)).inv().apply(point - np.outer(times, velocity))
    seen = ((in_body - mount[:, 3]) @ mount[:, :3]).astype(np.float32)
    deskew = deskew_for(Rotation.from_rotvec(np.outer(KNOTS / 10, rate)).as_matrix(), velocity, mount, 0.1)
    assert_allclose(deskewed(deskew, seen, times.astype(np.float32)), [point] * 9, atol=0.003)


def test_turns_about_a_moving_axis_are_integrated():
    times = np.arange(0.0025, 0.1, 0.005)
    rates = 3 * np.column_stack([np.cos(20 * times), np.sin(20 * times), 0 * times])
    imu, exact = Imu(np.eye(3)), Rotation.identity()
    imu.receive(ImuSamples(times, rates + 0.05, np.tile([0, 0, 9.81], (20, 1))), 0.1)
    for rate in rates:
        exact *= Rotation.from_rotvec(rate * 0.005)
    assert_allclose(imu.turns(0, np.linspace(0, 0.1, 7), np.full(3, 0.05))[-1], exact.as_matrix(), atol=1e-9)


@pytest.mark.parametrize(
    ("force", "noise", "seconds", "works"),
    [(9.8, 1, 2, True), (0, 0.1, 1, True), (0, 0.1, 2, False), (40, 0.1, 0.1, False), (9.8, 20, 0.1, False)],
    ids=["in flight", "a short fall", "a fall for ever", "too strong", "shaken"],
)
def test_an_accelerometer_that_tells_of_no_flight_is_at_fault(force, noise, seconds, works):
    imu, rng = Imu(np.eye(3)), np.random.default_rng(0)
    for now in np.arange(1, seconds * 10 + 0.5) / 10:
        times = now - np.arange(20)[::-1] / 200
        imu.receive(
            ImuSamples(times, rng.normal(0, 0.01, (20, 3)), rng.normal([0, 0, force], noise, (20, 3))), now
        )
        reading = imu.read(now - 0.1, now)
    assert (reading.force is not None, imu.faulty_at < 0) == (works, works)


def history_of(times, positions, quaternions=LEVEL):
    history = PoseHistory()
    history.receive(Poses(times, positions, np.broadcast_to(quaternions, (len(times), 4))), now=times[-1])
    return history


@pytest.mark.parametrize("unsound", [(np.nan, 0, 0), (np.inf, -np.inf, 0), (1e308, 1e308, 0)])
def test_a_position_that_cannot_be_computed_with_is_left_out(unsound):
    times = np.arange(6) / 20
    positions = np.outer(times, [2.0, 0, 0])
    positions[-1] = unsound
    history = history_of(times, positions)
    assert history.newest.time == times[-2]
    assert_allclose(history.path(0.25), [[0.5, 0, 0], [2, 0, 0], [0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("first_after", [1, 9])
def test_a_jump_of_the_poses_world_is_no_motion(first_after):
    times, turn = np.arange(17) / 20, Rotation.from_euler("z", 1)
    positions, quaternions = np.outer(times, [2.0, 0, 0]), np.tile(LEVEL, (17, 1))
    positions[first_after:] = turn.apply(positions[first_after:]) + np.array([40, 0, 3])
    quaternions[first_after:] = turn.as_quat()
    history = history_of(times, positions, quaternions)
    position, velocity, _ = history.path(times[-1])
    assert_allclose(velocity @ history.attitudes(times[-1:])[0], [2, 0, 0], atol=1e-6)
    assert_allclose((position - history.shift) @ history.rotation, positions[-1], atol=1e-6)
