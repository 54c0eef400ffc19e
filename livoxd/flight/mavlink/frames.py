"""From MAVLink's north-east-down and forward-right-down to our east-north-up and forward-left-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from livoxd.client import Track
from livoxd.common.axes import Quaternion, Vector

LONG_AGO_NS = -(2**62)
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


class Local(NamedTuple):
    """A position and its velocity: north, east, down."""

    boot_ns: int
    position: Vector
    velocity: Vector

    def at(self, boot_ns: int) -> Vector:
        seconds = (boot_ns - self.boot_ns) * 1e-9
        x, y, z = (p + v * seconds for p, v in zip(self.position, self.velocity, strict=True))
        return x, y, z


class Turning(NamedTuple):
    """An attitude and its body rates in rad/s, both in our frames."""

    time_ns: int
    attitude: Quaternion
    rates: Vector

    def at(self, time_ns: int) -> Quaternion:
        seconds, rate = (time_ns - self.time_ns) * 1e-9, math.hypot(*self.rates)
        if not 0 < rate < math.inf:
            return self.attitude
        i, j, k = (part / rate * math.sin(rate * seconds / 2) for part in self.rates)
        r = math.cos(rate * seconds / 2)
        x, y, z, w = self.attitude
        return (
            w * i + x * r + y * k - z * j,
            w * j - x * k + y * r + z * i,
            w * k + x * j - y * i + z * r,
            w * r - x * i - y * j - z * k,
        )


def degrees_between(first: Sequence[float], second: Sequence[float]) -> float:
    """Of two vectors, of any length."""
    cosine = sum(a * b for a, b in zip(first, second, strict=True)) / math.hypot(*first) / math.hypot(*second)
    return math.degrees(math.acos(max(-1.0, min(cosine, 1.0))))


def swap_world(vector: Sequence[float]) -> Vector:
    """Either way."""
    return vector[1], vector[0], -vector[2]


def our_orientation(theirs: Sequence[float]) -> Quaternion:
    """From w, x, y, z in their frames to x, y, z, w in ours."""
    w, x, y, z = (value * math.sqrt(0.5) for value in theirs)
    return x + y, x - y, w - z, w + z
