"""Picks out the few loose returns that lie near a target."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tracker.data import Indices
from tracker.default.drone import SWEEP_S
from tracker.default.patches import Patch, patches_in
from tracker.default.sorting import Loose
from tracker.default.target import Target

GATE = 20.0  # squared Mahalanobis distance
WIDEST_GATE_M = 3.5  # a target farther than this from its track must earn a new one, which then takes the id
LEAST_REACH_M = 1.9  # takes in all that tells of its shape
MAX_PAIRS = 600


class Vicinity(NamedTuple):
    columns: Indices  # among the loose returns
    patches: list[Patch]  # one for each of those
    near: list[list[int]]  # for each target, its patches
    gated: list[list[int]]  # those of them that may be its own


def vicinity(targets: list[Target], loose: Loose) -> Vicinity:
    if not targets:
        return Vicinity(np.empty(0, int), [], [], [])
    gates, spheres = [], []
    for target in targets:
        moved_m = sum(map(abs, target.velocity)) * SWEEP_S
        gate_m = min(math.sqrt(GATE * (target.variances[0] + target.noise.scatter[0])), WIDEST_GATE_M)
        gates.append(gate_m + moved_m)
        spheres.append((*target.position, (max(gate_m, LEAST_REACH_M) + moved_m) ** 2))
    table = np.array(spheres)
    squared = cdist(table[:, :3], loose.table[:3].T, "sqeuclidean")
    rows, columns = (squared < table[:, 3:]).nonzero()
    if len(rows) > MAX_PAIRS:
        nearest = squared[rows, columns].argpartition(MAX_PAIRS)[:MAX_PAIRS]
        rows, columns = rows[nearest], columns[nearest]
    places = {column: place for place, column in enumerate(dict.fromkeys(columns.tolist()))}
    which = np.array(list(places), int)
    patches = patches_in(loose.table.take(which, axis=1))
    found = Vicinity(which, patches, near=[[] for _ in targets], gated=[[] for _ in targets])
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        found.near[row].append(place := places[column])
        if math.dist(found.patches[place].position, targets[row].position) < gates[row]:
            found.gated[row].append(place)
    return found
