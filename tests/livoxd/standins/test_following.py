"""`emulate --follow`: on a simulated clock, and then once with real sockets."""

import math
import threading
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.client import PosePublisher
from livoxd.pipeline.poses import PoseLog, PoseQueue
from livoxd.pipeline.replay import Replay
from livoxd.settings.models import Settings
from livoxd.standins.sim.following import Following
from livoxd.standins.sim.scene import Scene
from protocol import imu
from tests.support.live import refusal

TARGET = np.array([9.0, 0.0, 7.0])
SCENE = {
    "seconds": 3,
    "scenery": {"trees": 10, "buildings": 3},
    "targets": [{"waypoints": [TARGET.tolist()]}],
}


def circling(times):
    """At 2 m/s, rocking, with its nose along the path, and far from the scene's own start."""
    angles = np.column_stack([times / 2 + math.pi / 2, 0 * times, 0.1 * np.sin(2 * times)])
    places = np.column_stack([4 * np.cos(times / 2) - 2, 4 * np.sin(times / 2), 3 + 0 * times])
    return np.hstack([places, Rotation.from_euler("ZYX", angles).as_quat(canonical=True)])


def followed(times, poses, seconds, stall_s=0):
    """The service's messages, and the last batch. A pose takes 10 ms to arrive. A stall comes at 1 s."""
    log, now_ns, heard, batch = PoseLog(np.rint(times * 1e9).astype(np.int64), poses), 0, 0, None

    def receive():
        nonlocal heard
        new = slice(heard, heard := log.time_ns.searchsorted(now_ns - 10**7))
        return PoseLog(log.time_ns[new], log.values[new])

    def batches():
        nonlocal now_ns, batch
        for batch in following.tape(0.0, loop=True):
            yield batch
            if (now_ns := batch.arrival_ns[-1]) > seconds * 1e9:
                return
            now_ns += stall_s * 1e9 * (1 <= now_ns * 1e-9 < 1.02)

    following = Following(Scene(**SCENE), 0, receive, lambda: now_ns * 1e-9)
    return list(Replay(Settings(), PoseQueue(log)).messages(batches())), batch


@pytest.mark.parametrize("first_s", [-0.5, 1.0])
def test_smooth_poses_at_20_hz_move_the_observer_and_raise_no_warning(first_s):
    times = np.arange(first_s, 5.1, 0.05)
    messages, _ = followed(times, circling(times), 5)
    assert {code for message in messages for code in message["warnings"]} == set()
    (pose,) = circling(np.array([messages[-1]["time_ns"] * 1e-9]))
    seen = Rotation.from_quat(pose[3:]).apply(TARGET - pose[:3], inverse=True)
    assert [track["position"] for track in messages[-1]["tracks"]] == [pytest.approx(seen, abs=0.35)]


def test_after_a_stall_of_the_computer_it_skips_to_the_present():
    times = np.arange(-0.5, 4, 0.05)
    messages, _ = followed(times, circling(times), 3.5, stall_s=0.8)
    assert {code for message in messages for code in message["warnings"]} == {"no_points", "packet_loss"}
    assert messages[-1]["tracks"][0]["world"]["position"] == pytest.approx(TARGET, abs=0.35)


def test_when_the_poses_stop_it_comes_to_rest_at_the_last():
    poses = circling(times := np.arange(-0.5, 1, 0.05))
    messages, batch = followed(times, poses, 4.5)
    assert {code for message in messages for code in message["warnings"]} == {"no_pose"}
    assert messages[-1]["ego"] == "imu"
    to_body = Rotation.from_quat(poses[-1, 3:]).inv()
    (track,) = messages[-1]["tracks"]
    assert track["position"] == pytest.approx(to_body.apply(TARGET - poses[-1, :3]), abs=0.35)
    gyro, _ = imu.decode(batch.rows[~batch.holds_points()])
    assert np.abs(gyro.mean(axis=0)).max() < 0.15


def test_it_follows_a_pose_publisher_beside_the_service(rig):
    (scene := rig.folder / "scene.toml").write_text(f"targets = [{{ waypoints = [{TARGET.tolist()}] }}]")
    poses, stop = rig.enter_context(PosePublisher(endpoint := rig.endpoint + ".pose")), threading.Event()

    def publish():
        while not stop.wait(0.04):
            (pose,) = circling(np.array([(now_ns := time.time_ns()) * 1e-9]))
            poses.publish(pose[:3], pose[3:], now_ns)

    (publisher := threading.Thread(target=publish)).start()
    rig.callback(publisher.join)
    rig.callback(stop.set)
    rig.serve(pose_endpoint=endpoint)
    rig.emulate(scene, "--follow", endpoint)
    message = rig.until(lambda m: m["ego"] == "pose" and any(track["age_s"] > 2 for track in m["tracks"]))
    assert message["tracks"][0]["world"]["position"] == pytest.approx(TARGET, abs=0.6)


def test_what_cannot_follow_is_refused(sky):
    assert "needs a scene" in refusal("emulate", sky / "capture.pcap", "--follow", "ipc://poses")
    assert "imu-lead" in refusal("emulate", "field", "--follow", "ipc://poses", "--fault", "imu-lead")
