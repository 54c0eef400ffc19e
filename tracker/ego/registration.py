"""Point-to-plane registration of a sweep to the map, in the directions that it observes and in no other.

The unknowns are twelve errors of the prediction: a turn and a shift at the sweep's end, then their rates,
which bend the sweep. The solver is Gauss-Newton, with weights that close in on the returns that agree.
It leans on no input but for its starting point, so that it can speak against them.
"""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Points, PointValues, Vector, kernel
from tracker.data import Floats
from tracker.ego.linear import eigen, solve
from tracker.ego.plane_map import UPRIGHT, Cells, PlaneMap, Planes, holds, locate
from tracker.ego.rotations import length, turned
from tracker.ego.sample import LOW_M, Sample

TURN, PLACE, SPIN, VELOCITY = (slice(first, first + 3) for first in range(0, 12, 3))
REACH_M = 0.3  # how far from its plane a return still counts
LEAST_MATCHES = 25
LEAST_SCENERY_M2 = 2.5  # across the rays: one small tree stops more of them than a dozen drones do
LOOSEST_M = 0.6  # a direction that is known less well is not observed
_PRIOR = np.diag(np.repeat([0.06, 0.25, 0.3, 0.7], 3) ** -2)  # rad, m, rad/s, m/s
_MAP_ERRORS = np.repeat([0.001, 0.02, 0.01, 0.2], 3)  # every return shares them, so they never average out
_IDENTITY = np.eye(12)


class Registration(NamedTuple):
    """The least squares problem at its solution: `information @ errors = evidence`, but for a weak prior."""

    information: Floats  # (12, 12)
    evidence: Floats
    errors: Floats
    recognised: float  # the share of those above the ground that fell in a cell of the map


class Matches(NamedTuple):
    """Each says that one return should lie on one plane."""

    jacobians: Matrix  # (12, n): how its distance changes with each error
    distances: Vector  # of the return from its plane
    variances: Vector
    normal_variances: Vector


def register(
    plane_map: PlaneMap, sample: Sample, offsets: Floats, origin: Floats, now: float
) -> Registration | None:
    """`offsets` are the sample's returns as the prediction places them around `origin`."""
    errors, placed = np.zeros(12), offsets
    for _ in range(5):
        matches, recognised, lever_m = _match(plane_map.cells, plane_map.planes, sample, placed, origin, now)
        if len(matches.distances) < LEAST_MATCHES:
            return None
        J, distances = matches.jacobians, matches.distances
        weights, spurious = _weights(matches)
        weighted = J * weights
        information = weighted @ J.T
        evidence = information @ errors - weighted @ distances
        observed = _observed(information, lever_m, LOOSEST_M**-2 + 2 * spurious)
        information, evidence = observed.T @ information @ observed, evidence @ observed
        step = solve(_PRIOR + information, evidence) - errors
        errors = errors + step
        if length(step[TURN]) * lever_m + length(step[PLACE]) < REACH_M / 2:
            break  # so small a step hardly changes which cell a return is in
        placed = _corrected(offsets, sample.time_offsets_s, errors)
    shared = solve(_IDENTITY + information * _MAP_ERRORS**2, _IDENTITY)
    information, evidence = shared @ information, shared @ evidence
    return Registration(information, evidence, solve(_PRIOR + information, evidence), recognised)


@kernel
def _corrected(offsets: Points, time_offsets_s: PointValues, errors: Vector) -> Points:
    result, turn = np.empty((min(len(offsets), len(time_offsets_s)), 3), np.float32), turned(errors[:3], 1.0)
    shift, spin, velocity = errors[3:6], errors[6:9], errors[9:12]
    for row in range(len(result)):
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            rate = spin[b] * offsets[row, c] - spin[c] * offsets[row, b] + velocity[a]
            arm = turn[a, 0] * offsets[row, 0] + turn[a, 1] * offsets[row, 1] + turn[a, 2] * offsets[row, 2]
            result[row, a] = arm + shift[a] + rate * time_offsets_s[row]
    return result


@kernel
def _match(
    cells: Cells, planes: Planes, sample: Sample, placed: Points, origin: Vector, now: float
) -> tuple[Matches, float, float]:
    """Also gives the share of the returns that were recognised, and the typical range of those matched.

    A return is held against its own cell and not the nearest, so at the true place the distances average out.
    """
    count = min(len(placed), len(sample.areas_m2))
    time_offsets_s, counts, kinds = (
        sample.time_offsets_s,
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )
    areas_m2 = np.zeros(3)  # by kind: posts, ground and other scenery
    high = recognised = 0
    for row in range(count):
        slot, index, _ = locate(
            origin[0] + placed[row, 0], origin[1] + placed[row, 1], origin[2] + placed[row, 2]
        )
        cell, is_high = cells[slot], placed[row, 2] > LOW_M
        high += is_high
        if holds(cell, index, now):
            recognised += is_high
            if cell["planes"]:
                counts[row] = cell["planes"]
                ground = placed[row, 2] < LOW_M / 2 and abs(planes[slot, 0]["normal"][2]) > UPRIGHT
                kinds[row] = 0 if cell["is_post"] else 1 if ground else 2
                areas_m2[kinds[row]] += sample.areas_m2[row]

    found = 0
    for row in range(count):
        # What adds up to little may be a formation of aircraft, whose trails look like surfaces.
        if kinds[row] > 0 and areas_m2[kinds[row]] < LEAST_SCENERY_M2:
            counts[row] = 0
        found += counts[row]

    matches = Matches(np.empty((12, found)), np.empty(found), np.empty(found), np.empty(found))
    J, distances, variances, normal_variances = matches
    found, squared_ranges = 0, 0.0
    for row in range(count):
        x, y, z = placed[row, 0], placed[row, 1], placed[row, 2]
        slot, _, inside = locate(origin[0] + x, origin[1] + y, origin[2] + z)
        for number in range(counts[row]):
            plane = planes[slot, number]
            nx, ny, nz = plane["normal"][0], plane["normal"][1], plane["normal"][2]
            distances[found] = nx * inside[0] + ny * inside[1] + nz * inside[2] - plane["offset_m"]
            for k, slope in enumerate((y * nz - z * ny, z * nx - x * nz, x * ny - y * nx, nx, ny, nz)):
                J[k, found], J[6 + k, found] = slope, slope * time_offsets_s[row]
            variances[found], normal_variances[found] = plane["variance"], plane["normal_variance"]
            squared_ranges += x * x + y * y + z * z
            found += 1
    return matches, recognised / (high + 1), math.sqrt(squared_ranges / (found + 1))


@kernel
def _weights(matches: Matches) -> tuple[Vector, float]:
    """Geman and McClure's. Also gives what the normals' own errors would seem to tell."""
    _, distances, variances, normal_variances = matches
    weights, spurious = np.empty(len(distances)), 0.0
    for row in range(len(distances)):
        variance = variances[row]
        weights[row] = 1 / (variance * (1 + distances[row] ** 2 / (REACH_M**2 + 12 * variance)) ** 2)
        spurious += weights[row] * normal_variances[row]
    return weights, spurious


@kernel
def _observed(information: Matrix, lever_m: float, least: float) -> Matrix:
    """The projection onto the turns and shifts with so much information, and onto their rates."""
    scales, scaled, projection = np.ones(6), np.empty((6, 6)), np.zeros((12, 12))
    scales[0] = scales[1] = scales[2] = 1 / lever_m  # a turn counts by how far it moves a return
    for a in range(6):
        for b in range(6):
            scaled[a, b] = information[a, b] * scales[a] * scales[b]
    strengths, directions = eigen(scaled)
    for k in range(6):
        for a in range(6 if strengths[k] > least else 0):
            for b in range(6):
                projection[a, b] += directions[k, a] * directions[k, b] * scales[a] / scales[b]
                projection[6 + a, 6 + b] = projection[a, b]
    return projection
