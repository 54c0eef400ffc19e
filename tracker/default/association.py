"""Which returns belong to which target."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tracker.default.drone import SCATTER_M, SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.patches import Patch, joined
from tracker.default.target import Target
from tracker.default.vicinity import GATE, Vicinity
from tracker.ego.motion import Motion

STRAY_DENSITY = 3e-5  # false returns in a cubic metre of open air, in one frame
CLUTTER_DENSITY = 0.01  # what each full cell close by adds to that
SURROUNDING_SHARE = 0.1  # a cell one step farther off counts for this much
EMBEDDED_CELLS = 3.0  # with this many full cells touching it, a return is part of them...
SURFACE_CELLS = 10.0  # ...unless its own was empty, and they may be no more than one flat surface
RIVAL_ODDS = 0.003  # with one rival, a patch must lie within about 3.4 sigmas
LOST_S, REFIND_SHARE = 0.4, 0.4  # silent for this long, a track needs this share of the expected returns


class Clutter(NamedTuple):
    """For each patch, in full cells of the background."""

    own: list[float]
    touching: list[float]
    surrounding: list[float]


class Claims(NamedTuple):
    seen: dict[Target, Patch]
    odds: dict[Target, float]  # as logarithms
    used: list[int]  # of the patches offered: all that came from a tracked airframe


def associate(
    targets: list[Target], vicinity: Vicinity, clutter: Clutter, motion: Motion, now: float, dt: float
) -> Claims:
    """One global assignment of airframe-sized groups to targets."""
    own, touching, surrounding = clutter
    free = [
        place
        for place in sorted(set().union(*vicinity.gated))
        if touching[place] < (SURFACE_CELLS if motion.grounded and not own[place] else EMBEDDED_CELLS)
    ]
    claims = Claims({}, {}, [])
    if not free:
        return claims
    groups, membership = joined([vicinity.patches[place] for place in free])
    group_of = dict(zip(free, membership, strict=True))
    densities = {
        group: STRAY_DENSITY + CLUTTER_DENSITY * (touching[place] + SURROUNDING_SHARE * surrounding[place])
        for place, group in group_of.items()
    }
    odds = np.zeros((len(targets), len(groups)))
    for row, (target, gated) in enumerate(zip(targets, vicinity.gated, strict=True)):
        offered = {group_of[place]: groups[group_of[place]] for place in gated if place in group_of}
        if now - target.updated >= LOST_S:
            offered = {group: patch for group, patch in offered.items() if not _held(patch, targets, now)}
        if offered:
            rate = return_rate(math.dist(target.position, motion.position))
            for group, value in _odds(target, offered, densities, rate, now, min(dt, 2 * SWEEP_S)).items():
                odds[row, group] = max(value, 0)
    rows, chosen = linear_sum_assignment(odds, maximize=True)
    for row, group in zip(rows.tolist(), chosen.tolist(), strict=True):
        if value := odds.item(row, group):
            claims.seen[targets[row]], claims.odds[targets[row]] = groups[group], value
            # Leftovers of an airframe would poison the background around it.
            claims.used.extend(
                place
                for place in vicinity.near[row]
                if place in group_of
                and math.dist(vicinity.patches[place].position, groups[group].position) < SPAN_M
            )
    return claims


def _held(patch: Patch, targets: list[Target], now: float) -> bool:
    """Whether it lies on a drone that is being tracked. A fast one close by smears into several groups."""
    return any(
        target.id and now - target.updated < LOST_S and sum(target.squared_misses(patch)) < SPAN_M**2
        for target in targets
    )


def _odds(
    target: Target, groups: dict[int, Patch], densities: dict[int, float], rate: float, now: float, dt: float
) -> dict[int, float]:
    """The log of the odds that a group is this target's rather than clutter, for those that may be."""
    level, vertical = target.noise.scatter
    level, vertical = max(level, SCATTER_M[0] ** 2), max(vertical, SCATTER_M[1] ** 2)
    Sx, Sy, Sz = target.variances[0] + level, target.variances[1] + level, target.variances[2] + vertical
    distances = {}
    for group, patch in groups.items():
        x, y, z = target.squared_misses(patch)
        if (squared := x / Sx + y / Sy + z / Sz) < GATE:
            distances[group] = squared
    expected, spread = rate * dt, math.sqrt(Sx * Sy * Sz * math.tau**3)
    # Several patches in one gate show clutter there, whatever the background knows of it.
    rivalry = RIVAL_ODDS * (len(distances) - 1)
    # A lost track's wide gate would soon find a raindrop, and another after it.
    lost = now - target.updated >= LOST_S
    needed = min(REFIND_SHARE * rate * SWEEP_S, max(REFIND_SHARE * expected, 2)) if lost else 0
    odds = {}
    for group, squared in distances.items():
        if (returns := groups[group].returns) >= needed:
            # Close by, a drone gives many returns at once, and one alone is likelier a raindrop.
            chance = min(expected, 1) * min(returns / (SMALLEST_SHARE * expected), 1) ** 2
            strays = (densities[group] + target.strays * dt) * spread + rivalry
            odds[group] = math.log(chance / strays) - squared / 2
    return odds
