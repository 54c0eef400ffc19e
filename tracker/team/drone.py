"""What is kept of each drone of the team, ourselves among them."""

import math
from dataclasses import dataclass, field

from tracker.team.hearing import Clock
from tracker.team.identify import NOTHING, Findings
from tracker.team.report import Report


@dataclass(eq=False)
class Drone:
    name: str
    row: int  # of its history. Ours is 0.
    report: Report
    time: float = -math.inf  # of that report, on our clock
    arrival: float = -math.inf
    clock: Clock = field(default_factory=Clock)
    # Its tracks, by their ids.
    labels: dict[int, "Drone"] = field(default_factory=dict)  # who they are
    failing: dict[int, float] = field(
        default_factory=dict
    )  # since when they have not been where that drone is
    once_labelled: set[int] = field(default_factory=set)
    findings: Findings = NOTHING
    identified_at: float = -math.inf
    looked_at: float = -math.inf  # the time of the last report that updated the filter
    # What speaks for its place, and against it.
    sighted_at: dict["Drone", float] = field(default_factory=dict)  # when it last saw each, or was seen by it
    presumed_by: tuple[int, int, int] | None = (
        None  # the observer, track and drone of a match by layout alone
    )
    was_seen: bool = False
    undisputed_since: float = -math.inf
    overlooks_us_since: float = math.inf
    belied_since: float = math.inf
    doubt: str | None = None

    @property
    def is_us(self) -> bool:
        return self.row == 0

    def label(self, track: int, drone: "Drone") -> None:
        """No other track of this drone's keeps the same one."""
        if self.labels.get(track) is not drone:
            self.unlabel(drone)
            self.labels[track] = drone
            self.failing.pop(track, None)
            self.once_labelled.add(track)

    def unlabel(self, drone: "Drone") -> None:
        for track in [track for track, each in self.labels.items() if each is drone]:
            del self.labels[track]
            self.failing.pop(track, None)
