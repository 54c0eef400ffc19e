"""What a cover, a bag or a fouled window does to the view. The sensor reports none of these."""

from math import radians
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol import packets, points
from protocol.packets import DataType, Rows

COVERS = ("dark", "covered", "bagged", "fouled")
COVER_M = 0.08
CLEAN_RANGE_M, FOULING_S = 60.0, 3.0
VIEW_RAD = radians(-7), radians(52)


def covered(rows: Rows, name: str, value: float, elapsed_s: NDArray[Any], rng: np.random.Generator) -> Rows:
    """A copy of these point packets, each of which was sent `elapsed_s` into the fault."""
    xyz = points.all_rays(rows)
    ranges = np.linalg.norm(xyz, axis=2)
    # A miss carries no direction, so any in the view stands in for it.
    misses = int(np.count_nonzero(ranges == 0))
    azimuth, elevation = rng.uniform(0, 2 * np.pi, misses), rng.uniform(*VIEW_RAD, misses)
    directions = xyz / np.maximum(ranges, 1e-6)[..., None]
    level = np.cos(elevation)
    directions[ranges == 0] = np.transpose(
        [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    )
    in_sector = np.degrees(np.arctan2(directions[..., 1], directions[..., 0])) % 360 <= value
    match name:
        case "dark":
            ranges[in_sector] = 0
        case "covered":
            ranges[in_sector] = COVER_M
        case "bagged":
            ranges[:] = value
        case "fouled":
            ranges[ranges > np.interp(elapsed_s, [0, FOULING_S], [CLEAN_RANGE_M, value])[:, None]] = 0
    rows, header = rows.copy(), packets.headers(rows)
    kind, count = DataType(header["data_type"][0]), min(int(header["count"][0]), points.POINTS_PER_PACKET)
    ours = points.encode(directions * ranges[..., None], header["time_ns"], data_type=kind, reflectivity=20)
    packets.samples(rows, kind, count)[:] = packets.samples(ours, kind, count)
    return rows
