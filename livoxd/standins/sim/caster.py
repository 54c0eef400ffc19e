"""Where the rays of one sweep meet thousands of parts, and which of them return."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livoxd.standins.sim.parts import Form, Parts, local
from livoxd.standins.sim.shapes import BEAM_RAD, Rays
from tracker.data import Floats, Indices, Mask

COLUMNS, ROWS = 256, 128  # of the bins that rays are sorted into: 1.4° each way
PAIRS_AT_ONCE = 12_000  # of a ray and a part: few enough to stay in the processor's cache
STOREY_M = 3.1


class Hits(NamedTuple):
    """For each ray."""

    ranges: Floats  # to what stopped it, or infinity
    returned: Mask
    part: Indices  # which stopped it, or -1


class Placed(NamedTuple):
    """Parts, with where they are and how they move at the instant from which the rays' times count."""

    parts: Parts
    centres: Floats
    velocities: Floats


def cast(placed: Placed, rays: Rays, rng: np.random.Generator) -> Hits:
    parts, count = placed.parts, len(rays.times)
    # Within a sweep the eye moves in a straight line, to a centimetre.
    span_s = max(rays.times[-1] - rays.times[0], 1e-9)
    eye_velocity = (rays.origins[:, -1] - rays.origins[:, 0]) / span_s
    eye = rays.origins[:, count // 2] - eye_velocity * rays.times[count // 2]
    offsets = (eye - placed.centres).astype(np.float32)
    drifts = (eye_velocity - placed.velocities).astype(np.float32)
    half, fill = _widened_by_beam(parts, _lengths(offsets))

    directions = rays.directions.astype(np.float32)
    order, bin_starts = _sorted_into_bins(directions)
    sorted_rays = np.vstack([directions, rays.times.astype(np.float32)]).take(order, axis=1)
    slack = _lengths(drifts) * np.float32(span_s / 2)
    owners, firsts, lengths = _runs(parts["axes"], half, offsets, slack, bin_starts)

    # In its own axes, scaled by its size, each part is a unit cube, ball or cylinder.
    to_unit = (parts["axes"] / half[:, :, None]).reshape(-1, 9)
    table = np.vstack([to_unit.T, (local(parts, offsets) / half).T, (local(parts, drifts) / half).T])
    free_path = parts["free_path_m"].copy()
    ranges, struck = np.full(count, np.inf, np.float32), np.full(count, -1)
    for form, runs in _batches(parts["form"][owners], lengths):
        part, length = owners[runs], lengths[runs]
        ray = _counting(firsts[runs], length)
        columns, (x, y, z, time) = table[:, part].repeat(length, axis=1), sorted_rays.take(ray, axis=1)
        direction = columns[0:9:3] * x + columns[1:9:3] * y + columns[2:9:3] * z
        enter, leave = crossing(form, columns[9:12] + columns[12:] * time, direction)
        met = np.flatnonzero(enter < leave)
        part, ray = part.repeat(length)[met], order[ray[met]]
        depth = enter[met] + free_path[part] * rng.standard_exponential(len(met), np.float32)
        depth[(depth > leave[met]) | (rng.random(len(met), np.float32) > fill[part])] = np.inf
        nearer = np.flatnonzero(depth < ranges[ray])
        part, ray, depth = part[nearer], ray[nearer], depth[nearer]
        np.minimum.at(ranges, ray, depth)
        nearest = depth == ranges[ray]
        struck[ray[nearest]] = part[nearest]
    return _shaded(placed, eye.astype(np.float32), directions, ranges, struck, rng)


def crossing(form: int, origin: Floats, ray: Floats) -> tuple[Floats, Floats]:
    """Where rays, shaped (3, n), enter and leave a unit shape. One that misses leaves no later."""
    flat = {Form.BOX.value: 3, Form.ROD.value: 1, Form.BALL.value: 0}[form]  # axes that end in planes
    enter, leave = np.zeros_like(ray[0]), np.full_like(ray[0], np.inf)
    if flat:
        inverse = 1 / (ray[:flat] + np.float32(1e-20))
        middle, spread = -origin[:flat] * inverse, np.abs(inverse)
        enter, leave = np.maximum((middle - spread).max(axis=0), 0), (middle + spread).min(axis=0)
    if flat < 3:
        origin, ray = origin[flat:], ray[flat:]
        inverse = 1 / ((ray * ray).sum(axis=0) + np.float32(1e-20))
        middle = -(origin * ray).sum(axis=0) * inverse
        closest = origin + middle * ray  # the textbook's discriminant would drown in rounding
        spread = np.sqrt(np.maximum(1 - (closest * closest).sum(axis=0), 0) * inverse)
        enter, leave = np.maximum(enter, middle - spread), np.minimum(leave, middle + spread)
    return enter, leave


def free_paths(parts: Parts, starts: Floats, lines: Floats) -> Floats:
    """How much of one line each part stops: e to the minus this gets through. Starts are from its centre."""
    origin, ray = (local(parts, vectors) / parts["half"] for vectors in (starts, lines))
    inside_m = np.zeros(len(parts))
    for form in Form:
        alike = parts["form"] == form.value
        enter, leave = crossing(form.value, origin[alike].T, ray[alike].T)
        inside_m[alike] = np.maximum(np.minimum(leave, 1) - enter, 0) * _lengths(lines[alike])
    stopped = parts["fill"] * -np.expm1(-inside_m / np.maximum(parts["free_path_m"], 1e-4))
    return np.asarray(-np.log(np.maximum(1 - stopped, 1e-3)))


def fading(ranges: Floats, reach_m: Floats | float) -> Floats:
    return np.asarray(np.clip(2 - 2 * ranges / reach_m, 0, 1))


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _widened_by_beam(parts: Parts, distances: Floats) -> tuple[Floats, Floats]:
    """A thin thing is hit by the beam's edge too, but stops only some of the rays that touch it."""
    a, b, c = parts["half"].T
    width = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))  # the middle one
    blur = BEAM_RAD * distances * (width < 0.3)
    return parts["half"] + blur[:, None], parts["fill"] * np.minimum(2 * width / (width + blur), 1)


def _column(azimuth: Floats) -> Indices:
    return np.asarray(np.floor(azimuth * (COLUMNS / (2 * np.pi))), np.int32)


def _row(elevation: Floats) -> Indices:
    return np.minimum((elevation * (ROWS / np.pi) + ROWS / 2).astype(np.int32), ROWS - 1)


def _sorted_into_bins(directions: Floats) -> tuple[Indices, Indices]:
    """The rays' order, and where in it each bin starts."""
    x, y, z = directions
    bins = _row(np.arcsin(z.clip(-1, 1))) * COLUMNS + (_column(np.arctan2(y, x)) & (COLUMNS - 1))
    starts = np.bincount(bins + 1, minlength=ROWS * COLUMNS + 1).cumsum()
    return np.argsort(bins.astype(np.uint16), kind="stable"), starts


def _runs(
    axes: Floats, half: Floats, offsets: Floats, slack: Floats, bin_starts: Indices
) -> tuple[Indices, Indices, Indices]:
    """The runs of sorted rays that may meet a part: which part, the first ray, and how many."""
    # Around each part stands an upright box, turned as the part's own y is.
    yaw = np.arctan2(-axes[:, 1, 0], axes[:, 1, 1])
    cos, sin = np.cos(yaw), np.sin(yaw)
    x, y, z = np.ascontiguousarray((axes * half[:, :, None]).T)
    length, width, height = (
        np.abs(edges).sum(axis=0) + slack for edges in (x * cos + y * sin, y * cos - x * sin, z)
    )
    east, north, up = -offsets.T
    ahead, aside = east * cos + north * sin, north * cos - east * sin
    outside = np.maximum(np.abs(ahead) - length, 0), np.maximum(np.abs(aside) - width, 0)
    near = np.sqrt(outside[0] ** 2 + outside[1] ** 2)
    far = np.sqrt((np.abs(ahead) + length) ** 2 + (np.abs(aside) + width) ** 2)
    bottom, top = up - height, up + height
    in_use = np.flatnonzero(np.diff(bin_starts[::COLUMNS]))
    low = np.maximum(_row(np.arctan2(bottom, np.where(bottom > 0, far, near))), in_use[0])
    high = np.minimum(_row(np.arctan2(top, np.where(top > 0, near, far))), in_use[-1])
    corner_x = ahead + length * np.array([[1], [1], [-1], [-1]], np.float32)
    corner_y = aside + width * np.array([[1], [-1], [1], [-1]], np.float32)
    turns = np.arctan2(ahead * corner_y - aside * corner_x, ahead * corner_x + aside * corner_y)
    bearing = np.arctan2(north, east)
    left, right = _column(bearing + turns.min(axis=0)), _column(bearing + turns.max(axis=0))
    first = np.where(near > 0, left & (COLUMNS - 1), 0)
    last = np.where(near > 0, first + right - left + 1, COLUMNS)

    wraps = np.flatnonzero(last > COLUMNS)  # these go on from the first column
    part = np.concatenate([np.arange(len(first)), wraps])
    first = np.concatenate([first, 0 * wraps])
    last = np.concatenate([np.minimum(last, COLUMNS), last[wraps] - COLUMNS])
    rows = np.maximum(high - low + 1, 0)[part]
    row_starts = _counting(low[part], rows) * COLUMNS
    begin, end = bin_starts[row_starts + first.repeat(rows)], bin_starts[row_starts + last.repeat(rows)]
    filled = np.flatnonzero(end > begin)
    return part.repeat(rows)[filled], begin[filled], (end - begin)[filled]


def _counting(firsts: Indices, lengths: Indices) -> Indices:
    """Many ranges, end to end."""
    return np.asarray(np.arange(lengths.sum()) + (firsts - lengths.cumsum() + lengths).repeat(lengths))


def _batches(forms: Indices, lengths: Indices) -> Iterator[tuple[int, Indices]]:
    for form in Form:
        runs = np.flatnonzero(forms == form.value)
        if len(runs):
            total = lengths[runs].cumsum()
            for batch in np.split(runs, total.searchsorted(range(PAIRS_AT_ONCE, total[-1], PAIRS_AT_ONCE))):
                yield form.value, batch


def _shaded(
    placed: Placed, eye: Floats, directions: Floats, ranges: Floats, struck: Indices, rng: np.random.Generator
) -> Hits:
    """What is dark or far stops a ray all the same, but may not return it."""
    parts, ray = placed.parts, np.flatnonzero(struck >= 0)
    part = struck[ray]
    chance = parts["echo"][part] * fading(ranges[ray], parts["reach_m"][part])
    marked = np.flatnonzero(((parts["patchy"] > 0) | (parts["window_share"] > 0))[part])
    if len(marked):
        which, at = part[marked], ray[marked]
        from_centre = (eye - placed.centres).astype(np.float32).T.take(which, axis=1)
        x, y, z = from_centre + directions.take(at, axis=1) * ranges[at]
        mottle = np.sin(2.3 * x + 1.1 * z + 2 * np.sin(1.3 * y)) * np.sin(1.9 * y - 2.9 * z + np.sin(1.7 * x))
        dark = np.abs(mottle) < parts["patchy"][which] ** 1.5
        glass, indoors_m = _windows(parts, which, x, y, z)
        chance[marked] *= np.where(dark, 0.04, 1) * np.where(glass, 0.5 * (indoors_m > 0), 1)
        ranges[at] += glass * indoors_m
    returned = np.zeros(len(ranges), bool)
    returned[ray] = rng.random(len(ray), np.float32) < chance
    return Hits(ranges, returned, struck)


def _windows(parts: Parts, which: Indices, x: Floats, y: Floats, z: Floats) -> tuple[Mask, Floats]:
    """Which places are glass, and how far behind it a curtain or a ceiling returns; 0 where none does."""
    cos, sin = parts["axes"][:, 0, 0], parts["axes"][:, 0, 1]
    pitch = np.maximum(parts["window_pitch_m"], 0.1)
    # On any one wall, one of the building's own x and y is constant, so their sum runs along the wall.
    along, up = x * ((cos - sin) / pitch)[which] + y * ((sin + cos) / pitch)[which], z / STOREY_M
    bay, storey, share = np.floor(along), np.floor(up), parts["window_share"][which]
    glass = (along - bay < share) & (up - storey < 0.3 + 0.5 * share)
    return glass, np.maximum(8 * np.sin(12.9 * bay + 78.2 * storey) - 5, 0)
