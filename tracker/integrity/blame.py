"""Which input is rejected when a check fails, and when it is taken back.

    Against the scenery          Against each other    Rejected
    one is farther off           either                that one
    both are off in the turn     they agree            both, since the tracks are made of the points
    both are off, or gyro missed they disagree         the IMU, which has misled the registration
    it cannot tell               they disagree         the pose, whose set-up goes wrong more often

What no flight keeps up counts against the IMU as the scenery does. Once one input is rejected, only the
scenery can speak against the other. An input is taken back when it has agreed for a while, and for a longer
one if the observer has done nothing that would show its fault.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from tracker.ego.rotations import length
from tracker.integrity.check import WINDOW_S, Check, Input
from tracker.integrity.checks import Checks, Rates
from tracker.integrity.diagnosis import Diagnosis, diagnose

TAKE_BACK_S, UNTESTED_S = 1.8, 6.5
SUSPICIOUS = 0.6  # of a tolerance, or of the evidence that fails a check: enough to break a tie
JOLT_RAD_S = 0.4  # between the gyro and one registration


@dataclass
class Rejection:
    check: Check
    diagnosis: Diagnosis
    reason: str  # its words, which are sought again once the fault has filled the checks' history
    age: int = 0  # in sweeps
    reviewed: bool = False
    agreement: float = 0.0  # at 1, the input is taken back

    @property
    def tested(self) -> bool:
        """Whether the latest comparison would have shown the fault."""
        check, enough = self.check, 2.5 * self.check.tolerance.least
        if self.diagnosis.mistimed:
            return check.change > 6 * enough
        return check.size > enough or not self.diagnosis.needs_motion


class Integrity:
    def __init__(self) -> None:
        self.checks = Checks()
        self.rejected: dict[Input, Rejection] = {}
        self._since_missed_s = math.inf

    def review(self, rates: Rates) -> None:
        self.checks.compare(rates)
        self._since_missed_s = 0.0 if _gyro_missed_the_map(rates) else self._since_missed_s + rates.seconds
        for suspect in list(self.rejected):
            self._reconsider(suspect, rates.seconds)
        if not any(check.evidence == 1 for check in self.checks):
            return
        for suspect, check in self._blamed().items():
            diagnosis = diagnose(suspect, check, lasting=False)
            self.rejected[suspect] = Rejection(check, diagnosis, diagnosis.words)
            for each in self.checks:  # a wrong input may have misled the filter about the other
                each.evidence = 0

    def _blamed(self) -> dict[Input, Check]:
        checks = self.checks
        own = {suspect: _worst(checks.own[suspect]) for suspect in checks.own if suspect not in self.rejected}
        if self.rejected:
            return {suspect: check for suspect, check in own.items() if check.evidence == 1}
        if min(checks.pose_turn.evidence, checks.gyro.evidence) > SUSPICIOUS and checks.mutual_turn.level < 1:
            return {"pose": checks.pose_turn, "imu": checks.gyro}
        # The gyro guides the registration, so a wrong one can make the pose look wrong, or lose the map.
        if checks.gyro.evidence > SUSPICIOUS:
            return {"imu": checks.gyro}
        if self._since_missed_s < WINDOW_S and checks.mutual_turn.evidence > SUSPICIOUS:
            return {"imu": checks.mutual_turn}
        suspect: Input = "imu" if _guilt(own["imu"]) > max(_guilt(own["pose"]), SUSPICIOUS) else "pose"
        check = own[suspect]
        return {suspect: check if check.evidence > SUSPICIOUS else _worst([check, *checks.mutual])}

    def _reconsider(self, suspect: Input, seconds: float) -> None:
        rejection, checks = self.rejected[suspect], self.checks
        vouching = checks.own[suspect] + (checks.mutual if len(self.rejected) == 1 else ())
        worst = max(vouching, key=lambda check: check.level)
        rejection.age += 1
        if worst.level > 1:
            rejection.agreement = max(rejection.agreement - seconds * min(worst.level - 1, 2), 0)
            history = worst.history.seconds
            if not rejection.reviewed and rejection.age > len(history) - 5 and history.all():
                rejection.reason, rejection.reviewed = diagnose(suspect, worst, lasting=True).words, True
        else:
            rejection.agreement += seconds / (TAKE_BACK_S if rejection.tested else UNTESTED_S)
        if rejection.agreement >= 1:
            del self.rejected[suspect]
            for check in vouching:
                check.evidence = 0


def _gyro_missed_the_map(rates: Rates) -> bool:
    """Altogether, or by a wide turn. A wrong gyro drags the registrations along, between such jolts."""
    if rates.scenery_rate is None or rates.imu_rate is None:
        return rates.scenery_rate is None and rates.scenery_age_s > WINDOW_S
    return length(rates.observable_turn.dot(rates.imu_rate - rates.scenery_rate)) > JOLT_RAD_S


def _guilt(check: Check) -> float:
    return check.evidence + check.level


def _worst(checks: Iterable[Check]) -> Check:
    return max(checks, key=lambda check: (check.evidence, check.level))
