"""Whether the view is lost. A ray that is swallowed looks just like one into open sky.

So there are two signs. Rays that end at the sensor show a cover at once. And scenery does not vanish: where
a landmark should still be in view, but nothing hides it and nothing as far away returns, the sensor is blind.
"""

import math

import numpy as np

from tracker.data import SWEEP_S, Floats, Frame
from tracker.ego.deskew import deskewed
from tracker.ego.motion import NOTICED_S, Motion
from tracker.view.dark_sectors import DarkSectors
from tracker.view.exposure import (
    BAD_EXPOSURES,
    COVER_M,
    EXPOSURE_S,
    SECTORS,
    add_returns,
    empty_exposure,
    is_covered,
)
from tracker.view.landmarks import Viewpoint, compare, no_landmarks

SAMPLES_A_SECOND = 2500
LARGE_PIXELS = 80  # a large part of the view, which has about 200
STILL_M_S = 0.5
STILL_MEMORY_S, MOVING_MEMORY_S = 30.0, 2.0  # for a landmark that is not seen
TRAFFIC_S = 10.0  # for which a near one must stay, before a still observer counts on it


class ViewCheck:
    def __init__(self, min_range_m: float) -> None:
        self._min_range_m = max(min_range_m, COVER_M)
        self._exposure, self._exposed_s, self._exposures = empty_exposure(), 0.0, 0
        self._landmarks, self._earlier_up = no_landmarks(), np.array([0.0, 0, 1])
        self._dark = DarkSectors()
        self._bad_exposures = {"covered": 0, "holed": 0}
        self._reason, self._lost_at = "", -math.inf

    def step(self, frame: Frame, dt: float, motion: Motion, aircraft: Floats) -> dict[str, str]:
        """The warning, if there is one, with its reason. `aircraft` holds the places of those tracked."""
        if motion.turn_step is not None:
            for places in self._landmarks.places, self._exposure.places:
                places[:] = (places - motion.position) @ motion.turn_step.T + motion.position
        seconds = dt if dt < 1.5 * SWEEP_S else SWEEP_S  # the rest was a gap
        self._gather(frame, seconds, motion)
        self._exposed_s += seconds
        if self._exposed_s > EXPOSURE_S:
            if reason := self._review(motion, aircraft, frame.time):
                self._reason, self._lost_at = reason, frame.time
            self._exposure, self._exposed_s, self._exposures = empty_exposure(), 0.0, self._exposures + 1
        return {"view_lost": self._reason} if frame.time < self._lost_at + NOTICED_S else {}

    def _gather(self, frame: Frame, seconds: float, motion: Motion) -> None:
        stride = int(len(frame.points) / (SAMPLES_A_SECOND * seconds + 1)) | 1  # odd: there are four lasers
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is skipped
            points = np.array(frame.points[::stride], np.float32, order="C")
            time_offsets_s = np.zeros(len(points), np.float32)
            if frame.point_times is not None:
                np.subtract(frame.point_times[::stride], frame.time, out=time_offsets_s)
        offsets = deskewed(motion.deskew, points, time_offsets_s)
        add_returns(
            self._exposure, points, offsets, time_offsets_s, motion.position, float(stride), self._min_range_m
        )

    def _review(self, motion: Motion, aircraft: Floats, now: float) -> str:
        axes = motion.deskew.terms[0, :, :3].copy()
        still = motion.anchored and math.hypot(*motion.velocity.tolist()) < STILL_M_S
        settled = self._exposures >= BAD_EXPOSURES and now > self._lost_at + NOTICED_S
        memory_s, traffic_s = STILL_MEMORY_S if still else MOVING_MEMORY_S, TRAFFIC_S * (still and settled)
        viewpoint = Viewpoint(motion.position.copy(), axes, self._earlier_up, float(now), memory_s, traffic_s)
        earlier, self._landmarks, self._earlier_up = self._landmarks, no_landmarks(), axes[:, 2].copy()
        due, missing_m = np.zeros((2, SECTORS))
        holes = compare(earlier, self._exposure, viewpoint, aircraft, self._landmarks, due, missing_m)

        dark = self._dark.review(missing_m, due > 0, self._exposure.reach_m)
        if covered := is_covered(self._exposure, self._exposed_s):
            self._landmarks = earlier  # a bag is no scenery
        for sign, shown in ("covered", covered), ("holed", holes >= LARGE_PIXELS):
            self._bad_exposures[sign] = self._bad_exposures[sign] + 1 if shown else 0
        if self._bad_exposures["covered"] >= BAD_EXPOSURES:
            return "much of the view ends close to the sensor; look for a cover"
        if dark or self._bad_exposures["holed"] >= BAD_EXPOSURES:
            return "scenery that should be in view gives no returns; look for a cover, ice or dirt"
        return ""
