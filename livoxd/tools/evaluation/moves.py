"""A change of clock and frame that brings truth onto tracks, and its refinement by least squares."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.files.truth import Truth
from tracker.data import Floats

INLIER_M = 0.5  # a pair that is farther apart soon loses its weight
SPEED_SPAN_S = 0.2
_CLOCK, _TILT, _HEADING, _SHIFT = [0], [1, 2], [3], [4, 5, 6]


class Freedom(Enum):
    """What may change in space, simplest first. Each value lists its parameters."""

    NONE = ()
    HEADING = (*_HEADING,)
    SHIFT = (*_SHIFT,)
    HEADING_AND_SHIFT = (*_HEADING, *_SHIFT)
    RIGID = (*_TILT, *_HEADING, *_SHIFT)

    @property
    def shifts(self) -> bool:
        return _SHIFT[0] in self.value


class Points(NamedTuple):
    """Where tracks were, in the axes that the truth should have."""

    times: Floats
    positions: Floats
    ids: Floats


@dataclass(frozen=True)
class Move:
    """`offset_s` is added to the truth's times. Its positions are turned, and then shifted."""

    freedom: Freedom = Freedom.NONE
    offset_s: float = 0.0
    turn: Floats = field(default_factory=lambda: np.eye(3))
    shift: Floats = field(default_factory=lambda: np.zeros(3))

    def of(self, truth: Truth) -> Truth:
        moved = {target: rows.copy() for target, rows in truth.items()}
        for rows in moved.values():
            rows[:, 0] += self.offset_s
            rows[:, 1:4] = rows[:, 1:4] @ self.turn.T + self.shift
            rows[:, 4:7] = rows[:, 4:7] @ self.turn.T
        return moved


class Pairs(NamedTuple):
    """For each point, its nearest target. NaN where the truth knows of none."""

    positions: Floats
    velocities: Floats
    distances: Floats


class Matcher:
    def __init__(self, points: Points, truth: Truth) -> None:
        self.points = points
        self.paths = [np.ascontiguousarray(rows[:, :4].T) for rows in truth.values()]

    def pairs(self, move: Move) -> Pairs:
        times = self.points.times - move.offset_s
        spans = times + np.array([[0], [-SPEED_SPAN_S / 2], [SPEED_SPAN_S / 2]])
        now, early, late = np.stack([positions_at(path, spans) for path in self.paths], axis=1) @ move.turn.T
        distances = np.linalg.norm(now + move.shift - self.points.positions, axis=2)
        nearest = np.nan_to_num(distances, nan=np.inf).argmin(axis=0), np.arange(len(times))
        velocities = np.nan_to_num((late - early)[nearest] / SPEED_SPAN_S)
        return Pairs(now[nearest] + move.shift, velocities, distances[nearest])

    def support(self, move: Move) -> float:
        """How many points it explains. A close one counts as 1, and one at `INLIER_M` as a quarter."""
        return float(weights(self.pairs(move).distances).sum())

    def refine(self, move: Move, fit_clock: bool, steps: int = 12) -> Move:
        """Iterative closest point, with Gauss-Newton steps."""
        free = [*_CLOCK * fit_clock, *move.freedom.value]
        for _ in range(steps if free else 0):
            pairs = self.pairs(move)
            known = ~np.isnan(pairs.distances)
            arms, roots = pairs.positions[known] - move.shift, np.sqrt(weights(pairs.distances[known]))
            jacobian = np.empty((len(arms), 3, 7))
            jacobian[..., 0] = -pairs.velocities[known]
            jacobian[..., 1:4] = np.cross(np.eye(3), arms[:, None]).transpose(0, 2, 1)
            jacobian[..., 4:] = np.eye(3)
            weighted = (jacobian[..., free] * roots[:, None, None]).reshape(-1, len(free))
            errors = ((self.points.positions - pairs.positions)[known] * roots[:, None]).ravel()
            # The damping keeps a parameter where it is if the points say nothing of it.
            step = np.zeros(7)
            step[free] = np.linalg.solve(
                weighted.T @ weighted + 1e-3 * np.eye(len(free)), weighted.T @ errors
            )
            turn = Rotation.from_rotvec(step[1:4]).as_matrix() @ move.turn
            move = replace(move, offset_s=move.offset_s + step[0], turn=turn, shift=move.shift + step[4:])
            if np.abs(step).max() < 2e-4:
                break
        return move


def positions_at(path: Floats, times: Floats) -> Floats:
    """`path` has the rows t, x, y, z."""
    return np.stack([np.interp(times, path[0], row) for row in path[1:]], axis=-1)


def weights(distances: Floats) -> Floats:
    """Geman and McClure's, so that false tracks and unlogged aircraft do not pull."""
    return np.asarray(np.nan_to_num(1 / (1 + (distances / INLIER_M) ** 2) ** 2))
