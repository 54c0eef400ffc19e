"""Holds the pose, the IMU and the scenery against each other.

Three times a second, each pair is compared on how the observer turned, travelled or accelerated.

- A pair disagrees when most of its last five comparisons do, so one jump or one bad fit convicts nobody.
- An input that disagrees with the scenery is set aside. If both do, but not with each other, the scenery is.
- Between the pose and the IMU, the one farther from the scenery is. If that cannot tell, the pose is, unless
  the IMU tells of something that no flight keeps up.
- An input is taken back once it has agreed for a while: a longer one after each relapse, and a much longer
  one if the observer does nothing that would show the fault.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.ego.causes import Quantity, explain
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S
from tracker.ego.poses import PoseHistory

Input = Literal["pose", "imu"]
INTERVAL_S = 0.3
VOTES, MAJORITY = 5, 3
HISTORY = 12  # intervals kept, for finding the cause
AGREEING = 0.7  # of the tolerance
TAKE_BACK_S, LONGEST_TAKE_BACK_S, UNTESTED_SHARE = 1.5, 12.0, 0.2
FORGIVEN_S = 20.0  # a fault that returns later than this is a new one
SCENERY_ASIDE_S = 5.0
POSE_LATENCY_S, IMU_LATENCY_S = 0.1, 0.03  # that a sound one may have
GRAVITY_S = 2.0
SETTLED_S = 1.6  # until then the odometry's accelerations are its own search for the velocity
MISTIMED = 1.6  # times that
LAG_INTERVALS = 7


class Check(NamedTuple):
    suspect: Input
    against: Literal["imu", "scenery"]
    quantity: Quantity
    lasting: float  # the tolerance for an error that stays the same, in SI units...
    passing: float  # ...and for one that changes
    share: float  # of the quantity itself, on top


CHECKS = (
    Check("pose", "scenery", "turn", 0.03, 0.07, 0.05),
    Check("pose", "scenery", "travel", 0.28, 0.7, 0.03),
    Check("imu", "scenery", "turn", 0.01, 0.06, 0.05),
    Check("imu", "scenery", "acceleration", 1.5, 2.0, 0.1),
    Check("pose", "imu", "turn", 0.02, 0.08, 0.05),
    Check("pose", "imu", "acceleration", 0.9, 1.3, 0.25),
)
_LASTING, _PASSING, _SCALE_ERRORS = np.array([check[3:] for check in CHECKS]).T
_POSE_SCENERY, _IMU_SCENERY, _POSE_IMU = slice(0, 2), slice(2, 4), slice(4, 6)
_GYRO = [2, 4]
_LATE_POSE = np.array([check.suspect == "pose" for check in CHECKS])
_LATENCIES = np.where(_LATE_POSE, POSE_LATENCY_S, IMU_LATENCY_S)
_JITTERS = np.array([[3, 0], [0, 3], [0, 0], [0, 0], [3, 0], [0, 8]])  # what a pose's jitter adds to each
_NONE = np.zeros(3)


class Testimony(NamedTuple):
    """What each says of a span of time, with NaN from one that is silent. Turns are in body axes."""

    own_turn: Floats  # the odometry's, which is the scenery's in the directions that it holds
    gyro_turn: Floats  # with its bias
    pose_turn: Floats
    own_shift: Floats
    pose_shift: Floats
    felt: Floats  # the integral of the specific force
    pose_up: Floats  # the integral of the pose's vertical


@dataclass
class Verdict:
    check: int
    reason: str
    needs_motion: bool  # to show itself, as a frozen input does and a biased one does not
    agreed_s: float = 0.0


class Witnesses:
    def __init__(self) -> None:
        self.aside: dict[Input, Verdict] = {}
        self.scenery_aside_until = -math.inf
        self.uneasy = False  # whether a comparison has just failed
        self._sums, self._seconds = np.zeros((len(Testimony._fields), 3)), 0.0
        self._rates = self._rates_before = self._sums * math.nan  # in the latest frame, and an interval ago
        self._intervals: deque[Testimony] = deque(maxlen=3)  # as means over time
        self._claims: deque[Floats] = deque(
            maxlen=HISTORY
        )  # suspect, witness or the first's change; check, axis
        self._errors: deque[tuple[Floats, Floats]] = deque(maxlen=VOTES)  # and what is allowed on top
        self._settled_s, self._latencies = 0.0, _LATENCIES
        self._gravity: Floats | None = None
        self._take_back_s = {"pose": TAKE_BACK_S, "imu": TAKE_BACK_S}
        self._taken_back_at = {"pose": -math.inf, "imu": -math.inf}

    def due(self, dt: float) -> bool:
        """Whether a frame of this length ends an interval."""
        return self._seconds + dt > INTERVAL_S - 0.01

    def hear(self, testimony: Testimony, dt: float) -> None:
        self._rates = np.array(testimony) / dt
        self._sums += self._rates * dt
        self._seconds += dt

    def judge(self, now: float, turn_held: Floats, travel_held: Floats, poses: PoseHistory) -> None:
        """The scenery holds what the two projections keep."""
        seconds = self._seconds
        self._compare(turn_held, travel_held, poses)
        excess = self._excess()
        for suspect in list(self.aside):
            self._reconsider(suspect, excess, now, seconds)
        if not self.aside and min(excess[0], excess[2]) > 1 and excess[_POSE_IMU].max() < AGREEING:
            self.scenery_aside_until = now + SCENERY_ASIDE_S
            self._start_afresh()
        elif (blamed := self._blame(excess)) and blamed[0] not in self.aside:
            self._set_aside(*blamed, now)
            self._start_afresh()  # it has misled the odometry, which the other was held against

    def _blame(self, excess: Floats) -> tuple[Input, int] | None:
        """An input, and the check that it fails."""
        worst = [pair.start + int(excess[pair].argmax()) for pair in (_POSE_SCENERY, _IMU_SCENERY, _POSE_IMU)]
        pose, imu, between = excess[worst] * [
            "pose" not in self.aside,
            "imu" not in self.aside,
            not self.aside,
        ]
        if not self.aside and excess[5] > AGREEING and self._feels_wrong_gravity():
            return "imu", 5
        if max(pose, imu, between) <= 1:
            return None
        turns_worse = "imu" not in self.aside and excess[2] > max(excess[0], 0.5)
        if turns_worse or imu > max(pose, 1) or (between > 1 > 2 * pose and self._gyro_rolls_alone(excess)):
            return "imu", worst[1] if imu > 1 or self.aside else worst[2]
        return "pose", worst[0] if pose > 1 else worst[2]

    def _start_afresh(self) -> None:
        self._errors.clear()
        self._claims.clear()
        self._settled_s = 0.0

    def _compare(self, turn_held: Floats, travel_held: Floats, poses: PoseHistory) -> None:
        new = Testimony(*self._sums / self._seconds)
        self._intervals.append(new)
        # Between the mean velocities of two intervals, with a third between them.
        old, middle = self._intervals[0], self._intervals[len(self._intervals) // 2]
        per_s = 1 / (2 * self._seconds) if len(self._intervals) == 3 else math.nan
        felt = (old.felt + new.felt) / 4 + middle.felt / 2
        own, posed = (new.own_shift - old.own_shift) * per_s, (new.pose_shift - old.pose_shift) * per_s
        self._settled_s = self._settled_s + self._seconds if travel_held.trace() > 1.5 else 0.0
        seen = own if self._settled_s > SETTLED_S else own * math.nan
        change = Testimony(*(self._rates - self._rates_before) / self._seconds)
        claims = np.array(
            [
                [new.pose_turn, new.own_turn, change.pose_turn] @ turn_held,
                [new.pose_shift, new.own_shift, change.pose_shift] @ travel_held,
                [new.gyro_turn, new.own_turn, change.gyro_turn] @ turn_held,
                [felt + self._gravity_from(seen - felt), seen, _NONE] @ travel_held,
                [new.pose_turn, new.gyro_turn, change.gyro_turn],
                [posed, felt - GRAVITY_M_S2 * middle.pose_up, _NONE],
            ]
        ).swapaxes(0, 1)
        claims[:, np.isnan(claims[:2]).any(axis=(0, 2))] = 0
        claims[np.isnan(claims)] = 0
        self._claims.append(claims)
        # Latency explains an error along the way that things change, and little of any other.
        self._latencies, (claimed, witnessed, change) = _LATENCIES + _LATE_POSE * poses.gap_s / 2, claims
        sizes, changes = np.linalg.norm(claims[1:], axis=2)
        lags = np.vecdot(witnessed - claimed, change) / (changes**2 + 1e-9)
        errors = claimed - witnessed + lags.clip(-self._latencies, self._latencies)[:, None] * change
        allowances = _SCALE_ERRORS * sizes + self._latencies * changes / 3 + _JITTERS @ poses.jitter
        self._errors.append((errors, allowances))
        self._sums[:], self._seconds, self._rates_before = 0, 0.0, self._rates

    def _gravity_from(self, seen: Floats) -> Floats:
        """Its direction is whatever the accelerometer has lately made it. Only its strength is known."""
        if np.isnan(seen).any():
            return seen
        known = seen if self._gravity is None else self._gravity
        self._gravity = known + (seen - known) * min(self._seconds / GRAVITY_S, 1)
        return self._gravity * (GRAVITY_M_S2 / (math.hypot(*self._gravity.tolist()) + 1e-9))

    def _excess(self) -> Floats:
        """For each check, the error over its tolerance."""
        errors, allowances = np.zeros((VOTES, len(CHECKS), 3)), np.zeros((VOTES, len(CHECKS)))
        heard = slice(-len(self._errors), None)
        errors[heard], allowances[heard] = zip(*self._errors, strict=True)
        lasting = np.sort(errors, axis=0)[VOTES // 2]
        # A gyro's bias is learned, and so is no disagreement.
        sizes = np.linalg.norm(lasting[_GYRO], axis=1, keepdims=True) + 1e-9
        bias = lasting[_GYRO] * np.minimum(LARGEST_BIAS_RAD_S / sizes, 1)
        lasting[_GYRO] -= bias
        errors[heard, _GYRO] -= bias
        passing = np.linalg.norm(errors, axis=2) / (_PASSING + allowances)
        self.uneasy = bool(passing[-1].max() > 1)
        steady = np.linalg.norm(lasting, axis=1) / (_LASTING + allowances.mean(axis=0))
        late = np.abs(self._lags()) / (MISTIMED * self._latencies)
        return np.asarray(np.maximum.reduce([steady, np.sort(passing, axis=0)[-MAJORITY], late]))

    def _lags(self) -> Floats:
        """For each check, the seconds by which the suspect trails, drawn to zero while little changes."""
        claimed, witnessed, change = np.array(list(self._claims)[-LAG_INTERVALS:]).swapaxes(0, 1)
        errors = witnessed - claimed
        errors -= np.median(errors, axis=0)  # a bias or a drift is no lag
        strength = np.square(change).sum(axis=(0, 2)) + (_PASSING / INTERVAL_S) ** 2 * MAJORITY / 2
        # The interval that says the most is left out, as it may hold a jump.
        votes = (errors * change).sum(axis=2)
        return np.asarray(
            (votes.sum(axis=0) - votes[np.abs(votes).argmax(axis=0), range(len(CHECKS))]) / strength
        )

    def _gyro_rolls_alone(self, excess: Floats) -> bool:
        """On and on, while gravity stays where the pose has it."""
        roll, pitch, _ = np.median([errors[4] for errors, _ in self._errors], axis=0)
        return bool(math.hypot(roll, pitch) > LARGEST_BIAS_RAD_S and excess[5] < AGREEING)

    def _feels_wrong_gravity(self) -> bool:
        """Too much or too little, for the pose's acceleration, whichever way either of them points."""
        felt = np.mean([math.hypot(*interval.felt.tolist()) for interval in self._intervals])
        return bool(abs(felt - GRAVITY_M_S2) > 0.2 * GRAVITY_M_S2 + np.linalg.norm(self._claims[-1][0, 5]))

    def _set_aside(self, suspect: Input, index: int, now: float) -> None:
        check, (claimed, witnessed, _) = CHECKS[index], np.array(self._claims)[:, :, index].swapaxes(0, 1)
        against = check.against if suspect == check.suspect else "pose"
        if suspect != check.suspect:
            claimed, witnessed = witnessed, claimed
        reason = explain(suspect, against, check.quantity, claimed, witnessed, INTERVAL_S)
        motion, error = np.linalg.norm(
            [witnessed[-MAJORITY:], (claimed - witnessed)[-MAJORITY:]], axis=(1, 2)
        )
        self.aside[suspect] = Verdict(index, reason, motion > error / 2)
        relapse = now - self._taken_back_at[suspect] < FORGIVEN_S
        longer_s = min(2 * self._take_back_s[suspect], LONGEST_TAKE_BACK_S)
        self._take_back_s[suspect] = longer_s if relapse else TAKE_BACK_S

    def _reconsider(self, suspect: Input, excess: Floats, now: float, seconds: float) -> None:
        verdict, other_is_aside = self.aside[suspect], len(self.aside) == 2
        worst = excess[_POSE_SCENERY if suspect == "pose" else _IMU_SCENERY].max()
        if other_is_aside and CHECKS[verdict.check].against == "imu" and worst < AGREEING:
            del self.aside[suspect]  # its only accuser has been found out
            return
        worst = worst if other_is_aside else max(worst, excess[_POSE_IMU].max())
        tested = np.linalg.norm(self._claims[-1][1, verdict.check]) > CHECKS[verdict.check].passing
        gained_s = seconds * (1 if tested or not verdict.needs_motion else UNTESTED_SHARE)
        verdict.agreed_s = verdict.agreed_s + gained_s if worst < AGREEING else 0.0
        if verdict.agreed_s >= self._take_back_s[suspect] - 0.01:
            del self.aside[suspect]
            self._taken_back_at[suspect] = now
