"""Whom we have heard, and what they said: it feeds the team's estimator, live and in a replay alike."""

import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from livoxd.common.errors import reason
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.swarm.datagram import Dropped, pack_report, unpack_report
from tracker.data import Estimate, Teammate
from tracker.team.report import MAX_TEAM, report_of

if TYPE_CHECKING:
    from tracker.team.team import Team

log = logging.getLogger(__name__)

DROP_REASONS = (  # docs/monitoring.md explains each
    *("oversized", "malformed", "version", "forged", "replayed", "unproven", "late"),
    *("duplicate_name", "team_full", "implausible"),
)
SILENT_S = 2.0
GONE_NS = 60 * 10**9  # in a full team, one that has been silent for so long makes room
OLDEST_REPORT_NS = 2 * 10**9
MAX_WAITING = 20 * MAX_TEAM  # two frames at 5 Hz, from teammates at 50 Hz


class Heard(NamedTuple):
    """A datagram that was believed. Times are on our host's clock."""

    name: str
    run: int
    arrival_ns: int
    held_ns: int  # when its report held, as far as the link can tell
    report: bytes  # empty from a drone that is not tracking


class Roster:
    def __init__(self, stored: Iterable[tuple[int, Heard]] = ()) -> None:
        """`stored` is what a file says was heard, in order, each with the time from which it was at hand."""
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self.believed = 0
        self.taken: list[Heard] = []  # by the latest message
        self._stored = iter(stored)
        self._next_stored = next(self._stored, None)
        self._waiting: deque[Heard] = deque(maxlen=MAX_WAITING)
        self._heard_ns: dict[str, int] = {}
        self._team: Team | None = None
        self._own: tuple[Estimate, Sweep] | None = None
        self._news: dict[str, str] = {}  # the latest that the log has of each teammate

    def hear(self, heard: Heard) -> None:
        """For the next message. Raises Dropped."""
        if heard.name not in self._heard_ns and len(self._heard_ns) >= MAX_TEAM - 1:
            self._make_room(heard.arrival_ns)
        self._heard_ns[heard.name] = heard.arrival_ns
        self._waiting.append(heard)
        self.believed += 1

    def joined(self, estimate: Estimate, sweep: Sweep) -> Estimate:
        """With names, teammates and relayed strangers."""
        self._own = estimate, sweep
        self.taken = self._take(sweep.host_ns)
        try:
            estimate = self._estimated(estimate, sweep)
        except Exception as error:  # nothing that a teammate says may stop our own tracking
            log.error("swarm: its estimator starts again after an error; please report it: %s", reason(error))
            self._team = None
        return replace(estimate, teammates=self._listed(estimate.teammates, sweep.host_ns))

    def unplaced(self, now_ns: int) -> tuple[Teammate, ...]:
        """For a message with no data. With no frame to set them against, the reports are of no use."""
        self._own = None
        self.taken = [heard._replace(report=b"") for heard in self._take(now_ns)]
        return self._listed((), now_ns)

    def own_report(self) -> tuple[bytes, int] | None:
        """Of the latest message, and when it held."""
        if not self._own:
            return None
        estimate, sweep = self._own
        report = report_of(estimate, sweep.frame.time)
        return (pack_report(report), sweep.host_ns) if report else None

    def _take(self, now_ns: int) -> list[Heard]:
        while self._next_stored and self._next_stored[0] <= now_ns:
            try:
                self.hear(self._next_stored[1])
            except Dropped as dropped:
                self.dropped[dropped.reason] += 1
            self._next_stored = next(self._stored, None)
        taken = list(self._waiting)
        self._waiting.clear()
        return taken

    def _estimated(self, estimate: Estimate, sweep: Sweep) -> Estimate:
        if not self._team:
            from tracker.team.team import Team  # it loads numba, and so must wait for the tracker

            self._team = Team()
        for heard in self.taken:
            if heard.report and (refusal := self._pass_on(heard, self._team, sweep)):
                self.dropped[refusal] += 1
        return self._team.step(estimate, sweep.frame.time)

    def _pass_on(self, heard: Heard, team: "Team", sweep: Sweep) -> str | None:
        if sweep.host_ns - heard.held_ns > OLDEST_REPORT_NS:
            return "late"
        try:
            report = unpack_report(heard.report, heard.run)
        except Dropped as dropped:
            return dropped.reason
        return team.hear(heard.name, report, sweep.frame.time + (heard.held_ns - sweep.host_ns) * 1e-9)

    def _make_room(self, now_ns: int) -> None:
        name = min(self._heard_ns, key=self._heard_ns.__getitem__)
        if now_ns - self._heard_ns[name] < GONE_NS:
            raise Dropped("team_full")
        del self._heard_ns[name]
        self._news.pop(name, None)
        if self._team:
            self._team.forget(name)

    def _listed(self, estimated: Iterable[Teammate], now_ns: int) -> tuple[Teammate, ...]:
        """By name, with those that the estimator has had no report from."""
        known = {teammate.name: teammate for teammate in estimated}
        teammates = []
        for name, heard_ns in sorted(self._heard_ns.items()):
            heard_s = max(now_ns - heard_ns, 0) * 1e-9
            teammates.append(
                replace(known[name], heard_s=heard_s) if name in known else Teammate(name, heard_s)
            )
            self._tell(teammates[-1])
        return tuple(teammates)

    def _tell(self, teammate: Teammate) -> None:
        name, silent = teammate.name, teammate.heard_s > SILENT_S
        news = "silent" if silent else "doubted" if teammate.doubt else "heard"
        if self._news.get(name) == news:
            return
        self._news[name] = news
        if silent:
            log.warning("swarm: %s has fallen silent", name)
        elif teammate.doubt:
            log.warning("swarm: %s is not believed: %s", name, teammate.doubt)
        else:
            log.info("swarm: %s is heard", name)
