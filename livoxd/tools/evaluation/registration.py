"""Lays a flight's logs onto its tracks: all of them together, or the targets' apart from the observer's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livoxd.files.truth import Truth, truth_rows
from livoxd.tools.evaluation.fitting import Fit, Fitter, far_better
from livoxd.tools.evaluation.moves import Freedom, Move, Points
from livoxd.tools.evaluation.paths import in_world, with_holes
from livoxd.tools.evaluation.reference import Reference
from livoxd.tools.evaluation.search import FEWEST_POINTS
from tracker.data import Floats

_WITH_NO_ATTITUDE = [Freedom.HEADING, Freedom.HEADING_AND_SHIFT, Freedom.RIGID]
_BETWEEN_WORLDS = [Freedom.NONE, Freedom.SHIFT, Freedom.HEADING_AND_SHIFT, Freedom.RIGID]


class Registration(NamedTuple):
    fit: Fit
    fitter: Fitter  # that found it
    truth: Truth  # after the move
    distances: Floats  # comparable between registrations of the same points
    origin: Floats | None = None  # of the turn, if only the targets' logs were moved, in their world

    @property
    def shift(self) -> Floats:
        """After a turn about the frame's own origin."""
        move = self.fit.move
        return move.shift if self.origin is None else move.shift + self.origin - move.turn @ self.origin


def as_given(points: Points, reference: Reference) -> Registration:
    """With nothing fitted, but the heading if the observer's log lacks one."""
    fitter = Fitter(points, reference.truth)
    fit = fitter.best([Freedom.HEADING], 0) if reference.lacks_attitude else Fit(Move())
    return Registration(fit, fitter, fit.move.of(reference.truth), fitter.distances(fit.move))


def best(points: Points, reference: Reference, reach_s: float) -> Registration:
    fitter = Fitter(points, reference.truth)
    fit = fitter.best(_WITH_NO_ATTITUDE if reference.lacks_attitude else list(Freedom), reach_s)
    together = Registration(fit, fitter, fit.move.of(reference.truth), fitter.distances(fit.move))
    apart = None if fitter.is_close(fit.move) else _of_targets_alone(points, reference, reach_s)
    return apart if apart and far_better(apart.distances, together.distances) else together


def _of_targets_alone(points: Points, reference: Reference, reach_s: float) -> Registration | None:
    """The observer's log may be its own odometry, with another clock and another world than the targets'."""
    if not reference.observer or reference.lacks_attitude:
        return None
    seen, origin = in_world(reference.observer, points), reference.observer.positions[0]
    if len(seen.times) < FEWEST_POINTS:
        return None
    # Map coordinates are far from their origin, where a turn is all but a shift.
    targets = [replace(body, positions=body.positions - origin) for body in reference.targets]
    paths = {number: with_holes(truth_rows(body)) for number, body in enumerate(targets)}
    fitter = Fitter(seen._replace(positions=seen.positions - origin), paths)
    fit = fitter.best(_BETWEEN_WORLDS, reach_s)
    moved = [
        replace(
            body,
            time_ns=body.time_ns + np.int64(fit.move.offset_s * 1e9),
            positions=body.positions @ fit.move.turn.T + fit.move.shift + origin,
        )
        for body in targets
    ]
    truth = Reference(moved, reference.observer).truth
    return Registration(fit, fitter, truth, Fitter(points, truth).distances(Move()), origin)
