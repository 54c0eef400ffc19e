"""Notices when the view is lost. A ray that is swallowed looks just like one into open sky.

So there are two signs. Rays that end at the sensor show a cover at once. And scenery does not vanish: where
a *landmark* should still be in view, but nothing hides it and nothing as far away returns, the sensor is
blind. Such a *sector* of the sensor stays suspect until it sees that far again, wherever the observer goes.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Points, PointValues, Vector, kernel, kernel_helper
from tracker.data import SWEEP_S, Floats, Frame, Mask
from tracker.ego.deskew import deskewed
from tracker.ego.motion import NOTICED_S, Motion

SECTORS, BANDS = 36, 12  # a pixel is a sector of azimuth and a band of elevation, about 10° each
VIEW_SINES = math.sin(math.radians(-5.5)), math.sin(math.radians(50))  # of elevation, less a margin
STEADY_SINE = 0.002  # a landmark within that margin, such as open ground, counts until it sinks by this
RAYS_A_SECOND, SAMPLES_A_SECOND = 200_000, 2500
LOOK_S, LOST_LOOKS = 0.29, 3  # a look gathers returns for so long; fewer bad ones in a row are no fault
LARGE_SECTORS, LARGE_PIXELS = 6, 80  # a large part of the view, which has about 200 pixels
LARGE_SHARE = 0.4  # or of the sectors with landmarks, where those are few
COVER_M, BAG_M = 0.5, 1.5  # nothing but a cover fills a sector this near, or the whole view
ROUND_BAG_M = 6.0  # or ends it all round at one range, up to this
SOLID_RETURNS = 5  # in a pixel and a look, for a landmark
ALIKE = 0.75  # ranges within this ratio may be of one thing
LANDMARK_M, AIRCRAFT_M = 60.0, 6.0  # one is no farther from the sensor, nor nearer to a fast aircraft
SIGHTED_M = 15.0  # a sector that sees this far is not dark, since farther scenery comes and goes
TRAFFIC_M, TRAFFIC_S = 15.0, 10.0  # what comes so near a still observer may be a lorry, until it has stayed
STILL_M_S = 0.5
STILL_MEMORY_S, MOVING_MEMORY_S = 30.0, 2.0  # for a landmark that is not seen


class Look(NamedTuple):
    """By pixel of the local frame, and by sector of the sensor. Counts include the skipped returns."""

    returns: Vector
    nearest_m: Vector
    farthest_m: Vector
    places: Matrix  # of one return in each pixel
    covered_returns: Vector  # by sector, from here on
    open_returns: Vector
    reach_m: Vector  # the second farthest return, since the farthest may be a stray
    stray_m: Vector


class Landmarks(NamedTuple):
    """At most one for each pixel."""

    places: Matrix
    ranges_m: Vector  # from which it was seen; 0 for none
    sines: Vector  # of its elevation then, in the sensor's axes
    seen_s: Vector
    trusted_s: Vector  # it counts once it has been seen after this time


class Viewpoint(NamedTuple):
    position: Vector
    axes: Matrix  # the sensor's, as columns
    earlier_up: Vector  # its z axis as the look began
    now: float
    memory_s: float
    traffic_s: float


def _empty_look() -> Look:
    returns, farthest_m = np.zeros((2, SECTORS * BANDS))
    places = np.zeros((len(returns), 3))
    return Look(returns, np.full(len(returns), np.inf), farthest_m, places, *np.zeros((4, SECTORS)))


def _no_landmarks() -> Landmarks:
    return Landmarks(np.zeros((SECTORS * BANDS, 3)), *np.zeros((4, SECTORS * BANDS)))


class ViewCheck:
    def __init__(self, min_range_m: float) -> None:
        self._min_range_m = max(min_range_m, COVER_M)
        self._look, self._looked_s, self._looks = _empty_look(), 0.0, 0
        self._landmarks, self._earlier_up = _no_landmarks(), np.array([0.0, 0, 1])
        self._dark = DarkSectors()
        self._bad_looks = {"covered": 0, "holed": 0}
        self._reason, self._lost_at = "", -math.inf

    def step(self, frame: Frame, dt: float, motion: Motion, aircraft: Floats) -> dict[str, str]:
        """The warning, if there is one, with its reason. `aircraft` holds the places of those tracked."""
        if motion.turn_step is not None:
            for places in self._landmarks.places, self._look.places:
                places[:] = (places - motion.position) @ motion.turn_step.T + motion.position
        seconds = dt if dt < 1.5 * SWEEP_S else SWEEP_S  # the rest was a gap
        self._gather(frame, seconds, motion)
        self._looked_s += seconds
        if self._looked_s > LOOK_S:
            if reason := self._judge(motion, aircraft, frame.time):
                self._reason, self._lost_at = reason, frame.time
            self._look, self._looked_s, self._looks = _empty_look(), 0.0, self._looks + 1
        return {"view_lost": self._reason} if frame.time < self._lost_at + NOTICED_S else {}

    def _gather(self, frame: Frame, seconds: float, motion: Motion) -> None:
        stride = int(len(frame.points) / (SAMPLES_A_SECOND * seconds + 1)) | 1  # odd: there are four lasers
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is skipped
            points = np.array(frame.points[::stride], np.float32, order="C")
            time_offsets_s = np.zeros(len(points), np.float32)
            if frame.point_times is not None:
                np.subtract(frame.point_times[::stride], frame.time, out=time_offsets_s)
        offsets = deskewed(motion.deskew, points, time_offsets_s)
        _add(self._look, points, offsets, time_offsets_s, motion.position, float(stride), self._min_range_m)

    def _judge(self, motion: Motion, aircraft: Floats, now: float) -> str:
        axes = motion.deskew.terms[0, :, :3].copy()
        still = motion.anchored and math.hypot(*motion.velocity.tolist()) < STILL_M_S
        settled = self._looks >= LOST_LOOKS and now > self._lost_at + NOTICED_S
        memory_s, traffic_s = STILL_MEMORY_S if still else MOVING_MEMORY_S, TRAFFIC_S * (still and settled)
        viewpoint = Viewpoint(motion.position.copy(), axes, self._earlier_up, float(now), memory_s, traffic_s)
        earlier, self._landmarks, self._earlier_up = self._landmarks, _no_landmarks(), axes[:, 2].copy()
        due, missing_m = np.zeros((2, SECTORS))
        holes = _compare(earlier, self._look, viewpoint, aircraft, self._landmarks, due, missing_m)

        dark = self._dark.review(missing_m, due > 0, self._look.reach_m)
        if covered := self._is_covered():
            self._landmarks = earlier  # a bag is no scenery
        for sign, shown in ("covered", covered), ("holed", holes >= LARGE_PIXELS):
            self._bad_looks[sign] = self._bad_looks[sign] + 1 if shown else 0
        if self._bad_looks["covered"] >= LOST_LOOKS:
            return "much of the view ends close to the sensor; look for a cover"
        if dark or self._bad_looks["holed"] >= LOST_LOOKS:
            return "scenery that should be in view gives no returns; look for a cover, ice or dirt"
        return ""

    def _is_covered(self) -> bool:
        look, rays = self._look, RAYS_A_SECOND * self._looked_s
        if (covered := look.covered_returns.sum()) > rays / 50:
            shut = look.covered_returns > np.maximum(10 * look.open_returns, rays / SECTORS / 8)
            if np.count_nonzero(shut) >= LARGE_SECTORS or covered > 0.4 * rays:
                return True
        # All round, any real place is either wider than a bag or has corners.
        if (widest_m := float(look.reach_m.max())) > ROUND_BAG_M:
            return False
        narrowest_m = float(look.nearest_m.min())
        return bool(widest_m < max(BAG_M, 1.1 * narrowest_m) and look.open_returns.min() > rays / SECTORS / 8)


class DarkSectors:
    """The sectors in which a landmark went missing, until they see as far again."""

    def __init__(self) -> None:
        self._owed_m = np.zeros(SECTORS)  # how far each must see, or 0
        self._looks = np.zeros(SECTORS, int)  # for which it has not
        self._with_landmarks = 0  # the most sectors, since any has been dark
        self._most_dark = 0  # sectors, since the view was lost

    def review(self, missing_m: Floats, has_landmark: Mask, reach_m: Floats) -> bool:
        """Whether the view is lost. `missing_m` is to each sector's nearest missing landmark, or 0."""
        owed_m = self._owed_m
        owed_m[reach_m > owed_m] = 0
        if not self._most_dark:
            owed_m[self._looks >= 2 * LOST_LOOKS] = 0  # or small things that have left would add up
        self._looks[owed_m == 0] = 0
        np.copyto(
            owed_m, np.minimum(ALIKE * missing_m, SIGHTED_M), where=(missing_m > 0) & (reach_m < SIGHTED_M)
        )
        if not owed_m.any():
            self._with_landmarks = self._most_dark = 0
            return False

        self._looks += owed_m > 0
        self._with_landmarks = max(self._with_landmarks, int(np.count_nonzero(has_landmark)))
        dark = _most_in_one_arc(self._looks >= LOST_LOOKS, sighted=(owed_m == 0) & (reach_m > BAG_M))
        if dark >= min(max(LARGE_SHARE * self._with_landmarks, LARGE_SECTORS / 2), LARGE_SECTORS):
            self._most_dark = max(self._most_dark, dark)
        elif dark <= self._most_dark / 3:  # the rest may now face open sky
            self._most_dark = 0
        return self._most_dark > 0


def _most_in_one_arc(dark: Mask, sighted: Mask) -> int:
    """Of the dark sectors, with no sighted one between. A cover is of one piece, and chance is scattered."""
    arcs = sighted.cumsum() % max(np.count_nonzero(sighted), 1)  # the last arc joins the first
    return int(np.bincount(arcs[dark]).max(initial=0))


@kernel_helper
def _sector_of(x: float, y: float) -> int:
    return int((math.atan2(y, x) / math.tau + 1) * SECTORS) % SECTORS


@kernel_helper
def _pixel_of(x: float, y: float, sine: float) -> int:
    return _sector_of(x, y) * BANDS + min(max(int((sine + 1) / 2 * BANDS), 0), BANDS - 1)


@kernel_helper
def _along(axis: Floats, x: float, y: float, z: float) -> float:
    return float(axis[0] * x + axis[1] * y + axis[2] * z)


@kernel
def _add(
    look: Look,
    points: Points,
    offsets: Points,
    time_offsets_s: PointValues,
    observer: Vector,
    stride: float,
    min_range_m: float,
) -> None:
    """The same returns are given in sensor axes, and as offsets from the observer in local axes."""
    for row in range(len(offsets)):
        range_m = math.sqrt(points[row, 0] ** 2 + points[row, 1] ** 2 + points[row, 2] ** 2)
        x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        distance_m = math.sqrt(x * x + y * y + z * z) + 1e-6
        if not (0.01 < range_m < 1000 and distance_m < 2000 and abs(time_offsets_s[row]) < 1):
            continue
        sector = _sector_of(points[row, 0], points[row, 1])
        if range_m < COVER_M:
            look.covered_returns[sector] += stride
            continue
        look.open_returns[sector] += stride
        look.reach_m[sector] = max(look.reach_m[sector], min(range_m, look.stray_m[sector]))
        look.stray_m[sector] = max(look.stray_m[sector], range_m)
        pixel = _pixel_of(x, y, z / distance_m)
        look.nearest_m[pixel] = min(look.nearest_m[pixel], range_m)
        look.farthest_m[pixel] = max(look.farthest_m[pixel], range_m)
        if min_range_m < range_m < LANDMARK_M:
            look.returns[pixel] += stride
            for axis in range(3):
                look.places[pixel, axis] = observer[axis] + offsets[row, axis]


@kernel_helper
def _offset(place: Floats, origin: Floats) -> tuple[float, float, float]:
    return place[0] - origin[0], place[1] - origin[1], place[2] - origin[2]


@kernel_helper
def _is_aircraft(place: Floats, aircraft: Matrix) -> bool:
    for each in range(len(aircraft)):
        x, y, z = _offset(place, aircraft[each])
        if x * x + y * y + z * z < AIRCRAFT_M**2:
            return True
    return False


@kernel
def _compare(
    earlier: Landmarks,
    look: Look,
    at: Viewpoint,
    aircraft: Matrix,
    later: Landmarks,
    due: Vector,
    missing_m: Vector,
) -> int:
    """Fills in the last three. Gives the number of *holes*: pixels that lack their landmark and all else."""
    for pixel in range(len(look.returns)):
        if look.returns[pixel] >= SOLID_RETURNS and not _is_aircraft(look.places[pixel], aircraft):
            x, y, z = _offset(look.places[pixel], at.position)
            range_m = later.ranges_m[pixel] = math.sqrt(x * x + y * y + z * z)
            later.sines[pixel] = _along(at.axes[:, 2], x, y, z) / range_m
            later.seen_s[pixel] = at.now
            later.trusted_s[pixel] = at.now + (at.traffic_s if range_m < TRAFFIC_M else 0.0)
            for axis in range(3):
                later.places[pixel, axis] = look.places[pixel, axis]

    holes = 0
    for old in range(len(earlier.ranges_m)):
        place = earlier.places[old]
        x, y, z = _offset(place, at.position)
        range_m = math.sqrt(x * x + y * y + z * z)
        if not (0 < ALIKE * range_m < earlier.ranges_m[old] and at.now - earlier.seen_s[old] < at.memory_s):
            continue
        sines = _along(at.axes[:, 2], x, y, z) / range_m, _along(at.earlier_up, x, y, z) / range_m
        lowest = min(VIEW_SINES[0], earlier.sines[old] - STEADY_SINE)
        in_view = min(sines[0], sines[1]) > lowest and max(sines[0], sines[1]) < VIEW_SINES[1]
        if not in_view:
            continue

        pixel = _pixel_of(x, y, z / range_m)
        sector = _sector_of(_along(at.axes[:, 0], x, y, z), _along(at.axes[:, 1], x, y, z))
        trusted = earlier.seen_s[old] > earlier.trusted_s[old]
        due[sector] += trusted
        if ALIKE * look.nearest_m[pixel] < range_m < look.farthest_m[pixel] / ALIKE:  # it is seen again
            later.trusted_s[pixel] = min(later.trusted_s[pixel], earlier.trusted_s[old])
        elif look.farthest_m[pixel] == 0:
            holes += trusted and later.ranges_m[pixel] == 0
            if trusted and look.stray_m[sector] < ALIKE * range_m and not 0 < missing_m[sector] < range_m:
                missing_m[sector] = range_m
            later.ranges_m[pixel], later.seen_s[pixel] = earlier.ranges_m[old], earlier.seen_s[old]
            later.sines[pixel], later.trusted_s[pixel] = earlier.sines[old], earlier.trusted_s[old]
            for axis in range(3):
                later.places[pixel, axis] = place[axis]
    return holes
