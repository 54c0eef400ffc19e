"""The cloud message: a thinned frame for viewers."""

import numpy as np

from livoxd.pipeline.messages import Message
from livoxd.settings.models import Settings
from tracker import Frame, Tracker
from tracker.data import Floats
from tracker.geometry import mount_rotation

MAX_POINTS = 5000
BACKGROUND_EVERY_S = 0.25  # listing it takes a pass over the whole grid
_UNIT_M, _LAYOUT = 0.01, "<i2"


class CloudWriter:
    def __init__(self, settings: Settings, tracker: Tracker) -> None:
        self._rotation, self._offset, self._tracker = (
            mount_rotation(settings.mount),
            settings.mount.xyz,
            tracker,
        )
        self._background_at = -np.inf

    def message(self, frame: Frame, time_ns: int) -> Message:
        background = None
        if frame.time >= self._background_at:
            background, self._background_at = (
                _packed(self._tracker.background()),
                frame.time + BACKGROUND_EVERY_S,
            )
        return {
            "time_ns": time_ns,
            "points": _packed(frame.points @ self._rotation.T + self._offset),
            "background": background,
        }


def unpacked(data: bytes) -> Floats:
    return np.asarray(np.frombuffer(data, _LAYOUT).reshape(-1, 3) * _UNIT_M, np.float32)


def _packed(points: Floats) -> bytes:
    return bytes(
        np.rint(points[:: len(points) // MAX_POINTS + 1] / _UNIT_M)
        .clip(-32000, 32000)
        .astype(_LAYOUT)
        .tobytes()
    )
