"""Where the observer is in the local frame: one that does not turn, is nearly level, and never jumps.

With a pose, the local frame is fixed to the ground. Without one it travels with the observer.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tracker.config import Mount
from tracker.data import Ego, Floats, Frame
from tracker.ego.inertial import GRAVITY_M_S2, Inertial
from tracker.ego.poses import PoseHistory
from tracker.ego.rotations import from_vectors, to_upright
from tracker.geometry import mount_rotation

KNOTS = np.linspace(-1, 0, 7)  # instants within a frame, as shares of its length before its end
_QUADRATIC_FIT = np.linalg.pinv(np.vander(KNOTS, 3, increasing=True))
LONGEST_SWEEP_S = 0.25
POSE_REACH_S = 0.03  # past the newest pose by more than this, the gyro knows better
COAST_S = 3.0  # without a pose the velocity is not known, and what is assumed of it fades this gently
FORCE_S = 4.0  # averages the observer's own accelerations out of gravity
LEVEL_S = 12.0
LEVEL_BIAS_S = 60.0
MOUNT_S = 3.0
MOUNT_TILT_RAD = {"pose": math.radians(15), "imu": math.radians(25)}  # in flight, the body itself leans
STILL_RAD = 1e-3  # within a frame: 3.5 cm at 35 m
NOTICED_S = 1.0


@dataclass(frozen=True)
class Motion:
    """The observer at a frame's end."""

    source: Ego
    attitude: Floats  # body to local
    path: Floats  # rows: position, velocity, acceleration
    sweep: Floats  # (3, 3, 4): sensor to local, minus the position, as a quadratic in the frame's time
    sweep_s: float
    velocity_step: Floats | None  # of the local frame itself, when a pose arrives
    grounded: bool  # whether what stands still on the ground stands still in the local frame
    blind: bool  # whether the observer is known to turn, but not how
    warnings: tuple[str, ...]

    @cached_property
    def position(self) -> list[float]:
        return list(self.path[0].tolist())

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """Of the sweep, those that matter: turns stacked as rows, and shifts."""
        sweep = self.sweep[:1] if np.abs(self.sweep[1:]).max() < STILL_RAD else self.sweep
        rows = sweep.reshape(-1, 4).astype(np.float32)
        return rows[:, :3].copy(), rows[:, 3:]

    def undo(self, cloud: Floats, ago: Floats) -> Floats:
        """Sensor points, each taken `ago` seconds from the end (negative), as offsets in local axes."""
        turns, shifts = self._terms
        terms: Floats = turns.dot(cloud)
        terms += shifts
        if len(terms) == 3:
            return terms
        share = np.maximum(ago * (1 / self.sweep_s), -1.1)
        offsets: Floats = terms[6:] * share
        offsets += terms[3:6]
        offsets *= share
        offsets += terms[:3]
        return offsets


class EgoMotion:
    def __init__(self, mount: Mount) -> None:
        self._mount = np.column_stack([mount_rotation(mount), mount.xyz])
        self._inertial, self.poses = Inertial(self._mount[:, :3]), PoseHistory()
        self._attitude: Floats = np.eye(3)
        self._path: Floats = np.zeros((3, 3))
        self._source: Ego = "none"
        self._age_s = self._gravity_s = 0.0
        self._force: Floats = np.array([0, 0, GRAVITY_M_S2])  # its average, in local axes
        self._mount_force: Floats = np.zeros(3)  # its average, in axes where it should point up
        self._fault_until = -math.inf
        self._moves = False
        self._rest: Motion | None = None

    @property
    def place(self) -> tuple[Floats, Floats]:
        """The attitude and the position at the latest frame's end."""
        return self._attitude, self._path[0]

    def step(self, frame: Frame, dt: float) -> Motion:
        now, inertial, sweep_s = frame.time, self._inertial, min(dt, LONGEST_SWEEP_S)
        ago = KNOTS * sweep_s
        inertial.update(frame.imu, now, dt)
        self.poses.update(frame.poses, now)
        self._age_s += dt
        resting = inertial.at_rest and self._source == "imu" and frame.poses is None and self._age_s > dt
        if resting or not (inertial.seen or self.poses.seen):
            return self._resting(now, dt)
        self._rest = velocity_step = None
        if self._source == "pose" and self.poses.usable(now):
            attitudes = self._by_pose(now, ago, dt)
        else:
            attitudes = self._by_gyro(now, ago, dt)
            if self.poses.usable(now):
                if self._age_s > dt:  # on the first frame, the world itself will do
                    self.poses.anchor(attitudes[-1], self._path[0], now)
                coasting = self._path[1]
                attitudes = self._by_pose(now, ago, dt)
                velocity_step = self._path[1] - coasting
        self._attitude = attitudes[-1]
        if inertial.turning_known:
            self._moves = not inertial.at_rest
        elif self.poses.seen or inertial.faulty:
            self._moves = True
        sweep = attitudes @ self._mount
        sweep[:, :, 3] += ago[:, None] * self._path[1]
        return Motion(
            self._source,
            self._attitude,
            self._path,
            (_QUADRATIC_FIT @ sweep.reshape(len(KNOTS), 12)).reshape(3, 3, 4),
            sweep_s,
            velocity_step,
            grounded=self._source == "pose" or not self._moves,
            blind=self._source == "none" and self._moves,
            warnings=self._warnings(now, dt, attitudes[len(KNOTS) // 2]),
        )

    def _resting(self, now: float, dt: float) -> Motion:
        """On a tripod or on the ground, the gyro could add only drift. With no gyro, rest is assumed."""
        if self._rest is None:
            self._path, self._moves = self._path * [[1], [0], [0]], False
            sweep = np.stack([self._attitude @ self._mount, *np.zeros((2, 3, 4))])
            self._rest = Motion(self._source, self._attitude, self._path, sweep, dt, None, True, False, ())
        warnings = self._warnings(now, dt, self._attitude)
        return replace(self._rest, warnings=warnings) if warnings else self._rest

    def _by_pose(self, now: float, ago: Floats, dt: float) -> Floats:
        self._source = "pose"
        self.poses.level(dt)
        self._path, newest, times = self.poses.path(now), self.poses.newest, now + ago
        if now - newest < POSE_REACH_S or not self._inertial.turning_known:
            return self.poses.attitudes(times)
        attitudes = self.poses.attitudes(np.minimum(times, newest))
        return np.asarray(attitudes @ from_vectors(self._inertial.turns(newest, times)))

    def _by_gyro(self, now: float, ago: Floats, dt: float) -> Floats:
        inertial, (position, velocity, _) = self._inertial, self._path
        self._source = "imu" if inertial.turning_known else "none"
        attitudes, felt = self._attitude[None].repeat(len(ago), axis=0), np.zeros(3)
        if inertial.turning_known:
            if inertial.force is not None:
                self._level(inertial.force, dt)
            attitudes = self._attitude @ from_vectors(inertial.turns(now - dt, now + ago))
            if inertial.force is not None and not inertial.at_rest:
                felt = attitudes[len(ago) // 2] @ inertial.force - self._force
        # Integrating what the IMU feels keeps the observer's own jolts out of the targets' motion.
        acceleration, step_s = felt - velocity / COAST_S, min(dt, LONGEST_SWEEP_S)
        self._path = np.array(
            [
                position + (velocity + acceleration * step_s / 2) * dt,
                velocity + acceleration * step_s,
                acceleration,
            ]
        )
        return attitudes

    def _level(self, force: Floats, dt: float) -> None:
        if self._age_s <= dt:
            self._attitude = from_vectors(to_upright(force))
            self._force = self._attitude @ force
        self._force = self._force + (self._attitude @ force - self._force) * min(dt / FORCE_S, 1)
        tilt = to_upright(self._force) * min(dt / LEVEL_S, 1)
        turn = from_vectors(tilt)
        self._attitude, self._force = turn @ self._attitude, turn @ self._force
        self._inertial.bias -= tilt @ self._attitude / LEVEL_BIAS_S

    def _warnings(self, now: float, dt: float, attitude: Floats) -> tuple[str, ...]:
        inertial = self._inertial
        if inertial.faulty:
            self._fault_until = now + NOTICED_S
        if inertial.force is not None:
            force = attitude @ inertial.force if self._source == "pose" else inertial.force
            self._gravity_s += dt
            self._mount_force = self._mount_force + (force - self._mount_force) * min(dt / MOUNT_S, 1)
        x, y, z = self._mount_force.tolist()
        lean_rad = math.atan2(math.hypot(x, y), z)
        # Early on, the average still holds the observer's first acceleration.
        allowed_rad = MOUNT_TILT_RAD.get(self._source, math.inf) * max(1, MOUNT_S / (self._gravity_s + 1))
        flags = {
            "no_pose": self.poses.seen and self._source != "pose" and self._age_s > NOTICED_S,
            "no_imu": inertial.seen and not inertial.turning_known and now >= self._fault_until,
            "imu_fault": now < self._fault_until,
            "mount_mismatch": lean_rad > allowed_rad,
        }
        return tuple(code for code, raised in flags.items() if raised)
