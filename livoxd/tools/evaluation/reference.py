"""Reads the logs of a flight into truth that is relative to the observer, with its holes marked."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.logs.reader import read_observer, read_targets
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.truth import Truth, in_order, truth_rows
from livoxd.tools.evaluation.paths import in_one_frame, relative_rows, step_s, with_holes, without_frozen
from tracker.data import Floats

log = logging.getLogger(__name__)

SLOW_S = 0.3  # between a log's rows
FARTHEST_M = 1e5


@dataclass(frozen=True)
class Reference:
    """With an observer, all are in one world frame. With none, the targets are relative to it."""

    targets: list[Trajectory]
    observer: Trajectory | None

    @cached_property
    def truth(self) -> Truth:
        """Numbered from 1, and in the world's axes if `lacks_attitude`."""
        own = self.observer
        paths = (relative_rows(body, own) if own else truth_rows(body) for body in self.targets)
        return {number: with_holes(rows) for number, rows in enumerate(paths, 1)}

    @property
    def lacks_attitude(self) -> bool:
        return self.observer is not None and self.observer.attitudes is None

    def require_overlap(self) -> None:
        for body, rows in zip(self.targets, self.truth.values(), strict=True):
            if self.observer and np.isnan(rows[:, 1]).all():
                raise InputError(
                    f"the observer's log runs {_span(self.observer)} and a target's {_span(body)}; "
                    "put them on one clock"
                )


def read_reference(
    targets: Sequence[Path], observer: Path | None, offset_s: float, times: Floats
) -> Reference:
    """`times` are those of the tracks."""
    bodies = [_prepared(body, path, offset_s, times) for path in targets for body in read_targets(path)]
    if not bodies:
        log.warning(
            "%s has a header and no rows; it is taken as an empty sky, so every track is false", targets[0]
        )
    own = None
    if observer:
        own = _prepared(read_observer(observer), observer, offset_s, times)
        others = [body for body in bodies if not np.array_equal(body.positions, own.positions)]
        if bodies and not others:
            raise InputError(f"{observer} is both the observer and the only target; check the paths")
        own, *bodies = in_one_frame([own, *others])
    here = own.positions[0] if own else np.zeros(3)
    if any(np.linalg.norm(body.positions - here, axis=1).min() > FARTHEST_M for body in bodies):
        remedy = "give all logs in one world frame" if own else "give the observer's own log with --observer"
        raise InputError(f"a target is over {FARTHEST_M / 1000:g} km from the observer; {remedy}")
    return Reference(bodies, own)


def _prepared(body: Trajectory, path: Path, offset_s: float, times: Floats) -> Trajectory:
    """On the tracks' clock, as far as that is known."""
    whole = in_order(body, path)
    body = without_frozen(whole)
    if frozen := len(whole.time_ns) - len(body.time_ns):
        log.warning("%s: %d rows that repeat one position and then jump are left out, as lost", path, frozen)
    if len(body.time_ns) > 2 and (step := step_s(body.time_ns / 1e9)) > SLOW_S:
        log.warning("%s has a row only every %.1f s; a manoeuvre between rows counts as error", path, step)
    # An offset that is the size of the tracks' own clock already stands for the log's start.
    from_epoch = abs(body.epoch_ns / 1e9 + offset_s - times[0]) < abs(offset_s - times[0])
    if from_epoch:
        log.info("%s: its start is read in this computer's time zone, which TZ sets", path)
    return replace(body, time_ns=body.time_ns + from_epoch * body.epoch_ns + round(offset_s * 1e9))


def _span(body: Trajectory) -> str:
    return f"from {body.time_ns[0] / 1e9:.1f} to {body.time_ns[-1] / 1e9:.1f} s"
