"""How much free air there is around a place. It is what tells a drone from a piece of something else."""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.default.background import CELL_M, Background
from tracker.default.patches import Vector

REACH_M = 4.3
OWN_M = 0.95  # a cell whose centre is this near to an airframe's may hold its returns
STRAY_CELLS = 1.2  # this much may be chance
BULK_CELLS = 10.0
GROUND_BELOW_M = (0.4, 2.3)  # a person's returns lie within this height of the ground
GROUND_RADIUS_M, GROUND_CELLS = 2.0, 2.0
WIRE_M, WIRE_CELLS = 0.7, 0.8

_THING_CELLS = np.array([STRAY_CELLS, BULK_CELLS], np.float32)
_STEPS = np.mgrid[-7:8, -7:8, -7:8].reshape(3, -1)
_STEPS = _STEPS[:, np.linalg.norm(_STEPS, axis=0) * CELL_M < REACH_M]
# Whatever is needed of a cell's centre is a sum of these, so one product gives it all.
_TERMS = np.array([*_STEPS * CELL_M, np.square(_STEPS * CELL_M).sum(axis=0), np.ones(len(_STEPS.T))]).T.copy()


class Room(NamedTuple):
    radius_m: float  # to the nearest thing
    bulk_m: float  # to the nearest large thing


class _Cells(NamedTuple):
    """Those in reach that hold anything, seen from a place and along its course."""

    numbers: Indices
    fullness: Floats
    squared: Floats  # distance
    ahead: Floats
    above: Floats


class Surveyor:
    def __init__(self, background: Background) -> None:
        self._background = background
        self._offsets = background.strides @ _STEPS

    def room(self, position: Vector, velocity: Vector, trail_s: float, least_m: float) -> Room | None:
        """None if it has less than the least, or is on the ground or a wire. Its own trail does not count."""
        cells = self._around(position, velocity)
        _, fullness, squared, ahead, above = cells
        fullness[_on_trail(cells, math.hypot(*velocity) * trail_s)] = 0
        order = squared.argsort()
        nearest = fullness.take(order).cumsum().searchsorted(_THING_CELLS).tolist()
        room = Room(*[math.sqrt(squared[order[rank]]) if rank < len(order) else REACH_M for rank in nearest])
        if room.radius_m <= least_m:
            return None
        if len(order):
            below = (above < -GROUND_BELOW_M[0]) & (above > -GROUND_BELOW_M[1])
            if fullness.dot(below & (squared - above * above < GROUND_RADIUS_M**2)) > GROUND_CELLS:
                return None
            if fullness.dot((ahead > 0) & (squared - ahead * ahead < WIRE_M**2)) > WIRE_CELLS:
                return None
        return room

    def erase_trail(self, position: Vector, velocity: Vector, trail_s: float) -> None:
        cells = self._around(position, velocity)
        self._background.erase(cells.numbers.compress(_on_trail(cells, math.hypot(*velocity) * trail_s)))

    def _around(self, position: Vector, velocity: Vector) -> _Cells:
        first, part = self._background.cell_of(position)
        numbers = self._offsets + first
        fullness = self._background.fullness(numbers)
        filled = (fullness > 0).nonzero()[0]
        x, y, z = [(0.5 - share) * CELL_M for share in part]  # to the centre of its own cell
        speed = math.hypot(*velocity) + 1e-9
        u, v, w = [component / speed for component in velocity]
        rules = (
            (2 * x, 2 * y, 2 * z, 1, x * x + y * y + z * z),
            (u, v, w, 0, u * x + v * y + w * z),
            (0, 0, 1, 0, z),
        )
        found = np.array(rules).dot(_TERMS.take(filled, axis=0).T)
        return _Cells(numbers.take(filled), fullness.take(filled), found[0], found[1], found[2])


def _on_trail(cells: _Cells, length_m: float) -> Mask:
    if not length_m:
        return cells.squared < OWN_M**2
    nearest = np.minimum(np.maximum(cells.ahead, -length_m), 0)  # on the trail, from its front end
    return cells.squared + nearest * (nearest - 2 * cells.ahead) < OWN_M**2
