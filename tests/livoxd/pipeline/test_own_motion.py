"""The own-motion stage on simulated flights with sound inputs, against their exact truth."""

from dataclasses import replace
from functools import cache
from itertools import groupby, islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.own_motion import (
    INPUTS,
    drifts,
    exact_route,
    framed,
    keeping,
    motions,
    spoiled,
    tilt_errors_deg,
)
from livoxd.pipeline.poses import PoseQueue
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import Simulation
from tests.support.flights import SKY, TRIPOD
from tracker import Tracker
from tracker.config import Mount
from tracker.data import Poses
from tracker.ego.observer import Observer

FORMATION = {"count": 9, "spacing": 1.5, "flight": "roam", "range": (4, 9), "speed": 3}
TREES = {"trees": 20, "poles": 5, "buildings": 2}
SCENES = {
    "sky": {"observer": {"speed": 0}, "scenery": SKY, "targets": [FORMATION]},
    "flat": {"observer": {"speed": 0, "turn_deg_s": 10}, "targets": [FORMATION]},
    "spinning": {"observer": {"turn_deg_s": 180}, "scenery": TREES},
    "roadside": {"observer": TRIPOD, "street": {"cars": 40, "people": 30}, "targets": [FORMATION]},
}


@cache
def flown(name):
    scene = Scene.model_validate(SCENES[name] | {"seconds": 8}) if name in SCENES else load_scene(name, 10)
    simulation = Simulation(scene, 1)
    frames = [frame for frame, _ in simulation.frames()]
    return frames, exact_route(simulation, frames)


def biased(frames, bias):
    return [replace(frame, imu=frame.imu._replace(gyro=frame.imu.gyro + bias)) for frame in frames]


@pytest.mark.parametrize("inputs", INPUTS)
def test_drift_among_scenery(inputs):
    frames, truth = flown("clutter")
    found = list(motions(keeping(inputs, frames)))
    assert np.median(drifts(found, truth)) <= 0.15
    assert not any(each.warnings for each in found)
    assert found[-1].source == {"IMU": "imu", "neither": "none"}.get(inputs, "pose")
    assert (found[-1].world is None) == ("pose" not in inputs)
    assert (found[-1].level_attitude is None) == (inputs == "neither")


def test_drift_at_eleven_metres_a_second():
    frames, truth = flown("cruise")
    assert np.linalg.norm(truth.positions[-1] - truth.positions[-11]) > 10
    assert np.median(drifts(list(motions(keeping("IMU", frames))), truth)) <= 0.4


def test_the_attitude_is_level_with_the_imu_alone():
    frames, truth = flown("clutter")
    assert tilt_errors_deg(motions(keeping("IMU", frames)), truth)[30:].max() < 2


@pytest.mark.parametrize(("speed", "known_in_the_end"), [(0, True), (10, False)])
def test_in_open_sky_the_attitude_is_good_to_three_degrees_or_null(speed, known_in_the_end):
    flight = {"speed": speed, "acceleration": 4, "roam": 60}
    simulation = Simulation(Scene.model_validate({"seconds": 25, "observer": flight, "scenery": SKY}), 1)
    frames = [frame for frame, _ in simulation.frames()][10:]  # in the middle of a manoeuvre
    errors = tilt_errors_deg(motions(keeping("IMU", frames)), exact_route(simulation, frames))
    assert not (errors > 3).any()
    assert np.isfinite(errors[-1]) == known_in_the_end


@pytest.mark.parametrize("inputs", ["IMU", "neither"])
@pytest.mark.parametrize("name", ["sky", "flat"])
def test_a_formation_does_not_move_a_hovering_observer(name, inputs):
    frames, truth = flown(name)
    found = list(motions(keeping(inputs, frames)))
    assert np.median(drifts(found, truth)) < 1.5  # the formation flies 9 m in that time
    unseen_turn = (name, inputs) == ("flat", "neither")
    assert {code for each in found for code in each.warnings} == ({"motion_lost"} if unseen_turn else set())


@pytest.mark.parametrize("inputs", ["IMU", "neither"])
def test_a_fixed_sensor_stays_at_rest_beside_a_street(inputs):
    found = list(motions(keeping(inputs, flown("roadside")[0])))
    assert not np.any([(each.position, each.velocity, each.acceleration) for each in found])
    assert all(each.anchored and not each.warnings for each in found)


@pytest.mark.parametrize("name", ["roadside", "clutter"])
def test_a_gyro_bias_is_learned(name):
    bias, learned = np.array([0.02, -0.03, 0.048]), []
    for added in 0, bias:
        observer = Observer(Mount())
        assert not any(
            each.warnings for each in motions(biased(keeping("IMU", flown(name)[0]), added), observer)
        )
        learned.append(observer.odometry.filter.bias)
    assert learned[1] - learned[0] == pytest.approx(bias, abs=0.005)


@pytest.mark.parametrize("inputs", ["pose and IMU", "pose"])
@pytest.mark.parametrize(("pose_hz", "frame_hz"), [(5, 10), (200, 10), (50, 50), (20, 5)])
def test_a_late_noisy_jumping_pose_is_sound(pose_hz, frame_hz, inputs):
    simulation, batches = _streamed()
    frames, rng, since = framed(batches, PoseQueue(), frame_hz), np.random.default_rng(0), 0.1
    start = frames[0].time - 1 / frame_hz
    times = np.arange(0.1, 8, 1 / pose_hz)
    positions, attitudes = simulation.observer_at(times - 0.08)
    positions = rng.normal(positions, 0.02) + np.outer(times, [0.05, 0, 0]) + np.outer(times > 5, [0, 2, 0])
    quaternions = (attitudes * Rotation.from_rotvec(rng.normal(0, 0.002, positions.shape))).as_quat()
    for index, frame in enumerate(frames):
        new, since = (times >= since) & (times < frame.time - start), max(frame.time - start, since)
        frames[index] = replace(frame, poses=Poses(start + times[new], positions[new], quaternions[new]))
    found = list(motions(keeping(inputs, frames)))
    assert not any(each.warnings for each in found)
    assert found[-1].world.position == pytest.approx(positions[-1], abs=0.6)


@cache
def _streamed():
    simulation = Simulation(load_scene("clutter", 8), 1)
    return simulation, list(simulation.batches())


@pytest.mark.parametrize("inputs", INPUTS[:3])
@pytest.mark.parametrize("gap", [15, 30])
def test_a_gap_in_the_data_convicts_no_input(gap, inputs):
    frames, truth = flown("clutter")
    found = list(motions(keeping(inputs, frames[:20] + frames[20 + gap :])))
    assert not any(each.warnings for each in found)
    speed = np.linalg.norm(truth.positions[-1] - truth.positions[-2]) / 0.1
    assert np.linalg.norm(found[-1].velocity) == pytest.approx(speed, abs=0.5)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [("cruise", "IMU"), ("heavy", "pose and IMU")],
    ids=["false first lock", "sparse scenery"],
)
def test_a_poor_fit_convicts_no_sound_input(name, inputs):
    frames = (frame for frame, _ in Simulation(load_scene(name, 12), 61).frames())
    assert not any(each.warnings for each in motions(keeping(inputs, islice(frames, 80))))


@pytest.mark.parametrize(("name", "seed"), [("garden", 100), ("garden", 101), ("cruise", 101)])
def test_noisy_registrations_are_no_lag(name, seed):
    frames = (frame for frame, _ in Simulation(load_scene(name, 25), seed).frames())
    tracker = Tracker()
    assert not any(tracker.step(frame).warnings for frame in keeping("IMU", islice(frames, 60)))


def spun(frames, rate_deg_s, from_s):
    """As if the sensor stood on a turntable."""
    for frame in frames:
        angles = np.radians(rate_deg_s) * np.maximum(frame.point_times - frames[0].time - from_s, 0)
        points = Rotation.from_rotvec(np.outer(-angles, [0, 0, 1])).apply(frame.points)
        yield replace(frame, points=points.astype(np.float32))


@pytest.mark.parametrize("from_s", [-1, 2])
@pytest.mark.parametrize("rate_deg_s", [90, -180])
def test_with_no_input_a_sudden_turn_is_followed(rate_deg_s, from_s):
    found = list(motions(list(spun(keeping("neither", flown("roadside")[0])[:60], rate_deg_s, from_s))))
    turn = Rotation.from_matrix(found[-6].attitude.T @ found[-1].attitude).as_rotvec(degrees=True)
    assert turn == pytest.approx([0, 0, rate_deg_s / 2], abs=1.5)
    assert not found[-1].warnings


def test_with_no_input_a_flight_over_bare_ground_says_motion_lost():
    found = list(motions(keeping("neither", flown("field")[0])))
    assert np.mean([list(each.warnings) == ["motion_lost"] for each in found[20:]]) > 0.5


@pytest.mark.parametrize("inputs", INPUTS[:3])
@pytest.mark.parametrize("name", ["bore", "corridor", "facade", "spinning"])
def test_bare_or_spinning_scenery_convicts_no_sound_input(name, inputs):
    assert not any(each.warnings for each in motions(keeping(inputs, flown(name)[0])))


@pytest.mark.parametrize("inputs", INPUTS[:2])
@pytest.mark.parametrize("pose_hz", [6, 7.6])
def test_a_sparse_pose_of_a_swaying_hand_is_sound(pose_hz, inputs):
    simulation, frames = Simulation(load_scene("street", 10), 1), []
    for frame in flown("street")[0]:
        times = np.arange(np.ceil((frame.time - 0.1) * pose_hz + 1e-6), frame.time * pose_hz + 1e-6) / pose_hz
        positions, attitudes = simulation.observer_at(np.append(times, frame.time))
        frames.append(replace(frame, poses=Poses(times, positions[:-1], attitudes.as_quat()[:-1])))
    assert not any(each.warnings for each in motions(keeping(inputs, frames)))


@pytest.mark.parametrize("inputs", ["IMU", "neither"])
def test_a_sensor_that_is_knocked_comes_to_rest_again(inputs):
    frames, observer = keeping(inputs, flown("roadside")[0]), Observer(Mount())
    knocked = [replace(frame, points=frame.points + np.float32([0.3, 0, 0])) for frame in frames[15:]]
    found = [(each, observer.odometry.modes.current) for each in motions(frames[:15] + knocked, observer)]
    assert [mode.name for mode, _ in groupby(mode for _, mode in found)] == [
        "STILL",
        "STARTING",
        "RUNNING",
        "STILL",
    ]
    assert found[-1][0].position == pytest.approx([-0.3, 0, 0], abs=0.08)


@pytest.mark.parametrize(("inputs", "sweeps"), [("pose and IMU", 1), ("IMU", 4), ("neither", 10)])
def test_a_start_at_speed_is_soon_found(inputs, sweeps):
    frames, truth = flown("cruise")
    found = list(motions(keeping(inputs, frames[:15])))
    speed = np.linalg.norm(truth.positions[5] - truth.positions[4]) / 0.1
    assert np.linalg.norm(found[sweeps - 1].velocity) == pytest.approx(speed, abs=2)


def test_one_bad_sweep_does_not_overrule_the_inputs():
    frames, _ = flown("clutter")
    turn = Rotation.from_euler("z", 2, degrees=True).as_matrix().astype(np.float32)
    turned = [*frames[:40], replace(frames[40], points=frames[40].points @ turn)]
    *_, right = motions(frames[:41])
    *_, ours = motions(turned)
    assert Rotation.from_matrix(ours.attitude.T @ right.attitude).magnitude() < 0.005


def test_a_pose_that_is_late_in_a_fast_turn_is_sound():
    observer = {"speed": 10, "acceleration": 4, "turn_deg_s": 120, "hover_share": 0, "roam": 25}
    simulation = Simulation(Scene.model_validate({"seconds": 8, "observer": observer, "scenery": TREES}), 1)
    assert not any(
        each.warnings for each in motions(spoiled(simulation, list(simulation.batches()), "pose-lag=0.1"))
    )


def test_a_pose_that_comes_late_in_open_sky_gives_the_velocity_at_once():
    scene = {"seconds": 6, "observer": {"cruise": True, "speed": 12}, "scenery": SKY}
    frames = [frame for frame, _ in Simulation(Scene.model_validate(scene), 1).frames()]
    found = list(motions(keeping("IMU", frames[:40]) + frames[40:]))
    assert [np.linalg.norm(each.velocity) for each in found[42:]] == pytest.approx([12] * 18, abs=0.5)
    assert max(np.linalg.norm(each.acceleration) for each in found[42:]) < 2.5


@pytest.mark.parametrize("name", ["facade", "corridor"])
def test_along_a_bare_wall_the_velocity_does_not_run_away(name):
    frames, truth = flown(name)
    found = list(motions(keeping("IMU", frames)))
    fastest = np.linalg.norm(np.diff(truth.positions, axis=0), axis=1).max() / 0.1
    assert max(np.linalg.norm(each.velocity) for each in found[10:]) < fastest + 2
    assert not (tilt_errors_deg(found, truth) > 3).any()


@pytest.mark.parametrize("inputs", ["pose and IMU", "pose"])
def test_a_pose_gives_the_acceleration_from_the_start_of_a_manoeuvre(inputs):
    """An accelerometer alone would take the first thrust for gravity."""
    flight = {"speed": 15, "acceleration": 4, "hover_share": 0, "waypoints": [(0, 0, 9), (90, 0, 9)]}
    simulation = Simulation(Scene.model_validate({"seconds": 3, "observer": flight, "scenery": SKY}), 1)
    frames = [frame for frame, _ in simulation.frames()][15:]
    positions = exact_route(simulation, frames).positions
    found = list(motions(keeping(inputs, frames)))
    true_m_s2 = np.linalg.norm(positions[9] - 2 * positions[5] + positions[1]) / 0.4**2
    assert true_m_s2 > 2
    assert np.mean([np.linalg.norm(each.acceleration) for each in found[3:7]]) == pytest.approx(
        true_m_s2, rel=0.25
    )
