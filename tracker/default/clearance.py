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

_STEPS = np.mgrid[-7:8, -7:8, -7:8].reshape(3, -1)
_STEPS = _STEPS[:, np.linalg.norm(_STEPS, axis=0) * CELL_M < REACH_M]


class Room(NamedTuple):
    radius_m: float  # to the nearest thing
    bulk_m: float  # to the nearest large thing
    on_ground: bool
    on_a_wire: bool  # something lies along its course, ahead of it


class Surveyor:
    def __init__(self, background: Background) -> None:
        self._background = background
        self._offsets = background.strides @ _STEPS

    def room(self, position: Vector, velocity: Vector, trail_s: float) -> Room:
        """Its own trail, of this length in time, does not count."""
        _, fullness, centres = self._around(position)
        squared = np.square(centres).sum(axis=0)
        along, aside = _along_course(centres, squared, velocity)
        fullness[_on_trail(along, aside, math.hypot(*velocity) * trail_s)] = 0
        order = squared.argsort()
        nearest = fullness[order].cumsum().searchsorted((STRAY_CELLS, BULK_CELLS)).tolist()
        below = (centres[2] < -GROUND_BELOW_M[0]) & (centres[2] > -GROUND_BELOW_M[1])
        below &= squared - centres[2] ** 2 < GROUND_RADIUS_M**2
        ahead = (along > 0) & (aside < WIRE_M**2)
        radius_m, bulk_m = (
            math.sqrt(squared[order[rank]]) if rank < len(order) else REACH_M for rank in nearest
        )
        return Room(
            radius_m, bulk_m, bool(fullness @ below > GROUND_CELLS), bool(fullness @ ahead > WIRE_CELLS)
        )

    def erase_trail(self, position: Vector, velocity: Vector, trail_s: float) -> None:
        cells, _, centres = self._around(position)
        along, aside = _along_course(centres, np.square(centres).sum(axis=0), velocity)
        self._background.erase(cells[_on_trail(along, aside, math.hypot(*velocity) * trail_s)])

    def _around(self, position: Vector) -> tuple[Indices, Floats, Floats]:
        """The cells in reach that hold anything, how full they are, and their offsets from the position."""
        first, part = self._background.cell_of(position)
        cells = first + self._offsets
        fullness = self._background.fullness(cells)
        filled = (fullness > 0).nonzero()[0]
        return (
            cells[filled],
            fullness[filled],
            (_STEPS.take(filled, axis=1) + (0.5 - np.array(part))[:, None]) * CELL_M,
        )


def _along_course(centres: Floats, squared: Floats, velocity: Vector) -> tuple[Floats, Floats]:
    """The distance ahead, and the square of that to the side."""
    along = np.dot(velocity, centres) / (math.hypot(*velocity) + 1e-9)
    return along, squared - along**2


def _on_trail(along: Floats, aside: Floats, length_m: float) -> Mask:
    return np.asarray(aside + (along - np.minimum(np.maximum(along, -length_m), 0)) ** 2 < OWN_M**2)
