"""The one entry point to every tracking method."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Deliver, Estimate, Floats, Frame, Lap
from tracker.geometry import mount_rotation

if TYPE_CHECKING:
    from tracker.default import DefaultTracker
    from tracker.paper.tracker import PaperTracker

STAGES = {  # what `lap` is called with
    "default": ("motion", "background", "detect", "associate", "review", "birth"),
    "paper": ("detect", "filter"),
}


def load_method(name: str) -> "type[DefaultTracker | PaperTracker]":
    """Importing a method loads numba and its kernels. Those who only want the data types are spared that."""
    if name == "paper":
        from tracker.paper.tracker import PaperTracker

        return PaperTracker
    from tracker.default import DefaultTracker

    return DefaultTracker


class Tracker:
    def __init__(self, config: TrackerConfig | None = None) -> None:
        config = config or TrackerConfig()
        self._method = load_method(config.tracker.method)(config)
        # For this project's own tools, which look inside it. It is not public.
        self.default = cast("DefaultTracker", self._method) if config.tracker.method == "default" else None
        self._time = -math.inf
        self._mount = np.column_stack([mount_rotation(config.mount), config.mount.xyz])

    def step(
        self, frame: Frame, lap: Lap = lambda stage: None, deliver: Deliver = lambda estimate: None
    ) -> Estimate:
        """The tracks at the frame's end.

        `deliver` gets the same estimate sooner, before the work that only later frames need.
        `lap` is called as each stage ends, for callers who time them.
        """
        shape = np.shape(frame.points)
        if len(shape) != 2 or shape[1] != 3:
            raise ValueError(f"points must have the shape (n, 3), not {shape}")
        if frame.point_times is not None and np.shape(frame.point_times) != shape[:1]:
            raise ValueError(f"{shape[0]} points need as many times, not {np.shape(frame.point_times)}")
        if not self._time < frame.time < math.inf:
            raise ValueError(f"frame times must be finite and rise, but {frame.time} follows {self._time}")
        self._time = frame.time
        return self._method.step(frame, lap, deliver)

    def background(self) -> Floats:
        """Where the tracker holds that there is scenery: points shaped (n, 3), in body axes."""
        return self.default.background() if self.default else np.empty((0, 3))

    def steadied(self, cloud: Floats, ago: Floats) -> Floats:
        """From sensor axes, so many seconds from the last frame's end, to body axes at that end: (3, n)."""
        if self.default and (motion := self.default.motion):
            from tracker.ego.deskew import deskewed

            points = np.array(cloud.T, np.float32, order="C")
            return np.asarray(
                motion.attitude.T @ deskewed(motion.deskew, points, np.array(ago, np.float32)).T
            )
        return np.asarray(self._mount[:, :3] @ cloud + self._mount[:, 3:])
