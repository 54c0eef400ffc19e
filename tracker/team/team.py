"""The team as one drone knows it. Its stages, in order.

    hearing      checks each report, and dates it by our clock
    history      keeps the last seconds of each drone's path and tracks
    identify     finds which track is which drone, by `manoeuvres` and by `layout`
    joining      brings the drones so found into the filter
    filter       carries each of its `members` forward, and corrects all by their `views` of each other
    association  says which sightings those are
    trust        settles what contradicts
    publish      gives names and places, and `relay` the strangers

No names are shared. Each drone works all out for itself, so that one's mistake is not another's evidence.
"""

from dataclasses import replace

import numpy as np

from tracker.data import Estimate, Teammate
from tracker.team import history
from tracker.team.association import associate
from tracker.team.drone import Drone
from tracker.team.filter import TeamFilter
from tracker.team.hearing import follows, plausible
from tracker.team.identify import NOTHING, identify
from tracker.team.joining import admit, revoke_ties
from tracker.team.publish import published, unplaced
from tracker.team.report import MAX_TEAM, SIGHTING, Report, report_of
from tracker.team.trust import PlainView, doubt_the_belied, settle_disputes

SILENT_S = 3.0  # after which a teammate loses its place, and its track the name
IDENTIFY_S = 0.75  # for each drone's tracks, and for no more than one drone's in a frame
LOOK_S = 0.25  # a track's errors last about so long, so more frequent sightings would tell nothing new
LOOKS = 4  # members whose sightings are used in a frame, or in a large team one in so many
_NO_REPORT = Report(0, 0.0, np.zeros(3), np.zeros(3), 0.0, False, 0.0, np.zeros(0, SIGHTING))


class Team:
    def __init__(self) -> None:
        self._us, self._teammates = Drone("", 0, _NO_REPORT), dict[str, Drone]()
        self._histories = history.blank(MAX_TEAM)
        self._filter, self._plain_view = TeamFilter(), PlainView()

    def hear(self, name: str, report: Report, arrival: float) -> str | None:
        """`arrival` is on the clock of our frames. Gives the reason if the report is dropped."""
        if not plausible(report):
            return "implausible"
        if name in self._teammates and self._teammates[name].report.run != report.run:
            self.forget(name)
        if name not in self._teammates:
            free_rows = set(range(1, MAX_TEAM)) - {each.row for each in self._teammates.values()}
            if not free_rows:
                return "team_full"
            self._teammates[name] = Drone(name, min(free_rows), report)
            self._teammates = dict(sorted(self._teammates.items()))
        drone = self._teammates[name]
        time, drone.arrival = drone.clock.ours(report.time, arrival), arrival
        if time <= drone.time:
            return "late"
        self._take(drone, report, time)
        return None

    def forget(self, name: str) -> None:
        if drone := self._teammates.pop(name, None):
            self._start_over(drone)
            for observer in self._us, *self._teammates.values():  # its row may pass to another drone
                observer.findings = NOTHING

    def step(self, estimate: Estimate, now: float) -> Estimate:
        """The same estimate with its names, teammates and relayed strangers."""
        if not (report := report_of(estimate, now, limit=len(estimate.tracks))):
            return replace(estimate, teammates=self.unplaced(now))
        team, drones = self._filter, [self._us, *self._teammates.values()]
        self._take(self._us, report, now)
        self._plain_view.note(estimate.tracks)
        if not team.index:
            team.begin(self._us)
        for drone in [each for each in team.index if now - each.time > SILENT_S]:
            team.remove(drone)
        team.predict()
        self._identify(drones, now)
        self._update()
        if not team.index:
            return replace(estimate, teammates=self.unplaced(now))
        withheld = settle_disputes(team, now)
        return published(estimate, drones, team, withheld, self._plain_view, now)

    def unplaced(self, now: float) -> tuple[Teammate, ...]:
        """The teammates, for when we have no estimate of our own."""
        return tuple(unplaced(drone, now) for drone in self._teammates.values())

    def _take(self, drone: Drone, report: Report, time: float) -> None:
        if time - drone.time > SILENT_S or not follows(drone.report, report, time - drone.time):
            self._start_over(drone)
        drone.report, drone.time = report, time
        history.remember(
            self._histories,
            drone.row,
            time,
            report.position,
            report.velocity,
            report.corrections,
            report.anchored,
            report.tilt_sigma_rad,
            report.sightings,
        )

    def _start_over(self, drone: Drone) -> None:
        self._filter.remove(drone)
        self._histories[drone.row] = history.blank(1)[0]

    def _identify(self, drones: list[Drone], now: float) -> None:
        observer = min(drones, key=lambda each: each.identified_at)
        if now - observer.identified_at < IDENTIFY_S:
            return
        by_row = {drone.row: drone for drone in drones}
        observer.identified_at = now
        observer.findings = identify(self._histories[: max(by_row) + 1], observer.row, now)
        if observer.is_us:
            doubt_the_belied(observer.findings.belied, drones, self._filter, now)
        revoke_ties(observer, self._filter)
        for match in observer.findings.matches:
            admit(observer, by_row[match.drone], match, self._filter, now)

    def _update(self) -> None:
        """With our own sightings, and those of the members that have waited longest."""
        team = self._filter
        due = [each for each in team.index if each.time - each.looked_at > LOOK_S]
        due.sort(key=lambda each: (not each.is_us, each.looked_at))
        if due := due[: max(LOOKS, len(team.index) // LOOKS)]:
            team.update([sighting for observer in due for sighting in associate(observer, team)], due)
        for observer in due:
            observer.looked_at = observer.time
