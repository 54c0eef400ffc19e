"""Holds one member's sightings against where the filter has the others.

A track keeps its label while it stays within a wide gate. It gains one where a member's place is well known,
and it alone is there, flying as that member does. That is how a name returns after a gap.
"""

import numpy as np

from tracker.data import Floats
from tracker.team.drone import Drone
from tracker.team.filter import Measurement, TeamFilter
from tracker.team.history import FRESH_S
from tracker.team.members import POSITION, VELOCITY
from tracker.team.views import LEAST_SIGMA, distances

GATE, WIDE_GATE = 12.0, 30.0  # χ² with three degrees of freedom
SAME_M = 1.0  # two sightings that are no farther apart are of one aircraft
WELL_KNOWN_M = 0.7  # the standard deviations of a place, in all


def associate(observer: Drone, team: TeamFilter) -> list[Measurement]:
    _forget_all_but(observer, set(observer.report.sightings["id"].tolist()))
    if not (len(observer.report.sightings) and team.oriented(observer)):
        observer.failing = {}
        return []
    sightings, view, members = observer.report.sightings, team.view(observer), list(team.index)
    ids, labels, now = sightings["id"].tolist(), observer.labels, observer.time
    fresh = (sightings["since_update_s"] < FRESH_S).nonzero()[0].tolist()
    apart = distances(sightings, view.states, view.covariances, POSITION)
    variances = view.covariances[:, :3, :3].trace(axis1=1, axis2=2).clip(1e-9).tolist()

    targets = {row: team.index[labels[ids[row]]] for row in fresh if ids[row] in labels}
    passed = {row: target for row, target in targets.items() if apart[row, target] < WIDE_GATE}
    if free := [row for row in fresh if row not in passed]:
        near = apart[free] < GATE
        near[:, [team.index[observer], *passed.values()]] = False
        for index, target in zip(*near.nonzero(), strict=True):
            row, alone = free[index], near[index].sum() == near[:, target].sum() == 1
            speeds = distances(sightings[row : row + 1], view.states, view.covariances, VELOCITY)
            if alone and speeds[0, target] < GATE and variances[target] < WELL_KNOWN_M**2:
                observer.label(ids[row], members[target])
                passed[row] = target

    observer.failing = {
        ids[row]: observer.failing.get(ids[row], now)
        for row in targets
        if row not in passed and ids[row] in labels
    }
    measurements, positions, sigmas = [], sightings["position"], sightings["sigma_m"].tolist()
    for row, target in passed.items():
        observer.sighted_at[members[target]] = members[target].sighted_at[observer] = now
        members[target].was_seen = True
        variance = sigmas[row] ** 2 + LEAST_SIGMA**2 + view.unheard_m.item(target) ** 2
        measurements.append(
            Measurement(team.index[observer], target, view, positions[row], variance, variances[target])
        )
    return measurements


def both_see(observer: Drone, other: Drone, positions: Floats, team: TeamFilter) -> bool:
    """Whether another member has a track at any of these positions, which are given from the observer."""
    index, own_axes = team.index[other], team.axes[team.index[observer]]
    offsets = (positions - team.view(observer).states[index, :3]) @ own_axes.T @ team.axes[index]
    apart_m = np.linalg.norm(other.report.sightings["position"][:, None] - offsets, axis=2)
    return bool((apart_m < SAME_M).any())


def _forget_all_but(observer: Drone, tracks: set[int]) -> None:
    observer.once_labelled &= tracks
    for track in observer.labels.keys() - tracks:
        del observer.labels[track]
