"""From the filter to what is published: names, teammates and relayed strangers, in body axes."""

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Literal

from tracker.data import Estimate, Floats, Teammate, Track
from tracker.team.drone import Drone
from tracker.team.filter import TeamFilter
from tracker.team.history import FRESH_S
from tracker.team.relay import Place, relayed
from tracker.team.report import rotation_matrix
from tracker.team.trust import PlainView
from tracker.team.views import View

WIDEST_M = 0.75  # the standard deviations of a place, in all
SIGHTED_S = 1.0  # with no sighting for so long, a place is only predicted
PREDICTED_S = 10.0  # and after so long it is no longer given, since odometry may fail unnoticed
JUMP_M = 1.5  # a track that is so far from its name's place loses it before the next association


def unplaced(drone: Drone, now: float) -> Teammate:
    return Teammate(drone.name, max(now - drone.arrival, 0.0), doubt=drone.doubt)


def published(
    estimate: Estimate,
    drones: Sequence[Drone],
    team: TeamFilter,
    withheld: Container[Drone],
    plain_view: PlainView,
    now: float,
) -> Estimate:
    assert estimate.local
    us, to_body = drones[0], rotation_matrix(estimate.local.attitude).T
    view, axes = team.view(us, to_body), team.axes[0].T @ team.axes
    tracks = {us.labels[track.id]: track for track in estimate.tracks if track.id in us.labels}
    teammates, placed = [], {us: 0}
    for drone in drones[1:]:
        teammate, index = unplaced(drone, now), team.index.get(drone)
        if index and drone not in withheld and not plain_view.belies(drone, view.states[index, :3], us):
            heading_rad = _heading_rad(drone, axes[index], us) if team.oriented(drone) else None
            teammate = _placed(teammate, drone, tracks.get(drone), view, index, heading_rad, now)
        if index and teammate.position is not None:
            placed[drone] = index
        teammates.append(teammate)
    names = {each.track: each.name for each in teammates if each.track is not None}
    named = tuple(
        replace(each, name=names[each.id]) if each.id in names else each for each in estimate.tracks
    )
    strangers = relayed(placed, drones, view, to_body @ axes, estimate.tracks)
    return replace(estimate, tracks=named, teammates=tuple(teammates), relayed=strangers)


def _heading_rad(drone: Drone, axes: Floats, us: Drone) -> float:
    turn_rad = math.atan2(axes.item(1, 0), axes.item(0, 0))
    return math.remainder(drone.report.heading_rad + turn_rad - us.report.heading_rad, math.tau)


def _placed(
    heard: Teammate,
    drone: Drone,
    track: Track | None,
    view: View,
    index: int,
    heading_rad: float | None,
    now: float,
) -> Teammate:
    """As our track has it, or else as the filter does, or not at all."""
    state, covariance = view.states[index], view.covariances[index, :6, :6]
    place, farthest_m = Place.of(state, covariance), JUMP_M + 2 * view.unheard_m.item(index)
    kept = track.id if track and math.dist(track.position.tolist(), place.position) < farthest_m else None
    if track and track.since_update_s < FRESH_S:
        seen = track.position, track.velocity, track.covariance
        return (
            heard if kept is None else Teammate(heard.name, heard.heard_s, "seen", *seen, kept, heading_rad)
        )
    unsighted_s = now - max(drone.sighted_at.values(), default=-math.inf)
    if not 0 < place.variance < WIDEST_M**2 or unsighted_s > PREDICTED_S:
        return heard
    how: Literal["relayed", "predicted"] = "relayed" if unsighted_s < SIGHTED_S else "predicted"
    return Teammate(heard.name, heard.heard_s, how, state[:3], state[3:], covariance, kept, heading_rad)
