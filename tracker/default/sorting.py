"""Sorts a frame's returns into solid background, crowded returns and lone ones."""

from typing import NamedTuple

import numpy as np

from tracker.config import Region
from tracker.data import Floats, Frame, Indices, Mask
from tracker.default.background import MARGIN_M, Around, Background, weights_at
from tracker.default.patches import Patch, Vector, patches_in
from tracker.ego.motion import Motion
from tracker.geometry import in_region, sorted_groups, squared_norms

MAX_CELLS = 3000  # looked at in one frame; the rest are only remembered
MAX_LONE = 300
LONE_CELLS = 4.0  # full cells around a lone return, at most: its own trail may fill that many...
FLANKING_CELLS = 1.3  # ...but a trail lies to one side, and a pole or a wire to two
CLEAR_CELLS = 1.2  # a drone that stays in one cell has no trail, so no more than chance lies around it


class Steadied(NamedTuple):
    """Returns with the observer's motion taken out."""

    offsets: Floats  # (3, n): from the observer at the frame's end, in local axes
    ago: Floats


class Loose(NamedTuple):
    """The returns outside solid background, one patch for each cell."""

    table: Floats  # rows: x, y, z, time, returns
    cells: Indices
    thickness: Floats  # the variance in height of each one's returns
    weights: Floats
    in_region: Mask
    skipped: int  # cells past MAX_CELLS


class Lone(NamedTuple):
    patches: list[Patch]
    hopeful: list[bool]  # new to its cell, or in the clear. The others are most likely sparse scenery


def sound_returns(frame: Frame, roi: Region) -> tuple[Floats, Floats]:
    """The cloud in sensor axes, and each return's time from the frame's end."""
    ago = np.zeros(len(frame.points), np.float32)
    if frame.point_times is not None:
        np.subtract(frame.point_times, frame.time, out=ago, casting="unsafe")
    with np.errstate(invalid="ignore", over="ignore"):  # what is not finite fails the tests below
        cloud = np.asarray(frame.points).T.astype(np.float32, order="C", copy=False)
        squared = squared_norms(cloud)
        keep = (squared > roi.min_range**2) & (squared < 1e6) & (np.abs(ago) < 1)
    return (cloud, ago) if keep.all() else (cloud.take(kept := keep.nonzero()[0], axis=1), ago.take(kept))


def steadied(cloud: Floats, ago: Floats, motion: Motion, roi: Region) -> Steadied:
    offsets = motion.deskew(cloud, ago)
    kept = in_region(offsets, roi, MARGIN_M).nonzero()[0]
    return Steadied(offsets.take(kept, axis=1), ago.take(kept))


def loose_returns(returns: Steadied, origin: Vector, background: Background, roi: Region) -> Loose:
    """Returns in solid cells only refresh them."""
    cells = background.cells(returns.offsets, origin)
    solid = background.solid.take(cells)
    background.fill(cells.compress(solid))
    loose = (~solid).nonzero()[0]
    order, starts, counts, cells = sorted_groups(cells.take(loose), len(background.solid))
    loose = loose.take(order)
    values = np.empty((5, len(loose)))
    values[:3], values[3] = returns.offsets.take(loose, axis=1), returns.ago.take(loose)
    values[4] = values[2] ** 2
    table = np.add.reduceat(values, starts, axis=1) / counts
    thickness = table[4] - table[2] ** 2
    squared_ranges, table[4] = squared_norms(table[:3]), counts
    weights, inside = weights_at(squared_ranges) * counts, in_region(table[:3], roi)
    table[:3] += np.array(origin)[:, None]
    if len(cells) <= MAX_CELLS:
        return Loose(table, cells, thickness, weights, inside, 0)
    near, far = np.split(squared_ranges.argpartition(MAX_CELLS), [MAX_CELLS])
    background.add(cells[far], weights[far])
    return Loose(
        table.take(near, axis=1), cells[near], thickness[near], weights[near], inside[near], len(far)
    )


def lone_returns(loose: Loose, around: Around, claimed: Indices, background: Background) -> Lone:
    """Of the unclaimed returns, those with little around them. The cells of the others may become solid."""
    crowded = (around.full > LONE_CELLS) | (around.full - around.one_sided > FLANKING_CELLS)
    lone = ~crowded & loose.in_region
    crowded[claimed] = lone[claimed] = False
    background.settle(loose.cells.compress(crowded))
    which = lone.nonzero()[0]
    if len(which) > MAX_LONE:
        which = which[(-loose.weights[which]).argsort()[:MAX_LONE]]
    hopeful = (around.held <= 0) | (around.full < CLEAR_CELLS)
    return Lone(patches_in(loose.table.take(which, axis=1)), hopeful.take(which).tolist())
