"""What a pilot and the truth ask of parts: how near they come, and what they hide."""

from math import exp, inf, log, sqrt

import numpy as np

from livoxd.standins.sim.parts import Parts
from livoxd.standins.sim.shapes import PartTable, axes_of, crossing, gap_to, motion_of
from livoxd.standins.sim.vectors import divided, dot, moved, triple, turned
from tracker.compiled import Integers, Matrix, Vector, kernel
from tracker.data import Floats, Indices

TRAVELS_M = 0.5  # a part that swings farther is looked up at its time; the rest count as still
PLACES_AT_ONCE = 256


class Obstacles:
    """Some of a scene's parts. Where no times are given, those that travel are left out."""

    def __init__(self, parts: Parts) -> None:
        self._parts, swings = parts, np.linalg.norm(parts["swing"], axis=1)
        self._still = parts.copy()
        self._still["swing_rad_s"] = 0
        self._stays = swings <= TRAVELS_M
        extents = np.einsum("nij,ni->nj", np.abs(parts["axes"]), parts["half"]) + np.abs(parts["swing"])
        extents[parts["hollow"] > 0] = inf  # all that is outside it is solid
        self._lows, self._highs = (parts["centre"] - extents).T.copy(), (parts["centre"] + extents).T.copy()
        radii = np.linalg.norm(parts["half"], axis=1) + swings
        self._radii = np.where(parts["hollow"] > 0, inf, radii).astype(float)

    def gaps(self, places: Floats, times: Floats | None, reach_m: float) -> Floats:
        """For each part, the least gap to any of the places, or `reach_m` if that is less."""
        gaps = np.full(len(self._parts), reach_m)
        for first in range(0, len(places), PLACES_AT_ONCE):
            some = slice(first, first + PLACES_AT_ONCE)
            parts, near, then = self._near(places[some], reach_m, times, some)
            _narrow_gaps(parts, near, self._radii, places[some], then, gaps)
        return gaps

    def free_paths(self, eyes: Floats, places: Floats, times: Floats | None) -> Floats:
        """How many lie on each line of sight: e to the minus this gets through."""
        crossed = np.zeros(len(eyes))
        for first in range(0, len(eyes), PLACES_AT_ONCE):
            some = slice(first, first + PLACES_AT_ONCE)
            parts, near, then = self._near(np.concatenate([eyes[some], places[some]]), 0.0, times, some)
            _add_free_paths(
                parts, near, self._radii, eyes[some], places[some] - eyes[some], then, crossed[some]
            )
        return crossed

    def _near(
        self, places: Floats, reach_m: float, times: Floats | None, some: slice
    ) -> tuple[Parts, Indices, Floats]:
        """The table to use, its rows that come near the box around these places, and the places' times."""
        low, high = places.min(axis=0)[:, None] - reach_m, places.max(axis=0)[:, None] + reach_m
        near = ((self._highs > low) & (self._lows < high)).all(axis=0)
        if times is None:
            return self._still, (near & self._stays).nonzero()[0], np.zeros(len(places))
        return self._parts, near.nonzero()[0], times[some]


@kernel
def _narrow_gaps(
    parts: PartTable, near: Integers, radii: Vector, places: Matrix, times: Vector, gaps: Vector
) -> None:
    for number in near:
        part = parts[number]
        for row in range(len(places)):
            offset = moved(triple(places[row]), triple(part["centre"]), -1.0)
            if dot(offset, offset) < (radii[number] + gaps[number]) ** 2:
                offset = moved(triple(places[row]), motion_of(part, times[row])[0], -1.0)
                gaps[number] = min(gaps[number], gap_to(part, turned(axes_of(part), offset)))


@kernel
def _add_free_paths(
    parts: PartTable, near: Integers, radii: Vector, eyes: Matrix, lines: Matrix, times: Vector, sums: Vector
) -> None:
    for row in range(len(eyes)):
        eye, line = triple(eyes[row]), triple(lines[row])
        length2 = dot(line, line)
        for number in near:
            part = parts[number]
            offset = moved(eye, triple(part["centre"]), -1.0)
            if (dot(offset, offset) - radii[number] ** 2) * length2 > dot(offset, line) ** 2:
                continue  # it passes the sphere around the part
            axes, half = axes_of(part), triple(part["half"])
            offset = moved(eye, motion_of(part, times[row])[0], -1.0)
            enter, leave = crossing(
                part["form"], divided(turned(axes, offset), half), divided(turned(axes, line), half)
            )
            within = max(min(leave, 1.0) - enter, 0.0)
            solid_m = sqrt(length2) * (1 - within if part["hollow"] else within)
            if solid_m > 0:
                stopped = part["fill"] * (1 - exp(-solid_m / max(part["free_path_m"], 1e-4)))
                sums[row] -= log(max(1 - stopped, 1e-3))
