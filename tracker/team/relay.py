"""The strangers that only teammates see, each once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tracker.compiled import Matrix, Vector, kernel
from tracker.data import Floats, Relayed, Track
from tracker.team.association import SAME_M
from tracker.team.drone import Drone
from tracker.team.hearing import SightingRows
from tracker.team.members import TURN, put_cross
from tracker.team.views import LEAST_SIGMA, SEEN, View

MOST_RELAYED = 32
WIDEST_M = 1.0  # the standard deviations of a place, in all
SAME_SIGMAS = 3.0
COASTED_S, SURE = 0.6, 0.87  # else every drone would publish the false tracks of all
GONE_S = 10.0  # a teammate that has been silent for so long no longer keeps a track from being a stranger


class Place(NamedTuple):
    position: list[float]
    variance: float  # in all

    @classmethod
    def of(cls, state: Floats, covariance: Floats) -> "Place":
        return cls(state.tolist()[:3], covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2))

    def among(self, places: "Sequence[Place]") -> bool:
        for position, variance in places:
            sigma_m = math.sqrt(abs(self.variance + variance) / 2)
            if math.dist(self.position, position) < SAME_M + SAME_SIGMAS * sigma_m:
                return True
        return False


class Stranger(NamedTuple):
    place: Place
    state: Floats
    covariance: Floats
    size_m: float
    seen_by: list[str]


def relayed(
    placed: Mapping[Drone, int], drones: Sequence[Drone], view: View, axes: Floats, tracks: Sequence[Track]
) -> tuple[Relayed, ...]:
    """`placed` gives each member's index in our view, and in the `axes` that turn its own into our body's."""
    us, found = drones[0], []
    ours = [Place.of(track.position, track.covariance) for track in tracks]
    for observer, index in placed.items():
        if observer is us or observer.overlooks_us_since < math.inf:
            continue
        where, sightings = (
            (view.states[index], view.covariances[index], axes[index]),
            observer.report.sightings,
        )
        for row, size_m, suspects in _unnamed(observer, placed, drones):
            state, covariance = _seen_from_us(*where, sightings, row, us.time - observer.time)
            place = Place.of(state, covariance)
            if place.variance > WIDEST_M**2 or place.among(ours):
                continue
            if not place.among([Place.of(view.states[each], view.covariances[each]) for each in suspects]):
                found.append(Stranger(place, state, covariance, size_m, [observer.name]))
    nearest = sorted(_merged(found), key=lambda each: math.hypot(*each.place.position))[:MOST_RELAYED]
    return tuple(
        Relayed(each.state[:3], each.state[3:], each.covariance, each.size_m, tuple(sorted(each.seen_by)))
        for each in nearest
    )


def _unnamed(
    observer: Drone, placed: Mapping[Drone, int], drones: Sequence[Drone]
) -> Iterator[tuple[int, float, list[int]]]:
    """The row and size of each sure sighting that is a stranger, unless it is at one of the given members."""
    sightings, findings, now = observer.report.sightings, observer.findings, drones[0].time
    for row, track in enumerate(sightings["id"].tolist()):
        if track in observer.once_labelled or track not in findings.misfits:
            continue
        *_, size_m, since_update_s, confidence = sightings.item(row)
        if since_update_s > COASTED_S or confidence < SURE:
            continue
        misfits, alike = findings.misfits[track], findings.alike[track]
        accounted = {observer, *observer.labels.values()}
        others = [drone for drone in drones if drone not in accounted and now - drone.time < GONE_S]
        if all(drone.row in misfits or (drone in placed and drone.row not in alike) for drone in others):
            yield row, size_m, [placed[drone] for drone in others if drone in placed]


def _merged(strangers: list[Stranger]) -> list[Stranger]:
    """The best sight of each aircraft stands for all."""
    merged: list[Stranger] = []
    for stranger in sorted(strangers, key=lambda each: each.place.variance):
        for other in merged:
            if stranger.seen_by[0] not in other.seen_by and stranger.place.among([other.place]):
                other.seen_by.extend(stranger.seen_by)
                break
        else:
            merged.append(stranger)
    return merged


@kernel
def _seen_from_us(
    observer: Vector, C: Matrix, axes: Matrix, sightings: SightingRows, row: int, age_s: float
) -> tuple[Vector, Matrix]:
    """A sighting's position and velocity, with the errors of its observer's place and turn."""
    each = sightings[row]
    state, J, covariance = np.zeros(6), np.zeros((6, SEEN)), np.zeros((6, 6))
    for i in range(3):
        for k in range(3):
            state[i] += axes[i, k] * (each.position[k] + each.velocity[k] * age_s)
            state[3 + i] += axes[i, k] * each.velocity[k]
        covariance[i, i] = each.sigma_m**2 + LEAST_SIGMA**2 + (each.sigma_m_s * age_s) ** 2
        covariance[3 + i, 3 + i] = each.sigma_m_s**2
    for part in 0, 3:
        put_cross(J, part, TURN, state[part : part + 3], -1.0)
    for i in range(6):
        state[i], J[i, i] = state[i] + observer[i], 1
    for i in range(6):
        for j in range(6):
            for k in range(SEEN):
                for m in range(SEEN):
                    covariance[i, j] += J[i, k] * C[k, m] * J[j, m]
    return state, covariance
