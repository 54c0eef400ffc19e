"""Which way is up in the world of a sensor's poses.

FAST-LIO and its kin take the sensor's first pose for their world, so a tilted or inverted mount tilts it.
Other odometry has z up. Gravity tells the two apart.
"""

import logging
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from tracker import Estimate, Frame, Poses, Track, WorldState
from tracker.config import Mount
from tracker.data import Floats
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

MEMORY_S = 10.0  # over so long, the observer's own acceleration averages out
CLEARLY_RAD = math.radians(5)  # by which the other reading must fit gravity better


class PoseWorld:
    def __init__(self, mount: Mount) -> None:
        self._mount = mount_rotation(mount)
        self._tilted = False  # if so, the mount's own turn levels it, since the body started level
        self._up: Floats = np.zeros(3)  # a fading sum, in the poses' world
        self._time = -math.inf

    def levelled(self, frame: Frame) -> Frame:
        """The frame with its poses, which are the body's, in a world whose z is up."""
        if not (poses := frame.poses):
            return frame
        attitudes = Rotation.from_quat(poses.orientations)
        self._feel(attitudes[len(attitudes) // 2].apply(self._body_up(frame)), frame.time)
        if not self._tilted:
            return frame
        orientations = (Rotation.from_matrix(self._mount) * attitudes).as_quat()
        return replace(frame, poses=Poses(poses.times, poses.positions @ self._mount.T, orientations))

    def restored(self, estimate: Estimate) -> Estimate:
        """With each track's `world` back in the poses' own frame."""
        if not self._tilted:
            return estimate
        return replace(estimate, tracks=tuple(map(self._restored_track, estimate.tracks)))

    def _restored_track(self, track: Track) -> Track:
        return replace(track, world=track.world and WorldState(*(np.array(track.world) @ self._mount)))

    def _body_up(self, frame: Frame) -> Floats:
        """By the accelerometer. Without one, the body is taken to be upright on average."""
        force = self._mount @ frame.imu.acceleration.mean(axis=0) if frame.imu else np.zeros(3)
        size = math.hypot(*force.tolist())
        return force / size if 0 < size < math.inf else np.array([0.0, 0.0, 1.0])

    def _feel(self, up: Floats, time: float) -> None:
        self._up, self._time = self._up * math.exp((self._time - time) / MEMORY_S) + up, time
        level, tilted = _lean(self._up), _lean(self._mount @ self._up)
        if (level - tilted if not self._tilted else tilted - level) > CLEARLY_RAD:
            self._tilted = not self._tilted
            log.info(
                "by gravity, the poses' world %s",
                "is the sensor's first pose" if self._tilted else "has z up",
            )


def _lean(up: Floats) -> float:
    x, y, z = up.tolist()
    return math.atan2(math.hypot(x, y), z)
