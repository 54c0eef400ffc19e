"""The pose as a witness. Beside a gyro it is read once a leg, and only glanced at in between."""

import math
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Poses
from tracker.ego.deskew import KNOTS
from tracker.ego.inertial import Inertial
from tracker.ego.motion import InWorld
from tracker.ego.odometry import Odometry
from tracker.ego.pace import LONGEST_SWEEP_S
from tracker.ego.poses import FRESH_S, PoseHistory
from tracker.ego.rotations import from_vectors, length, to_quaternion, to_vector

REACH_S = 0.03  # past the newest pose by more than this, the gyro knows better
STRAY_M, STRAY_RAD = 0.18, 0.025  # from where the odometry leads; a sound pose stays nearer through a leg
STRAY_JITTERS, STRAY_S = 5.0, 0.05  # on top: its jitter, and the motion of this long, for its latency
JOLT_M_S2, JOLT_JITTERS = 6.0, 300.0  # seldom flown, but this is how a pose stops when it freezes
CATCH_UP_S = 0.15  # averages its jitter a little
_NONE: Floats = np.zeros(3)


class Reading(NamedTuple):
    """At a frame's end, in the steady frame."""

    attitude: Floats
    position: Floats
    velocity: Floats
    rate: Floats = np.zeros(3)  # of turn, in body axes; left at zero beside a gyro


class PoseStep(NamedTuple):
    """One frame, in the body axes of its start."""

    turns: Floats  # to each of the instants asked for, as matrices
    acceleration: Floats


class PoseWitness:
    def __init__(self) -> None:
        self.history = PoseHistory()
        self.reading: Reading | None = None
        self.world: InWorld | None = None
        self.step: PoseStep | None = None
        self._read_at: float | None = None  # if in this frame
        self._carried = False  # whether the last frame went without a reading of its own
        self._unread: list[Poses] = []
        self._heard_at = -math.inf
        self._anchor: tuple[Floats, Floats, Floats] | None = None  # from the odometry's frame to the world
        self._away = self._lead = _NONE  # from the carried world to the newest pose, and that smoothed

    @property
    def jolts(self) -> bool:
        """With no gyro. By the end of a leg, the odometry might be too far from the landmarks to tell."""
        limit = JOLT_M_S2 + JOLT_JITTERS * self.history.jitter[1]
        return self.step is not None and length(self.step.acceleration) > limit

    def receive(self, poses: Poses | None) -> None:
        if poses is not None and len(poses.times):
            self._unread.append(poses)
            self._heard_at = float(poses.times[-1])

    def follow(self, now: float, dt: float, gyro: Inertial | None, bias: Floats) -> None:
        """Each frame. With no gyro it gives the `step`; with one, it only notices the pose come and go."""
        before, self.step, self._read_at = self.reading, None, None
        if not (self._unread or before):
            return
        if gyro:
            if not (before and now - self._heard_at < FRESH_S):
                self.read(now, gyro, bias)
        else:
            attitudes = self._read(now + KNOTS * min(dt, LONGEST_SWEEP_S), None, bias)
            if attitudes is not None and before and self.reading and not self._carried:
                gained = (self.reading.velocity - before.velocity).dot(before.attitude)
                self.step = PoseStep(before.attitude.T @ attitudes, gained / dt)
                self.reading = self.reading._replace(rate=to_vector(self.step.turns[-1]) / dt)
        self._carried = gyro is not None

    def read(self, now: float, gyro: Inertial | None, bias: Floats) -> None:
        """Brings `reading` and `world` up to this frame."""
        if self._read_at is None and (self._unread or self.reading):
            self._read(np.array([now]), gyro, bias)

    def _read(self, times: Floats, gyro: Inertial | None, bias: Floats) -> Floats | None:
        """Gives the attitudes at the times, of which the last is the frame's end."""
        history, now, unread = self.history, times.item(-1), self._unread
        if len(unread) > 1:
            unread = [Poses(*map(np.concatenate, zip(*unread, strict=True)))]
        history.update(unread[0] if unread else None, now)
        self._unread, self._anchor, self._read_at = [], None, now
        if not history.usable(now):
            self.world = self.reading = None
            return None
        (position, velocity, _), self._heard_at = history.path(now), history.newest
        if gyro and now - history.newest > REACH_S:
            attitudes = history.attitudes(np.minimum(times, history.newest))
            attitudes = attitudes @ from_vectors(gyro.turns(history.newest, times, bias))
        else:
            attitudes = history.attitudes(times)
        attitude, steady = attitudes[-1], history.rotation
        self.reading = Reading(attitude, position, velocity)
        self.world = InWorld(
            (position - history.shift).dot(steady), velocity.dot(steady), steady.T @ attitude
        )
        return attitudes

    def anchor(self, odometry: Odometry) -> None:
        """After a reading: ties the world to the odometry, which will carry it to the next."""
        self._away = self._lead = _NONE
        if world := self.world:
            turn = world.attitude.dot(odometry.attitude.T)
            shift, drift = (
                world.position - turn @ odometry.position,
                world.velocity - turn @ odometry.velocity,
            )
            self._anchor = turn, shift, drift

    def carry(self, odometry: Odometry) -> None:
        if self._anchor:
            turn, shift, drift = self._anchor
            position, velocity = turn.dot(odometry.position) + shift, turn.dot(odometry.velocity) + drift
            self.world = InWorld(position, velocity, turn.dot(odometry.attitude))

    def strays(self, now: float, rate: Floats) -> bool:
        """Whether the newest pose is not where the world has been carried. One that holds NaN is not."""
        if not (self._unread and self.world):
            return False
        (_, positions, orientations), world = self._unread[-1], self.world
        turn_jitter, place_jitter = self.history.jitter
        age_s, speed = now - self._heard_at, math.hypot(*world.velocity.tolist())
        self._away = positions[-1] - world.position + world.velocity * age_s
        ours, theirs = to_quaternion(world.attitude), orientations[-1].tolist()
        # For small angles, the distance between two unit quaternions is half the angle.
        away_rad = 2 * min(math.dist(ours.tolist(), theirs), math.dist((-ours).tolist(), theirs))
        turned_rad = math.hypot(*rate.tolist()) * (abs(age_s) + STRAY_S)
        return not (
            abs(age_s) < FRESH_S
            and length(self._away) < STRAY_M + STRAY_JITTERS * place_jitter + speed * STRAY_S
            and away_rad < STRAY_RAD + STRAY_JITTERS * turn_jitter + turned_rad
        )

    def catch_up(self, dt: float) -> Floats:
        """Moves the world onto a pose that does not stray, and gives that move in the odometry's axes.

        A shaken accelerometer wanders by a decimetre within a leg.
        """
        if not (self._anchor and self.world):
            return _NONE
        self._lead = self._lead + (self._away - self._lead) * min(dt / CATCH_UP_S, 1)
        self.world = InWorld(self.world.position + self._lead, *self.world[1:])
        return np.asarray(self._lead.dot(self._anchor[0]))
