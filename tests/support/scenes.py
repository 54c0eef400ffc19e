"""What tests of the simulator ask of it."""

from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.parts import STRAY
from livoxd.standins.sim.scene import Scene


def open_sky(seconds, **scene):
    empty = {"ground": False, "false_returns": 0}
    return Scene.model_validate({"seconds": seconds, "observer": {"fixed": True}, "scenery": empty} | scene)


def labelled(simulation, sweeps=None):
    """All points in body axes, their times and their labels. A stray counts as scenery."""
    frames, labels = zip(*islice(simulation.frames(), sweeps), strict=True)
    mount = Rotation.from_euler("xyz", simulation.scene.observer.mount_rpy_deg, degrees=True)
    xyz = mount.apply(np.concatenate([frame.points for frame in frames]))
    labels = np.concatenate(labels)
    return xyz, np.concatenate([frame.point_times for frame in frames]), np.where(labels == STRAY, 0, labels)


def in_world(simulation, xyz, times):
    positions, attitudes = simulation.observer_at(times)
    return positions + attitudes.apply(xyz)


def flown(simulation, number=1):
    rows = simulation.truth()[number]
    return in_world(simulation, rows[:, 1:4], np.arange(len(rows)) * 0.02)
