"""The tracker over stored datagrams, as fast as it goes. The same input gives the same output."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from scipy.spatial.transform import Rotation

from livoxd.datagrams import Datagrams
from livoxd.pipeline.assembler import Assembler, Sweep
from livoxd.pipeline.counters import Counters
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.monitor import Monitor
from livoxd.pipeline.poses import PoseQueue
from livoxd.settings.models import Settings
from protocol.points import PACKET_INTERVAL_NS
from tracker import Track, Tracker
from tracker.data import Lap, WorldState

log = logging.getLogger(__name__)

LONGEST_SILENCE_NS = 600 * 10**9  # a jump of years in a capture's clock must not become years of messages


class Replay:
    def __init__(
        self,
        settings: Settings,
        poses: PoseQueue | None = None,
        lap: Lap = lambda stage: None,
        level: Rotation | None = None,
    ) -> None:
        """`level` is a turn that has been given to the poses' world. Tracks are published without it."""
        self._level = level
        self.counters = Counters()
        self._poses = poses or PoseQueue()
        self._period_ns, self._lap = settings.frame.period_ns, lap
        self._monitor = Monitor()
        self._assembler = Assembler(self._period_ns, self.counters, self._monitor.on_command)
        self.tracker = Tracker(settings)
        self._explained: set[str] = set()
        self._writer: MessageWriter | None = None
        self.sweep: Sweep | None = None  # the one behind the latest message with data

    def messages(self, batches: Iterable[Datagrams]) -> Iterator[Message]:
        last_arrival_ns = 0
        for batch in batches:
            last_arrival_ns = int(batch.arrival_ns[-1]) if len(batch) else last_arrival_ns
            for sweep in self._assembler.feed(batch):
                yield from self._track(sweep)
        for sweep in self._assembler.finish():
            yield from self._track(sweep)
        if self.sweep:
            yield from self._silence(last_arrival_ns - self.sweep.host_ns)

    def _track(self, sweep: Sweep) -> Iterator[Message]:
        self._lap("decode")
        if self.sweep:
            yield from self._silence(sweep.steady_ns - self.sweep.steady_ns)
        self._writer = self._writer or MessageWriter(hashlib.sha256(b"%d" % sweep.host_ns).hexdigest()[:16])
        self.sweep = sweep
        estimate = self.tracker.step(self._poses.attach(sweep), self._lap)
        if self._level is not None:
            estimate = replace(
                estimate, tracks=tuple(_unlevelled(track, self._level) for track in estimate.tracks)
            )
        self.counters.lost += min(sweep.unheard, LONGEST_SILENCE_NS // PACKET_INTERVAL_NS)
        self._explain(estimate.reasons, sweep.steady_ns * 1e-9)
        yield self._writer.message(estimate, self._monitor.warnings(sweep), sweep.host_ns, sweep.steady_ns)

    def _explain(self, reasons: Mapping[str, str], seconds: float) -> None:
        explained = {code for code, reason in reasons.items() if reason}
        for code in sorted(explained - self._explained):
            log.warning("%s at %.1f s: %s", code, seconds, reasons[code])
        for code in sorted(self._explained - explained):
            log.info("%s is over at %.1f s", code, seconds)
        self._explained = explained

    def _silence(self, length_ns: int) -> Iterator[Message]:
        """A message for each whole frame that is missing after the latest one."""
        assert self.sweep and self._writer
        warnings = ["no_points", *self._monitor.standing_warnings()]
        stop_ns = min(length_ns, LONGEST_SILENCE_NS) - self._period_ns // 2
        for gap_ns in range(self._period_ns, stop_ns, self._period_ns):
            yield self._writer.message(
                None, warnings, self.sweep.host_ns + gap_ns, self.sweep.steady_ns + gap_ns
            )


def _unlevelled(track: Track, level: Rotation) -> Track:
    if track.world is None:
        return track
    return replace(track, world=WorldState(*level.apply(track.world, inverse=True)))
