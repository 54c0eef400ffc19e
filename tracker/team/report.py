"""What a drone tells its teammates each frame. It loads no kernels, so that the link can use it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tracker.data import NO_CORRECTIONS, Estimate, Floats

MAX_TEAM = 40  # drones, with ourselves
MAX_SIGHTINGS = 24  # so that a report fits one datagram
_fields = [
    ("id", np.int64),
    ("position", np.float64, 3),  # from the drone that sees it
    ("velocity", np.float64, 3),  # likewise
    ("sigma_m", np.float64),  # of the position, along each level axis
    ("sigma_m_s", np.float64),
    ("size_m", np.float64),
    ("since_update_s", np.float64),
    ("confidence", np.float64),
]
SIGHTING = np.dtype((np.record, _fields))
Sightings = NDArray[np.void]


@dataclass(frozen=True)
class Report:
    """One drone at a frame's end, by its own clock and in its own level axes, as `LocalState` has it."""

    run: int  # another run has other ids and other axes
    time: float
    position: Floats
    velocity: Floats
    heading_rad: float  # of its nose
    anchored: bool
    tilt_sigma_rad: float
    sightings: Sightings  # its tracks, the nearest first
    corrections: Floats = field(default_factory=NO_CORRECTIONS.copy)


def report_of(estimate: Estimate, time: float, run: int = 0, limit: int = MAX_SIGHTINGS) -> Report | None:
    """None if the estimate does not say how the observer moves."""
    if not (local := estimate.local):
        return None
    to_level = rotation_matrix(local.attitude)
    tracks = sorted(estimate.tracks, key=lambda track: math.hypot(*track.position.tolist()))[:limit]
    sightings = np.empty(len(tracks), SIGHTING)
    for row, track in enumerate(tracks):
        variances = track.covariance.diagonal().tolist()
        sightings[row] = (
            track.id,
            to_level.dot(track.position),
            to_level.dot(track.velocity),
            math.sqrt(max(*variances[:3], 0)),
            math.sqrt(max(*variances[3:], 0)),
            track.size_m,
            track.since_update_s,
            track.confidence,
        )
    heading_rad = math.atan2(to_level[1, 0], to_level[0, 0])
    return Report(
        run,
        time,
        local.position,
        local.velocity,
        heading_rad,
        local.anchored,
        local.tilt_sigma_rad,
        sightings,
        local.corrections,
    )


def rotation_matrix(quaternion: Floats) -> Floats:
    """Of a unit quaternion: x, y, z, w."""
    x, y, z, w = quaternion.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )
