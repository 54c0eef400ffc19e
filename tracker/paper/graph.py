"""Links between points, and the groups that they make."""

from typing import NamedTuple

import numpy as np

from tracker.data import Indices, Mask


class Links(NamedTuple):
    one: Indices
    other: Indices

    def only(self, wanted: Mask) -> "Links":
        which = wanted.nonzero()[0]
        return Links(self.one.take(which), self.other.take(which))

    def between(self, nodes: Indices) -> "Links":
        """With each point replaced by its node."""
        return Links(nodes.take(self.one), nodes.take(self.other))

    def degrees(self, count: int) -> Indices:
        return np.bincount(self.one, minlength=count) + np.bincount(self.other, minlength=count)


def lowest_connected(links: Links, count: int) -> Indices:
    """For each node, the lowest that it is connected to. scipy's sparse graphs take three times as long."""
    lowest = np.arange(count)
    while len(links.one):  # two rounds at least halve the groups that still have links
        np.minimum.at(lowest, np.maximum(*links), np.minimum(*links))
        while np.count_nonzero((onward := lowest.take(lowest)) != lowest):
            lowest = onward.take(onward)
        links = links.between(lowest)
        links = links.only(links.one != links.other)
    return lowest
