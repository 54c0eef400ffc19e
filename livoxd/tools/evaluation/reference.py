"""Reads the logs of a flight into truth that is relative to the observer, with its holes marked."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from livoxd.common.errors import InputError
from livoxd.files.logs.reader import read_observer, read_targets
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.truth import Truth, in_order, truth_rows
from livoxd.tools.evaluation.paths import in_one_frame, relative_rows, step_s, with_holes, without_frozen
from tracker.data import Floats

log = logging.getLogger(__name__)

SLOW_S = 0.3  # between a log's rows
FIXED_M = 0.2
FARTHEST_M = 1e5


class Reference(NamedTuple):
    truth: Truth
    in_world_axes: bool  # the observer's log has no attitude
    observer_is_fixed: bool
    views: dict[int, bool]  # whether each target's log says when it is in view
    from_world: bool  # the observer has a log


def read_reference(
    targets: Sequence[Path], observer: Path | None, offset_s: float, times: Floats
) -> Reference:
    """`times` are those of the tracks. The targets are numbered from 1."""
    bodies = [_prepared(body, path, offset_s, times) for path in targets for body in read_targets(path)]
    if not bodies:
        log.warning(
            "%s has a header and no rows; it is taken as an empty sky, so every track is false", targets[0]
        )
    own = observer and _prepared(read_observer(observer), observer, offset_s, times)
    if own:
        others = [body for body in bodies if not np.array_equal(body.positions, own.positions)]
        if bodies and not others:
            raise InputError(f"{observer} is both the observer and the only target; check the paths")
        own, *bodies = in_one_frame([own, *others])
        paths = [relative_rows(body, own) for body in bodies]
        if not all(map(len, paths)):
            apart = next(body for body, rows in zip(bodies, paths, strict=True) if not len(rows))
            raise InputError(
                f"the observer's log runs {_span(own)} and a target's {_span(apart)}; put them on one clock"
            )
    else:
        paths = [truth_rows(body) for body in bodies]
    if any(body.on_earth for body in bodies) or any(
        np.abs(rows[:, 1:4]).min(0).max() > FARTHEST_M for rows in paths
    ):
        remedy = "give both logs in one world frame" if own else "give the observer's own log with --observer"
        raise InputError(f"{targets[0]} holds places on the earth, far from the observer; {remedy}")
    return Reference(
        truth={number: with_holes(rows) for number, rows in enumerate(paths, 1)},
        in_world_axes=bool(own and own.attitudes is None),
        observer_is_fixed=bool(own and np.ptp(own.positions, axis=0).max() < FIXED_M),
        views={number: body.in_view is not None for number, body in enumerate(bodies, 1)},
        from_world=bool(own),
    )


def _prepared(body: Trajectory, path: Path, offset_s: float, times: Floats) -> Trajectory:
    """On the tracks' clock, as far as that is known."""
    whole = in_order(body, path)
    body = without_frozen(whole)
    if frozen := len(whole.time_ns) - len(body.time_ns):
        log.warning("%s: %d rows that repeat one position and then jump are left out, as lost", path, frozen)
    if len(body.time_ns) > 2 and (step := step_s(body.time_ns / 1e9)) > SLOW_S:
        log.warning("%s has a row only every %.1f s; a manoeuvre between rows counts as error", path, step)
    if abs(offset_s) >= 2**32:
        raise InputError(f"--time-offset {offset_s:g} is out of range; give seconds")
    # An offset that is the size of the tracks' own clock already stands for the log's start.
    from_epoch = abs(body.epoch_ns / 1e9 + offset_s - times[0]) < abs(offset_s - times[0])
    if from_epoch:
        log.info("%s: its start is read in this computer's time zone, which TZ sets", path)
    return replace(body, time_ns=body.time_ns + from_epoch * body.epoch_ns + round(offset_s * 1e9))


def _span(body: Trajectory) -> str:
    return f"from {body.time_ns[0] / 1e9:.1f} to {body.time_ns[-1] / 1e9:.1f} s"
