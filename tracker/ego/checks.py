"""The comparisons between the pose, the IMU and the scenery, each with its tolerance.

A check fails when most of its last five comparisons do, so one jump or one bad fit convicts nobody.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from tracker.data import Floats
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S
from tracker.ego.leg import SILENT, Ending, Testimony
from tracker.ego.odometry import DIVING_M_S2
from tracker.ego.pace import SLACK_S, STEADY
from tracker.ego.poses import PoseHistory
from tracker.ego.rotations import length
from tracker.ego.scenery import Held

Input = Literal["pose", "imu"]
Witness = Literal["imu", "scenery", "flight"]
Quantity = Literal["turn", "travel", "acceleration"]
INTERVAL_S = STEADY.leg_s  # the shortest span that is compared: over less, a fit's noise would swamp a rate
VOTES, MAJORITY = 5, 3
HISTORY, LAG_HISTORY = 14, 7  # comparisons kept to find a cause, and those used to find a lag
LATENCY_S = {"pose": 0.1, "imu": 0.03}  # that a sound one may have
SPARSE_S = 0.07  # poses farther apart than this miss part of a manoeuvre, for as long as it lasts
LARGEST_JITTER = 0.3  # in m or rad; any more is no excuse, as a pose in centimetres shows
USUAL_SIGMA_M, SIGMAS = 0.05, 1.5  # of a fit's place, and how much counts of what sparse scenery adds to it
MISTIMED = 1.3  # times that latency, which leaves room for the error of its estimate
CLEARLY_SOUND = 0.4  # of the tolerance; below it, the exact figure decides nothing
DOUBTFUL = 0.6  # of it; sound inputs seldom come this near
GRAVITY_PULL_M_S2 = 0.4  # the most that one comparison counts for, once gravity has been found
GRAVITY_S = 6.0  # a tilt of the odometry is this slow, and an accelerometer's fault is not
SETTLED_S = 1.6  # until then the odometry's accelerations are its own search for the velocity
BIAS_RAD_S = 0.062  # of a gyro against a pose. Any more would hide a drifting heading
TUMBLING_RAD_S = 2.5  # of roll and pitch; a flip is over before three comparisons have seen it
_TUMBLE = np.array([1.0, 1.0, 0.4])  # a pirouette may be faster
_NONE = np.zeros(3)


class Tolerance(NamedTuple):
    """In rad/s, m/s or m/s². Each is about twice the largest error of sound inputs in simulation."""

    lasting: float  # for an error that stays the same
    passing: float  # for one that changes
    share: float  # of the quantity itself, on top
    jitters: float = 0.0  # times the pose's jitter, on top
    bias: float = 0.0  # a lasting error of this size is learned, and so is no disagreement


class Comparison(NamedTuple):
    time: float
    claimed: Floats
    witnessed: Floats
    change: Floats  # of the quantity, in a second
    error: Floats  # less what latency explains
    allowance: float  # on top of the tolerance
    unsteadiness: float  # the part of that which is for an unsteady latency, and does not last
    size: float  # the error over the lasting tolerance
    late: bool  # whether it would take more than a sound latency to explain


class Check:
    def __init__(self, suspect: Input, against: Witness, quantity: Quantity, tolerance: Tolerance) -> None:
        self.suspect, self.against, self.quantity, self.tolerance = suspect, against, quantity, tolerance
        self.history: deque[Comparison] = deque(maxlen=HISTORY)
        self._votes: deque[Comparison | None] = deque(maxlen=VOTES)  # None where a witness was silent
        self.excess = 0.0  # the error over its tolerance: above 1, the check fails
        self.lateness = 0.0  # likewise, for the lag alone

    @property
    def latest(self) -> Comparison | None:
        return self._votes[-1] if self._votes else None

    @property
    def informed(self) -> bool:
        """Whether it has heard enough to fail."""
        return sum(vote is not None for vote in self._votes) >= MAJORITY

    @property
    def doubtful(self) -> bool:
        """Whether the latest comparison came near to failing."""
        return self.latest is not None and self.latest.size > DOUBTFUL

    @property
    def alarming(self) -> bool:
        """Whether the latest comparison failed outright."""
        latest, tolerance = self.latest, self.tolerance
        return bool(latest and length(latest.error) > tolerance.passing + tolerance.bias + latest.allowance)

    @property
    def lasting_error(self) -> Floats:
        errors = [vote.error if vote else _NONE for vote in self._votes]
        return np.asarray(np.sort(errors + [_NONE] * (VOTES - len(errors)), axis=0)[VOTES // 2])

    def forget(self) -> None:
        self.history.clear()
        self._votes.clear()
        self.excess = self.lateness = 0.0

    def compare(
        self,
        now: float,
        claimed: Floats,
        witnessed: Floats,
        change: Floats,
        poses: PoseHistory,
        noise: float = 0.0,
    ) -> None:
        """`noise` is the witness's, beyond what the tolerance allows for."""
        error, tolerance, vote = claimed - witnessed, self.tolerance, None
        if not math.isnan(error.item(0)):
            change = _NONE if math.isnan(change.item(0)) else change
            latency_s, changing = self._latency_s(poses), length(change)
            # Latency explains an error along the way that things change, and little of any other.
            lag_s = -float(error.dot(change)) / (changing**2 + 1e-9)
            error = error + change * max(-latency_s, min(lag_s, latency_s))
            jitter = min(poses.jitter[self.quantity != "turn"], LARGEST_JITTER)
            unsteadiness = latency_s * changing / 3
            allowance = (
                tolerance.share * length(witnessed) + tolerance.jitters * jitter + unsteadiness + noise
            )
            unsteadiness *= poses.gap_s < SPARSE_S
            size = (length(error) - tolerance.bias) / (tolerance.lasting + allowance)
            late = abs(lag_s) > latency_s and changing * INTERVAL_S > tolerance.passing / 2
            vote = Comparison(now, claimed, witnessed, change, error, allowance, unsteadiness, size, late)
            self.history.append(vote)
        self._votes.append(vote)
        heard = [vote for vote in self._votes if vote]
        late = len(heard) >= MAJORITY and sum(vote.late for vote in heard) >= MAJORITY - 1
        self.lateness = abs(self._lag_s()) / (MISTIMED * self._latency_s(poses)) if late else 0.0
        large = sum(vote.size > CLEARLY_SOUND for vote in heard) >= MAJORITY
        self.excess = max(self.lateness, self._error_over_tolerance(heard) if large else 0.0)

    def _latency_s(self, poses: PoseHistory) -> float:
        return LATENCY_S[self.suspect] + (poses.gap_s / 2 if self.suspect == "pose" else 0)

    def _error_over_tolerance(self, heard: list[Comparison]) -> float:
        lasting, tolerance = self.lasting_error, self.tolerance
        bias = lasting * min(tolerance.bias / (length(lasting) + 1e-9), 1)
        passing = sorted(length(vote.error - bias) / (tolerance.passing + vote.allowance) for vote in heard)
        allowance = sum(vote.allowance - vote.unsteadiness for vote in heard) / len(heard)
        return max(length(lasting - bias) / (tolerance.lasting + allowance), passing[-MAJORITY])

    def _lag_s(self) -> float:
        """By which the suspect trails, drawn to zero while little changes."""
        recent = list(self.history)[-LAG_HISTORY:]
        errors = np.array([each.witnessed - each.claimed for each in recent])
        changes = np.array([each.change for each in recent])
        errors -= np.sort(errors, axis=0)[len(recent) // 2]  # a bias or a drift is no lag
        # The comparison that says the most is left out, as it may hold a jump.
        votes = sorted(np.vecdot(errors, changes).tolist(), key=abs)[:-1]
        doubt = (self.tolerance.passing / INTERVAL_S) ** 2 * MAJORITY / 2
        return float(sum(votes) / (np.vdot(changes, changes) + doubt))


class Checks:
    def __init__(self) -> None:
        self.pose_turn = Check("pose", "scenery", "turn", Tolerance(0.03, 0.07, 0.05, jitters=3))
        self.pose_travel = Check("pose", "scenery", "travel", Tolerance(0.28, 0.7, 0.03, jitters=3))
        self.gyro = Check("imu", "scenery", "turn", Tolerance(0.01, 0.06, 0.05, bias=LARGEST_BIAS_RAD_S))
        self.accelerometer = Check("imu", "scenery", "acceleration", Tolerance(1.3, 2.0, 0.1))
        self.mutual_turn = Check("pose", "imu", "turn", Tolerance(0.02, 0.08, 0.03, 3, BIAS_RAD_S))
        self.mutual_acceleration = Check("pose", "imu", "acceleration", Tolerance(0.9, 1.3, 0.25, jitters=8))
        # A gyro that is wildly wrong smears the scenery, which then cannot speak against it.
        self.tumbling = Check("imu", "flight", "turn", Tolerance(TUMBLING_RAD_S, TUMBLING_RAD_S, 0))
        self.diving = Check("imu", "flight", "acceleration", Tolerance(DIVING_M_S2, DIVING_M_S2, 0))
        self.against_scenery: dict[Input, tuple[Check, ...]] = {
            "pose": (self.pose_turn, self.pose_travel),
            "imu": (self.gyro, self.accelerometer, self.tumbling, self.diving),
        }
        self.mutual = self.mutual_turn, self.mutual_acceleration
        self._sums, self._seconds = np.zeros((len(Testimony._fields), 3)), 0.0
        self._intervals: deque[tuple[Testimony, float]] = deque(maxlen=3)  # each with its length
        self._ending = Ending(SILENT, SILENT, _NONE, _NONE)
        self._settled_s = self._gravity_s = 0.0
        self._gravity, self._sigma_m = _NONE, USUAL_SIGMA_M

    def __iter__(self) -> Iterator[Check]:
        return iter((*self.against_scenery["pose"], *self.against_scenery["imu"], *self.mutual))

    @property
    def due(self) -> bool:
        return self._seconds > INTERVAL_S - SLACK_S

    @property
    def felt_m_s2(self) -> float:
        return sum(length(interval.force) for interval, _ in self._intervals) / len(self._intervals)

    @property
    def guided_m_s2(self) -> float:
        """The acceleration that the odometry was last told of."""
        return length(self._ending.acceleration)

    def hear(self, testimony: Testimony, seconds: float) -> None:
        self._sums += np.array(testimony) * seconds
        self._seconds += seconds

    def forget(self) -> None:
        for check in self:
            check.forget()
        self._intervals.clear()
        self._settled_s = 0.0

    def start_over(self) -> None:
        """The odometry's frame may have tilted, so gravity is forgotten too."""
        self.forget()
        self._gravity_s = 0.0

    def compare(self, now: float, ending: Ending, held: Held | None, poses: PoseHistory) -> float:
        """Closes the interval, and gives its length. `held.turn` is in body axes here."""
        new, seconds = Testimony(*self._sums / self._seconds), self._seconds
        self._intervals.append((new, seconds))
        turning = (ending.rate - self._ending.rate) / seconds
        speeding = (ending.velocity - self._ending.velocity) / seconds
        self._sums[:], self._seconds, self._ending = 0, 0.0, ending
        own, posed, force, up = self._accelerations()
        self.mutual_turn.compare(now, new.pose_rate, new.gyro_rate, turning, poses)
        self.mutual_acceleration.compare(now, posed, force - GRAVITY_M_S2 * up, _NONE, poses)

        turn, travel = (held.turn, held.travel) if held else (np.full((3, 3), math.nan),) * 2
        if held and travel.trace() > 0.5:
            self._settled_s = min(self._settled_s + seconds, SETTLED_S + INTERVAL_S)
        else:  # one missed look leaves the velocity known
            self._settled_s = max(self._settled_s - seconds, 0)
        seen = own if held and self._settled_s > SETTLED_S else SILENT
        felt = force + self._gravity_from(seen - force, seconds)
        own_rate, turning = new.own_rate @ turn, turning @ turn
        self.pose_turn.compare(now, new.pose_rate @ turn, own_rate, turning, poses)
        self.gyro.compare(now, new.gyro_rate @ turn, own_rate, turning, poses)
        confirmed = (held and held.all_turns and held.all_travel) or length(
            new.gyro_rate - new.pose_rate
        ) < TUMBLING_RAD_S / 2
        self.tumbling.compare(now, new.gyro_rate * _TUMBLE * (not confirmed), _NONE, _NONE, poses)
        down = ending.gravity / length(ending.gravity)
        self.diving.compare(
            now, down * np.maximum(new.force.dot(down) + GRAVITY_M_S2, 0), _NONE, _NONE, poses
        )
        if held:
            self._sigma_m += (held.sigma_m - self._sigma_m) / VOTES
        noise = max(self._sigma_m - USUAL_SIGMA_M, 0) * SIGMAS / seconds
        self.pose_travel.compare(
            now, new.pose_velocity @ travel, new.own_velocity @ travel, speeding @ travel, poses, noise
        )
        self.accelerometer.compare(now, felt @ travel, seen @ travel, _NONE, poses)
        return seconds

    def _accelerations(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The odometry's, the pose's, the specific force and the pose's vertical, over three intervals."""
        if len(self._intervals) < 3:
            return SILENT, SILENT, SILENT, SILENT
        (old, old_s), (middle, middle_s), (new, new_s) = self._intervals
        span_s = old_s / 2 + middle_s + new_s / 2  # a mean velocity holds at its interval's middle
        force = (old.force * (old_s / 2) + middle.force * middle_s + new.force * (new_s / 2)) / span_s
        own, posed = new.own_velocity - old.own_velocity, new.pose_velocity - old.pose_velocity
        return own / span_s, posed / span_s, force, middle.pose_up

    def _gravity_from(self, seen: Floats, seconds: float) -> Floats:
        """Its direction is whatever the accelerometer has lately made it. Only its strength is known."""
        if math.isnan(seen.item(0)):
            return seen
        self._gravity_s = min(self._gravity_s + seconds, max(GRAVITY_S, seconds))
        pull = seen - self._gravity
        if self._gravity_s > SETTLED_S:
            pull = pull * min(GRAVITY_PULL_M_S2 / (length(pull) + 1e-9), 1)
        self._gravity = self._gravity + pull * (seconds / self._gravity_s)
        return self._gravity * (GRAVITY_M_S2 / (length(self._gravity) + 1e-9))
