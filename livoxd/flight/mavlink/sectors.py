"""The level distance to the nearest obstacle, in each sector around the observer. It does no I/O.

Sector 0 is centred on the observer's heading, and the others follow clockwise.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from livoxd.client import Track
from livoxd.common.axes import Quaternion, heading_of, turn_between
from livoxd.flight.mavlink.surfaces import DEEPEST_M, on_floor
from livoxd.pipeline.scan import Scan
from protocol.mask import HIGHEST_DEG, LOWEST_DEG
from tracker.data import Floats, Indices, Mask

SECTORS, SECTOR_DEG = 72, 5
FARTHEST_M = 20.0  # beyond this, a tilted sensor's rays can miss the band
CLEAR, UNKNOWN = math.inf, math.nan

BAND_M, BAND_PER_M = 0.5, 0.025  # above and below the observer; it widens for errors of the attitude
AIRCRAFT_BAND_M = 1.5  # they climb and sink, and blow air down
AIRCRAFT_BAND_PER_M = 0.055  # for an attitude that is 3° off
MEMORY_S = 0.2  # the scan pattern takes 0.1 s to cover the view
SCANNED_S = 0.12  # so a sector counts as seen after this much data
DEPTH_M, DEPTH_PER_M = 0.12, 0.01  # returns of one thing lie this close in range
COMPANY_M, COMPANY = 16.0, (2, 6)  # a thing at r metres gives at least 16 / r returns, within these limits
BLOCKED_SLOPE, BLOCKED_RETURNS = 0.09, 30  # within 5° of level, a sector gets 70 to 150 rays in MEMORY_S


class _Cloud(NamedTuple):
    time_ns: int
    watched_s: float
    far: Floats
    near: Floats  # what lies within the airframe's reach, as seen from the sensor


class Sectors:
    """Holds the latest returns, in the body axes of the latest scan."""

    def __init__(self) -> None:
        self._scan: Scan | None = None
        self._clouds: list[_Cloud] = []

    def add(self, scan: Scan) -> None:
        kept = [old for old in self._clouds if 0 < (scan.time_ns - old.time_ns) * 1e-9 < MEMORY_S * 0.95]
        if kept:
            step = _step(scan, (scan.time_ns - kept[-1].time_ns) * 1e-9)
            kept = [old._replace(far=_moved(step, old.far)) for old in kept]
        own = np.einsum("ij,ij->j", scan.cloud, scan.cloud) <= scan.airframe_m**2
        cloud, ago = scan.cloud.compress(~own, axis=1), scan.ago[~own]
        far = _moved(scan.pose, cloud) + _moved(scan.pose_rate, cloud) * ago
        near = scan.pose[:, :3] @ scan.cloud.compress(own, axis=1)
        self._scan, self._clouds = scan, [*kept, _Cloud(scan.time_ns, scan.watched_s, far, near)]

    def distances(self, attitude: Quaternion, tracks: Iterable[Track], sure: bool = True) -> Floats:
        """Metres, CLEAR or UNKNOWN. Unless `sure` that the sensor sees well, no sector is clear."""
        assert self._scan
        level = np.array(turn_between(attitude, heading_of(attitude)), np.float32)
        _, watched_s, far, near = zip(*self._clouds, strict=True)
        nearest = _nearest_returns(level @ np.hstack(far))
        for track in tracks:
            _add_aircraft(nearest, level @ track.position, track.size_m / 2)
        blocked = _blocked(level @ np.hstack(near))
        seen = _in_view(self._scan, level) & ~blocked & (sure and sum(watched_s) > SCANNED_S)
        return np.where(seen | (nearest < CLEAR), nearest, UNKNOWN)


def most_cautious(pictures: Sequence[Floats]) -> Floats:
    """The nearest distance in any of them. A sector is clear only if it is so in all."""
    stacked = np.array(pictures)
    nearest = np.fmin.reduce(stacked)
    return np.asarray(np.where(nearest < CLEAR, nearest, stacked.min(axis=0)))


def _moved(pose: Floats, cloud: Floats) -> Floats:
    pose = pose.astype(np.float32)
    return np.asarray(pose[:, :3] @ cloud + pose[:, 3:])


def _step(scan: Scan, seconds: float) -> Floats:
    """From the body so many seconds before the scan's end to the body at its end."""
    before, now = (
        np.vstack([pose, [0, 0, 0, 1]]) for pose in (scan.pose - scan.pose_rate * seconds, scan.pose)
    )
    return np.asarray((before @ np.linalg.inv(now))[:3])


def _sector_of(x: Floats, y: Floats) -> Indices:
    return np.asarray(np.rint(np.arctan2(-y, x) * (SECTORS / math.tau)).astype(np.intp) % SECTORS)


def _nearest_returns(cloud: Floats) -> Floats:
    squared = cloud[0] ** 2 + cloud[1] ** 2
    x, y, z = cloud.compress((squared < FARTHEST_M**2) & (np.abs(cloud[2]) < DEEPEST_M), axis=1)
    ranges, sectors = np.hypot(x, y), _sector_of(x, y)
    in_way = np.abs(z) < BAND_M + BAND_PER_M * ranges
    in_way &= ~on_floor(x, y, z, ranges, sectors) & ~on_floor(x, y, -z, ranges, sectors)
    # In one sorted row, with the sectors far apart, each return's company follows it.
    row = np.sort(sectors[in_way] * 1000.0 + ranges[in_way])
    sectors, ranges = (row // 1000).astype(np.intp), row % 1000
    company = row.searchsorted(row + DEPTH_M + DEPTH_PER_M * ranges) - np.arange(len(row))
    solid = company >= np.clip(COMPANY_M / np.maximum(ranges, 1), *COMPANY)
    nearest = np.full(SECTORS, CLEAR)
    np.minimum.at(nearest, sectors[solid], ranges[solid])
    return nearest


def _add_aircraft(nearest: Floats, position: Floats, radius_m: float) -> None:
    x, y, z = position.tolist()
    range_m = math.hypot(x, y)
    if abs(z) < AIRCRAFT_BAND_M + AIRCRAFT_BAND_PER_M * range_m and range_m - radius_m < FARTHEST_M:
        middle, half = math.atan2(-y, x), math.asin(radius_m / range_m) if range_m > radius_m else math.pi / 2
        first, last = (round(edge * SECTORS / math.tau) for edge in (middle - half, middle + half))
        np.minimum.at(nearest, np.arange(first, last + 1) % SECTORS, max(range_m - radius_m, 0))


def _blocked(airframe: Floats) -> Mask:
    """Where level rays end on the observer itself, or on something too near to tell from it."""
    x, y, z = airframe
    level = np.abs(z) < BLOCKED_SLOPE * np.hypot(x, y)
    return np.bincount(_sector_of(x[level], y[level]), minlength=SECTORS) >= BLOCKED_RETURNS


def _in_view(scan: Scan, level: Floats) -> Mask:
    """Where the sensor's view holds the horizon, and has for long enough to have scanned it."""
    poses = scan.pose, scan.pose - scan.pose_rate * SCANNED_S
    directions = np.concatenate([_HORIZON @ level @ pose[:, :3] for pose in poses], axis=1)
    elevations = np.degrees(np.arctan2(directions[..., 2], np.hypot(directions[..., 0], directions[..., 1])))
    hidden = (elevations < LOWEST_DEG) | (elevations > HIGHEST_DEG) | scan.mask.hides(directions)
    return np.asarray(~hidden.any(axis=(1, 2)))


def _horizon() -> Floats:
    """Unit vectors in level axes, by sector, by place across it, and just below and above level."""
    azimuth = -np.radians(np.arange(SECTORS)[:, None, None] * SECTOR_DEG + np.array([-2, 0, 2])[:, None])
    azimuth, elevation = np.broadcast_arrays(azimuth, np.radians([-1, 1]))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


_HORIZON = _horizon()
