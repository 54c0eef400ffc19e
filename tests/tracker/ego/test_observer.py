"""The own-motion stage on plain arrays."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tracker.config import Mount
from tracker.data import Frame, ImuSamples, Poses
from tracker.ego.observer import Observer

NO_AIRCRAFT = np.empty((0, 3))
ABSURD = [np.nan, np.inf, -np.inf, 1e300, -1e30, 1e7, 1e3, 25, 1e-300, 0]


def corridor(rng, x, count=600):
    """Returns from the walls, floor and cross beams of an endless corridor, seen from `x` along it."""
    along, across, up = rng.uniform([-15, -5, -1.5], [15, 5, 5], (count, 3)).T
    across[0::4], across[1::4], up[2::4] = 5, -5, -1.5
    along[3::4] = np.round((along[3::4] + x) / 10) * 10 + 1 - x
    return np.array([along, across, up], np.float32)


def inputs(rng, now, dt, speed):
    times = now - np.linspace(dt, 0, 20, endpoint=False)
    imu = ImuSamples(times, rng.normal(0, 0.02, (20, 3)), rng.normal([0, 0, 9.81], 0.5, (20, 3)))
    return imu, Poses(times[::4].copy(), np.outer(times[::4], [speed, 0, 0]), np.tile([0, 0, 0, 1.0], (5, 1)))


@pytest.mark.parametrize("seed", range(12))
def test_absurd_inputs_never_raise_or_give_nan(seed):
    rng, observer, now = np.random.default_rng(seed), Observer(Mount()), 0.0
    for _ in range(150):
        dt = 0.1 if rng.random() < 0.85 else rng.choice([0, -1, 1e-9, 0.01, 0.4, 3, 1e4])
        now += max(dt, 0)
        imu, poses = inputs(rng, now, 0.1, 2)
        for column in *imu, *poses:
            if rng.random() < 0.05:
                column[rng.random(column.shape) < rng.choice([0.1, 1])] = rng.choice(ABSURD)
        cloud = corridor(rng, 2 * now, rng.choice([0, 1, 30, 600, 600, 600]))
        cloud *= rng.choice([1, 1, 1, 1, 1, 0, -1, 50], (3, 1))
        ago = (rng.uniform(-0.1, 0, len(cloud.T)) * rng.choice([1, 1, 1, 0, 9, -9])).astype(np.float32)
        imu, poses = (
            each if seed >> bit & 1 and rng.random() < 0.9 else None for bit, each in enumerate((imu, poses))
        )
        with np.errstate(over="ignore", invalid="ignore"):
            motion = observer.step(Frame(now, cloud.T, None, imu, poses), dt, cloud.T, ago, NO_AIRCRAFT)
        assert_allclose(motion.attitude @ motion.attitude.T, np.eye(3), atol=1e-6)
        for values in (
            motion.position,
            motion.velocity,
            motion.acceleration,
            motion.deskew.terms,
            *(motion.world or ()),
        ):
            assert np.isfinite(values).all()


@pytest.mark.parametrize("posed", [True, False])
def test_memory_is_bounded_however_far_it_flies(posed):
    rng, observer, sizes, speed = np.random.default_rng(0), Observer(Mount()), [], 4
    for step in range(1, 1801):
        cloud = corridor(rng, speed * step / 10)
        imu, poses = inputs(rng, step / 10, 0.1, speed)
        frame = Frame(step / 10, cloud.T, None, imu, poses if posed else None)
        motion = observer.step(frame, 0.1, cloud.T, np.zeros(len(cloud.T), np.float32), NO_AIRCRAFT)
        if step % 100 == 0:
            sizes.append(len(pickle.dumps(observer)))
    assert motion.position[0] == pytest.approx(180 * speed, rel=0.03)
    assert max(sizes) < 1.02 * min(sizes)


def posts(rng, x, count):
    places = np.random.default_rng(7).uniform([-20, -20, 0], [40, 20, 0], (30, 3))[rng.integers(0, 30, count)]
    return (rng.normal(places, 0.04) + rng.uniform([-x, 0, 0], [-x, 0, 6], (count, 3))).T.astype(np.float32)


def fly(place, sweeps, speed, posed_speed=None, step_at=None, count=1500):
    """Gives the observer after so many sweeps. At `step_at` it is carried 0.1 m on, which no input tells."""
    rng, observer = np.random.default_rng(0), Observer(Mount())
    for step in range(1, sweeps + 1):
        cloud = place(rng, speed * step / 10 + 0.1 * (step == step_at), count).T.copy()
        imu, poses = inputs(rng, step / 10, 0.1, posed_speed or 0)
        frame = Frame(step / 10, cloud, None, imu, None if posed_speed is None else poses)
        observer.step(frame, 0.1, cloud, np.zeros(len(cloud), np.float32), NO_AIRCRAFT)
    return observer


@pytest.mark.parametrize("count", [300, 1500], ids=["no lock", "a false lock"])
def test_the_first_velocity_is_found_though_registration_cannot_reach_it(count):
    assert fly(posts, 10, speed=24, count=count).odometry.filter.velocity == pytest.approx([24, 0, 0], abs=1)


def test_a_pose_that_is_wrong_from_the_start_cannot_undo_the_search():
    assert fly(posts, 9, speed=20, posed_speed=0, count=300).odometry.filter.velocity == pytest.approx(
        [20, 0, 0], abs=1
    )


def test_the_scenerys_rates_are_its_own_and_not_the_filters():
    observer = fly(corridor, 30, speed=2, posed_speed=2, step_at=30)
    assert observer.odometry.scenery_rates.velocity[0] == pytest.approx(3, abs=0.2)
