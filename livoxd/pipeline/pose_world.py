"""The tracker needs poses in a world whose z is up, and tracks go out in the poses' own."""

import logging
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.settings.models import Settings
from tracker import Estimate, Frame, Poses, Track, WorldState
from tracker.config import Mount
from tracker.data import Floats
from tracker.ego.pose_world import WorldFinder, tilt

log = logging.getLogger(__name__)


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
    """The world of a sensor's poses, which is found as they come."""

    def __init__(self, mount: Mount) -> None:
        super().__init__()
        self._finder = WorldFinder(mount)

    def levelled(self, frame: Frame) -> Frame:
        self._finder.hear(frame)
        if (level := self._finder.level) is not None and level is not self._level:
            self._level = level
            log.info("by gravity, the poses' world leans by %.0f°", math.degrees(tilt(level.as_matrix()[2])))
        return super().levelled(frame)


def live_world(settings: Settings) -> PoseWorld:
    return FeltWorld(settings.mount) if settings.pose.frame == "sensor" else PoseWorld()


def _turned_back(track: Track, turn: Floats) -> Track:
    return replace(track, world=track.world and WorldState(*(np.array(track.world) @ turn)))
