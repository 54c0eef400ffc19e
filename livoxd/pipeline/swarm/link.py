"""Decides which datagrams to believe, with no common clock and nothing kept across a restart.

- Each datagram carries its sender's run and clock, and echoes the clocks of the runs that it hears.
- A fresh echo of our own clock proves that the datagram is new, since our run is random. It also ties
  the sender's clock to ours, so that its datagrams without such an echo can be dated too.
- A datagram is believed if it was sent within FRESH_NS, and after the last one from its run.
- Two runs that speak at once under one name are both disbelieved. One after the other is a restart.
"""

import logging
import secrets
from collections import deque
from dataclasses import dataclass, field

from livoxd.pipeline.swarm.datagram import MAX_ECHOES, VERSION, Datagram, Dropped, Echo, seal, unseal
from livoxd.pipeline.swarm.roster import Heard, Roster
from tracker.team.report import MAX_TEAM

log = logging.getLogger(__name__)

FRESH_NS = 2 * 10**9  # far more than a round trip
FORGOTTEN_NS = 5 * 10**9  # more than FRESH_NS, or a forgotten run could be played again
HANDSHAKE_NS = 3 * 10**9  # after this, a run that has never echoed us is reported
TROUBLE_NS = 5 * 10**9  # a trouble stands for this long after its last sign
MAX_RUNS = 3 * MAX_TEAM
RECALLED = 32  # datagrams, and round trips, of each run
TROUBLES = ("key", "version", "name", "one_way", "team_full", "flood", "socket")
_WORD, _NEVER = 2**32, -(2**63)


@dataclass
class _Run:
    name: str
    number: int
    first_ns: int
    heard_ns: int
    sent_us: deque[int] = field(default_factory=lambda: deque(maxlen=RECALLED))
    start_ns: int | None = None  # its clock began no sooner than this on ours; None until it has echoed us
    round_trips_ns: deque[int] = field(default_factory=lambda: deque(maxlen=RECALLED))
    echoed_ns: int = _NEVER
    contested_ns: int = _NEVER  # until when another run's use of its name counts against it


class SwarmLink:
    """Bytes in and bytes out. Times are on the host's clock, as the frames' are."""

    def __init__(self, name: str, key: bytes, roster: Roster, session: int | None = None) -> None:
        """`session` makes a simulation repeatable. In flight it must be left random."""
        self.name, self.roster, self._key = name, roster, key
        self._run = secrets.randbits(64) if session is None else session
        self._start_ns: int | None = None
        self._sent_us = 0
        self._runs: dict[int, _Run] = {}
        self._troubles: dict[str, tuple[str, int]] = {}  # each with when it ends

    @property
    def troubles(self) -> dict[str, str]:
        """What is wrong now, in words, for some of TROUBLES."""
        return {kind: text for kind, (text, _) in self._troubles.items()}

    def datagram(self, now_ns: int) -> bytes:
        """For every peer. Call it after each message, with or without data."""
        self._forget(now_ns)
        if self._start_ns is None:
            self._start_ns = now_ns
        self._sent_us = max((now_ns - self._start_ns) // 1000, self._sent_us + 1)
        report, held_ns = self.roster.own_report() or (b"", now_ns)
        age_us = min(max(now_ns - held_ns, 0) // 1000, _WORD - 1)
        datagram = Datagram(self.name, self._run, self._sent_us, age_us, self._echoes(now_ns), report)
        return seal(datagram, self._key)

    def receive(self, data: bytes, arrival_ns: int, source: object = "somewhere") -> None:
        """Passes it to the roster, or counts why not. `source` is only for the log."""
        try:
            datagram = unseal(data, self._key)
            if datagram.run != self._run:
                self.roster.hear(self._admitted(datagram, arrival_ns))
            elif self._sent_us - datagram.sent_us > FRESH_NS // 1000:  # our own address may be a peer
                raise Dropped("replayed")
        except Dropped as dropped:
            self.roster.dropped[dropped.reason] += 1
            if dropped.reason in _EXPLAINED:
                kind, text = _EXPLAINED[dropped.reason]
                self.complain(kind, text.format(source), arrival_ns)

    def complain(self, kind: str, text: str, now_ns: int) -> None:
        """Each kind keeps to one text until that is over, so that no flood can fill the log."""
        if kind not in self._troubles:
            log.warning("swarm: %s", text)
        elif text != self._troubles[kind][0]:
            return
        self._troubles[kind] = text, now_ns + TROUBLE_NS

    def _admitted(self, datagram: Datagram, arrival_ns: int) -> Heard:
        run = self._run_of(datagram, arrival_ns)
        self._check_order(run, datagram.sent_us)
        self._take_echo(run, datagram, arrival_ns)
        earliest_ns = None if run.start_ns is None else run.start_ns + datagram.sent_us * 1000
        if earliest_ns is not None and arrival_ns - earliest_ns > FRESH_NS:
            raise Dropped("replayed")
        run.sent_us.append(datagram.sent_us)
        run.heard_ns = arrival_ns
        if earliest_ns is None:
            if arrival_ns - run.first_ns > HANDSHAKE_NS:
                self.complain("one_way", _ONE_WAY.format(run.name), arrival_ns)
            raise Dropped("unproven")
        self._check_name(run, earliest_ns, arrival_ns)
        held_ns = arrival_ns - min(run.round_trips_ns) // 2 - datagram.age_us * 1000
        return Heard(run.name, datagram.run, arrival_ns, held_ns, datagram.report)

    def _run_of(self, datagram: Datagram, arrival_ns: int) -> _Run:
        runs = self._runs
        if datagram.run not in runs and len(runs) >= MAX_RUNS:
            if not (unproven := [number for number, run in runs.items() if run.start_ns is None]):
                raise Dropped("team_full")
            del runs[unproven[0]]
        if datagram.run not in runs:
            runs[datagram.run] = _Run(datagram.name, datagram.run, arrival_ns, arrival_ns)
        return runs[datagram.run]

    def _check_order(self, run: _Run, sent_us: int) -> None:
        if run.sent_us and sent_us <= run.sent_us[-1]:
            overtaken = sent_us not in run.sent_us and run.sent_us[-1] - sent_us < FRESH_NS // 1000
            raise Dropped("late" if overtaken else "replayed")

    def _take_echo(self, run: _Run, datagram: Datagram, arrival_ns: int) -> None:
        echo = next((echo for echo in datagram.echoes if echo.run == self._run % _WORD), None)
        if echo is None or self._start_ns is None:
            return
        clock_ms = (arrival_ns - self._start_ns) // 10**6
        # The two clocks' rates differ a little, so a quick echo may seem to come from just ahead.
        round_trip_ns = max((clock_ms - echo.clock_ms + _WORD // 2) % _WORD - _WORD // 2, 0) * 10**6
        if round_trip_ns < FRESH_NS:
            run.round_trips_ns.append(round_trip_ns)
            run.start_ns = arrival_ns - round_trip_ns - datagram.sent_us * 1000

    def _check_name(self, run: _Run, earliest_ns: int, arrival_ns: int) -> None:
        namesakes = [other for other in self._runs.values() if other.name == run.name]
        successors = [
            other
            for other in namesakes
            if (other.first_ns, other.number) > (run.first_ns, run.number) and other.start_ns is not None
            if arrival_ns - other.heard_ns < FRESH_NS
        ]
        for other in successors:
            if earliest_ns > other.first_ns:
                run.contested_ns, other.contested_ns = other.heard_ns + FRESH_NS, arrival_ns + FRESH_NS
        if run.name == self.name or arrival_ns < run.contested_ns:
            text = _OUR_NAME if run.name == self.name else _ONE_NAME
            self.complain("name", text.format(run.name), arrival_ns)
            raise Dropped("duplicate_name")
        if successors:  # it was still on its way when its sender restarted
            raise Dropped("late")

    def _echoes(self, now_ns: int) -> list[Echo]:
        """In turn, if there are more than fit."""
        heard = [run for run in self._runs.values() if run.sent_us]
        echoes = []
        for run in sorted(heard, key=lambda run: run.echoed_ns)[:MAX_ECHOES]:
            run.echoed_ns = now_ns
            clock_ms = (run.sent_us[-1] * 1000 + now_ns - run.heard_ns) // 10**6
            echoes.append(Echo(run.number % _WORD, clock_ms % _WORD))
        return echoes

    def _forget(self, now_ns: int) -> None:
        self._runs = {
            number: run for number, run in self._runs.items() if now_ns - run.heard_ns < FORGOTTEN_NS
        }
        for kind in [kind for kind, (_, until_ns) in self._troubles.items() if until_ns < now_ns]:
            log.info("swarm: this is over: %s", self._troubles.pop(kind)[0].partition(";")[0])


_ONE_WAY = (
    "{} is heard, but shows no sign of hearing us, so it is not believed; "
    "check that swarm.peers here has its address, and that no firewall is in the way"
)
_OUR_NAME = "another drone has our name, {}, so teammates believe neither; give each its own swarm.name"
_ONE_NAME = "two drones have the name {}, so neither is believed; give each its own swarm.name"
_EXPLAINED = {
    "forged": (
        "key",
        "datagrams from {} were made with a different key, or are forged; "
        "give every drone a copy of the same swarm.key_file",
    ),
    "version": (
        "version",
        f"datagrams from {{}} are not of the link's version {VERSION}; run the same livoxd on every drone",
    ),
    "team_full": ("team_full", f"the drone at {{}} is ignored; a team has at most {MAX_TEAM} drones"),
}
