"""From the local frame to what is published: relative to the observer, in body axes."""

import math

import numpy as np

from tracker.config import Lifetime
from tracker.data import Estimate, Floats, Track, WorldState
from tracker.default.kalman import Bank
from tracker.default.target import Target
from tracker.ego.motion import NOTICED_S, Motion

CENTRE_SIGMA_M = 0.015  # the returns' centroid is not quite the airframe's centre
POINTING_SIGMA_RAD = 0.001  # of the sensor's rays and of the attitude
BLIND_LENIENCE = 3.0  # with the observer's turns unknown no track is sure, and a warning says so
OVERLOAD_S = 0.35  # a new view brings a burst of unknown cells, which settle in a frame or two
OWN_SPEED_SIGMA_M_S = 0.1


class Reporter:
    def __init__(self, settings: Lifetime) -> None:
        self._settings = settings
        self._primary: int | None = None
        self._overloaded_until, self._coping_at = -math.inf, math.inf

    def estimate(self, bank: Bank, motion: Motion, now: float, overloaded: bool) -> Estimate:
        """With the confirmed tracks that are still known well enough to act on."""
        largest_variance = (self._settings.max_sigma_m * (BLIND_LENIENCE if motion.blind else 1)) ** 2
        shown = {
            row: target
            for row, target in enumerate(bank.targets)
            if target.id
            and target.variances[0] < largest_variance
            and now - target.updated <= self._settings.coast_s
        }
        tracks = self._tracks(shown, bank, motion, now) if shown else []
        # The same one while it lasts, then the nearest.
        if self._primary not in [track.id for track in tracks]:
            self._primary = min(tracks, key=lambda track: math.hypot(*track.position)).id if tracks else None
        if not overloaded or self._coping_at > now:
            self._coping_at = now
        elif now - self._coping_at > OVERLOAD_S:
            self._overloaded_until = now + NOTICED_S
        warnings = tuple(motion.warnings) + (("overload",) if now < self._overloaded_until else ())
        tracks.sort(key=lambda track: track.id)
        return Estimate(
            tuple(tracks), self._primary, motion.source, warnings, motion.level_attitude, motion.warnings
        )

    def _tracks(self, shown: dict[int, Target], bank: Bank, motion: Motion, now: float) -> list[Track]:
        blocks = bank.blocks.take(list(shown), axis=0)
        local = blocks[:, :, 0].swapaxes(1, 2)  # target, derivative, axis
        states = (local - motion.path) @ motion.attitude
        ranges = [math.dist(target.position, motion.position) for target in shown.values()]
        covariances = _covariances(blocks[:, :, 1:3, :2], ranges, motion.attitude)
        worlds: list[WorldState | None] = [None] * len(shown)
        if world := motion.world:
            in_world = states[:, :2] @ world.attitude.T + [world.position, world.velocity]
            worlds = [WorldState(*state) for state in in_world]
        return [
            Track(
                target.id,
                *(states[row, 0], states[row, 1], states[row, 2], covariances[row]),
                *(now - target.born, max(now - target.updated, 0.0), target.points, worlds[row]),
            )
            for row, target in enumerate(shown.values())
        ]


def _covariances(by_axis: Floats, ranges: list[float], attitude: Floats) -> Floats:
    """From 2 x 2 for each local axis to 6 x 6 in body axes."""
    floors = [
        (CENTRE_SIGMA_M**2 + (POINTING_SIGMA_RAD * range_m) ** 2, 0, 0, OWN_SPEED_SIGMA_M_S**2)
        for range_m in ranges
    ]
    by_axis = by_axis.reshape(-1, 3, 4) + np.array(floors)[:, None]
    turned = by_axis.swapaxes(1, 2) @ (attitude[:, :, None] * attitude[:, None]).reshape(3, 9)
    return np.asarray(turned.reshape(-1, 2, 2, 3, 3).swapaxes(2, 3).reshape(-1, 6, 6))
