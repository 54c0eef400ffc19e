"""From the local frame to what is published: relative to the observer, in body axes."""

import math

import numpy as np

from tracker.compiled import Matrices, Matrix, Vector, kernel, kernel_helper
from tracker.config import Lifetime
from tracker.data import Estimate, Floats, Track, WorldState
from tracker.detect.detector import Findings
from tracker.ego.motion import NOTICED_S, Motion
from tracker.track.imm import AGILE
from tracker.track.primary import primary_of
from tracker.track.state import LIKELY, SHOWN, TrackRecord, Tracks

WIDTH_SIGMAS = 4.2  # an airframe's width, in standard deviations of its returns
BLIND_LENIENCE = 3.0  # with the observer's turns unknown no track is sure, and a warning says so
OVERLOAD_S = 0.35  # a new view brings a burst of unknown cells, which settle in a frame or two
OBSCURING_STRAYS = 90  # patches in a sweep


class Reporter:
    def __init__(self, settings: Lifetime) -> None:
        self._settings = settings
        self._primary: int | None = None
        self._coping_at = math.inf
        self._warned_until: dict[str, float] = {}

    def estimate(
        self, tracks: Tracks, motion: Motion, now: float, found: Findings, too_fast: bool
    ) -> Estimate:
        published = _published(self._shown(tracks, motion, now), motion, now)
        self._primary = primary_of(published, self._primary, motion.attitude[2])
        warnings = (*motion.warnings, *self._warnings(tracks, now, found, too_fast))
        return Estimate(
            published,
            self._primary,
            motion.source,
            warnings,
            motion.level_attitude,
            motion.warnings,
            odometry=motion.odometry,
            local=motion.local,
        )

    def _shown(self, tracks: Tracks, motion: Motion, now: float) -> Tracks:
        """The confirmed tracks that are still known well enough to act on, by id."""
        largest_m = self._settings.max_sigma_m * (BLIND_LENIENCE if motion.blind else 1)
        sure = (tracks["id"] > 0) & (tracks["confidence"] > SHOWN)
        placed = tracks["position_variance"][:, 0] < largest_m**2
        fresh = (now - tracks["updated_s"] <= self._settings.coast_s) | (tracks["returns"] > 0)
        rows = (sure & placed & fresh).nonzero()[0]
        return np.asarray(tracks.take(rows[tracks["id"][rows].argsort()]))

    def _warnings(self, tracks: Tracks, now: float, found: Findings, too_fast: bool) -> list[str]:
        """Of what may hide an aircraft."""
        full = np.count_nonzero(tracks["confidence"] > LIKELY) >= self._settings.max_tracks
        if not (found.swamped or full) or self._coping_at > now:
            self._coping_at = now
        raised = {
            "overload": now - self._coping_at > OVERLOAD_S,
            "obscured": found.strays > OBSCURING_STRAYS,
            "too_fast": too_fast,
        }
        self._warned_until |= {code: now + NOTICED_S for code in raised if raised[code]}
        return [code for code, until in self._warned_until.items() if now < until]


def _published(tracks: Tracks, motion: Motion, now: float) -> tuple[Track, ...]:
    if not len(tracks):
        return ()
    positions = (tracks["position"] - motion.position).dot(motion.attitude)
    velocities = (tracks["velocity"] - motion.velocity).dot(motion.attitude)
    accelerations = (tracks["acceleration"] - motion.acceleration).dot(motion.attitude)
    covariances = _covariances(tracks, motion.position, motion.attitude)
    ages_s = now - tracks["born_s"]
    silences_s = np.maximum(now - tracks["updated_s"], 0)
    ids, returns, confidences, sizes = (
        tracks["id"],
        tracks["returns"],
        tracks["confidence"],
        tracks["size_m2"],
    )
    return tuple(
        Track(
            id=ids.item(row),
            position=positions[row],
            velocity=velocities[row],
            acceleration=accelerations[row],
            covariance=covariances[row],
            age_s=ages_s.item(row),
            since_update_s=silences_s.item(row),
            points=round(returns.item(row)),
            world=_in_world(positions[row], velocities[row], motion),
            confidence=confidences.item(row),
            size_m=WIDTH_SIGMAS * math.sqrt(sizes.item(row, 0)),
        )
        for row in range(len(tracks))
    )


def _in_world(position: Floats, velocity: Floats, motion: Motion) -> WorldState | None:
    if not (world := motion.world):
        return None
    return WorldState(
        world.attitude.dot(position) + world.position, world.attitude.dot(velocity) + world.velocity
    )


@kernel_helper
def _caution_of(track: TrackRecord) -> float:
    """The filter's variance of position, which allows for a manoeuvre, is too large in calm flight."""
    return float(0.35 + 0.95 * track.mode_weights[AGILE] ** 2)


@kernel_helper
def _depth_of(track: TrackRecord) -> float:
    """Only the near side of a bulky body returns, so its centre is about this far behind the centroid."""
    solid_m = 0.17  # from this spread of its returns on, a body hides its far side
    spread_m = (track.size_m2[0] * track.size_m2[1]) ** 0.25
    return float(0.02 + 1.2 * spread_m * min(spread_m / solid_m, 1.0) ** 2)


@kernel
def _covariances(tracks: Tracks, observer: Vector, attitude: Matrix) -> Matrices:
    """Of position and velocity in body axes, with the errors that no filter can average out."""
    off_centre = 0.18  # of the returns' spread: their centroid is not quite the airframe's centre
    pointing_rad = 0.001  # of the sensor's rays and of the attitude
    own_speed_m_s = 0.1
    covariances = np.zeros((len(tracks), 6, 6))
    for row, track in enumerate(tracks):
        C, caution, sight = covariances[row], _caution_of(track), np.zeros(3)
        for axis in range(3):
            for i in range(3):
                sight[i] += (track.position[axis] - observer[axis]) * attitude[axis, i]
                for j in range(3):
                    share = attitude[axis, i] * attitude[axis, j]
                    C[i, j] += share * track.position_variance[axis] * caution
                    C[i, 3 + j] += share * track.cross_covariance[axis] * math.sqrt(caution)
                    C[3 + i, j] += share * track.cross_covariance[axis] * math.sqrt(caution)
                    C[3 + i, 3 + j] += share * track.velocity_variance[axis]
        squared_range, depth_m = sight[0] ** 2 + sight[1] ** 2 + sight[2] ** 2 + 1e-9, _depth_of(track)
        for i in range(3):
            C[i, i] += off_centre**2 * track.size_m2[0] + pointing_rad**2 * squared_range
            C[3 + i, 3 + i] += own_speed_m_s**2
            for j in range(3):
                C[i, j] += depth_m**2 * (sight[i] * sight[j]) / squared_range
    return covariances
