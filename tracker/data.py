"""What goes into a tracker and what comes out. SI units; times are seconds on any one steady clock."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Ego = Literal["pose", "imu", "none"]
Lap = Callable[[str], None]  # called with the name of each stage as it ends

GRAVITY_M_S2 = 9.81
SWEEP_S = 0.1  # the scan covers its field of view about this often, whatever the frame rate
RAYS_A_STERADIAN = 3500  # in one sweep
UNKNOWN_TILT_RAD = 0.3  # with nothing to tell down, the body is taken to be about upright
NO_CORRECTIONS = np.zeros((2, 3))


class ImuSamples(NamedTuple):
    times: Floats
    gyro: Floats  # rad/s, sensor axes
    acceleration: Floats  # specific force in m/s², sensor axes


class Poses(NamedTuple):
    """The body in a world frame whose z is up."""

    times: Floats
    positions: Floats
    orientations: Floats  # quaternions: x, y, z, w


@dataclass(frozen=True)
class Frame:
    time: float  # the frame's end, at which the tracks are given
    points: Floats  # (n, 3), sensor frame
    point_times: Floats | None = None  # by default, all at `time`
    imu: ImuSamples | None = None  # those that came since the last frame
    poses: Poses | None = None  # likewise


class WorldState(NamedTuple):
    position: Floats
    velocity: Floats


@dataclass(frozen=True)
class Track:
    """A target minus the observer, in body axes: x forward, y left, z up."""

    id: int
    position: Floats
    velocity: Floats
    acceleration: Floats
    covariance: Floats  # (6, 6): position, then velocity
    age_s: float
    since_update_s: float
    points: int  # returns used in this frame
    world: WorldState | None = None
    confidence: float = 1.0  # that it is an aircraft
    size_m: float = 0.7  # its level width
    name: str | None = None  # the teammate that it is

    @property
    def state(self) -> Literal["tracking", "coasting"]:
        return "tracking" if self.points else "coasting"


class Odometry(NamedTuple):
    """The observer in the level frame of the estimate's `attitude`. It drifts."""

    position: Floats
    velocity: Floats
    anchored: bool  # whether a pose or the scenery holds them


class LocalState(NamedTuple):
    """The observer in the tracker's own frame, which is as level as is known, and keeps its heading."""

    attitude: Floats  # body to that frame, as x, y, z, w
    position: Floats
    velocity: Floats
    anchored: bool
    tilt_sigma_rad: float  # how far from level the frame may be
    # While not anchored: the sums of the turns, and of the velocities, that were added to the raw IMU's.
    corrections: Floats = NO_CORRECTIONS


@dataclass(frozen=True)
class Teammate:
    """A drone that has been heard. Its place is given as a track's is, and is None while it is unplaced."""

    name: str
    heard_s: float  # since its last report
    state: Literal["seen", "relayed", "predicted", "unplaced"] = "unplaced"
    position: Floats | None = None
    velocity: Floats | None = None
    covariance: Floats | None = None
    track: int | None = None
    heading_rad: float | None = None  # of its nose, to the left of ours
    doubt: str | None = None  # for people: why it is not believed


@dataclass(frozen=True)
class Relayed:
    """An aircraft that is no teammate, and that only teammates see. Its place is given as a track's is."""

    position: Floats
    velocity: Floats
    covariance: Floats
    size_m: float
    seen_by: tuple[str, ...]


@dataclass(frozen=True)
class Estimate:
    tracks: tuple[Track, ...] = ()
    primary: int | None = None
    ego: Ego = "none"
    warnings: tuple[str, ...] = ()
    attitude: Floats | None = None  # body to a level frame, as x, y, z, w; None while down is unknown
    reasons: Mapping[str, str] = field(default_factory=dict)  # for people: what is known of some warnings
    site_ignored: str = ""  # why the places of the `site` settings are not applied, if they are not
    odometry: Odometry | None = None  # None when `attitude` is
    local: LocalState | None = None  # what teammates are told; None with the paper's method
    teammates: tuple[Teammate, ...] = ()
    relayed: tuple[Relayed, ...] = ()

    def with_warnings(self, reasons: Mapping[str, str]) -> "Estimate":
        if not reasons:
            return self
        return replace(self, warnings=(*self.warnings, *reasons), reasons={**self.reasons, **reasons})


Deliver = Callable[[Estimate], None]
