"""What the own-motion stage gives: the observer in the local frame, which is level and does not turn.

Where a pose or the scenery anchors it, that frame is fixed to the ground. Elsewhere it may slide.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tracker.data import Ego, Floats, LocalState, Odometry
from tracker.ego.deskew import Deskew

NOTICED_S = 1.0  # a passing fault is warned of for this long
SLIDE_SIGMAS_A_SECOND = 10.0  # covers most errors of an unanchored velocity, but it is no bound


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
    position: Floats
    velocity: Floats
    acceleration: Floats
    deskew: Deskew
    anchored: bool = True  # whether what stands still on the ground stands still in the local frame
    scenery_sigma_m: float = math.inf  # how well one sweep tells the travel, in the worst direction
    blind: bool = False  # whether the observer turns, and nothing tells how
    level_attitude: Floats | None = None  # body to level, as a quaternion; None unless down is well known
    world: InWorld | None = None
    local: LocalState | None = None
    # When a wrong belief is put right, the local frame itself changes, about the observer.
    turn_step: Floats | None = None
    velocity_step: Floats | None = None
    warnings: Mapping[str, str] = field(default_factory=dict)  # each code, with what more is known

    @property
    def slide_m_s(self) -> float:
        """How fast scenery may seem to move in the local frame."""
        return 0.0 if self.anchored else SLIDE_SIGMAS_A_SECOND * self.scenery_sigma_m

    @property
    def odometry(self) -> Odometry | None:
        """In the frame of `level_attitude`."""
        own = self.world or self.local
        if not own or self.level_attitude is None:
            return None
        return Odometry(own.position, own.velocity, bool(self.anchored))
