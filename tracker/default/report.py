"""From the local frame to what is published: relative to the observer, in body axes."""

import math
from typing import NamedTuple

import numpy as np

from tracker.config import Lifetime
from tracker.data import Estimate, Floats, Indices, Track, WorldState
from tracker.default.tracks import Tracks
from tracker.ego.motion import NOTICED_S, Motion

SHOWN = 0.5  # the judge's confidence below which a track is not published
CROWDING = 5.0  # the judge's odds are this much too high: it learned in skies that were full of aircraft
CENTRE_SHARE = 0.18  # of the returns' spread: their centroid is not quite the airframe's centre
POINTING_SIGMA_RAD = 0.001  # of the sensor's rays and of the attitude
OWN_SPEED_SIGMA_M_S = 0.1
WIDTH_SIGMAS = 4.2  # an airframe's width, in standard deviations of its returns
BLIND_LENIENCE = 3.0  # with the observer's turns unknown no track is sure, and a warning says so
OVERLOAD_S = 0.35  # a new view brings a burst of unknown cells, which settle in a frame or two
OBSCURING_STRAYS = 90  # cells near by with a drop or a flake, in a sweep
_OF_PLACE, _OF_OWN_SPEED = np.diag([1.0, 1, 1, 0, 0, 0]), np.diag([0, 0, 0, 1, 1, 1]) * OWN_SPEED_SIGMA_M_S**2


class Troubles(NamedTuple):
    """What may hide an aircraft in this frame."""

    overloaded: bool
    near_strays: float
    too_fast: bool


class Reporter:
    def __init__(self, settings: Lifetime) -> None:
        self._settings = settings
        self._primary: int | None = None
        self._coping_at = math.inf
        self._warned_until: dict[str, float] = {}

    def estimate(self, tracks: Tracks, motion: Motion, now: float, troubles: Troubles) -> Estimate:
        """With the confirmed tracks that are still known well enough to act on."""
        table, largest_m = tracks.table, self._settings.max_sigma_m * (BLIND_LENIENCE if motion.blind else 1)
        shown = (table.ids > 0) & (table.confidences > SHOWN) & (tracks.P[:, 0, 0] < largest_m**2)
        rows = (shown & ((now - table.updated <= self._settings.coast_s) | (table.points > 0))).nonzero()[0]
        published = _published(tracks, rows[table.ids[rows].argsort()], motion, now) if len(rows) else ()
        # The same one while it lasts, then the nearest.
        if self._primary not in [track.id for track in published]:
            self._primary = (
                min(published, key=lambda track: math.hypot(*track.position)).id if published else None
            )
        warnings = (*motion.warnings, *self._warnings(now, troubles))
        return Estimate(
            published, self._primary, motion.source, warnings, motion.level_attitude, motion.warnings
        )

    def _warnings(self, now: float, troubles: Troubles) -> list[str]:
        if not troubles.overloaded or self._coping_at > now:
            self._coping_at = now
        raised = {
            "overload": now - self._coping_at > OVERLOAD_S,
            "obscured": troubles.near_strays > OBSCURING_STRAYS,
            "too_fast": troubles.too_fast,
        }
        self._warned_until |= {code: now + NOTICED_S for code in raised if raised[code]}
        return [code for code, until in self._warned_until.items() if now < until]


def _published(tracks: Tracks, rows: Indices, motion: Motion, now: float) -> tuple[Track, ...]:
    table = tracks.table
    states = (
        tracks.x[rows].reshape(-1, 3, 3) - [motion.position, motion.velocity, motion.acceleration]
    ) @ motion.attitude
    sizes = table.sizes[rows, 0]
    covariances = _covariances(tracks.P[rows, :6, :6], states[:, 0], sizes, motion.attitude)
    return tuple(
        Track(
            id=table.ids.item(row),
            position=state[0],
            velocity=state[1],
            acceleration=state[2],
            covariance=covariance,
            age_s=now - table.born.item(row),
            since_update_s=max(now - table.updated.item(row), 0.0),
            points=round(table.points.item(row)),
            world=_in_world(state, motion),
            confidence=_calibrated(table.confidences.item(row)),
            size_m=WIDTH_SIGMAS * math.sqrt(table.sizes.item(row, 0)),
        )
        for row, state, covariance in zip(rows.tolist(), states, covariances, strict=True)
    )


def _calibrated(confidence: float) -> float:
    return confidence / (confidence + (1 - confidence) * CROWDING)


def _in_world(state: Floats, motion: Motion) -> WorldState | None:
    if not (world := motion.world):
        return None
    position, velocity = state[:2].dot(world.attitude.T)
    return WorldState(position + world.position, velocity + world.velocity)


def _covariances(P: Floats, positions: Floats, sizes: Floats, attitude: Floats) -> Floats:
    """In body axes, with the errors that no filter can average out."""
    turn = np.zeros((6, 6))
    off_centre, mispointed = CENTRE_SHARE**2 * sizes, POINTING_SIGMA_RAD**2 * np.vecdot(positions, positions)
    turn[:3, :3] = turn[3:, 3:] = attitude
    P = turn.T @ P @ turn + (off_centre + mispointed)[:, None, None] * _OF_PLACE + _OF_OWN_SPEED
    return np.asarray((P + P.swapaxes(1, 2)) / 2)
