"""The tracker over stored datagrams, as fast as it goes. The same input gives the same output."""

import hashlib
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

from livoxd.common.datagrams import Datagrams
from livoxd.pipeline.assembler import Assembler, Sweep
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.monitor import Monitor
from livoxd.pipeline.pose_world import PoseWorld
from livoxd.pipeline.poses import PoseQueue
from livoxd.pipeline.step import Step
from livoxd.pipeline.swarm.roster import Roster
from livoxd.settings.models import Settings
from protocol.points import PACKET_INTERVAL_NS
from tracker.data import Lap

log = logging.getLogger(__name__)

LONGEST_SILENCE_NS = 600 * 10**9  # a jump of years in a capture's clock must not become years of messages
CUT_APART_ROWS = 32  # a flood of status pushes must not become a flood of tiny batches


class Replay:
    def __init__(
        self,
        settings: Settings,
        poses: PoseQueue | None = None,
        lap: Lap = lambda stage: None,
        world: PoseWorld | None = None,
        pose_due_s: float = math.inf,
        roster: Roster | None = None,
    ) -> None:
        self.counters, monitor = Counters(), Monitor()
        self._period_ns, self._lap = settings.frame.period_ns, lap
        self._assembler = Assembler(self._period_ns, self.counters, monitor.on_command)
        self._step = Step(
            settings, monitor, poses or PoseQueue(), world or PoseWorld(), pose_due_s, roster=roster
        )
        self.tracker = self._step.tracker
        self._assembler.use_kernels()
        self._explained: dict[str, str] = {}
        self.sweep: Sweep | None = None  # the one behind the latest message with data

    def messages(self, batches: Iterable[Datagrams]) -> Iterator[Message]:
        last_arrival_ns = 0
        for batch in _cut_at_commands(batches):
            last_arrival_ns = int(batch.arrival_ns[-1])
            for sweep in self._assembler.feed(batch):
                yield from self._track(sweep)
        for sweep in self._assembler.finish():
            yield from self._track(sweep)
        if self.sweep:
            yield from self._silence(self.sweep, last_arrival_ns - self.sweep.host_ns)

    def _track(self, sweep: Sweep) -> Iterator[Message]:
        self._lap("decode")
        if self.sweep:
            yield from self._silence(self.sweep, sweep.steady_ns - self.sweep.steady_ns)
        else:
            self._step.writer = MessageWriter(hashlib.sha256(b"%d" % sweep.host_ns).hexdigest()[:16])
        self.sweep = sweep
        self._count_silence(sweep)
        estimate = self._step.track(sweep, self._lap)
        self._explain(estimate.reasons, sweep.steady_ns * 1e-9)
        yield self._step.message(estimate, sweep.host_ns, sweep.steady_ns)

    def _count_silence(self, sweep: Sweep) -> None:
        if (length_ns := sweep.unheard * PACKET_INTERVAL_NS) <= LONGEST_SILENCE_NS:
            self.counters.lost += sweep.unheard
        else:
            self.counters.lost -= sweep.lost
            log.warning(
                "the recording leaps by %.0f s; that is taken as a break or a change of clock, not as a loss",
                length_ns * 1e-9,
            )

    def _explain(self, reasons: Mapping[str, str], seconds: float) -> None:
        explained = {code: reason for code, reason in reasons.items() if reason}
        for code, _ in sorted(explained.items() - self._explained.items()):
            log.warning("%s at %.1f s: %s", code, seconds, reasons[code])
        for code in sorted(self._explained.keys() - explained):
            log.info("%s is over at %.1f s", code, seconds)
        self._explained = explained

    def _silence(self, latest: Sweep, length_ns: int) -> Iterator[Message]:
        """A message for each whole frame that is missing after the latest one."""
        stop_ns = min(length_ns, LONGEST_SILENCE_NS) - self._period_ns // 2
        for gap_ns in range(self._period_ns, stop_ns, self._period_ns):
            yield self._step.message(None, latest.host_ns + gap_ns, latest.steady_ns + gap_ns)


def _cut_at_commands(batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
    """A file's batch spans several frames, and a status must not reach those that ended before it came."""
    for batch in filter(len, batches):
        cuts = [0]
        for row in batch.is_command().nonzero()[0].tolist():
            if row >= cuts[-1] + CUT_APART_ROWS:
                cuts.append(row)
        for start, stop in pairwise([*cuts, len(batch)]):
            yield batch[start:stop]
