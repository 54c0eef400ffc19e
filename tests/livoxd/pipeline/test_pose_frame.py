import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.pipeline.pose_world import FeltWorld
from livoxd.pipeline.poses import PoseLog, body_poses
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import START_NS, Simulation
from tests.support.virtual_host import serve
from tracker import Frame, ImuSamples, Poses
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


@pytest.mark.parametrize("rpy_deg", [(0, 0, 0), (180, 0, 0)])
def test_odometry_that_starts_on_a_slope_and_again_on_another_is_levelled(rig, rpy_deg):
    """As FAST-LIO sends them: ten poses a second, each a little late."""
    scene = {"seconds": 10, "observer": {"height": 12, "mount_rpy_deg": rpy_deg}, "targets": []}
    simulation, mount = Simulation(Scene.model_validate(scene)), Rotation.from_euler("xyz", rpy_deg, True)
    time_ns, body = (each[::5] for each in simulation.poses())
    seconds = (time_ns - START_NS) * 1e-9
    slopes = Rotation.from_euler("xy", np.where(seconds[:, None] < 5, (15, 0), (-5, 12)), degrees=True)
    world, sent = (slopes * mount).inv(), (seconds < 4) | (seconds > 5.5)
    values = np.hstack(
        [world.apply(body[:, :3]), (world * Rotation.from_quat(body[:, 3:]) * mount).as_quat()]
    )
    rig.settings |= {"mount.rpy_deg": rpy_deg, "pose.endpoint": rig.endpoint + ".p", "pose.frame": "sensor"}
    messages = serve(rig, simulation, poses=PoseLog(time_ns[sent], values[sent]), pose_delay_s=0.04)
    settled = [message for message in messages if 1.7 < message["at_s"] < 4 or message["at_s"] > 7.3]
    assert {(message["status"], message["ego"]) for message in settled} == {("ok", "pose")}
    for message in settled:
        true_up = simulation.observer_at(np.array([message["at_s"]]))[1].as_matrix()[0, 2]
        assert Rotation.from_quat(message["attitude"]).as_matrix()[2] @ true_up > np.cos(np.radians(3))


def test_on_the_ground_a_slight_slope_is_levelled_too():
    slope, world = Rotation.from_euler("y", 4, degrees=True), FeltWorld(Mount())
    for end in np.arange(1, 20) * 0.1:
        forces = np.tile(slope.inv().apply([0, 0, 9.81]), (20, 1))
        imu = ImuSamples(end - np.arange(20)[::-1] * 0.005, np.zeros((20, 3)), forces)
        at_the_origin = Poses(np.array([end]), np.zeros((1, 3)), np.array([[0, 0, 0, 1.0]]))
        frame = world.levelled(Frame(end, np.empty((0, 3)), imu=imu, poses=at_the_origin))
    assert (Rotation.from_quat(frame.poses.orientations[0]) * slope.inv()).magnitude() < 1e-3
