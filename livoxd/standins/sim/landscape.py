"""A scene's detailed scenery and its terrain: what they hide, and where there is room to fly."""

import numpy as np

from livoxd.standins.sim.caster import Placed, fading, free_paths
from livoxd.standins.sim.parts import Form, Parts, local, motion_at
from livoxd.standins.sim.routes import Surroundings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.scenery.layout import lay_out
from livoxd.standins.sim.shapes import Rays
from tracker.data import Floats, Indices, Mask

OPEN_AIR_M = 3.0  # no clearance is measured beyond this
ROUTE_CLEARING_M = 0.6
TRAVELS_M = 0.5  # a part that swings farther is looked up at its time; the rest count as still
HIDING_WIDTH_M = 0.3  # a post or a branch hides only some of an aircraft
IN_RANGE_M = 70.0
PLACES_AT_ONCE = 128


class Landscape:
    """Adds to the plain `surroundings`, and answers for both. Where no times are given, nothing travels."""

    def __init__(self, scene: Scene, surroundings: Surroundings, route: Floats, times: Floats, seed: int):
        self._plain, self._terrain, self._slope = surroundings, scene.terrain, scene.slope
        parts, first_loose = lay_out(scene, route, seed)
        self._index(parts)
        _, part, gap = self._gaps(route, times)
        in_the_way = parts["owner"][part[gap < ROUTE_CLEARING_M]]
        self._index(parts[~np.isin(parts["owner"], in_the_way[in_the_way >= first_loose])])

    def ground_height(self, places: Floats) -> Floats:
        return np.asarray(places[..., 0] * self._slope.real + places[..., 1] * self._slope.imag)

    def around(self, eye: Floats, now: float) -> Placed:
        """The parts that are within the sensor's range."""
        parts = self.parts
        near = np.linalg.norm(self._centres - eye, axis=1) - self._radii - self._swings < IN_RANGE_M
        parts = parts if near.all() else parts.take(np.flatnonzero(near))
        return Placed(parts, *motion_at(parts, now))

    def ground(self, rays: Rays, rng: np.random.Generator) -> tuple[Indices, Floats, Mask]:
        """The rays that meet the terrain, at what range, and whether they return."""
        if not self._terrain:
            return np.empty(0, int), np.empty(0), np.empty(0, bool)
        dip = self.ground_height(rays.directions.T) - rays.directions[2]
        down = np.flatnonzero(dip > 1e-3)
        origins, dip = rays.origins.take(down, axis=1), dip[down]
        above = origins[2] - self.ground_height(origins.T)
        ranges = (above - np.minimum(self._terrain.grass, above / 2) * rng.random(len(down)) ** 2) / dip
        chance = (
            fading(ranges, IN_RANGE_M) * np.minimum(dip / np.radians(self._terrain.grazing_deg), 1) ** 1.5
        )
        return down, ranges, (rng.random(len(down)) < chance * self._terrain.reflectance) & (above > 0)

    def clearance(self, places: Floats, times: Floats | None = None) -> float:
        least = self._plain.clearance(places)
        if self._terrain:
            least = min(least, float((places[:, 2] - self.ground_height(places)).min()))
        return min(least, float(self._gaps(places, times)[2].min(initial=OPEN_AIR_M)))

    def hides(self, eyes: Floats, places: Floats, times: Floats | None = None) -> Mask:
        """Whether something solid, or more than a free path of leaves or dust, lies between each pair."""
        hidden = self._plain.hides(eyes, places)
        if self._terrain:
            hidden |= places[:, 2] < self.ground_height(places)
        for first in range(0, len(eyes), PLACES_AT_ONCE):
            some = slice(first, first + PLACES_AT_ONCE)
            hidden[some] |= (
                self._free_paths(eyes[some], places[some], None if times is None else times[some]) > 1
            )
        return hidden

    def _index(self, parts: Parts) -> None:
        self.parts, self._centres = parts, parts["centre"].astype(float)
        self._radii = np.linalg.norm(parts["half"], axis=1)
        self._swings = np.linalg.norm(parts["swing"], axis=1)
        self._travels = self._swings > TRAVELS_M
        self._obstacles = parts["obstacle"] > 0
        self._screens = 2 * np.sort(parts["half"], axis=1)[:, 1] > HIDING_WIDTH_M
        extents = np.einsum("nij,ni->nj", np.abs(parts["axes"]), parts["half"]) + np.abs(parts["swing"])
        self._lows, self._highs = (self._centres - extents).T.copy(), (self._centres + extents).T.copy()

    def _near(
        self, among: Mask, starts: Floats, ends: Floats, reach: float, times: Floats | None
    ) -> tuple[Indices, Indices, Floats]:
        """Pairs of a segment and a part that may be within `reach` of it, and that part's centre."""
        both = np.concatenate([starts, ends])
        low, high = both.min(axis=0)[:, None] - reach, both.max(axis=0)[:, None] + reach
        among = among & ((self._highs > low) & (self._lows < high)).all(axis=0)
        part = np.flatnonzero(among & ~self._travels if times is None else among)
        centres = self._centres[part]
        radii = self._radii[part] + reach + (0 if times is None else self._swings[part])
        if times is not None and len(travellers := np.flatnonzero(self._travels[part])):
            moving = self.parts.take(part[travellers])
            centres[travellers] = motion_at(moving, float(times.mean()))[0]
            turned = np.minimum(moving["swing_rad_s"] * np.ptp(times), 2)
            radii[travellers] += self._swings[part[travellers]] * (turned - 1)
        squares = (
            (centres**2).sum(axis=1) - radii**2 - 2 * starts @ centres.T + (starts**2).sum(axis=1)[:, None]
        )
        if ends is not starts:
            lengths = np.maximum(np.linalg.norm(ends - starts, axis=1, keepdims=True), 1e-9)
            ahead = (ends - starts) / lengths
            along = ahead @ centres.T - (ahead * starts).sum(axis=1, keepdims=True)
            closest = along.clip(0, lengths)
            squares -= closest * (2 * along - closest)
        segment, which = np.nonzero(squares < 0)
        part = part[which]
        if times is None:
            return segment, part, self._centres[part]
        return segment, part, motion_at(self.parts.take(part), times[segment])[0]

    def _gaps(self, places: Floats, times: Floats | None) -> tuple[Indices, Indices, Floats]:
        """Pairs of a place and an obstacle near it, and the gap between them, or a little less."""
        found = []
        for first in range(0, len(places), PLACES_AT_ONCE):
            some, then = places[first : first + PLACES_AT_ONCE], slice(first, first + PLACES_AT_ONCE)
            place, part, centres = self._near(
                self._obstacles, some, some, OPEN_AIR_M, None if times is None else times[then]
            )
            parts = self.parts.take(part)
            offsets, half = local(parts, some[place] - centres), parts["half"]
            gap = np.linalg.norm(np.maximum(np.abs(offsets) - half, 0), axis=1)
            rounded = (np.linalg.norm(offsets / half, axis=1) - 1) * half.min(axis=1)
            found.append((first + place, part, np.maximum(gap, rounded * (parts["form"] == Form.BALL.value))))
        place, part, gap = (np.concatenate(column) for column in zip(*found, strict=True))
        return place, part, gap

    def _free_paths(self, eyes: Floats, places: Floats, times: Floats | None) -> Floats:
        """How many lie on each line of sight."""
        line, part, centres = self._near(self._screens, eyes, places, 0.0, times)
        crossed = free_paths(self.parts.take(part), eyes[line] - centres, (places - eyes)[line])
        return np.bincount(line, crossed, len(eyes)).astype(float)
