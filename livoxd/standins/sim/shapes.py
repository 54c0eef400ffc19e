"""The three shapes that plain scenery and the plain hull are built of, and where rays meet them.

A shape is a row: centre, velocity, three numbers for its form, and one for its material.
Each `cast` takes one shape's columns for each ray, and gives a range or infinity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.data import Floats, Indices

BEAM_RAD = 0.002  # half its width: thin things are hit more often than their size says
_TARGET_RANGES_M = (0, 10, 20, 30, 40, 55)
_TARGET_CHANCES = (0.58, 0.58, 0.73, 0.55, 0.25, 0)  # gives 3, 1 and 0.3 returns a frame at 10, 20 and 30 m
Cast = Callable[[Floats, Floats, Floats, Floats, np.random.Generator], Floats]


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", first, second))


def through_ellipsoid(origin: Floats, ray: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Where each ray enters, and its length inside."""
    origin, ray = origin / radii, ray / radii
    a, b = _dot(ray, ray), _dot(origin, ray)
    half = np.sqrt(np.maximum(b * b - a * (_dot(origin, origin) - 1), 0))
    enter = np.maximum((-b - half) / a, 0)
    return enter, np.maximum((half - b) / a - enter, 0)


def cast_crown(
    origin: Floats, ray: Floats, radii: Floats, free_path_m: Floats, rng: np.random.Generator
) -> Floats:
    enter, chord = through_ellipsoid(origin, ray, radii)
    depth = rng.exponential(size=len(enter)) * free_path_m
    return np.where(depth < chord, enter + depth, np.inf)


def cast_airframe(origin: Floats, ray: Floats, radii: Floats, _: Floats, rng: np.random.Generator) -> Floats:
    """Arms, motors and legs fill the hull thinly, so a return may come from any depth in it."""
    enter, chord = through_ellipsoid(origin, ray, radii)
    hit = (chord > 0) & (rng.random(len(enter)) < np.interp(enter, _TARGET_RANGES_M, _TARGET_CHANCES))
    return np.where(hit, enter + chord * rng.random(len(enter)), np.inf)


def cast_rod(origin: Floats, ray: Floats, half: Floats, radius: Floats, rng: np.random.Generator) -> Floats:
    along, length = _dot(ray, half), _dot(half, half)
    ahead = -_dot(origin, ray)
    place = ((_dot(origin, half) + ahead * along) / np.maximum(length - along**2, 1e-9)).clip(-1, 1)
    distance = ahead + place * along
    offset = origin + distance * ray - place * half
    miss, reach = _dot(offset, offset), radius + BEAM_RAD * distance
    lit = rng.random(len(miss)) * reach < 2 * radius  # a wire fills only part of the beam
    return np.where(
        (miss < reach**2) & lit & (distance > 0), distance - np.sqrt(np.maximum(radius**2 - miss, 0)), np.inf
    )


def cast_box(origin: Floats, ray: Floats, half: Floats, yaw: Floats, _: object = None) -> Floats:
    cos, sin = np.cos(yaw), np.sin(yaw)
    origin, ray = (np.stack([cos * x + sin * y, cos * y - sin * x, z]) for x, y, z in (origin, ray))
    ray = np.where(ray == 0, 1e-12, ray)
    middle, spread = -origin / ray, np.abs(half / ray)
    enter, leave = (middle - spread).max(axis=0), (middle + spread).min(axis=0)
    return np.where((enter < leave) & (leave > 0), np.where(enter > 0, enter, leave), np.inf)


@dataclass(frozen=True)
class Rays:
    """In the world frame, shaped (3, n). Times count from the instant at which the shapes are given."""

    origins: Floats
    directions: Floats
    times: Floats


def nearest_hits(
    cast: Cast, shapes: Sequence[Sequence[float]] | Floats, rays: Rays, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """Each ray's range, and the shape that it met there."""
    ranges, struck = np.full(len(rays.times), np.inf), np.zeros(len(rays.times), np.int16)
    if not len(shapes):
        return ranges, struck
    table = np.asarray(shapes).T
    # Only rays in the cone around a shape's bounding sphere can meet it.
    eye = rays.origins.mean(axis=1, keepdims=True)
    slack = (
        np.abs(rays.origins - eye).max() * 2 + np.linalg.norm(table[3:6], axis=0) * np.abs(rays.times).max()
    )
    size = np.linalg.norm(table[6:9], axis=0) + slack + 0.4
    towards = table[:3] - eye
    threshold = _dot(towards, towards) - size**2
    threshold = np.where(threshold > 0, np.sqrt(np.abs(threshold)), -np.inf).astype(np.float32)
    inside = towards.T.astype(np.float32) @ rays.directions.astype(np.float32) > threshold[:, None]
    shape, ray = np.divmod(np.flatnonzero(inside), len(ranges))
    columns = table.take(shape, axis=1)
    origins = rays.origins.take(ray, axis=1) - columns[:3] - columns[3:6] * rays.times[ray]
    found = cast(origins, rays.directions.take(ray, axis=1), columns[6:9], columns[9], rng)
    np.minimum.at(ranges, ray, found)
    nearest = found == ranges[ray]
    struck[ray[nearest]] = shape[nearest]
    return ranges, struck
