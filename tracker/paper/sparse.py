"""Every pair of neighbours in a sparse cloud, such as one from outdoors.

The points are sorted along y within strips of x. Those that may be a point's later neighbours then form
two runs: one in its own strip, and one in the next.
"""

import numpy as np

from tracker.data import Floats
from tracker.geometry import sorted_keys
from tracker.paper.graph import Links

STEPS = 16  # along y, in eps
MOST_TRIALS = 60  # for each point; past this the cloud is dense
_SLACK = 1 + 1e-9  # so that rounding cannot part two neighbours


def all_links(cloud: Floats, eps: float) -> Links | None:
    """None if the cloud is too dense for this to be quick."""
    count, (x, y, _) = cloud.shape[1], cloud
    strips = ((x - x.min()) / (eps * _SLACK)).astype(np.int64)
    steps = ((y - y.min()) * (STEPS / (eps * _SLACK))).astype(np.int64)
    length = int(steps.max()) + 2 * STEPS + 1
    order, keys = sorted_keys(strips * length + steps, (int(strips.max()) + 1) * length)
    own = np.arange(count)
    bounds = keys.searchsorted(keys + np.array([[length - STEPS], [STEPS + 1], [length + STEPS + 1]]))
    starts = np.concatenate([own + 1, bounds[0]])
    sizes = bounds[1:].ravel() - starts
    ends = sizes.cumsum()
    if ends[-1] > MOST_TRIALS * count:
        return None
    other = (starts - ends + sizes).repeat(sizes)
    other += np.arange(len(other))
    trials = Links(np.concatenate([own, own]).repeat(sizes), other)
    x, y, z = cloud.take(order, axis=1)
    trials = trials.only(_squared_gaps(z, trials) <= eps * eps)
    squared = _squared_gaps(x, trials) + _squared_gaps(y, trials) + _squared_gaps(z, trials)
    return trials.only(squared <= eps * eps).between(order)


def _squared_gaps(axis: Floats, links: Links) -> Floats:
    gaps: Floats = axis.take(links.one, mode="clip")
    gaps -= axis.take(links.other, mode="clip")
    gaps *= gaps
    return gaps
