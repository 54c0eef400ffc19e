"""The verdicts: which of the pose and the IMU is set aside, and when it is taken back.

- An input that disagrees with the scenery is set aside. If both do, but not with each other, both are: the
  points' own clock or axes may be at fault, but the tracks are made of those points.
- Between the pose and the IMU, the one farther from the scenery is. If that cannot tell, the pose is, unless
  the IMU tells of something that no flight keeps up.
- A wrong input has misled the odometry, so what was held against the other one counts for nothing.
- An input is taken back once it has agreed for a while: a longer one after each relapse, and a much longer
  one if the observer does nothing that would show the fault.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from tracker.ego.causes import explain
from tracker.ego.checks import HISTORY, INTERVAL_S, MAJORITY, Check, Checks, Input
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S
from tracker.ego.pace import SLACK_S
from tracker.ego.rotations import length

AGREEING = 0.7  # of the tolerance; the gap to 1 keeps a verdict from flapping
SUSPICIOUS = 0.5  # of it: enough to break a tie
TAKE_BACK_S, LONGEST_TAKE_BACK_S = 1.5, 12.0
UNTESTED_SHARE = 0.2  # of the time counts, while the fault would not show
FORGIVEN_S = 20.0  # a fault that returns later than this is a new one
RECOVERY_S = 2.0  # that the odometry needs, once rid of a wrong input
HARDEST_M_S2 = 1.3 * GRAVITY_M_S2  # of acceleration, for longer than a jolt
WRONG_GRAVITY = 0.2  # as a share of it; thrust that stays this far from the weight would show in the pose


@dataclass
class Verdict:
    check: Check
    reason: str
    since: float
    needs_motion: bool  # to show itself, as a frozen input does and a biased one does not
    needs_change: bool  # as a mistimed one does
    agreed_s: float = 0.0
    reviewed: bool = False  # whether the cause has been sought again, in a longer history

    @property
    def tested(self) -> bool:
        """Whether the latest comparison would have shown the fault."""
        latest, enough = self.check.latest, self.check.tolerance.passing
        if latest is None or (self.needs_change and length(latest.change) * INTERVAL_S < 2 * enough):
            return False
        return not self.needs_motion or length(latest.witnessed) > enough


class Witnesses:
    def __init__(self) -> None:
        self.checks = Checks()
        self.aside: dict[Input, Verdict] = {}
        self.doubtful = self.alarmed = False  # by the latest comparisons of the inputs in use
        self._take_back_s = {"pose": TAKE_BACK_S, "imu": TAKE_BACK_S}
        self._taken_back_at = {"pose": -math.inf, "imu": -math.inf}

    @property
    def disputed_rad_s(self) -> float:
        """How far the pose and the gyro differ, if both are in use and that is suspicious."""
        check = self.checks.mutual_turn
        return length(check.history[-1].error) if check.doubtful and not self.aside else 0.0

    def judge(self, now: float, seconds: float, misled: bool) -> bool:
        """After comparisons that span `seconds`. Gives whether an input has just been set aside.

        The odometry was `misled` if its guess has lately missed the landmarks.
        """
        checks = self.checks
        for suspect in list(self.aside):
            self._reconsider(suspect, now, seconds)
        in_use = [check for check in checks if self.aside.keys().isdisjoint((check.suspect, check.against))]
        self.doubtful = any(check.doubtful for check in in_use)
        self.alarmed = self.doubtful and any(check.alarming for check in in_use)
        if not any(check.excess > AGREEING for check in in_use):
            return False
        if self._both_differ_alike():
            self._set_aside("imu", checks.gyro, now)
            self._set_aside("pose", checks.pose_turn, now)
        elif blamed := (self._blame_the_other(now) if self.aside else self._blame_either(misled)):
            self._set_aside(*blamed, now)
        else:
            return False
        checks.forget()
        return True

    def _both_differ_alike(self) -> bool:
        checks = self.checks
        both_differ = min(checks.pose_turn.excess, checks.gyro.excess) > 1
        return both_differ and not self.aside and checks.mutual_turn.excess < AGREEING

    def _blame_either(self, misled: bool) -> tuple[Input, Check] | None:
        checks = self.checks
        pose, imu = _worst(checks.against_scenery["pose"]), _worst(checks.against_scenery["imu"])
        mutual = _worst(checks.mutual)
        if checks.mutual_acceleration.excess > AGREEING and self._feels_wrong_gravity():
            return "imu", checks.mutual_acceleration
        if max(pose.excess, imu.excess, mutual.excess) <= 1:
            return None
        if max(checks.pose_turn.excess, checks.mutual_turn.excess) < AGREEING and self._pushes_alone():
            return "imu", checks.accelerometer
        turns_worse = (
            checks.gyro.excess > max(checks.pose_turn.excess, SUSPICIOUS) or self._gyro_is_left_behind()
        )
        # The gyro guides the turn, so a wrong one loses the scenery before that can speak against it.
        lost_the_scenery = misled and checks.mutual_turn.excess > 1 >= checks.pose_turn.excess
        implausible = lost_the_scenery or checks.tumbling.doubtful or checks.guided_m_s2 > HARDEST_M_S2
        pose_is_clear = pose.excess < SUSPICIOUS and mutual.excess > 1
        if (
            turns_worse
            or imu.excess > max(pose.excess, 1)
            or (implausible and mutual.excess > 1)
            or (pose_is_clear and (imu.excess > SUSPICIOUS or self._gyro_rolls_alone()))
        ):
            return "imu", imu if imu.excess > 1 or mutual.excess <= 1 else mutual
        return "pose", pose if pose.excess > 1 else mutual

    def _blame_the_other(self, now: float) -> tuple[Input, Check] | None:
        """With one input aside, only the scenery can speak against the other."""
        other: Input = "imu" if "pose" in self.aside else "pose"
        check = _worst(self.checks.against_scenery[other])
        # Only the IMU can have misled the odometry about the pose: the pose yields to the scenery.
        recovering = other == "pose" and now - self.aside["imu"].since < RECOVERY_S
        return (other, check) if check.excess > 1 and not recovering else None

    def _gyro_is_left_behind(self) -> bool:
        """The odometry starts from the gyro's turn, so the scenery is slow to side with the pose."""
        checks = self.checks
        gyro, pose = checks.gyro.latest, checks.pose_turn.latest
        return bool(gyro and pose and checks.mutual_turn.excess > 1 and gyro.size > 2 * max(pose.size, 1))

    def _pushes_alone(self) -> bool:
        """The accelerometer. It drags the odometry along, which makes the pose's travel look wrong too."""
        felt, posed = self.checks.accelerometer.latest, self.checks.mutual_acceleration.latest
        if not (felt and posed and min(felt.size, posed.size) > 1):
            return False
        return length(posed.claimed - felt.witnessed) < length(felt.error) * 0.7

    def _gyro_rolls_alone(self) -> bool:
        """On and on, while gravity stays where the pose has it."""
        roll, pitch, _ = self.checks.mutual_turn.lasting_error.tolist()
        return (
            math.hypot(roll, pitch) > LARGEST_BIAS_RAD_S and self.checks.mutual_acceleration.excess < AGREEING
        )

    def _feels_wrong_gravity(self) -> bool:
        """Too much or too little, for the pose's acceleration, whichever way either of them points."""
        posed_m_s2 = length(self.checks.mutual_acceleration.history[-1].claimed)
        return abs(self.checks.felt_m_s2 - GRAVITY_M_S2) > WRONG_GRAVITY * GRAVITY_M_S2 + posed_m_s2

    def _set_aside(self, suspect: Input, check: Check, now: float) -> None:
        recent, (reason, mistimed) = list(check.history)[-MAJORITY:], explain(suspect, check)
        motion = sum(length(each.witnessed if suspect == check.suspect else each.claimed) for each in recent)
        error = sum(length(each.claimed - each.witnessed) for each in recent)
        if suspect == "imu" and "pose" in self.aside and now - self.aside["pose"].since < 2 * RECOVERY_S:
            del self.aside["pose"]  # it gets a new trial
        felt = suspect == "imu" and check.quantity == "acceleration"  # gravity tests it all the time
        needs_motion = motion > error / 2 and not (mistimed or felt)
        self.aside[suspect] = Verdict(check, reason, now, needs_motion, mistimed)
        relapse = now - self._taken_back_at[suspect] < FORGIVEN_S
        longer_s = min(2 * self._take_back_s[suspect], LONGEST_TAKE_BACK_S)
        self._take_back_s[suspect] = longer_s if relapse else TAKE_BACK_S

    @staticmethod
    def _review(suspect: Input, verdict: Verdict, checks: Iterable[Check]) -> None:
        """Over a second, a wrong clock looks like a bias or like other axes. Over a few, it does not."""
        for check in checks:
            if not verdict.reviewed and check.excess > 1 and len(check.history) == HISTORY:
                verdict.reason, verdict.reviewed = explain(suspect, check, HISTORY)[0], True

    def _reconsider(self, suspect: Input, now: float, seconds: float) -> None:
        verdict, both_aside = self.aside[suspect], len(self.aside) == 2
        checks = self.checks.against_scenery[suspect] + (() if both_aside else self.checks.mutual)
        if _worst(checks).excess >= AGREEING:
            verdict.agreed_s = 0.0
            self._review(suspect, verdict, checks)
        else:
            # A check between the two inputs can no longer clear either, once both are aside.
            tested = verdict.check.informed and (verdict.tested or verdict.check not in checks)
            verdict.agreed_s += seconds * (1 if tested else UNTESTED_SHARE)
        if verdict.agreed_s > self._take_back_s[suspect] - SLACK_S:
            del self.aside[suspect]
            self._taken_back_at[suspect] = now


def _worst(checks: Iterable[Check]) -> Check:
    return max(checks, key=lambda check: check.excess)
