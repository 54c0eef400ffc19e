"""WGS 84 coordinates, and GPS time."""

import numpy as np

from livoxd.common.datagrams import Integers
from tracker.data import Floats

_RADIUS_M, _FLATTENING = 6378137.0, 1 / 298.257223563
_ECCENTRICITY_2 = _FLATTENING * (2 - _FLATTENING)
GPS_EPOCH_S = 315964800  # 6 January 1980, in Unix time
# GPS time led UTC by 13 s from 1999, and by one more from each of these days.
_LEAP_DAYS = np.array(["2006-01-01", "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01"], "M8[ns]")


def utc_from_gps(time_ns: Integers) -> Integers:
    """Both count from 1970."""
    leads_ns = (13 + np.arange(len(_LEAP_DAYS) + 1)) * 10**9
    leaps_ns = _LEAP_DAYS.astype(np.int64) + leads_ns[1:]
    return np.asarray(time_ns - leads_ns[leaps_ns.searchsorted(time_ns, "right")])


def ecef(latitude_deg: Floats, longitude_deg: Floats, height: Floats) -> Floats:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    normal = _RADIUS_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(latitude) ** 2)
    from_axis = (normal + height) * np.cos(latitude)
    z = (normal * (1 - _ECCENTRICITY_2) + height) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z], axis=-1)


def local_axes(origin: Floats) -> Floats:
    """East, north and up as rows, at an ECEF position near the ground."""
    up = origin / [1, 1, 1 - _ECCENTRICITY_2]
    east = np.array([-np.sin(longitude := np.arctan2(origin[1], origin[0])), np.cos(longitude), 0])
    up = up / np.linalg.norm(up)
    return np.array([east, np.cross(up, east), up])
