"""What the service recorded replays to the tracks and warnings that it published."""

import json
from functools import partialmethod

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.cli import livoxd
from livoxd.files.poses import pose_lines
from livoxd.flight.service import recorder
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from tests.support.flights import without
from tests.support.virtual_host import serve

TARGET = {"range": (8, 12), "elevation_deg": (20, 26)}


def flight(seconds, mount=(0, 0, 0)):
    observer = {"height": 12, "mount_rpy_deg": mount}
    return Simulation(Scene.model_validate({"seconds": seconds, "observer": observer, "targets": [TARGET]}))


def track(capture, *options):
    out = capture.with_suffix(".jsonl")
    livoxd.main(["track", *map(str, [capture, "--out", out, *options])], standalone_mode=False)
    return [json.loads(line) for line in out.read_text().splitlines()]


@pytest.fixture
def capture(rig, monkeypatch):
    """Where the rig's service records. Its virtual clock outruns any disk, so the queue has no bound."""
    monkeypatch.setattr(recorder, "QUEUED", 0)
    monkeypatch.setattr(recorder.Recorder, "close", partialmethod(recorder.Recorder.close, 60))
    rig.settings |= {"record.folder": rig.folder, "pose.endpoint": rig.endpoint + ".pose"}
    return rig.folder / "flight-000001.pcap"


def warnings_of_both(live, capture):
    """Those seen, once each state of the run has been found again in its replay."""
    poses = ["--pose", tum] if (tum := capture.with_suffix(".tum")).exists() else []
    replayed = track(capture, "--config", capture.with_suffix(".toml"), *poses)
    live, replayed = ([each for each in run if each["status"] != "no_data"] for run in (live, replayed))
    assert len(replayed) - len(live) in (0, 1)  # a replay also closes the last frame
    assert sum(bool(message["tracks"]) for message in live) > 10
    for flown, twin in zip(live, replayed, strict=False):
        for key in "time_ns", "status", "warnings", "ego", "primary":
            assert twin[key] == flown[key], (key, flown["at_s"])
        assert twin["attitude"] == pytest.approx(flown["attitude"], abs=1e-4)
        for ours, theirs in zip(flown["tracks"], twin["tracks"], strict=True):
            for key in "id", "state", "points", "position", "velocity", "confidence":
                assert theirs[key] == pytest.approx(ours[key], abs=1e-3), (key, flown["at_s"])
            assert (theirs["world"] or {}).get("position") == pytest.approx(
                (ours["world"] or {}).get("position"), abs=1e-3
            )
    return {code for message in live for code in message["warnings"]}


def test_with_faults_of_the_pose_the_link_and_the_sensor(rig, capture):
    simulation = flight(7)
    faults = ["pose-stop@0+0.8", "loss=0.3@1.5+0.3", "fov-mask=5@2.5+1", "pose-tilt=30@4.5"]
    live = serve(rig, simulation, poses=simulation.poses(), faults=faults)
    assert warnings_of_both(live, capture) >= {"no_pose", "packet_loss", "fov_masked", "pose_mismatch"}


def test_after_a_gap_they_agree_again_though_only_the_replay_tracks_the_frame_before_it(rig, capture):
    simulation = flight(5)
    live = serve(rig, simulation, poses=simulation.poses(), faults=["unplug@2+0.6"])
    replayed = track(capture, "--config", capture.with_suffix(".toml"), "--pose", capture.with_suffix(".tum"))
    twins = {message["time_ns"]: message for message in replayed}
    assert ["no_points"] in [message["warnings"] for message in replayed]
    after = [message for message in live if message["at_s"] > 2.69]
    assert len(after) > 20
    for flown in after:
        twin = twins[flown["time_ns"]]
        assert twin["warnings"] == flown["warnings"]
        for ours, theirs in zip(flown["tracks"], twin["tracks"], strict=True):
            assert theirs["id"] == ours["id"]
            assert flown["at_s"] < 3.6 or theirs["position"] == pytest.approx(ours["position"], abs=0.05)


@pytest.mark.parametrize("delay_s", [0.01, 0.07, 0.25])
def test_with_poses_that_came_late(rig, capture, delay_s):
    simulation = flight(3)
    live = serve(rig, simulation, poses=simulation.poses(), pose_delay_s=delay_s)
    assert (warnings_of_both(live, capture) <= {"no_pose"}, live[-2]["ego"]) == (True, "pose")
    assert np.loadtxt(capture.with_suffix(".tum")).shape[1] == 8


def test_with_a_pose_that_never_came(rig, capture):
    live = serve(rig, flight(3))
    assert warnings_of_both(live, capture) == {"no_pose"}
    saved = map(json.loads, capture.with_suffix(".messages.jsonl").read_text().splitlines())
    for ours, heard in zip(saved, live, strict=True):
        assert ours == {key: heard[key] for key in heard.keys() - {"at_s", "age_s"}}
    assert live[0]["status"] == "no_data"  # from before the first packet


def test_with_the_poses_of_an_inverted_sensor_in_the_world_of_its_first(rig, capture):
    simulation, mount = flight(3, (180, 0, 0)), Rotation.from_euler("x", 180, degrees=True)
    time_ns, body = simulation.poses()
    turns = mount.inv() * Rotation.from_quat(body[:, 3:]) * mount
    rig.settings |= {"mount.rpy_deg": (180, 0, 0), "pose.frame": "sensor"}
    poses = PoseLog(time_ns, np.hstack([mount.inv().apply(body[:, :3]), turns.as_quat()]))
    live = serve(rig, simulation, poses=poses)
    assert (warnings_of_both(live, capture), live[-2]["ego"]) == (set(), "pose")


def test_a_pose_file_that_starts_late_is_missed_after_a_second(rig, capture):
    simulation = flight(3)
    serve(rig, simulation)
    (tum := rig.folder / "late.tum").write_text(pose_lines(without(simulation.poses(), -1, 2)))
    missed = [message["warnings"] == ["no_pose"] for message in track(capture, "--pose", tum)]
    assert (any(missed[:9]), all(missed[10:19]), any(missed[23:])) == (False, True, False)
