"""Whom to believe when a labelled track is not where that drone should be.

Our own sight is never in doubt. Between two teammates, the one that other sightings vouch for is believed.
A suspect is withheld at once, and leaves the filter if the dispute lasts. If it is doubted too, it is
published again only when it has been found anew, and nothing has spoken against it for a while.
"""

import math
from collections.abc import Sequence

import numpy as np

from tracker.data import Floats, Track
from tracker.team.association import SAME_M, both_see
from tracker.team.drone import Drone
from tracker.team.filter import TeamFilter

VOUCHED_S = 1.0  # for which a sighting speaks for both of its drones
DISPUTED_S, PROBATION_S = 1.0, 5.0
OVERLOOKED_S = 4.0
BELIED_S = 8.0  # honest odometry may start badly
VIEW_MARGIN_RAD = 0.06


def settle_disputes(team: TeamFilter, now: float) -> set[Drone]:
    """Gives the members that are not to be published."""
    withheld, expelled = set(), set()
    for observer in team.index:
        for track, since, (suspects, doubt) in [
            (track, since, _blame(observer, observer.labels[track]))
            for track, since in observer.failing.items()
        ]:
            withheld.update(suspects)
            if now - since > DISPUTED_S:
                observer.unlabel(observer.labels[track])
                expelled.update(suspects)
                for suspect in suspects:
                    suspect.doubt = doubt or suspect.doubt
    for drone in expelled:
        team.remove(drone)
    for drone in team.index:
        drone.overlooks_us_since = (
            min(drone.overlooks_us_since, now) if _overlooks_us(drone, team) else math.inf
        )
        overlooked_s = now - drone.overlooks_us_since
        if overlooked_s > OVERLOOKED_S:
            drone.doubt = "it reports aircraft that we do not see, and not us, who are in its plain view"
        if drone in withheld or overlooked_s > 0:
            drone.undisputed_since = now
        elif now - drone.undisputed_since > PROBATION_S:
            drone.doubt = None
    return withheld | {drone for drone in team.index if drone.doubt}


def _blame(observer: Drone, target: Drone) -> tuple[list[Drone], str | None]:
    """With no suspect, the track has only passed to another aircraft. With no doubt, a place is only lost."""
    if observer.is_us:
        return [target], "we do not see it where its reports put it"
    failing = len(observer.failing)
    if 2 * failing > len(observer.labels) and (target.is_us or failing > 1):
        return [observer], "it reports aircraft of the team where they are not"
    return [
        one for one, other in ((observer, target), (target, observer)) if not _vouched_for(one, other)
    ], None


def _vouched_for(drone: Drone, against: Drone) -> bool:
    recent = (other for other, at in drone.sighted_at.items() if at > drone.time - VOUCHED_S)
    return drone.is_us or any(other is not against for other in recent)


def _overlooks_us(drone: Drone, team: TeamFilter) -> bool:
    """We see it, so nothing hides us. Yet it has tracks all about, and nothing bears any of them out."""
    us, theirs = next(iter(team.index)), drone.report.sightings
    if drone.labels or not len(theirs) or drone not in us.labels.values() or not team.oriented(drone):
        return False
    to_us = -team.view(us).states[team.index[drone], :3]
    elevations_rad = [0.0, *map(_elevation_rad, theirs["position"])]
    in_view = (
        min(elevations_rad) - VIEW_MARGIN_RAD < _elevation_rad(to_us) < max(elevations_rad) + VIEW_MARGIN_RAD
    )
    in_range = np.linalg.norm(to_us) < np.linalg.norm(theirs["position"], axis=1).max() + SAME_M
    return bool(in_view and in_range and not both_see(us, drone, us.report.sightings["position"], team))


def doubt_the_belied(belied: Sequence[int], drones: Sequence[Drone], team: TeamFilter, now: float) -> None:
    """They never join the filter, so no dispute would tell of them."""
    for drone in drones:
        drone.belied_since = min(drone.belied_since, now) if drone.row in belied else math.inf
        if now - drone.belied_since > BELIED_S and drone not in team.index:
            drone.doubt = "we do not see it move as it reports"


class PlainView:
    """The elevations at which we have had tracks. A teammate that puts itself there should be one."""

    def __init__(self) -> None:
        self._lowest_rad = self._highest_rad = 0.0

    def note(self, tracks: Sequence[Track]) -> None:
        for elevation_rad in (_elevation_rad(track.position) for track in tracks if track.points):
            self._lowest_rad = min(self._lowest_rad, elevation_rad)
            self._highest_rad = max(self._highest_rad, elevation_rad)

    def belies(self, drone: Drone, position: Floats, us: Drone) -> bool:
        """Whether we have only its word for a place in plain view, while we see what may be it elsewhere."""
        if (
            drone.was_seen
            or not self._lowest_rad - VIEW_MARGIN_RAD
            < _elevation_rad(position)
            < self._highest_rad + VIEW_MARGIN_RAD
        ):
            return False
        return any(
            track not in us.labels and drone.row not in misfits
            for track, misfits in us.findings.misfits.items()
        )


def _elevation_rad(position: Floats) -> float:
    x, y, z = position.tolist()
    return math.atan2(z, math.hypot(x, y))
