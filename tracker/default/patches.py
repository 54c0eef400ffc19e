"""Groups of returns. Few reach this far, so they are plain Python: a numpy call costs as much as 30 sums."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tracker.data import Floats
from tracker.default.drone import SPAN_M

Vector = Sequence[float]


class Patch(NamedTuple):
    position: Vector  # its centroid, in the local frame
    ago: float  # its mean time, in seconds from the frame's end: negative
    returns: float


def patches_in(table: Floats) -> list[Patch]:
    """From rows of x, y, z, time and returns."""
    return [Patch((x, y, z), ago, returns) for x, y, z, ago, returns in table[:5].T.tolist()]


def joined(patches: Sequence[Patch]) -> tuple[list[Patch], list[int]]:
    """One patch for each group that could be a single airframe, and the group of each patch."""
    groups: list[Patch] = []
    group_of = [0] * len(patches)
    first = 0  # in order of x, so that groups fall out of reach for good
    for index in sorted(range(len(patches)), key=patches.__getitem__):
        patch = patches[index]
        position = patch.position
        while first < len(groups) and groups[first].position[0] < position[0] - SPAN_M:
            first += 1
        for group in range(first, len(groups)):
            if math.dist(groups[group].position, position) < SPAN_M:
                groups[group], group_of[index] = _merged(groups[group], patch), group
                break
        else:
            group_of[index] = len(groups)
            groups.append(patch)
    return groups, group_of


def _merged(one: Patch, other: Patch) -> Patch:
    (x, y, z), ago, returns = one
    (other_x, other_y, other_z), other_ago, more = other
    share = more / (returns + more)
    position = x + share * (other_x - x), y + share * (other_y - y), z + share * (other_z - z)
    return Patch(position, ago + share * (other_ago - ago), returns + more)
