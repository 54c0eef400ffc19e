"""Which returns belong to which track."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tracker.data import Floats, Indices
from tracker.default.background import Background
from tracker.default.drone import SCATTER_M, SMALLEST_SHARE, SPAN_M, SWEEP_S, return_rate
from tracker.default.kalman import Bank
from tracker.default.patches import Patches
from tracker.default.sorting import Loose
from tracker.ego.motion import Motion

GATE = 20.0  # squared Mahalanobis distance
WIDEST_GATE_M = 3.5  # a target farther than this from its track must earn a new one, which then takes the id
STRAY_DENSITY = 3e-5  # false returns in a cubic metre of open air, in one frame
CLUTTER_DENSITY = 0.01  # what each full cell close by adds to that
SURROUNDING_SHARE = 0.1  # a cell one step farther off counts for this much
EMBEDDED_CELLS = 3.0  # with this many full cells touching it, a return is part of them...
SURFACE_CELLS = 10.0  # ...unless its own was empty, and they may be no more than one flat surface
RIVAL_ODDS = 0.003  # with one rival, a patch must lie within about 3.4 sigmas
LOST_S, REFIND_SHARE = 0.4, 0.4  # silent for this long, a track needs this share of the expected returns
MAX_GATED = 400
_NO_PAIR = 1e6


class Claims(NamedTuple):
    tracks: Indices
    seen: Patches  # one for each of those tracks
    odds: Floats  # of each, as a logarithm
    used: Indices  # of the patches offered: all that came from a tracked airframe


_NONE = np.empty(0, int)


def associate(
    bank: Bank, loose: Loose, background: Background, motion: Motion, ranges: Floats, now: float, dt: float
) -> tuple[Claims, Floats]:
    """The tracks' claims, and what surrounds each patch. All that is not claimed joins the background.

    A patch's surroundings include this frame, so that a surface seen for the first time is known as one.
    """
    near = _gated(bank, loose.patches)
    touching, own_cell = background.touching(loose.cells[near])
    before = background.add(loose.cells, loose.weights)
    surroundings = background.surroundings(loose.cells)
    free = (touching < EMBEDDED_CELLS) | (motion.grounded & (own_cell == 0) & (touching < SURFACE_CELLS))
    near = near[free]
    if not len(near):
        return Claims(_NONE, loose.patches[_NONE], np.empty(0), _NONE), surroundings
    density = STRAY_DENSITY + CLUTTER_DENSITY * (touching[free] + SURROUNDING_SHARE * surroundings[0, near])
    claims = _assign(bank, loose.patches[near], density, ranges, now, min(dt, 2 * SWEEP_S))
    used = near[claims.used]
    background.restore(loose.cells[used], before[used])
    return claims._replace(used=used), surroundings


def _gated(bank: Bank, patches: Patches) -> Indices:
    """The patches that are near enough to some track to be worth weighing, at most MAX_GATED."""
    if not len(bank) or not len(patches):
        return _NONE
    x = bank["x"]
    centres, offsets = x[:, :, 0] - x[0, :, 0], patches.positions - x[0, :, :1]
    reach = np.minimum(np.sqrt(GATE * (bank["P"][:, 0, 0, 0] + bank["scatter"][:, 0])), WIDEST_GATE_M)
    reach += np.abs(x[:, :, 1]).sum(axis=1) * SWEEP_S
    excess = (np.square(centres).sum(axis=1) - reach**2)[:, None] - 2 * centres @ offsets
    excess = excess.min(axis=0) + np.square(offsets).sum(axis=0)
    near = (excess < 0).nonzero()[0]
    return np.asarray(near if len(near) <= MAX_GATED else near[excess[near].argsort()[:MAX_GATED]])


def _assign(bank: Bank, patches: Patches, density: Floats, ranges: Floats, now: float, dt: float) -> Claims:
    """One global assignment of airframe-sized groups to tracks."""
    groups, firsts = patches.joined()
    costs = _costs(bank, groups, density[firsts], ranges, now, dt)
    tracks, chosen = linear_sum_assignment(np.minimum(costs, 0))
    odds = -costs[tracks, chosen]
    paired = odds > 0
    seen = groups[chosen[paired]]
    # Leftovers of an airframe would poison the background around it.
    beside = np.square(patches.positions[:, None] - seen.positions[..., None]).sum(axis=0) < SPAN_M**2
    return Claims(tracks[paired], seen, odds[paired], beside.any(axis=0).nonzero()[0])


def _costs(bank: Bank, patches: Patches, density: Floats, ranges: Floats, now: float, dt: float) -> Floats:
    """Minus the log of the odds that each patch is each track's rather than clutter."""
    x = bank["x"]
    variances = bank["P"][:, :, 0, 0] + np.maximum(bank["scatter"], SCATTER_M**2)
    misses = patches.positions - x[:, :, :1] - x[:, :, 1:2] * patches.ago
    squared = (misses * misses / variances[..., None]).sum(axis=1)
    expected = return_rate(ranges)[:, None] * dt
    # Close by, a drone gives many returns at once, and one alone is likelier a raindrop.
    chance = np.minimum(expected, 1) * np.minimum(patches.counts / (SMALLEST_SHARE * expected), 1) ** 2
    spread = np.sqrt((variances * (2 * np.pi)).prod(axis=1))[:, None]
    # Several patches in one gate show clutter there, whatever the background knows of it.
    rivals = np.maximum((squared < GATE).sum(axis=1, keepdims=True) - 1, 0)
    clutter = (density + bank["strays"][:, None] * dt) * spread + RIVAL_ODDS * rivals
    # A lost track's wide gate would soon find a raindrop, and another after it.
    needed = np.minimum(REFIND_SHARE * expected * (SWEEP_S / dt), np.maximum(REFIND_SHARE * expected, 2))
    enough = (patches.counts >= needed) | (now - bank["updated"] < LOST_S)[:, None]
    return np.where((squared < GATE) & enough, squared / 2 + np.log(clutter / chance), _NO_PAIR)
