"""The own-motion stage: from a frame's pose, IMU and returns to the observer's `Motion`.

The inputs that are trusted drive the odometry, and then all are checked against each other and the scenery.
A frame that is shorter than a sweep is only predicted, and its returns wait for the rest of the sweep.
"""

import math

import numpy as np

from tracker.config import Mount
from tracker.data import GRAVITY_M_S2, SWEEP_S, Ego, Floats, Frame, LocalState
from tracker.ego.deskew import KNOTS, Deskew
from tracker.ego.inputs import Inputs
from tracker.ego.level import LocalFrame
from tracker.ego.local_state import LocalStates
from tracker.ego.modes import Mode
from tracker.ego.motion import NOTICED_S, Motion
from tracker.ego.odometry import Odometry
from tracker.ego.prediction import Prediction
from tracker.ego.rotations import length, to_quaternion, to_upright, turned
from tracker.ego.sample import Sample, sampled
from tracker.geometry import mount_rotation
from tracker.integrity.blame import Integrity
from tracker.integrity.checks import Rates
from tracker.integrity.mount import MountCheck

SUDDEN_M_S = 0.5  # a larger correction of the velocity means that the local frame had been sliding
SURE_TILT_RAD = math.radians(1.7)  # this standard deviation errs high: under it, the error stays under 3°
POSE_TILT_RAD = 0.01
BLIND_RAD = 0.03  # if a sweep tells the turn less well, and no input tells it, far tracks are lost


class Observer:
    def __init__(self, mount: Mount) -> None:
        self._mount = np.column_stack([mount_rotation(mount), mount.xyz])
        self.integrity, self._mount_check = Integrity(), MountCheck()
        self.inputs = Inputs(mount_rotation(mount), self.integrity.rejected)
        self.odometry, self._local = Odometry(self.inputs, self._mount), LocalFrame()
        self._states = LocalStates()
        self._waiting: Sample | None = None
        self._age_s = self._waited_s = self._blind_s = 0.0
        self._blind_at, self._tilt_sigma_rad = -math.inf, math.inf

    def step(
        self, frame: Frame, dt: float, points: Floats, time_offsets_s: Floats, aircraft: Floats
    ) -> Motion:
        """`points` holds the sound returns, and `aircraft` the local places of those being tracked."""
        odometry, dt = self.odometry, min(dt, 5.0) if dt > 1e-3 else 1e-3
        self._age_s, seconds = self._age_s + dt, self._waited_s + dt
        knots_s = seconds + KNOTS * (seconds if seconds < 2.5 * SWEEP_S else SWEEP_S)  # the rest was a gap
        self.inputs.read(frame, knots_s, odometry.filter.bias)
        predicted, others = odometry.predict(knots_s)

        deskew, size = predicted.deskew(self._mount), odometry.sample_size * min(dt / SWEEP_S, 1)
        aircraft = self._local.offsets(aircraft, predicted.position)
        sample = sampled(points, time_offsets_s, deskew, aircraft, size)
        sample = self._waiting.then(sample, dt) if self._waiting else sample
        if seconds < 0.8 * SWEEP_S:
            self._waiting, self._waited_s = sample, seconds
            return self._motion(predicted, deskew, predicted.velocity, frame.time, dt)

        self._waiting, self._waited_s = None, 0.0
        first = odometry.placed(predicted, sample, deskew)
        sweep = odometry.update(first, others, sample, self._local.rotation[2], frame.time)
        self._tilt_sigma_rad = odometry.filter.tilt_sigma_rad()
        if self.inputs.imu_history.seen or self.inputs.pose_history.seen:
            self._cross_check(sweep.prediction)
        self.inputs.updated()
        return self._motion(sweep.prediction, sweep.deskew, predicted.velocity, frame.time, dt)

    def _cross_check(self, sweep: Prediction) -> None:
        inputs, odometry, rejected = self.inputs, self.odometry, self.integrity.rejected
        imu = inputs.heard_imu if inputs.heard_imu and inputs.heard_imu.whole else None
        pose, step, poses = inputs.heard_pose, inputs.pose_step, inputs.pose_history
        seen, observable = odometry.scenery_rates, odometry.scenery.observable
        force, attitude = imu.force if imu else None, odometry.filter.attitude
        if force is not None:
            self._mount_check.feel(force, pose.up if pose else None, sweep.seconds)
        rates = Rates(
            seconds=sweep.seconds,
            imu_rate=imu.rate if imu else None,
            imu_force=None if force is None else sweep.attitudes[len(KNOTS) // 2].dot(force),
            gravity=odometry.filter.gravity,
            gravity_sigma=self._tilt_sigma_rad * GRAVITY_M_S2,
            pose_rate=step.rate if step else None,
            pose_velocity=attitude.dot(step.velocity) if step else None,
            pose_up=attitude.dot(pose.up) if pose else None,
            pose_interval_s=poses.interval_s if step else 0.0,
            pose_roughness=(poses.roughness_rad, poses.roughness_m),
            scenery_rate=seen.rate.dot(attitude) if seen else None,
            scenery_velocity=seen.velocity if seen else None,
            scenery_age_s=odometry.scenery.age_s,
            observable_turn=(attitude.T.dot(observable.turn)).dot(attitude),
            observable_travel=observable.travel,
            scenery_noise_m=observable.travel_noise_m,
        )
        was_rejected = "imu" in rejected
        self.integrity.review(rates)
        # Gravity is found anew after a fault, but only the old one can clear an accelerometer.
        convicted_by = rejected["imu"].check if "imu" in rejected else None
        if was_rejected != ("imu" in rejected) and convicted_by is not self.integrity.checks.accelerometer:
            odometry.filter.gravity = None

    def _motion(
        self, at: Prediction, deskew: Deskew, expected_velocity: Floats, now: float, dt: float
    ) -> Motion:
        inputs, odometry, local, attitude = self.inputs, self.odometry, self._local, at.attitudes[-1]
        observable, gravity = odometry.scenery.observable, odometry.filter.gravity
        world = inputs.in_world(at.velocity.dot(attitude))
        source: Ego = "pose" if world else "imu" if inputs.imu else "none"
        up = -gravity if inputs.imu and gravity is not None else None
        if world:
            up = attitude.dot(world.attitude[2])
        turn_step = local.follow(at.position, attitude, up, dt)
        to_local, anchored = local.rotation, source == "pose" or odometry.still or observable.all_travel
        state = self._local_state(at, up, source, bool(anchored))
        level = state.attitude if state.tilt_sigma_rad < SURE_TILT_RAD else None

        blind = self._is_blind(source, now, dt)
        gained = at.velocity - expected_velocity
        return Motion(
            source,
            to_local.dot(attitude),
            local.position,
            to_local.dot(at.velocity),
            to_local.dot(at.acceleration),
            Deskew(to_local @ deskew.terms, deskew.sweep_s),
            anchored=anchored,
            scenery_sigma_m=observable.travel_sigma_m,
            blind=blind,
            level_attitude=to_quaternion(world.attitude) if world else level,
            world=world,
            local=state,
            turn_step=turn_step,
            velocity_step=to_local.dot(gained) if length(gained) > SUDDEN_M_S else None,
            warnings=self._warnings(now),
        )

    def _local_state(self, at: Prediction, up: Floats | None, source: Ego, anchored: bool) -> LocalState:
        mode, to_local = self.odometry.modes.current, self._local.rotation
        anchored &= mode is not Mode.STARTING and (mode is not Mode.LOST or source == "pose")
        levelling = np.eye(3) if up is None else turned(to_upright(to_local.dot(up)), 1.0)
        to_level = levelling.dot(to_local)
        attitude, velocity = to_level.dot(at.attitudes[-1]), to_level.dot(at.velocity)
        self._states.follow(self._local.position, levelling)
        if self._waiting is None:
            alone = not anchored and at.pushed_by == "imu"
            self._states.note_update(attitude, velocity, self.inputs if alone else None, at.seconds)
        tilt_sigma_rad = (
            math.inf if up is None else POSE_TILT_RAD if source == "pose" else self._tilt_sigma_rad
        )
        return self._states.state(attitude, velocity, anchored, tilt_sigma_rad)

    def _is_blind(self, source: Ego, now: float, dt: float) -> bool:
        """Whether the observer moves, and nothing tells how it turns."""
        observable, lost = self.odometry.scenery.observable, self.odometry.modes.current is Mode.LOST
        # Cells of the ground that have a shape by chance seem to tell the yaw, being far off, but no travel.
        unseen = lost or observable.turn_sigma_rad > BLIND_RAD or observable.level_travel < 0.15
        blind = source == "none" and unseen and not self.odometry.still
        self._blind_s = self._blind_s + dt if blind else 0.0
        if self._blind_s > (0.15 if lost else 0.65):  # a new map takes that long to tell the turn
            self._blind_at = now
        return blind

    def _warnings(self, now: float) -> dict[str, str]:
        inputs = self.inputs
        faulty = now < inputs.imu_history.faulty_at + NOTICED_S
        flags = {
            "no_pose": inputs.pose_history.seen and not inputs.heard_pose and self._age_s > NOTICED_S,
            "no_imu": inputs.imu_history.seen and not inputs.heard_imu and not faulty,
            "imu_fault": faulty,
            "mount_mismatch": self._mount_check.wrong and inputs.imu is not None,
            "motion_lost": now < self._blind_at + NOTICED_S,
        }
        mismatches = {f"{name}_mismatch": each.reason for name, each in self.integrity.rejected.items()}
        return {code: "" for code, raised in flags.items() if raised} | mismatches
