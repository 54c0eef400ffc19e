"""What the own-motion stage gives: the observer in the local frame, which is level and does not turn.

Where a pose or the scenery holds it, that frame is fixed to the ground. Elsewhere it may slide.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tracker.data import Ego, Floats
from tracker.ego.rotations import from_vector, to_quaternion, to_upright

NOTICED_S = 1.0  # a passing fault is warned of for this long
KNOTS = np.linspace(-1, 0, 7)  # instants within a sweep, as shares of its length before its end
_QUADRATIC_FIT = np.linalg.pinv(np.vander(KNOTS, 3, increasing=True))


class Deskew:
    """From the sensor at any instant of a sweep to offsets from the body at its end."""

    def __init__(self, attitudes: Floats, velocity: Floats, mount: Floats, sweep_s: float) -> None:
        """The attitudes are at KNOTS, or a single one for a sensor at rest."""
        # The terms of a quadratic in the share of the sweep: three rows each, for a turn and a shift.
        terms = attitudes.reshape(-1, 9)
        rows = (_QUADRATIC_FIT.dot(terms) if len(terms) > 1 else terms).reshape(-1, 3).dot(mount)
        if len(terms) > 1:
            rows[3:6, 3] += velocity * sweep_s
        rows = rows.astype(np.float32)
        self._turns, self._shifts, self.sweep_s = rows[:, :3].copy(), rows[:, 3:], sweep_s

    def heights(self, cloud: Floats) -> Floats:
        """Roughly, as if all were taken at the end."""
        return np.asarray(self._turns[2].dot(cloud))

    def __call__(self, cloud: Floats, ago: Floats) -> Floats:
        """Each point was taken `ago` seconds from the end, which is negative."""
        terms: Floats = self._turns.dot(cloud)
        terms += self._shifts
        if len(terms) == 3:
            return terms
        share = np.maximum(ago * (1 / self.sweep_s), -1.1)
        offsets: Floats = terms[6:] * share
        offsets += terms[3:6]
        offsets *= share
        offsets += terms[:3]
        return offsets


class InWorld(NamedTuple):
    """The observer as its pose has it."""

    position: Floats
    velocity: Floats
    attitude: Floats


@dataclass(frozen=True)
class Motion:
    """The observer at a frame's end."""

    source: Ego
    attitude: Floats  # body to local
    path: Floats  # rows: position, velocity, acceleration
    deskew: Deskew
    grounded: bool = True  # whether what stands still on the ground stands still in the local frame
    blind: bool = False  # whether the observer turns, and nothing tells how
    knows_down: bool = False
    world: InWorld | None = None
    # When a wrong belief is put right, the local frame itself changes, about the observer.
    turn_step: Floats | None = None
    velocity_step: Floats | None = None
    warnings: Mapping[str, str] = field(default_factory=dict)  # each code, with what more is known
    up: Floats | None = None  # the best guess of the vertical, which the local frame follows only slowly

    @property
    def position(self) -> list[float]:
        return list(self.path[0].tolist())

    @property
    def level_attitude(self) -> Floats | None:
        """Body to a level frame as a quaternion, with the pose's heading if there is one."""
        if self.world:
            return to_quaternion(self.world.attitude)
        if not self.knows_down:
            return None
        return to_quaternion(
            self.attitude if self.up is None else from_vector(to_upright(self.up)) @ self.attitude
        )
