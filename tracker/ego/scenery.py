"""The scenery as an input: whether a sweep matches the map, and which directions it observes."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, kernel
from tracker.data import SWEEP_S, Floats
from tracker.ego.linear import eigen
from tracker.ego.plane_map import PlaneMap
from tracker.ego.registration import LEAST_MATCHES, LEAST_SCENERY_M2, PLACE, TURN, VELOCITY, Registration
from tracker.ego.rotations import length
from tracker.ego.sample import LOW_M, Sample
from tracker.ego.search import Found, Voters, search

FIRM_RAD, FIRM_M = 0.008, 0.12  # a direction is observable if one sweep tells it this well
OBSERVABLE_S = 0.4  # that is averaged over this long, across lost sweeps
LEAP_M = 0.7  # no flight strays this far from its prediction in one sweep
SEARCH_EVERY_S = 1.0


class Observable(NamedTuple):
    """Projections onto the directions that the scenery holds, and how well it tells the worst of them."""

    turn: Floats
    turn_sigma_rad: float
    travel: Floats
    travel_sigma_m: float
    travel_noise_m: float  # the most that passes its projection

    @property
    def all_travel(self) -> bool:
        return self.travel_sigma_m < FIRM_M

    @property
    def level_travel(self) -> float:
        """From 0, as over flat ground, to 2 where both level directions are observed."""
        return float(self.travel[0, 0] + self.travel[1, 1])


class Scenery:
    def __init__(self) -> None:
        self.map = PlaneMap()
        self.start_over()

    @property
    def age_s(self) -> float:
        """Of the map, up to its memory."""
        return self.map.sweeps * SWEEP_S

    def start_over(self) -> None:
        self.map.clear()
        self.observable = Observable(np.zeros((3, 3)), math.inf, np.zeros((3, 3)), math.inf, 0.0)
        self._information, self._usually_recognised = np.zeros((6, 6)), 0.0
        self._voters: Voters | None = None
        self._search_at = -math.inf

    def matches(self, found: Registration | None, offsets: Floats) -> bool:
        """Scenery does not vanish, so if much less is recognised, the prediction has missed the map."""
        if found and self.observable.all_travel and length(found.errors[PLACE]) > LEAP_M:
            return False  # as when a sudden pitch puts the far ground on the wrong cells
        missing = 0.6 * self._usually_recognised - (found.recognised if found else 0)
        return bool(missing <= 0 or missing * np.count_nonzero(offsets[:, 2] > LOW_M) < LEAST_MATCHES)

    def note(self, found: Registration | None, seconds: float) -> None:
        """What a sweep has told, if anything."""
        share = min(seconds / OBSERVABLE_S, 1)
        self._information = information = self._information * (1 - share)
        if found:
            information += found.information[:6, :6] * share
            self._usually_recognised += (found.recognised - self._usually_recognised) * share
        turn, turn_sigma_rad, _ = _firmer_than(information[TURN, TURN], FIRM_RAD)
        travel, travel_sigma_m, noise_m = _firmer_than(information[PLACE, PLACE], FIRM_M)
        self.observable = Observable(turn, turn_sigma_rad, travel, travel_sigma_m, noise_m)

    def observed_part(self, found: Registration) -> Registration:
        """Cells with a shape by chance only confirm the prediction, so weak travel is left to the inputs."""
        if self.observable.all_travel:
            return found
        kept = np.eye(12)
        kept[PLACE, PLACE] = kept[VELOCITY, VELOCITY] = self.observable.travel
        information = kept.dot(found.information).dot(kept)
        return found._replace(information=information, evidence=information.dot(found.errors))

    def search(
        self, sample: Sample, offsets: Floats, origin: Floats, now: float, knows_turn: bool
    ) -> Found | None:
        """Where level travel is not observed, a wrong velocity may be smearing the map that would show it."""
        locked = self.observable.level_travel > 1.2 and self.age_s > 3.5 * SWEEP_S  # a new map's may be false
        if now < self._search_at or locked or not len(offsets):
            return None
        high = (offsets[:, 2] > LOW_M).nonzero()[0]
        earlier, self._voters = self._voters, None
        if len(high) < LEAST_MATCHES or sample.areas_m2[high].sum() < LEAST_SCENERY_M2:
            return None
        times, areas_m2 = sample.time_offsets_s[high].astype(float) + now, sample.areas_m2[high].astype(float)
        later = Voters(offsets[high] + origin, times, areas_m2, origin, now)
        if earlier is None or now - earlier.time > SEARCH_EVERY_S:
            self._voters, self._search_at = later, now + 1.5 * SWEEP_S  # closer sweeps tell too little
            return None
        self._search_at = now + SEARCH_EVERY_S
        return search(earlier, later, knows_turn)


@kernel
def _firmer_than(information: Matrix, sigma: float) -> tuple[Matrix, float, float]:
    """The projection fades out around that standard deviation. Also the largest, before it and after."""
    (strengths, directions), projection, weakest = eigen(information), np.zeros((3, 3)), math.inf
    noise = 0.0
    for k in range(3):
        firmness, weakest = (strengths[k] * sigma**2) ** 2, min(weakest, abs(strengths[k]))
        noise = max(noise, firmness**0.75 / (1 + firmness) * sigma)
        for a in range(3):
            for b in range(3):
                projection[a, b] += directions[k, a] * directions[k, b] * firmness / (1 + firmness)
    return projection, 1 / math.sqrt(weakest), noise
