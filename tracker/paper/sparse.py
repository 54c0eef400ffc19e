"""Every pair of neighbours in a sparse cloud, such as one from outdoors.

The points are sorted along y within strips of x. Those that may be a point's later neighbours then form
two runs: one in its own strip, and one in the next.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.data import Floats, Indices
from tracker.geometry import sorted_keys
from tracker.paper.graph import Links

STEPS = 4  # along y, in eps
MOST_TRIALS = 60  # for each point; past this the cloud is dense
MOST_KEYS = 1 << 20
_SLACK = 1 + 1e-9  # so that rounding cannot part two neighbours


def all_links(cloud: Floats, eps: float) -> Links | None:
    """None if the cloud is too dense or too wide for this to be quick."""
    count, (x, y, _) = cloud.shape[1], cloud
    strips = ((x - x.min()) / (eps * _SLACK)).astype(np.int64)
    steps = ((y - y.min()) * (STEPS / (eps * _SLACK))).astype(np.int64)
    length = int(steps.max()) + 2 * STEPS + 1
    key_limit, own = (int(strips.max()) + 3) * length, np.arange(count)
    if key_limit > MOST_KEYS:
        return None
    order, keys = sorted_keys(strips * length + steps, key_limit)
    edges = np.concatenate([[-1], keys, [key_limit]])
    points_before = np.arange(count + 1, dtype=np.int32).repeat(edges[1:] - edges[:-1])  # each key
    bounds = points_before.take(keys + np.array([[length - STEPS], [STEPS + 1], [length + STEPS + 1]]))
    starts = np.concatenate([own + 1, bounds[0]])
    sizes = bounds[1:].ravel() - starts
    ends = sizes.cumsum()
    if ends[-1] > MOST_TRIALS * count:
        return None
    one, other = np.concatenate([own, own]).repeat(sizes), (starts - ends + sizes).repeat(sizes)
    other += np.arange(len(other))
    x, y, z = cloud.take(order, axis=1)
    heights = _squared_gaps(z, one, other)
    level = (heights <= eps * eps).nonzero()[0]
    trials = Links(one.take(level), other.take(level))
    across = _squared_gaps(x + 1j * y, *trials)  # a complex number takes no longer to fetch than a real one
    return trials.only(across[::2] + across[1::2] + heights.take(level) <= eps * eps).between(order)


def _squared_gaps(values: NDArray[Any], one: Indices, other: Indices) -> Floats:
    """Complex values give two for each pair."""
    gaps = values.take(one)
    gaps -= values.take(other)
    parts: Floats = gaps.view(values.real.dtype)
    parts *= parts
    return parts
