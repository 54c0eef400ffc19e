import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.pipeline.poses import PoseLog, body_poses
from livoxd.sim.scene import Scene
from livoxd.sim.simulation import Simulation
from tests.virtual_host import serve
from tracker.config import Mount

HALF = 0.5**0.5


def test_a_sensors_pose_becomes_the_bodys():
    # The body is at (10, 20, 5) and faces along y. The sensor hangs upside down, ahead of it and below.
    mount = Mount(rpy_deg=(180, 0, 0), xyz=(0.2, 0, -0.1))
    sensor = PoseLog(np.array([7]), np.array([[10, 20.2, 4.9, HALF, HALF, 0, 0]]))
    (time_ns,), (values,) = body_poses(sensor, mount)
    assert time_ns == 7
    np.testing.assert_allclose(values[:3], [10, 20, 5])
    np.testing.assert_allclose(values[3:] * np.sign(values[6]), [0, 0, HALF, HALF], atol=1e-12)


@pytest.mark.parametrize(
    ("rpy_deg", "first_pose"), [((180, 0, 0), True), ((0, 30, 0), True), ((0, 30, 0), False)]
)
def test_live_poses_of_the_sensor_give_the_tracks_that_the_bodys_give(rig, rpy_deg, first_pose):
    """With `first_pose` the world is FAST-LIO's: the sensor as it stood when the body was level."""
    target = {"range": (8, 12), "elevation_deg": (24, 30)}
    scene = {"seconds": 3, "observer": {"height": 12, "mount_rpy_deg": rpy_deg}, "targets": [target]}
    simulation = Simulation(Scene.model_validate(scene))
    body, mount = simulation.poses(), Rotation.from_euler("xyz", rpy_deg, degrees=True)
    attitudes, world = (
        Rotation.from_quat(body.values[:, 3:]),
        mount.inv() if first_pose else Rotation.identity(),
    )
    places, turns = world.apply(body.values[:, :3]), world * attitudes * mount
    rig.settings |= {"mount.rpy_deg": rpy_deg, "pose.endpoint": rig.endpoint + ".pose"}
    right = serve(rig, simulation, poses=body)[-2]
    rig.settings["pose.frame"] = "sensor"
    ours = serve(rig, simulation, poses=PoseLog(body.time_ns, np.hstack([places, turns.as_quat()])))[-2]
    assert (ours["status"], ours["ego"]) == ("ok", "pose")
    (track,), (twin,) = ours["tracks"], right["tracks"]
    assert track["position"] + track["velocity"] == pytest.approx(
        twin["position"] + twin["velocity"], abs=0.01
    )
    assert track["world"]["position"] == pytest.approx(world.apply(twin["world"]["position"]), abs=0.01)
