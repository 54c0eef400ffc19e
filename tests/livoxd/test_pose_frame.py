import numpy as np

from livoxd.pipeline.poses import PoseLog, body_poses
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
