"""The cheap first test. It gathers returns into patches, and passes those that are not plainly scenery."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tracker.data import Floats, Indices
from tracker.default.features import Surroundings
from tracker.default.kalman import LEVEL_AND_VERTICAL
from tracker.default.memory import MIDDLE, Places
from tracker.default.networks import Network
from tracker.default.returns import SWEEP_S, Returns
from tracker.ego.motion import Motion
from tracker.geometry import sorted_groups

SETTLED_RETURNS = 600  # of a sweep are remembered, each standing for those left out
MAX_PATCHES, MAX_PASSED = 3000, 64  # in one sweep
PASS_ODDS, SETTLE_ODDS = -3.0, -4.5  # as logarithms
TRACKED_M, TRACKED_ODDS = 1.2, 3.0  # a patch this near a track is this much likelier
_KEY_STRIDES = np.array([2.0**20, 2.0**10, 1.0])


class Patches(NamedTuple):
    """The returns of one sweep in each of some cells. The last axis counts the patches."""

    places: Places  # of their centroids
    glances: Floats
    ago: Floats  # their mean time
    returns: Floats
    spreads: Floats  # (2, n): their variance, level and vertical
    rows: Indices  # in the frame, of one of them

    def take(self, which: Indices) -> "Patches":
        places = Places._make(column.take(which, -1) for column in self.places)
        return Patches(places, *(column.take(which, -1) for column in self[1:]))  # type: ignore[arg-type]


def loose_returns(returns: Returns, surroundings: Surroundings, motion: Motion, dt: float) -> Returns:
    """Remembers the returns, and gives those outside settled scenery."""
    settled = surroundings.memory.is_settled(returns.cloud)
    loose, settled_rows = (~settled).nonzero()[0], settled.nonzero()[0]
    step = int(len(settled_rows) * SWEEP_S / dt / SETTLED_RETURNS) + 1 | 1  # odd: four lasers fire in turn
    remembered = np.concatenate([settled_rows[::step], loose])
    stands_for = np.ones(len(remembered), np.float32)
    stands_for[: len(remembered) - len(loose)] = step
    surroundings.add(returns.cloud.take(remembered, axis=1), stands_for, motion, dt)
    return returns.take(loose)


def patches_of(returns: Returns, surroundings: Surroundings) -> Patches:
    """One for each cell of the middle grid; the nearest, if there are too many."""
    coordinates = surroundings.memory.coordinates(returns.cloud, MIDDLE)[0] + 512
    order, starts, counts, _ = sorted_groups(_KEY_STRIDES.dot(coordinates).astype(int), 1 << 30)
    values = np.empty((7, len(order)))
    values[:3], values[3] = returns.cloud.take(order, axis=1), returns.ago.take(order)
    np.square(values[:3], out=values[4:])
    means = np.add.reduceat(values, starts, axis=1) / counts
    if len(counts) > MAX_PATCHES:
        nearest = means[4:].sum(axis=0).argpartition(MAX_PATCHES)[:MAX_PATCHES]
        means, starts, counts = means[:, nearest], starts[nearest], counts[nearest]
    spreads = LEVEL_AND_VERTICAL @ (means[4:] - np.square(means[:3]))
    places, rows = surroundings.memory.locate(means[:3].astype(np.float32)), returns.rows[order[starts]]
    return Patches(places, surroundings.glance(places), means[3], counts * 1.0, spreads, rows)


def sift(patches: Patches, surroundings: Surroundings, sieve: Network, tracked: Floats, dt: float) -> Patches:
    """`tracked` holds the offsets of known aircraft, as rows."""
    odds, offsets = sieve(patches.glances)[0], patches.places.offsets
    surroundings.count_strays(patches.glances, dt)
    if len(tracked) and len(odds):
        odds[cdist(tracked, offsets.T, "sqeuclidean").min(axis=0) < TRACKED_M**2] += TRACKED_ODDS
    surroundings.memory.note_seen(patches.places)
    surroundings.memory.settle(patches.places, odds < SETTLE_ODDS)
    passed = (odds > PASS_ODDS).nonzero()[0]
    if len(passed) > MAX_PASSED:
        passed = passed[odds[passed].argpartition(-MAX_PASSED)[-MAX_PASSED:]]
    return patches.take(passed)
