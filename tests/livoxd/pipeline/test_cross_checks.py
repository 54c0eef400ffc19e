"""An input that the others contradict is named, set aside, and taken back."""

from functools import cache

import numpy as np
import pytest

from benchmarks.own_motion import keeping, motions, spoiled, warned_s
from livoxd.client import PosePublisher
from livoxd.standins.sim.scene import Scene, load_scene
from livoxd.standins.sim.simulation import Simulation
from tests.support.flights import SKY, Flight
from tests.support.live import livoxd

START_S, END_S = 4, 8
SLOW_TO_TELL = "pose-lead=1", "imu-lead=1.8", "imu-gyro-scale=2"  # for a second, they look like other faults


@cache
def streamed(place):
    if place == "street":
        simulation = Simulation(load_scene(place, 7), 3)
        return simulation, list(simulation.batches())
    keys = {"seconds": 8, "observer": {"hover_share": 0}, "scenery": SKY if place == "sky" else {}}
    simulation = Simulation(load_scene(place, 13) if place == "clutter" else Scene.model_validate(keys), 2)
    return simulation, list(simulation.batches())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("pose-frozen", "frozen"),
        ("pose-lead=1", "mistimed"),
        ("pose-ned", "other axes"),
        ("pose-wxyz", "other axes"),
        ("pose-drift=0.6", "drifts"),
        ("pose-heading-drift", "drifts"),
        ("imu-gyro-bias=0.2", "biased"),
        ("imu-gyro-scale=2", "scale"),
        ("imu-accel-bias=3", "accelerometer"),
        ("imu-accel-scale=0.5", "accelerometer"),
        ("imu-lead=1.8", "mistimed"),
        ("imu-frd", "axes"),
    ],
)
def test_the_wrong_input_is_named_while_its_fault_lasts(fault, cause):
    frames = spoiled(*streamed("clutter"), f"{fault}@{START_S}+{END_S - START_S}")
    found, code = list(motions(frames)), f"{fault.split('-')[0]}_mismatch"
    assert not any(each.warnings for each in found[: 10 * START_S])
    for each in found[10 * (START_S + 2) : 10 * END_S]:
        assert list(each.warnings) == [code]
        assert cause in each.warnings[code] or fault in SLOW_TO_TELL
        assert (each.source, each.world is None) == (("imu", True) if "pose" in code else ("pose", False))
    assert (found[-1].source, found[-1].warnings) == ("pose", {})


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("pose-lead=1", "it is mistimed, by about 1.0 s"),
        ("imu-lead=1.8", "it is mistimed, by about 1.8 s"),
        ("imu-gyro-scale=2", "its scale or units are wrong, by a factor of 2"),
        ("pose-frozen-xy", "it is frozen"),
        ("imu-gyro-bias=0.2", "it is biased"),
    ],
)
def test_a_lasting_fault_is_diagnosed_again(fault, cause):
    *_, last = motions(spoiled(*streamed("clutter"), f"{fault}@2")[:100])
    assert f"most likely {cause}" in last.warnings[f"{fault.split('-')[0]}_mismatch"]


@pytest.mark.parametrize(
    ("fault", "inputs"),
    [
        ("pose-frozen", "pose"),
        ("pose-drift=1", "pose"),
        ("imu-gyro-bias=0.2", "IMU"),
        ("imu-lead=1.8", "IMU"),
        ("imu-frd", "IMU"),
        ("imu-gyro-scale=57.3", "IMU"),
        ("imu-accel-bias=3", "IMU"),
    ],
)
def test_the_scenery_alone_convicts_an_input(fault, inputs):
    frames = keeping(inputs, spoiled(*streamed("clutter"), f"{fault}@{START_S}"))
    times = warned_s(frames, f"{inputs.lower()}_mismatch")
    assert START_S < times[0] <= START_S + 2
    assert len(times) >= 10 * (13 - START_S - 2)


def test_inputs_that_agree_with_each_other_do_not_outvote_the_points():
    """As when it is the points' clock that is wrong."""
    found = list(motions(spoiled(*streamed("street"), "pose-lead=1.8@3", "imu-lead=1.8@3")))
    assert all(each.warnings.keys() >= {"pose_mismatch", "imu_mismatch"} for each in found[50:])


@pytest.mark.parametrize("inputs", ["pose and IMU", "pose"])
@pytest.mark.parametrize("fault", ["pose-frozen-xy", "pose-scale=3.28", "pose-scale=100"])
def test_a_pose_that_is_wrong_from_the_start_cannot_silence_the_scenery(fault, inputs):
    """Along a street only the posts tell of travel, and a wrong velocity would smear them."""
    times = warned_s(keeping(inputs, spoiled(*streamed("street"), fault)), "pose_mismatch")
    assert times[0] <= 2
    assert len(times) >= 10 * (7 - 2)


def test_flat_ground_in_view_convicts_an_accelerometer_that_tells_of_a_fall():
    simulation = Simulation(load_scene("field", 14), 4)
    frames = keeping("IMU", spoiled(simulation, list(simulation.batches()), f"imu-accel-scale=0.5@{START_S}"))
    assert START_S < warned_s(frames, "imu_mismatch")[0] <= START_S + 2


@pytest.mark.parametrize("place", ["sky", "flat"])
@pytest.mark.parametrize("fault", [None, "pose-frozen", "pose-wxyz", "imu-frd"])
def test_two_witnesses_that_disagree_say_so(place, fault):
    found = list(motions(spoiled(*streamed(place), *[f"{fault}@2"] * bool(fault))))
    assert any(code.endswith("_mismatch") for code in found[-1].warnings) == bool(fault)


def test_a_frozen_pose_is_no_worse_than_none():
    wrongs = [Flight(("clutter", 10), seed, faults=["pose-frozen-xy@3"]) for seed in (2, 3, 4)]
    wrong, absents = wrongs[0], [Flight(("clutter", 10), seed, poses=None) for seed in (2, 3, 4)]
    assert wrong.messages[-1]["warnings"] == ["pose_mismatch"]
    assert all(track["world"] is None for track in wrong.messages[-1]["tracks"])
    for figure in "recall_near", "precision":
        frozen, absent = (sum(each.figures[figure] for each in flights) / 3 for flights in (wrongs, absents))
        assert frozen >= absent - 0.02
    assert wrong.figures["id_switches"] <= absents[0].figures["id_switches"]


def test_live_a_pose_set_aside_is_not_called_missing(rig):
    livoxd("sim", "clutter", "--seconds=8", "--seed=2", "--out", rig.folder, check=True)
    endpoint = f"ipc://{rig.folder}/pose"
    with PosePublisher(endpoint) as frozen:
        rig.serve(pose_endpoint=endpoint)
        rig.emulate(rig.folder / "capture.pcap")

        def named(message):
            frozen.publish((0, 0, 5), (0, 0, 0, 1))
            return "pose_mismatch" in message["warnings"] and "differ by" in rig.log()

        message = rig.until(named)
    assert (message["status"], message["ego"]) == ("degraded", "imu")
    assert "no_pose" not in message["warnings"]


def test_a_slight_lag_of_the_imu_is_named():
    times = warned_s(spoiled(*streamed("clutter"), f"imu-lag=0.15@{START_S}"), "imu_mismatch")
    assert START_S < times[0] < START_S + 4  # it shows only in a manoeuvre


@pytest.mark.parametrize("inputs", ["pose and IMU", "IMU"])
def test_after_repeated_faults_in_sparse_scenery_the_imu_is_back_within_ten_seconds(inputs):
    simulation = Simulation(load_scene("heavy", 30), 1)
    faults = "imu-frd@3+3", "imu-gyro-bias=0.3@10+3", "imu-frd@16+3"
    times = warned_s(
        keeping(inputs, spoiled(simulation, list(simulation.batches()), *faults)), "imu_mismatch"
    )
    assert 19 < times[-1] < 29


@pytest.mark.parametrize(
    ("fault", "inputs"),
    [("pose-frozen", "pose"), ("imu-frd", "IMU"), ("imu-gyro-scale=20", "IMU")],
)
def test_until_it_is_named_a_wrong_input_does_not_drag_the_estimate(fault, inputs):
    right, wrong = (
        np.array([each.velocity @ each.attitude for each in motions(keeping(inputs, frames[:90]))])
        for frames in (spoiled(*streamed("clutter"), *faults) for faults in ([], [f"{fault}@7"]))
    )
    assert np.linalg.norm(wrong - right, axis=1).max() < 1


def test_an_accelerometer_that_is_wrong_from_the_start_is_not_taken_for_other_gravity():
    assert (
        warned_s(keeping("IMU", spoiled(*streamed("street"), "imu-accel-scale=0.6")), "imu_mismatch")[-1] > 6
    )
