"""Keeps tracks from starting in the places that a site's owner has surveyed.

A place that is applied where it does not belong could hide a drone. So the places count only while the
site's landmarks are found where the survey left them.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from tracker.compiled import Flags, Matrix, kernel
from tracker.config import Region, Site
from tracker.data import Floats, Mask
from tracker.detect.background import CELLS_M, MIDDLE, Grids, cell_of, is_empty
from tracker.detect.detector import Detections
from tracker.ego.motion import Motion
from tracker.track.association import Claims
from tracker.track.state import Tracks
from tracker.view.landmarks import VIEW_SINES

FOUND_SHARE = {
    "sensor": 0.75,
    "pose": 0.6,
}  # of the landmarks in view; from a moving observer some are hidden
LEAST_IN_VIEW, LANDMARK_M = 4, 30.0
CHECK_S, PATIENCE_S = 0.45, 2.0  # thin landmarks take a while to show

NO_POSE = "they were surveyed with a pose, and none is in use"
MOVED = {
    "sensor": "the scenery is not where it was surveyed, so the sensor has moved; survey again",
    "pose": "the scenery is not where it was surveyed; the pose has drifted, or its world has another origin",
}


def site_to_local(frame: str, motion: Motion) -> tuple[Floats, Floats] | None:
    """A turn and a shift, from the axes of `site.frame`. None if those are unknown."""
    if frame == "sensor":
        sensor = motion.deskew.terms[0]
        return sensor[:, :3], sensor[:, 3] + motion.position
    if not motion.world:
        return None
    turn = motion.attitude @ motion.world.attitude.T
    return turn, motion.position - turn @ motion.world.position


class SitePlaces:
    def __init__(self, site: Site, roi: Region) -> None:
        self._site, self._roi = site, roi
        self._places, self._landmarks = np.array(site.places), np.array(site.landmarks)
        self._checked_at, self._recognised_at = -math.inf, math.inf
        self._applied, self._barred = False, np.zeros(0, bool)  # of this frame's detections
        self.ignored = ""  # the reason, while they are

    def silence(
        self, tracks: Tracks, detections: Detections, grids: Grids, motion: Motion, now: float
    ) -> Tracks:
        """Bars the detections there from starting tracks, and gives the tracks that go on.

        A confirmed track still takes such detections, so a drone may fly through a place or hover in it.
        """
        if not len(self._places):
            return tracks
        to_local = site_to_local(self._site.frame, motion)
        was_applied, self._applied = self._applied, self._recognises(to_local, grids, motion, now)
        if not (to_local and self._applied):
            return tracks
        turn, shift = to_local

        def inside(positions: Floats) -> Mask:
            return np.asarray(cdist((positions - shift) @ turn, self._places).min(1) < self._site.radius_m)

        self._barred = inside(detections.positions)
        detections.may_start[self._barred] = False
        if was_applied:
            return tracks
        return tracks.compress(
            ~(inside(tracks["found_at"]) & inside(tracks["position"]))
        )  # started meanwhile

    def without_its_own(self, tracks: Tracks, claims: Claims) -> Tracks:
        """Ends the tentative tracks that took a barred detection: a row of lamps can look like a flight."""
        if not self._applied:
            return tracks
        fed = np.zeros(len(tracks), bool)
        fed[claims.rows] = claims.returns[:, self._barred].any(axis=1)
        return tracks.compress(~(fed & (tracks["id"] == 0)))

    def _recognises(
        self, to_local: tuple[Floats, Floats] | None, grids: Grids, motion: Motion, now: float
    ) -> bool:
        if (
            self._recognised_at > now
        ):  # at first on trust, or the false tracks would start before the landmarks show
            self._recognised_at = now
        if to_local and now - self._checked_at > CHECK_S:
            self._checked_at = now
            if self._finds(self._landmarks @ to_local[0].T + to_local[1] - motion.position, grids, motion):
                self._recognised_at = now
        if now - self._recognised_at > PATIENCE_S:
            self.ignored = MOVED[self._site.frame] if to_local else NO_POSE
            return False
        self.ignored = ""
        return to_local is not None

    def _finds(self, offsets: Floats, grids: Grids, motion: Motion) -> bool:
        roi, ranges_m = self._roi, np.linalg.norm(offsets, axis=1)
        heights_m = offsets @ motion.deskew.terms[0, :, 2]
        due = (roi.min_range < ranges_m) & (ranges_m < min(roi.max_range, LANDMARK_M))
        due &= (roi.z_min < offsets[:, 2]) & (offsets[:, 2] < roi.z_max)
        due &= (VIEW_SINES[0] * ranges_m < heights_m) & (heights_m < VIEW_SINES[1] * ranges_m)
        found = _has_scenery(grids, offsets[due])
        return len(found) >= LEAST_IN_VIEW and bool(found.mean() >= FOUND_SHARE[self._site.frame])


@kernel
def _has_scenery(grids: Grids, offsets: Matrix) -> Flags:
    """In any cell that lies within a third of a cell of each offset from the observer."""
    found, slack_m = np.zeros(len(offsets), np.bool_), CELLS_M[MIDDLE] / 3
    for row in range(len(offsets)):
        for corner in range(8):
            x = offsets[row, 0] + (slack_m if corner & 1 else -slack_m)
            y = offsets[row, 1] + (slack_m if corner & 2 else -slack_m)
            z = offsets[row, 2] + (slack_m if corner & 4 else -slack_m)
            reached, i, j, k = cell_of(grids, MIDDLE, x, y, z)
            found[row] |= reached and not is_empty(grids, MIDDLE, i, j, k)
    return found
