"""The IMU samples of dropped frames. The tracker still needs them, to know how the observer turned."""

from collections import deque
from dataclasses import replace

import numpy as np

from tracker import Frame, ImuSamples

SPARED_FRAMES = 25


class SparedImu:
    def __init__(self) -> None:
        self._samples: deque[ImuSamples] = deque(maxlen=SPARED_FRAMES)

    def keep(self, dropped: Frame) -> None:
        if dropped.imu:
            self._samples.append(dropped.imu)

    def hand_to(self, frame: Frame) -> Frame:
        if not self._samples:
            return frame
        parts = [*self._samples, *filter(None, [frame.imu])]
        self._samples.clear()
        return replace(frame, imu=ImuSamples(*map(np.concatenate, zip(*parts, strict=True))))
