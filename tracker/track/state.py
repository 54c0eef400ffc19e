"""What is kept of a track. The tracks are an array of such records, in order of birth.

A kernel reads a field as `track.id`, and Python reads that of all tracks as `tracks["id"]`.
A pair of values is always level, then vertical, so `axis // 2` picks that of an axis.
"""

import math
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from tracker.compiled import kernel_helper
from tracker.data import Floats
from tracker.detect.detector import EMBEDDING
from tracker.detect.features import SETTING_FEATURES

LIKELY = 0.3  # the confidence above which a track is worth protecting
SHOWN = 0.5  # the classifier's confidence below which a track is not published
APPEARANCE = EMBEDDING + SETTING_FEATURES


class Signs(NamedTuple):
    """What one update says of a track."""

    logit: float  # of its patches
    surprise: float  # of the filter
    log_area: float
    ahead_brief: float  # the mass along its course: an aircraft flies into air, and a wire goes on
    ahead_lasting: float
    behind_brief: float
    behind_lasting: float
    log_gap: float  # since the update before
    over: float  # the mass that might hold it up: a cord, a post, or an arm from a post or a wall
    over_aside: float
    beside: float
    under: float
    under_aside: float


_fields = [
    ("id", int),  # 0 while tentative
    ("confidence", float),
    ("born_s", float),
    ("updated_s", float),
    ("returns", float),  # in this frame
    # The filter. The axes are independent, and the state of each is position, velocity and acceleration.
    ("x", float, (2, 3, 3)),  # (mode, axis, state)
    ("P", float, (2, 3, 3, 3)),
    ("mode_weights", float, (2,)),
    ("jerk_scale", float, (2,)),  # learned, on Q: level, vertical
    # Its modes combined, in the local frame.
    ("position", float, (3,)),
    ("velocity", float, (3,)),
    ("acceleration", float, (3,)),
    ("position_variance", float, (3,)),
    ("velocity_variance", float, (3,)),
    ("cross_covariance", float, (3,)),  # of position and velocity
    # The aircraft.
    ("size_m2", float, (2,)),  # the variance of its returns: level, vertical
    ("size_weight", float),  # the returns behind that
    # The evidence, for the track classifier.
    ("sweeps", float),  # that had returns
    ("recent_signs", float, (len(Signs._fields),)),
    ("usual_signs", float, (len(Signs._fields),)),
    ("appearance", float, (len(APPEARANCE),)),  # the mean of its detections'
    ("found_at", float, (3,)),
    ("travelled_m", float, (2,)),  # the farthest that it has been from there: level, vertical
]
TRACK = np.dtype((np.record, _fields))  # as np.record, so that kernels also run uncompiled
Tracks = Annotated[NDArray[Any], numba.from_dtype(TRACK)[:]]
TrackRecord = Any


def likely_aircraft(tracks: Tracks) -> Floats:
    """The positions of the tracks that probably follow one."""
    return tracks["position"].compress(tracks["confidence"] > LIKELY, 0)


@kernel_helper
def speed_of(track: TrackRecord) -> float:
    return math.sqrt(track.velocity[0] ** 2 + track.velocity[1] ** 2 + track.velocity[2] ** 2)
