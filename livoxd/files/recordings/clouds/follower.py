"""Reads an IMU's samples or the poses in step with the clouds, however late or early they were recorded."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.files.recordings.clouds.cloud import Sample
from livoxd.files.recordings.clouds.pauses import STEP_BACK_NS
from tracker.data import Floats

NEAR_NS = 500_000_000
MAX_TAKEN = 5000  # at once, after a gap in the clouds


class Follower:
    """A clock that is set back passes the same times again, so both sides count those steps."""

    def __init__(self, samples: Iterable[Sample], width: int) -> None:
        self._samples, self._width = _without_glitches(samples), width
        self._next = next(self._samples, None)
        self._end_ns = self._steps_ahead = 0
        self.taken = 0

    def until(self, start_ns: int, end_ns: int) -> tuple[Integers, Floats]:
        """The samples not yet given, up to the end of this stretch of points."""
        self._steps_ahead -= end_ns < self._end_ns - STEP_BACK_NS
        self._end_ns, due = end_ns, []
        while sample := self._next:
            if start_ns - NEAR_NS < sample[0] < end_ns + NEAR_NS:
                self._steps_ahead = 0
            if self._steps_ahead > 0 or (self._steps_ahead == 0 and sample[0] > end_ns):
                break
            if self._steps_ahead == 0:
                due.append(sample)
                if len(due) > 2 * MAX_TAKEN:
                    del due[:MAX_TAKEN]
            self._next = next(self._samples, None)
            self._steps_ahead += bool(self._next and self._next[0] < sample[0] - NEAR_NS)
        self.taken += len(due)
        values = np.array([values for _, values in due], float).reshape(-1, self._width)
        return np.array([time_ns for time_ns, _ in due], np.int64), values


def _without_glitches(samples: Iterable[Sample]) -> Iterator[Sample]:
    """One stamp that is far outside its two neighbours would hold up all the rest."""
    before = sample = None
    for after in chain(samples, [None]):
        if sample and not (
            before
            and after
            and before[0] <= after[0]
            and not before[0] - NEAR_NS < sample[0] < after[0] + NEAR_NS
        ):
            yield sample
            before = sample
        sample = after
