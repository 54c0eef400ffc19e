import time
from contextlib import closing

import msgpack
import zmq

from livoxd.common.endpoints import bound
from livoxd.flight.service.pose_feed import MAX_POSES_A_TURN, PoseFeed
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.replay import Replay
from livoxd.settings.models import Settings
from livoxd.standins.sim.faults import FlightFaults
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from tests.support.virtual_host import serve

TRIPOD = Scene.model_validate({"seconds": 3, "observer": {"fixed": True, "height": 2}})


def test_an_imu_that_never_speaks_is_missed_live_until_it_does(rig):
    frames = [each for each in serve(rig, Simulation(TRIPOD), faults=["imu-stop@0+2"]) if each["at_s"] > 0.05]
    missed = [each["at_s"] for each in frames if each["warnings"] == ["no_imu"]]
    assert (round(missed[0], 1), round(missed[-1], 1), len(missed)) == (1.1, 2.0, 10)
    assert frames[-2]["status"] == "ok"


def test_a_recording_with_no_imu_is_ok():
    batches = FlightFaults(["imu-stop"], START_NS).batches(Simulation(TRIPOD).batches())
    assert {message["status"] for message in Replay(Settings()).messages(batches)} == {"ok"}


def test_a_flood_of_poses_costs_bounded_work_and_is_soon_behind(rig):
    def publish(x):
        pose = {"time_ns": time.time_ns(), "position": [x, 0, 0], "orientation": [0, 0, 0, 1]}
        publisher.send(msgpack.packb(pose))

    def turn():
        """Whether a pose from after the flood has come."""
        publish(1)
        time.sleep(0.05)
        before = counters.packets["pose"] + counters.dropped["stale_pose"]
        poses = feed.receive(counters)
        assert counters.packets["pose"] + counters.dropped["stale_pose"] - before <= MAX_POSES_A_TURN
        return poses is not None and poses.values[-1, 0] == 1

    endpoint, counters = f"tcp://{rig.host}:5557", Counters()
    publisher = rig.enter_context(bound(endpoint))
    publisher.set(zmq.SNDHWM, 0)
    feed = rig.enter_context(closing(PoseFeed(endpoint)))
    assert any(turn() for _ in range(400))
    for _ in range(30_000):  # 150 turns, if all were read
        publish(0)
    assert any(turn() for _ in range(30))
