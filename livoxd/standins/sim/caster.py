"""Where the rays of one sweep meet the ground and thousands of parts, and which of them return."""

from math import floor, inf, log, sin, sqrt
from typing import NamedTuple

import numpy as np

from livoxd.standins.sim.bins import COLUMNS, Bins, sort_into_bins, window
from livoxd.standins.sim.parts import Parts
from livoxd.standins.sim.shapes import HALO, HULL, ROD, Part, PartTable, axes_of, crossing, motion_of
from livoxd.standins.sim.vectors import Axes, Generator, divided, dot, moved, triple, turned
from tracker.compiled import Integers, Matrices, Points, PointValues, Vector, kernel, kernel_helper
from tracker.config import Triple
from tracker.data import Floats, Indices

IN_RANGE_M = 70.0
BEAM_RAD = 0.002  # half its width: thin things are hit more often than their size says
STOREY_M = 3.1
# That a hull stops a ray, at each 10 m. It gives 3, 1 and 0.3 returns a frame at 10, 20 and 30 m.
HULL_CHANCES = (0.58, 0.58, 0.73, 0.55, 0.25, 0.25 / 3, -0.25 / 3)


class Rays(NamedTuple):
    """In the world's axes. Within a sweep the eye moves in a straight line, to a centimetre."""

    now: float
    eye: Vector
    velocity: Vector
    directions: Points
    times: PointValues  # from `now`, rising


class Ground(NamedTuple):
    """A plane through the world's origin."""

    present: bool = False
    rise_x: float = 0.0
    rise_y: float = 0.0
    grass_m: float = 0.0
    reflectance: float = 1.0
    grazing_rad: float = 0.15  # at a flatter angle, fewer rays return


class Hits(NamedTuple):
    """For each ray."""

    ranges: Vector  # to what stopped it, or infinity
    part: Integers  # which stopped it, or -1


def cast(
    parts: Parts, bodies: Floats, ground: Ground, rays: Rays, rng: np.random.Generator, unseen: int = -1
) -> tuple[Floats, Indices]:
    """Each ray's range, which is infinite if it does not return, and its label.

    Each part rides on one of `bodies`: rows of its position, its velocity and its rotation to the world.
    The body `unseen` is the one that carries the sensor.
    """
    count = len(rays.times)
    hits, labels = Hits(np.full(count, inf), np.full(count, -1)), np.zeros(count, np.int64)
    if ground.present:
        _meet_ground(ground, rays, hits, rng)
    if len(parts):
        _meet_parts(parts, bodies, unseen, rays, sort_into_bins(rays.directions), hits, rng)
    _shade(parts, ground, rays, hits, labels, rng)
    return hits.ranges, labels


@kernel_helper
def _dip(ground: Ground, vector: Triple) -> float:
    return vector[0] * ground.rise_x + vector[1] * ground.rise_y - vector[2]


@kernel
def _meet_ground(ground: Ground, rays: Rays, hits: Hits, rng: Generator) -> None:
    height, sinking = -_dip(ground, triple(rays.eye)), _dip(ground, triple(rays.velocity))
    directions, times, ranges = rays.directions, rays.times, hits.ranges
    for ray in range(len(times)):
        dip, above = _dip(ground, triple(directions[ray])), height - sinking * times[ray]
        if dip > 1e-3 and above > 0:
            blade = min(ground.grass_m, above / 2) * rng.random() ** 2 if ground.grass_m else 0.0
            ranges[ray] = (above - blade) / dip


@kernel_helper
def _as_seen(part: Part, distance: float) -> tuple[Triple, float]:
    """Its half sizes and its fill. The beam's edge hits a thin thing too, which stops only some such rays."""
    a, b, c = triple(part["half"])
    if part["form"] == HALO:
        return (a * distance, b * distance, c * distance), np.float64(part["fill"])
    width = max(min(a, b), min(max(a, b), c))  # the middle one
    blur = BEAM_RAD * distance if width < 0.3 else 0.0
    return (a + blur, b + blur, c + blur), part["fill"] * min(2 * width / (width + blur), 1.0)


@kernel_helper
def _depth(part: Part, fill: float, enter: float, leave: float, rng: Generator) -> float:
    """The range at which a part stops a ray that crosses it, or infinity."""
    if part["form"] == HULL:  # arms, motors and legs fill it thinly, so a return may come from any depth
        knot = min(int(enter / 10), len(HULL_CHANCES) - 2)
        fill = HULL_CHANCES[knot] + (enter / 10 - knot) * (HULL_CHANCES[knot + 1] - HULL_CHANCES[knot])
        enter += (leave - enter) * rng.random()
    elif part["form"] == HALO:
        enter = (enter + leave) / 2
    elif part["hollow"] and enter == 0:
        enter = leave
    elif part["free_path_m"]:
        enter -= part["free_path_m"] * log(1 - rng.random())
    return enter if enter <= leave and (fill >= 1 or rng.random() < fill) else inf


@kernel
def _meet_parts(
    parts: PartTable, bodies: Matrices, unseen: int, rays: Rays, bins: Bins, hits: Hits, rng: Generator
) -> None:
    directions, times, (order, starts), (ranges, struck) = rays.directions, rays.times, bins, hits
    span_s = max(-times[0], times[-1])
    for number in range(len(parts)):
        part = parts[number]
        if part["body"] == unseen:
            continue
        body = bodies[part["body"]]
        to_world = triple(body[2]), triple(body[3]), triple(body[4])
        centre, velocity = motion_of(part, rays.now)
        centre = moved(moved(triple(body[0]), triple(rays.eye), -1.0), turned(to_world, centre), 1.0)
        drift = moved(moved(triple(rays.velocity), triple(body[1]), -1.0), turned(to_world, velocity), -1.0)
        x, y, z = axes_of(part)
        axes = turned(to_world, x), turned(to_world, y), turned(to_world, z)
        half, fill = _as_seen(part, sqrt(dot(centre, centre)))
        low, high, first, columns, nearest = window(centre, axes, half, sqrt(dot(drift, drift)) * span_s)
        if nearest > IN_RANGE_M:
            continue
        # In its own axes, scaled by its size, each part is a unit cube, ball or cylinder.
        zero = 0.0, 0.0, 0.0
        to_unit = (
            moved(zero, axes[0], 1 / half[0]),
            moved(zero, axes[1], 1 / half[1]),
            moved(zero, axes[2], 1 / half[2]),
        )
        eye, drift = turned(to_unit, moved(zero, centre, -1.0)), turned(to_unit, drift)
        for begin, end in (first, min(first + columns, COLUMNS)), (0, first + columns - COLUMNS):
            for row in range(low, high + 1 if begin < end else low):
                for rank in range(starts[row * COLUMNS + begin], starts[row * COLUMNS + end]):
                    ray = order[rank]
                    if ranges[ray] < nearest:
                        continue
                    origin = moved(eye, drift, np.float64(times[ray]))
                    enter, leave = crossing(part["form"], origin, turned(to_unit, triple(directions[ray])))
                    if enter < min(leave, ranges[ray]):
                        depth = _depth(part, fill, enter, leave, rng)
                        if depth < ranges[ray]:
                            ranges[ray], struck[ray] = depth, number


@kernel_helper
def _grazing(sine: float, grazing_rad: float) -> float:
    share = min(sine / grazing_rad, 1.0)
    return share * sqrt(share)


@kernel_helper
def _incidence(part: Part, axes: Axes, place: Triple, direction: Triple) -> float:
    """The sine of the angle at which a ray meets a box or a cylinder's side, at a place from its centre."""
    (x, y, z), ray = divided(turned(axes, place), triple(part["half"])), turned(axes, direction)
    if part["form"] == ROD:
        return abs(y * ray[1] + z * ray[2])
    return abs(ray[0 if abs(x) > max(abs(y), abs(z)) else 1 if abs(y) > abs(z) else 2])


@kernel_helper
def _surface(part: Part, place: Triple, direction: Triple) -> tuple[float, float]:
    """The share of rays that this place on scenery returns, and how far behind it: glass shows a curtain."""
    (x, y, z), axes, share = place, axes_of(part), 1.0
    if part["grazing_rad"]:
        share = _grazing(_incidence(part, axes, place, direction), np.float64(part["grazing_rad"]))
    if part["patchy"]:
        mottle = sin(2.3 * x + 1.1 * z + 2 * sin(1.3 * y)) * sin(1.9 * y - 2.9 * z + sin(1.7 * x))
        share *= 0.04 if mottle**2 < part["patchy"] ** 3 else 1.0
    if part["window_share"]:
        # On any one wall, one of the building's own x and y is constant, so their sum runs along the wall.
        along, up = (
            (dot(axes[0], place) + dot(axes[1], place)) / max(part["window_pitch_m"], 0.1),
            z / STOREY_M,
        )
        bay, storey = floor(along), floor(up)
        if along - bay < part["window_share"] and up - storey < 0.3 + 0.5 * part["window_share"]:
            indoors_m = max(8 * sin(12.9 * bay + 78.2 * storey) - 5, 0.0)
            return share * 0.5 * (indoors_m > 0), indoors_m
    return share, 0.0


@kernel
def _shade(
    parts: PartTable, ground: Ground, rays: Rays, hits: Hits, labels: Integers, rng: Generator
) -> None:
    """What is dark or far stops a ray all the same, but may not return it."""
    directions, (ranges, struck), eye = rays.directions, hits, triple(rays.eye)
    for ray in range(len(ranges)):
        distance, direction = ranges[ray], triple(directions[ray])
        if distance == inf:
            continue
        if struck[ray] < 0:
            chance = ground.reflectance * _grazing(_dip(ground, direction), ground.grazing_rad)
            reach_m = IN_RANGE_M
        else:
            part = parts[struck[ray]]
            chance, reach_m, labels[ray] = part["echo"], part["reach_m"], part["label"]
            if part["patchy"] or part["window_share"] or part["grazing_rad"]:
                place = moved(moved(eye, triple(part["centre"]), -1.0), direction, distance)
                share, behind_m = _surface(part, place, direction)
                chance, ranges[ray] = chance * share, distance + behind_m
        chance *= min(2 - 2 * distance / reach_m, 1.0)
        if chance < 1 and rng.random() >= chance:
            ranges[ray] = inf
