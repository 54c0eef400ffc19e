"""From MAVLink's north-east-down and forward-right-down to our east-north-up and forward-left-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from livoxd.client import Track
from livoxd.common.axes import Quaternion, Vector

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69438e-3  # WGS 84


class Place(NamedTuple):
    latitude_e7: int
    longitude_e7: int
    altitude_m: float  # above mean sea level

    def moved(self, north: float, east: float, down: float) -> "Place":
        latitude = math.radians(self.latitude_e7 * 1e-7)
        squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        along_meridian_m = _EQUATOR_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
        along_parallel_m = max(_EQUATOR_M / math.sqrt(squeeze) * math.cos(latitude), 1.0)
        longitude_e7 = self.longitude_e7 + round(math.degrees(east / along_parallel_m) * 1e7)
        return Place(
            self.latitude_e7 + round(math.degrees(north / along_meridian_m) * 1e7),
            (longitude_e7 + 1_800_000_000) % 3_600_000_000 - 1_800_000_000,
            self.altitude_m - down,
        )


class Target(NamedTuple):
    """A track as an autopilot wants it."""

    track: Track
    place: Place
    velocity: Vector  # north, east, down


def swap_world(vector: Sequence[float]) -> Vector:
    """Either way."""
    return vector[1], vector[0], -vector[2]


def our_orientation(theirs: Sequence[float]) -> Quaternion:
    """From w, x, y, z in their frames to x, y, z, w in ours."""
    w, x, y, z = (value * math.sqrt(0.5) for value in theirs)
    return x + y, x - y, w - z, w + z
