"""From the local frame to what is published: relative to the observer, in body axes."""

import math

import numpy as np

from tracker.config import Lifetime
from tracker.data import Estimate, Floats, Track, WorldState
from tracker.default.kalman import Bank
from tracker.ego.motion import NOTICED_S, Motion
from tracker.ego.poses import PoseHistory

CENTRE_SIGMA_M = 0.015  # the returns' centroid is not quite the airframe's centre
POINTING_SIGMA_RAD = 0.001  # of the sensor's rays and of the attitude
BLIND_LENIENCE = 3.0  # with the observer's turns unknown no track is sure, and a warning says so
OVERLOAD_S = 0.35  # a new view brings a burst of unknown cells, which settle in a frame or two
OWN_SPEED_SIGMA_M_S = 0.1


class Reporter:
    def __init__(self, settings: Lifetime, poses: PoseHistory) -> None:
        self._settings, self._poses = settings, poses
        self._primary: int | None = None
        self._overloaded_until, self._coping_at = -math.inf, math.inf

    def estimate(self, bank: Bank, motion: Motion, now: float, overloaded: bool) -> Estimate:
        """With the confirmed tracks that are still known well enough to act on."""
        sure = (
            bank["P"][:, 0, 0, 0]
            < (self._settings.max_sigma_m * (BLIND_LENIENCE if motion.blind else 1)) ** 2
        )
        shown = (bank["id"] > 0) & sure & (now - bank["updated"] <= self._settings.coast_s)
        tracks = self._tracks(bank[shown], motion, now) if shown.any() else []
        if all(
            track.id != self._primary for track in tracks
        ):  # the same one while it lasts, then the nearest
            self._primary = min(tracks, key=lambda track: math.hypot(*track.position)).id if tracks else None
        if not overloaded or self._coping_at > now:
            self._coping_at = now
        elif now - self._coping_at > OVERLOAD_S:
            self._overloaded_until = now + NOTICED_S
        warnings = motion.warnings + (("overload",) if now < self._overloaded_until else ())
        return Estimate(
            tuple(sorted(tracks, key=lambda track: track.id)), self._primary, motion.source, warnings
        )

    def _tracks(self, bank: Bank, motion: Motion, now: float) -> list[Track]:
        local = bank["x"].swapaxes(1, 2)  # track, derivative, axis
        states = (local - motion.path) @ motion.attitude
        covariances = _covariances(
            bank["P"][:, :, :2, :2], np.square(states[:, 0]).sum(axis=1), motion.attitude
        )
        worlds: list[WorldState | None] = [None] * len(bank)
        if motion.source == "pose":
            to_world = self._poses.rotation
            worlds = list(
                map(WorldState, (local[:, 0] - self._poses.shift) @ to_world, local[:, 1] @ to_world)
            )
        lives = zip(*(bank[name].tolist() for name in ("id", "born", "updated", "points")), strict=True)
        return [
            Track(
                id,
                state[0],
                state[1],
                state[2],
                covariance,
                now - born,
                max(now - updated, 0.0),
                points,
                world,
            )
            for (id, born, updated, points), state, covariance, world in zip(
                lives, states, covariances, worlds, strict=True
            )
        ]


def _covariances(by_axis: Floats, squared_ranges: Floats, attitude: Floats) -> Floats:
    by_axis = by_axis.copy()
    by_axis[:, :, 0, 0] += (CENTRE_SIGMA_M**2 + POINTING_SIGMA_RAD**2 * squared_ranges)[:, None]
    by_axis[:, :, 1, 1] += OWN_SPEED_SIGMA_M_S**2
    return np.asarray(
        np.einsum("naij,abc->nibjc", by_axis, attitude[:, :, None] * attitude[:, None]).reshape(-1, 6, 6)
    )
