"""The checks and the blame, on made-up rates."""

import numpy as np
import pytest

from tracker.integrity.blame import Integrity
from tracker.integrity.check import Check, Tolerance
from tracker.integrity.checks import Rates

ALL, NOTHING, X, UP = np.eye(3), np.zeros((3, 3)), np.array([1.0, 0, 0]), np.array([0, 0, 1.0])


def swaying(t):
    return np.array([0.4 * np.sin(3 * t), 0.3 * np.cos(2 * t), 0.3])


def failed_at(claimed, observable=ALL, latency_s=0.0):
    check = Check("pose", "scenery", "turn", Tolerance(0.03))
    for t in np.arange(1, 80) / 10:
        check.compare(claimed(t), swaying(t), 0.1, observable, latency_s)
        if check.evidence == 1:
            return t
    return None


def test_a_lasting_error_fails_a_check_and_one_jump_does_not():
    assert 3.5 < failed_at(lambda t: swaying(t) + 0.1 * X * (t > 3)) < 4.2
    assert failed_at(lambda t: swaying(t) + 0.25 * X * (t == 3)) is None


def test_an_error_counts_only_where_it_can_be_observed():
    assert failed_at(lambda t: swaying(t) + X, np.diag([0.0, 1, 1])) is None


@pytest.mark.parametrize(("lag_s", "fails"), [(0.09, False), (-0.09, False), (0.3, True)])
def test_a_sound_latency_is_allowed_for(lag_s, fails):
    assert (failed_at(lambda t: swaying(t - lag_s), latency_s=0.1) is not None) == fails


def sound_rates(t, speed=0.0, observable=ALL):
    return Rates(
        seconds=0.1,
        imu_rate=swaying(t),
        imu_force=None,
        gravity=None,
        gravity_sigma=0.0,
        pose_rate=swaying(t),
        pose_velocity=speed * X,
        pose_up=UP,
        pose_interval_s=0.02,
        pose_roughness=(0.0, 0.0),
        scenery_rate=swaying(t),
        scenery_velocity=speed * X,
        scenery_age_s=8.0,
        scenery_noise_m=0.0,
        observable_turn=observable,
        observable_travel=observable,
    )


def rejections(gyro=0.0, pose=0.0, observable=ALL, speed=lambda t: 3.0, frozen=False):
    """From 3 to 6 s the rates of turn are out by so much. The pose's position may be frozen from 3 s on."""
    integrity, found = Integrity(), []
    for t in np.arange(1, 170) / 10:
        rates = sound_rates(t, speed(t), observable)
        if 3 < t <= 6:
            rates = rates._replace(imu_rate=swaying(t) + gyro * X, pose_rate=swaying(t) + pose * X)
        integrity.review(rates._replace(pose_velocity=0 * X) if frozen and t > 3 else rates)
        found.append(set(integrity.rejected))
    return found


@pytest.mark.parametrize(
    ("fault", "blamed"),
    [
        ({}, set()),
        ({"gyro": 0.06}, set()),
        ({"gyro": 0.3}, {"imu"}),
        ({"pose": 0.3}, {"pose"}),
        ({"gyro": 0.3, "pose": 0.3}, {"imu", "pose"}),
        ({"gyro": 0.3, "pose": -0.3}, {"imu", "pose"}),
        ({"gyro": 0.3, "observable": NOTHING}, {"pose"}),
        ({"gyro": 5, "observable": NOTHING}, {"imu"}),
    ],
)
def test_who_is_blamed_and_that_it_is_taken_back(fault, blamed):
    found = rejections(**fault)
    assert (found[29], found[59], found[100]) == (set(), blamed, set())


@pytest.mark.parametrize(("jolt", "blamed"), [(0.0, "pose"), (0.6, "imu")])
def test_a_gyro_that_drags_the_registrations_along_is_known_by_their_jolts(jolt, blamed):
    integrity = Integrity()
    for sweep in range(1, 45):
        wrong = swaying(sweep / 10) + X * (sweep > 30)
        seen = wrong + jolt * UP * {34: 1, 35: -1}.get(sweep, 0)
        integrity.review(sound_rates(sweep / 10)._replace(imu_rate=wrong, scenery_rate=seen))
    assert next(iter(integrity.rejected)) == blamed


def test_inputs_that_are_wrong_alike_are_rejected_together():
    assert {len(each) for each in rejections(gyro=0.3, pose=0.3)[:60]} == {0, 2}


def test_a_hover_vouches_for_a_frozen_pose_only_slowly():
    found = rejections(frozen=True, speed=lambda t: 3.0 * (t < 6))
    assert (found[59], found[110], found[159]) == ({"pose"}, {"pose"}, set())


@pytest.mark.parametrize(
    ("posed", "map_age_s", "blamed"), [(False, 8, {"imu"}), (True, 8, set()), (False, 1, set())]
)
def test_wild_registrations_convict_no_accelerometer_that_the_pose_or_a_young_map_excuses(
    posed, map_age_s, blamed
):
    integrity, found = Integrity(), set()
    for t in np.arange(1, 40) / 10:
        rates = sound_rates(t)._replace(
            imu_force=9.81 * UP + 0.1 * X,
            gravity=-9.81 * UP,
            pose_velocity=0 * X if posed else None,
            scenery_velocity=np.sin(5 * t) * X * (t > 1.9),
            scenery_age_s=map_age_s,
        )
        integrity.review(rates)
        found |= integrity.rejected.keys() & {"imu"}
    assert found == blamed
