"""A clear match labels a track, and brings into the filter whichever of its two drones is not yet there."""

import numpy as np

from tracker.ego.rotations import turned
from tracker.team.association import both_see
from tracker.team.drone import Drone
from tracker.team.filter import KNOWN_HEADING_RAD, UP, TeamFilter
from tracker.team.identify import Match

CURRENT_S = 1.0  # between the two drones' last reports
SURE_HEADING_RAD = 0.85 * KNOWN_HEADING_RAD  # so that it does not at once cease to be known


def admit(observer: Drone, target: Drone, match: Match, team: TeamFilter, now: float) -> None:
    """A drone that only climbs and sinks is named with no heading, and joins again when there is one."""
    if match.moved:
        observer.presumed_by = target.presumed_by = None
    if observer.labels.get(match.track) is target and team.oriented(target):
        return
    sighting = observer.report.sightings[observer.report.sightings["id"] == match.track]
    if not len(sighting) or now - min(observer.time, target.time) > CURRENT_S:
        return
    state = np.array([sighting["position"][0], sighting["velocity"][0]])
    if observer in team.index and team.oriented(target) and both_see(observer, target, state[:1], team):
        return  # a stranger that flies as the target does
    seen_back = any(observer.row in rows for rows in target.findings.alike.values())
    if seen_back and not match.laid_out and not (observer in team.index and target in team.index):
        return  # likewise, or its sight of the observer would have voted for this
    presumption = None if match.moved else (observer.row, match.track, target.row)
    sure = match.heading_sigma_rad < SURE_HEADING_RAD
    if team.oriented(observer) and (target not in team.index or (sure and not team.oriented(target))):
        team.join(target, observer, state, match.heading_rad, match.heading_sigma_rad)
        target.undisputed_since, target.presumed_by = now, presumption
    elif team.oriented(target) and sure and not team.oriented(observer):
        reversed_state = -state @ turned(UP, match.heading_rad)
        team.join(observer, target, reversed_state, -match.heading_rad, match.heading_sigma_rad)
        observer.undisputed_since, observer.presumed_by = now, presumption
    observer.once_labelled.add(match.track)
    if observer in team.index and target in team.index:
        observer.label(match.track, target)


def revoke_ties(observer: Drone, team: TeamFilter) -> None:
    """A layout may have looked lopsided only because some tracks were missing."""
    ties = [(observer.row, track, row) for track, row in observer.findings.tied]
    for drone in [each for each in team.index if each.presumed_by in ties]:
        team.remove(drone)
