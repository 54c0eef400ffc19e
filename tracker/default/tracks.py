"""The life of a track: tentative, confirmed, lost, found again or ended."""

import math
from operator import attrgetter, sub

import numpy as np

from tracker.config import TrackerConfig
from tracker.default import shape, trial
from tracker.default.association import LOST_S, Claims
from tracker.default.background import Background
from tracker.default.birth import Path, Sightings
from tracker.default.clearance import Surveyor
from tracker.default.drone import SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.kalman import Bank
from tracker.default.noise import Noise
from tracker.default.patches import Vector
from tracker.default.sorting import Lone, Steadied
from tracker.default.target import Target
from tracker.default.vicinity import GATE
from tracker.ego.motion import Motion
from tracker.geometry import mount_rotation

BLIND_JERK_AT_1_M = 3.0  # the observer's unmeasured turns, as seen at a metre's range
NEW_SWEEP_S = SWEEP_S / 1.5  # returns closer in time than this count as part of a sweep
# The scan is densest at its top, where a wire gives as many returns as a small drone does elsewhere.
# That matters where the background smears, and so does not hold the wire.
DENSE_ABOVE, DENSE_FACTOR = math.sin(math.radians(38)), 2.5
TRAIL_S = 1.0  # before its path, in which it may have left returns
SUREST_RATE_HZ = 25.0  # even close by, a drone is missed in one sweep of twelve
MISSHAPEN, SHAPELY_AGAIN = 1.6, 1.3  # times the limit for a new track; a pole wavers around the first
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
        self.bank = Bank()
        self._last_id = 0

    @property
    def full(self) -> bool:
        return len(self.bank.targets) >= self._config.tracks.max_tracks

    def begin_frame(self) -> None:
        for target in self.bank.targets:
            target.points = 0

    def predict(self, motion: Motion, dt: float) -> None:
        if dt > self._config.tracks.forget_s:
            self.bank.keep([])
        if not (targets := self.bank.targets):
            return
        if motion.velocity_step is not None:
            self.bank.add_velocity(motion.velocity_step)
        ranges = [math.dist(target.position, motion.position) for target in targets]
        for target, range_m in zip(targets, ranges, strict=True):
            if not target.id:
                rate = return_rate(range_m)
                overhead = (
                    not motion.grounded and self._in_sensor_axes(target, motion)[2] > DENSE_ABOVE * range_m
                )
                target.odds -= min(rate / 2, SUREST_RATE_HZ) * dt
                target.surplus -= rate * (DENSE_FACTOR if overhead else 1) * 2 * SMALLEST_SHARE * dt
        self.bank.predict(dt, [motion.blind * BLIND_JERK_AT_1_M * range_m**2 for range_m in ranges])

    def update(self, claims: Claims, now: float) -> None:
        self.bank.update(claims.seen)
        for target, patch in claims.seen.items():
            target.sweeps += min((now + patch.ago - target.updated) / NEW_SWEEP_S, 1)
            target.updated = now + patch.ago
            target.points += round(patch.returns)
            target.surplus += patch.returns
            target.odds += claims.odds[target]

    def start_from(self, sightings: Sightings, lone: Lone, motion: Motion, now: float, dt: float) -> None:
        """Tentative tracks, on those paths that have free air around them."""
        starts = false_starts = 0
        for path in sightings.paths(lone, motion.position, now, dt):
            trail_s = TRAIL_S - path.sightings[0].ago
            least_m = trial.least_room_m(math.dist(path.position, motion.position))
            room = self._surveyor.room(path.position, path.velocity, trail_s, least_m)
            if not room:  # so that the same twig is not tried again and again
                self._background.settle_at([patch.position for patch in path.sightings])
            if not room or sightings.contradicted(path, now):
                sightings.dismiss(path)
                false_starts += 1
            elif not self.full:
                sightings.remove(path)
                self._surveyor.erase_trail(path.position, path.velocity, trail_s)
                self.bank.start(self._found_on(path, now), path.sightings)
                starts += 1
            if starts == STARTS or false_starts == FALSE_STARTS or self.full:
                return

    def review(self, returns: Steadied, motion: Motion, now: float) -> None:
        """Confirm, merge and end."""
        targets = self.bank.targets
        alive = [target for target in targets if self._lives(target, motion, now)]
        due = [
            target
            for target in alive
            if not target.id and target.points and target.sweeps > 0 and target.next_trial <= now
        ]
        for target in sorted(due, key=attrgetter("odds"), reverse=True)[:TRIALS]:
            if not self._passes_trial(target, returns, motion, now):
                alive.remove(target)
            elif self._proven(target, motion, now):
                self._confirm(target, alive, motion.grounded, now)
        if len(kept := set(alive) - _shadows(alive)) < len(targets):
            self.bank.keep([row for row, target in enumerate(targets) if target in kept])

    def _found_on(self, path: Path, now: float) -> Target:
        first, last = path.sightings[0], path.sightings[-1]
        return Target(
            Noise(self._config.filter),
            born=now + first.ago,
            updated=now + last.ago,
            points=round(last.returns),
            odds=path.odds,
            strays=path.stray_density,
            found_at=path.position,
            hemmed_at=now + first.ago,
        )

    def _lives(self, target: Target, motion: Motion, now: float) -> bool:
        roi, silent_s, oddness = self._config.roi, now - target.updated, shape.judge(target)[1]
        target.misshapen = oddness >= (SHAPELY_AGAIN if target.misshapen else MISSHAPEN)
        if not target.misshapen:
            target.shapely_at = now
        patience_s = min(MISSHAPEN_SHARE * (target.shapely_at - target.born) + SWEEP_S, MISSHAPEN_S)
        if silent_s >= self._config.tracks.forget_s or now - target.shapely_at >= patience_s:
            return False
        x, y, z = map(sub, target.position, motion.position)
        if target.points and max(math.hypot(x, y) - roi.max_range, roi.z_min - z, z - roi.z_max) >= EDGE_M:
            return False
        usual_gap_s = TENTATIVE_GAP_RETURNS / return_rate(math.hypot(x, y, z))
        return target.id > 0 or (oddness < 1 and target.odds > 0 and silent_s < max(usual_gap_s, LOST_S))

    def _passes_trial(self, target: Target, returns: Steadied, motion: Motion, now: float) -> bool:
        """Looks at what is around a tentative track, which may end it."""
        distance = math.dist(target.position, motion.position)
        room = self._surveyor.room(target.position, target.velocity, 0.0, trial.least_room_m(distance))
        if not room:
            return False
        target.next_trial = now + min(RETRIAL_SHARE * (now - target.born - FRESH_S), RETRIAL_S)
        trial.note_room(target, room, distance, now)
        at_edge = trial.at_edge_of_view(self._in_sensor_axes(target, motion), shape.judge(target)[0])
        if at_edge or shape.foot_hidden(returns.offsets, list(map(sub, target.position, motion.position))):
            trial.note_cut(target, now)
        return True

    def _proven(self, target: Target, motion: Motion, now: float) -> bool:
        distance = math.dist(target.position, motion.position)
        return trial.credible(target, motion.grounded) and trial.free(target, distance, motion.grounded, now)

    def _confirm(self, target: Target, alive: list[Target], grounded: bool, now: float) -> None:
        whole = trial.whole(target, grounded, now)
        if (whole or trial.fast(target, grounded)) and (forebear := _forebear(target, alive, now)):
            alive.remove(forebear)
            target.id, target.born, target.strays = forebear.id, forebear.born, 0.0
        elif whole:
            self._last_id += 1
            target.id, target.strays = self._last_id, 0.0

    def _in_sensor_axes(self, target: Target, motion: Motion) -> Vector:
        offset = np.subtract(target.position, motion.position)
        return list(offset.dot(motion.attitude).dot(self._mount).tolist())


def _forebear(new: Target, others: list[Target], now: float) -> Target | None:
    """The lost track that this new one may be."""
    distances, lost_by = {}, min(new.born + OVERLAP_S, now - SWEEP_S)
    for old in others:
        if old.id and old.updated < lost_by:
            axes = zip(old.position, new.position, old.variances, strict=True)
            squared = sum((was - seen) ** 2 / (variance + SPAN_M**2) for was, seen, variance in axes)
            distance = math.dist(old.position, new.position)
            if squared < GATE and distance < min(
                STRAYED_M + STRAYED_M_S * (now - old.updated), MOST_STRAYED_M
            ):
                distances[old] = distance
    return min(distances, key=distances.__getitem__, default=None)


def _shadows(targets: list[Target]) -> set[Target]:
    """Those that fly along with an older one, on the same airframe."""
    shadows, by_x = set(), sorted(targets, key=attrgetter("position"))
    for index, one in enumerate(by_x, 1):
        for other in by_x[index:]:
            if other.position[0] - one.position[0] >= SPAN_M:
                break
            close = math.dist(one.position, other.position) < SPAN_M
            if close and math.dist(one.velocity, other.velocity) < SAME_SPEED_M_S:
                shadows.add(
                    max(one, other, key=lambda target: (target.id or math.inf, targets.index(target)))
                )
    return shadows
