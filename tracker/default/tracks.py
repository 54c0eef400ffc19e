"""The life of a track: tentative, confirmed, lost, found again or ended."""

import math

import numpy as np

from tracker.config import TrackerConfig
from tracker.data import Floats, Mask
from tracker.default import kalman, shape, trial
from tracker.default.association import GATE, LOST_S, Claims
from tracker.default.background import Background
from tracker.default.birth import Path, Sightings
from tracker.default.clearance import Surveyor
from tracker.default.drone import SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.patches import Patches
from tracker.default.sorting import Loose, Steadied
from tracker.ego.motion import Motion
from tracker.geometry import in_region, mount_rotation

TRACK = np.dtype(
    [
        *kalman.FIELDS,
        ("id", int),  # 0 while tentative
        ("born", float),
        ("updated", float),
        ("points", int),  # returns in this frame
        ("shape", float, 3),
        ("shapely_at", float),  # when it last looked like a drone
        # These matter only while it is tentative.
        ("sweeps", float),  # with returns, since its path was found
        ("odds", float),  # as a logarithm: that its returns are a drone's rather than strays
        ("strays", float),  # their density around it
        ("surplus", float),  # returns beyond those of the smallest drone
        ("found_at", float, 3),
        ("hemmed_at", float),
        ("cut_at", float),
        ("next_trial", float),
    ]
)
BLIND_JERK_AT_1_M = 3.0  # the observer's unmeasured turns, as seen at a metre's range
NEW_SWEEP_S = SWEEP_S / 1.5  # returns closer in time than this count as part of a sweep
# The scan is densest at its top, where a wire gives as many returns as a small drone does elsewhere.
# That matters where the background smears, and so does not hold the wire.
DENSE_ABOVE, DENSE_FACTOR = math.sin(math.radians(38)), 2.5
TRAIL_S = 1.0  # before its path, in which it may have left returns
SUREST_RATE_HZ = 25.0  # even close by, a drone is missed in one sweep of twelve
MISSHAPEN = 1.6  # times the limit for a new track
# A drone may brush past a tree, but not stay in it: for this share of its life, and this long at most.
MISSHAPEN_SHARE, MISSHAPEN_S = 0.7, 3.0
TENTATIVE_GAP_RETURNS = 6.0  # that it may miss
EDGE_M = 1.0  # a track may stray this far outside the region
SAME_SPEED_M_S = 1.5
OVERLAP_S = 0.25  # a track may take a last return from the target that it is losing
# How far from its prediction a lost target may turn up: at once, for each second, and at most.
STRAYED_M, STRAYED_M_S, MOST_STRAYED_M = 3.0, 4.0, 12.0
# One that stays tentative is most likely scenery, so past FRESH_S it is looked at less and less often.
FRESH_S, RETRIAL_SHARE, RETRIAL_S = 1.2, 0.3, 0.5
STARTS, FALSE_STARTS, TRIALS = 8, 3, 12  # in one sweep, at most


class Tracks:
    def __init__(self, config: TrackerConfig, background: Background) -> None:
        self._config, self._background, self._surveyor = config, background, Surveyor(background)
        self._mount = mount_rotation(config.mount)
        self.bank: kalman.Bank = np.zeros(0, TRACK)
        self.ranges: Floats = np.zeros(0)  # as predicted
        self._last_id = 0

    @property
    def full(self) -> bool:
        return len(self.bank) >= self._config.tracks.max_tracks

    def begin_frame(self) -> None:
        self.bank["points"] = 0

    def predict(self, motion: Motion, dt: float) -> None:
        if dt > self._config.tracks.forget_s:
            self.bank = self.bank[:0]
        if len(bank := self.bank):
            offsets = bank["x"][:, :, 0] - motion.path[0]
            self.ranges = np.sqrt(np.square(offsets).sum(axis=1))
            kalman.add_velocity(bank, motion.velocity_step)
            blind_jerk = BLIND_JERK_AT_1_M * self.ranges[:, None] ** 2 if motion.blind else 0.0
            kalman.predict(bank, dt, self._config.filter, blind_jerk)
            rates = return_rate(self.ranges)
            bank["odds"] -= np.minimum(rates / 2, SUREST_RATE_HZ) * dt
            overhead = offsets @ (motion.attitude @ self._mount[:, 2]) > DENSE_ABOVE * self.ranges
            bank["surplus"] -= (
                rates
                * np.where(overhead & (not motion.grounded), DENSE_FACTOR, 1)
                * (2 * SMALLEST_SHARE * dt)
            )

    def update(self, claims: Claims, loose: Loose, now: float, dt: float) -> None:
        if len(which := claims.tracks):
            bank = self.bank
            kalman.update(bank, which, claims.seen, self._config.filter)
            seen_at = now + claims.seen.ago
            bank["sweeps"][which] += np.minimum((seen_at - bank["updated"][which]) / NEW_SWEEP_S, 1)
            bank["updated"][which] = seen_at
            bank["points"][which] += claims.seen.counts.astype(int)
            bank["surplus"][which] += claims.seen.counts
            bank["odds"][which] += claims.odds
            shape.measure(bank, loose, dt)

    def start_from(self, sightings: Sightings, lone: Patches, motion: Motion, now: float, dt: float) -> None:
        """Tentative tracks, on those paths that have free air around them."""
        starts = false_starts = 0
        for path in sightings.paths(lone, motion.path[0], now, dt):
            trail_s = TRAIL_S - path.sightings.ago[0]
            room = self._surveyor.room(path.position, path.velocity, trail_s)
            airborne = trial.airborne(room, math.dist(path.position, motion.path[0]))
            if not airborne:  # so that the same twig is not tried again and again
                self._background.settle_at(path.sightings.positions)
            if not airborne or sightings.contradicted(path, now):
                sightings.dismiss(path)
                false_starts += 1
            elif not self.full:
                sightings.remove(path)
                self._surveyor.erase_trail(path.position, path.velocity, trail_s)
                self.bank = np.concatenate([self.bank, self._started(path, now)])
                starts += 1
            if starts == STARTS or false_starts == FALSE_STARTS or self.full:
                return

    def review(self, returns: Steadied, motion: Motion, now: float) -> None:
        """Confirm, merge and end."""
        if not len(bank := self.bank):
            return
        offsets, tentative, seen = bank["x"][:, :, 0] - motion.path[0], bank["id"] == 0, bank["points"] > 0
        silent_s, (heights, oddness) = now - bank["updated"], shape.judge(bank)
        bank["shapely_at"][oddness < MISSHAPEN] = now
        patience_s = np.minimum(MISSHAPEN_SHARE * (bank["shapely_at"] - bank["born"]) + SWEEP_S, MISSHAPEN_S)
        alive = (silent_s < self._config.tracks.forget_s) & (now - bank["shapely_at"] < patience_s)
        alive &= in_region(offsets.T, self._config.roi, EDGE_M) | ~seen
        if tentative.any():
            usual_gap_s = TENTATIVE_GAP_RETURNS / return_rate(np.linalg.norm(offsets, axis=1))
            promising = (oddness < 1) & (bank["odds"] > 0) & (silent_s < np.maximum(usual_gap_s, LOST_S))
            alive &= promising | ~tentative
            due = tentative & alive & seen & (bank["sweeps"] > 0) & (bank["next_trial"] <= now)
            for index in due.nonzero()[0][(-bank["odds"][due]).argsort()[:TRIALS]].tolist():
                self._try(
                    index,
                    heights[index],
                    shape.foot_hidden(returns.offsets, offsets[index]),
                    alive,
                    motion,
                    now,
                )
        if len(bank) > 1:
            alive &= ~self._shadows(alive)
        self.bank = bank if alive.all() else bank[alive]

    def _started(self, path: Path, now: float) -> kalman.Bank:
        track, seen = np.zeros(1, TRACK), path.sightings
        kalman.start(track, seen, self._config.filter)
        track["born"] = track["hemmed_at"] = now + seen.ago[0]
        track["updated"], track["points"] = now + seen.ago[-1], seen.counts[-1]
        track["found_at"], track["odds"], track["strays"] = path.position, path.odds, path.stray_density
        track["next_trial"], track["cut_at"] = now, -np.inf
        return track

    def _try(
        self, index: int, height: float, foot_hidden: bool, alive: Mask, motion: Motion, now: float
    ) -> None:
        """Ends a tentative track, confirms it, or leaves it for later."""
        track, grounded = self.bank[index], motion.grounded
        position, velocity, _ = track["x"].T
        in_sensor_axes = (position - motion.path[0]) @ motion.attitude @ self._mount
        room, distance = self._surveyor.room(position, velocity, 0.0), math.hypot(*in_sensor_axes)
        alive[index] = trial.airborne(room, distance)
        track["next_trial"] = now + min(RETRIAL_SHARE * (now - track["born"] - FRESH_S), RETRIAL_S)
        trial.observe(track, room, in_sensor_axes, height, foot_hidden, now)
        if not (
            alive[index] and trial.credible(track, grounded) and trial.free(track, distance, grounded, now)
        ):
            return
        whole = trial.whole(track, grounded, now)
        forebear = self._forebear(track, alive, now) if whole or trial.fast(track, grounded) else None
        if forebear is not None:
            alive[forebear] = False
            track["id"], track["born"] = self.bank["id"][forebear], self.bank["born"][forebear]
        elif whole:
            self._last_id += 1
            track["id"] = self._last_id
        if track["id"]:
            track["strays"] = 0

    def _forebear(self, track: np.void, alive: Mask, now: float) -> int | None:
        """The lost track that this new one may be."""
        bank = self.bank
        misses = np.square(bank["x"][:, :, 0] - track["x"][:, 0])
        distances = np.sqrt(misses.sum(axis=1))
        lost = alive & (bank["id"] > 0) & (bank["updated"] < track["born"] + OVERLAP_S)
        lost &= (misses / (bank["P"][:, :, 0, 0] + SPAN_M**2)).sum(axis=1) < GATE
        lost &= distances < np.minimum(STRAYED_M + STRAYED_M_S * (now - bank["updated"]), MOST_STRAYED_M)
        return int(np.where(lost, distances, np.inf).argmin()) if lost.any() else None

    def _shadows(self, alive: Mask) -> Mask:
        """Tracks that fly along with an older one, on the same airframe."""
        x, ids = self.bank["x"][:, :, :2], self.bank["id"]
        apart = np.square(x[:, None] - x).sum(axis=2)
        together = (apart[..., 0] < SPAN_M**2) & (apart[..., 1] < SAME_SPEED_M_S**2) & alive
        rank = np.where(ids > 0, ids, self._last_id + 1 + np.arange(len(x)))
        return np.asarray((together & (rank < rank[:, None])).any(axis=1))
