"""Which way is up in the world of the poses. The tracker needs z up, and tracks go out in the poses' own."""

import logging
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.settings.models import Settings
from tracker import Estimate, Frame, Poses, Track, WorldState
from tracker.config import Mount
from tracker.data import Floats
from tracker.geometry import mount_rotation

log = logging.getLogger(__name__)

MEMORY_S = 10.0  # over so long, the observer's own acceleration averages out
CLEARLY_RAD = math.radians(5)  # by which the other reading must fit gravity better


class PoseWorld:
    def __init__(self, level: Rotation | None = None) -> None:
        self._level = level  # from the poses' world to one whose z is up

    def levelled(self, frame: Frame) -> Frame:
        """The frame with its poses, which are the body's, in a world whose z is up."""
        if self._level is None or not (poses := frame.poses):
            return frame
        orientations = (self._level * Rotation.from_quat(poses.orientations)).as_quat()
        return replace(frame, poses=Poses(poses.times, self._level.apply(poses.positions), orientations))

    def restored(self, estimate: Estimate) -> Estimate:
        """With each track's `world` back in the poses' own frame."""
        if self._level is None:
            return estimate
        turn = self._level.as_matrix()
        return replace(estimate, tracks=tuple(_turned_back(track, turn) for track in estimate.tracks))


class FeltWorld(PoseWorld):
    """The world of a sensor's poses, judged as they come.

    FAST-LIO and its kin take the sensor's first pose for their world, so a tilted or inverted mount tilts it.
    Other odometry has z up. Gravity tells the two apart.
    """

    def __init__(self, mount: Mount) -> None:
        super().__init__()
        self._mount = mount_rotation(mount)
        self._up: Floats = np.zeros(3)  # a fading sum, in the poses' world
        self._time = -math.inf

    def levelled(self, frame: Frame) -> Frame:
        if poses := frame.poses:
            attitude = Rotation.from_quat(poses.orientations[len(poses.times) // 2])
            self._feel(attitude.apply(self._body_up(frame)), frame.time)
        return super().levelled(frame)

    def _body_up(self, frame: Frame) -> Floats:
        """By the accelerometer. Without one, the body is taken to be upright on average."""
        force = self._mount @ frame.imu.acceleration.mean(axis=0) if frame.imu else np.zeros(3)
        size = math.hypot(*force.tolist())
        return force / size if 0 < size < math.inf else np.array([0.0, 0.0, 1.0])

    def _feel(self, up: Floats, time: float) -> None:
        self._up, self._time = self._up * math.exp((self._time - time) / MEMORY_S) + up, time
        level, tilted = _lean(self._up), _lean(self._mount @ self._up)
        if self._level is None and level - tilted > CLEARLY_RAD:
            self._level = Rotation.from_matrix(self._mount)  # since the body started level
            log.info("by gravity, the poses' world is the sensor's first pose")
        elif self._level is not None and tilted - level > CLEARLY_RAD:
            self._level = None
            log.info("by gravity, the poses' world has z up")


def live_world(settings: Settings) -> PoseWorld:
    return FeltWorld(settings.mount) if settings.pose.frame == "sensor" else PoseWorld()


def _turned_back(track: Track, turn: Floats) -> Track:
    return replace(track, world=track.world and WorldState(*(np.array(track.world) @ turn)))


def _lean(up: Floats) -> float:
    x, y, z = up.tolist()
    return math.atan2(math.hypot(x, y), z)
