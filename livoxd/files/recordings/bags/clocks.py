"""Undoes the steps of the clock that stamps a topic.

Once the sensor locks to PTP or GPS, the driver stamps with the sensor's clock, which may lead by 37 s or read
2020. The recorder's own times run on evenly, and that tells such a step from a loss.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, pairwise
from statistics import median_low
from typing import NamedTuple

from livoxd.files.recordings.bags.records import Record

log = logging.getLogger(__name__)

SMALLEST_STEP_NS = 250_000_000
LONGEST_DELAY_NS = 5 * 10**9  # of a recorder that is behind
ON_TIME_NS = 10**9  # stamps this near to their record times are on the recorder's clock
JITTER_NS = 20_000_000  # of the record times
WINDOW_NS, MOST_MESSAGES, FEWEST_MESSAGES = 10**9, 400, 3  # on each side of a step, to judge it by
MOST_WARNINGS = 10


class Stamped(NamedTuple):
    record: Record
    step_ns: int  # to take from its stamp
    before_step: bool  # whether the clock may have stepped within this message


class _Times(NamedTuple):
    stamp_ns: int
    record_ns: int

    @property
    def lead_ns(self) -> int:
        return self.stamp_ns - self.record_ns


class Clock:
    """One topic's. Its stamps are kept on the recorder's clock if they ever are, and else on their first."""

    def __init__(
        self, topic: str, records: Callable[[], Iterator[Record]], stamp_of: Callable[[bytes], int]
    ) -> None:
        self._topic, self._records, self._stamp_of = topic, records, stamp_of
        self._named: set[int] = set()
        on_time = (
            each
            for each in self._undone(0)
            if not (stamp_ns := stamp_of(each.record.data))
            or abs(stamp_ns - each.record.time_ns) < ON_TIME_NS
        )
        self.first_step_ns = next((-each.step_ns for each in on_time), 0)

    def messages(self) -> Iterator[Stamped]:
        return self._undone(self.first_step_ns)

    def _undone(self, step_ns: int) -> Iterator[Stamped]:
        records = self._records()
        ahead = deque(islice(records, 1))
        before: deque[_Times] = deque(maxlen=MOST_MESSAGES)
        best_lead_ns = None
        while ahead:
            record = ahead.popleft()
            ahead.extend(islice(records, not ahead))
            before.append(times := self._times(record))
            lead_ns = min(times.lead_ns, before[max(len(before) - 2, 0)].lead_ns)  # one wild stamp is no best
            best_lead_ns = lead_ns if best_lead_ns is None else max(best_lead_ns, lead_ns)
            new_ns = 0
            if ahead and _leaps(before, self._times(ahead[0])):
                after = self._window(ahead, records)
                new_ns = _step_between(_latest(before), after, best_lead_ns) if after else 0
            yield Stamped(record, step_ns, bool(new_ns))
            if new_ns:
                self._name(new_ns, record.time_ns)
                step_ns, best_lead_ns = step_ns + new_ns, None
                before.clear()

    def _times(self, record: Record) -> _Times:
        return _Times(self._stamp_of(record.data), record.time_ns)

    def _window(self, ahead: deque[Record], records: Iterator[Record]) -> list[_Times]:
        """The next messages, up to another leap. Empty if they are only a glitch."""
        after = [self._times(ahead[0])]
        while len(after) < MOST_MESSAGES:
            ahead.extend(islice(records, len(ahead) == len(after)))
            if len(ahead) == len(after):
                return after  # the bag ends
            times = self._times(ahead[len(after)])
            if _leaps(after, times):
                break
            after.append(times)
            if len(after) >= FEWEST_MESSAGES and times.stamp_ns - after[0].stamp_ns > WINDOW_NS:
                break
        return after if len(after) >= FEWEST_MESSAGES else []

    def _name(self, step_ns: int, record_ns: int) -> None:
        if record_ns not in self._named and len(self._named) < MOST_WARNINGS:
            self._named.add(record_ns)
            log.warning(
                "the clock that stamps %s steps by %+.3f s at the record time %.3f, as when time sync "
                "locks or is lost; the step is undone",
                self._topic,
                step_ns * 1e-9,
                record_ns * 1e-9,
            )


def _leaps(before: Sequence[_Times], times: _Times) -> bool:
    """Whether both the stamp and its lead are far from what the messages before would have."""
    last = before[-1]
    if not (times.stamp_ns and last.stamp_ns) or abs(times.lead_ns - last.lead_ns) < SMALLEST_STEP_NS:
        return False
    interval_ns = last.stamp_ns - before[-2].stamp_ns if len(before) > 1 else 0
    return abs(times.stamp_ns - last.stamp_ns - interval_ns) > SMALLEST_STEP_NS


def _latest(before: Sequence[_Times]) -> list[_Times]:
    count = sum(abs(before[-1].stamp_ns - times.stamp_ns) <= WINDOW_NS for times in before)
    return list(before)[-max(count, FEWEST_MESSAGES) :]


def _step_between(before: list[_Times], after: list[_Times], best_lead_ns: int) -> int:
    """Zero if the leap between them has another cause."""
    pairs = [*pairwise(before), *pairwise(after)]
    intervals_ns = [later.stamp_ns - earlier.stamp_ns for earlier, later in pairs]
    recorded_ns = sum(later.record_ns - earlier.record_ns for earlier, later in pairs)
    if not sum(intervals_ns) / 2 < recorded_ns < sum(intervals_ns) * 2:  # a converter's times say nothing
        return 0
    step_ns = _usual_lead_ns(after) - _usual_lead_ns(before)
    leap_ns = after[0].stamp_ns - before[-1].stamp_ns
    if step_ns > 0:  # a recorder that drops its backlog only regains the lead that it had
        believed = _usual_lead_ns(after) - best_lead_ns > SMALLEST_STEP_NS
    else:  # and one that falls behind loses some
        believed = leap_ns < 0 or step_ns < -LONGEST_DELAY_NS
    if not believed or abs(step_ns) < SMALLEST_STEP_NS:
        return 0
    # If no message is missing, the stamps themselves give the step more exactly.
    exact_ns = leap_ns - median_low(intervals_ns)
    leads_ns = [times.lead_ns for times in before]
    jitter_ns = max(JITTER_NS, min(max(leads_ns) - min(leads_ns), SMALLEST_STEP_NS) // 2)
    return exact_ns if abs(exact_ns - step_ns) < jitter_ns else step_ns


def _usual_lead_ns(window: Iterable[_Times]) -> int:
    return median_low(times.lead_ns for times in window)
