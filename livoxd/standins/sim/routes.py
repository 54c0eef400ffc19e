"""Where the observer and the targets fly."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.motion import Flight, NextWaypoint, fly
from livoxd.standins.sim.scene import Flyer, Observer, Target
from tracker.config import Triple
from tracker.data import Floats, Mask

CLEARANCE_M = 2.0  # what a pilot leaves around a straight leg; corners are cut closer
FROM_OBSERVER_M = 3.0
TRIP_RANGE_M = 55.0
TRIES = 40


class Surroundings(Protocol):
    def clearance(self, places: Floats) -> float: ...

    def hides(self, eyes: Floats, places: Floats) -> Mask: ...


def fly_observer(observer: Observer, world: Surroundings, seconds: float, rng: np.random.Generator) -> Flight:
    start = np.array(observer.origin, float)
    if observer.fixed:
        return Flight.parked(start, seconds)

    reach: Floats = np.array([observer.roam, observer.roam, min(observer.roam, abs(start[2])) / 4])

    def anywhere() -> Floats:
        return np.asarray(rng.uniform(start - reach, start + reach))

    def next_waypoint(now: float, here: Floats) -> Floats:
        return _roomy(anywhere, lambda place: world.clearance(_leg(here, place)))

    return fly(observer, start, _listed(observer, observer.origin) or next_waypoint, seconds, rng)


def fly_target(
    target: Target,
    observer: Flight,
    mount: Rotation,
    world: Surroundings,
    seconds: float,
    rng: np.random.Generator,
) -> Flight:
    if target.waypoints and (listed := _listed(target, target.waypoints[0])):
        return fly(target, np.array(target.waypoints[0]), listed, seconds, rng)
    trips_due = [seconds * (trip + 0.35) / target.trips for trip in range(target.trips)]

    def around(eye: Floats, distance: float) -> Floats:
        azimuth, elevation = rng.uniform(0, 2 * np.pi), np.radians(rng.uniform(*target.elevation_deg))
        direction = (
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        )
        return np.asarray(eye + distance * mount.apply(direction))

    def next_waypoint(now: float, here: Floats | None) -> Floats:
        eye = observer.at(now)[0]
        away = bool(trips_due) and now > trips_due[0] and bool(trips_due.pop(0))

        def room(place: Floats) -> float:
            leg = _leg(place if here is None else here, place)
            passing = np.linalg.norm(leg - eye, axis=1).min() - FROM_OBSERVER_M + CLEARANCE_M
            return 0.0 if world.hides(eye[None], place[None])[0] else min(world.clearance(leg), passing)

        return _roomy(lambda: around(eye, TRIP_RANGE_M if away else rng.uniform(*target.range)), room)

    return fly(target, next_waypoint(0.0, None), next_waypoint, seconds, rng)


def _listed(flyer: Flyer, start: Triple) -> NextWaypoint | None:
    waypoints = iter(np.array(flyer.waypoints[flyer.waypoints[:1] == [start] :]))
    return (lambda now, here: next(waypoints, None)) if flyer.waypoints else None


def _leg(start: Floats, end: Floats) -> Floats:
    return np.linspace(start, end, 60)


def _roomy(draw: Callable[[], Floats], room: Callable[[Floats], float]) -> Floats:
    """The first random place with room enough, or else the best of them."""
    tried = []
    for _ in range(TRIES):
        place = draw()
        tried.append((room(place), place))
        if tried[-1][0] >= CLEARANCE_M:
            break
    return max(tried, key=lambda entry: entry[0])[1]
