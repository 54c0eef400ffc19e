"""The own-motion stage: from a frame's pose, IMU and returns to the observer's `Motion`."""

import math

import numpy as np

from tracker.config import Mount
from tracker.data import Ego, Floats, Frame
from tracker.ego.inertial import GRAVITY_M_S2, LARGEST_BIAS_RAD_S, Inertial
from tracker.ego.level import Level, MountCheck
from tracker.ego.motion import KNOTS, NOTICED_S, Deskew, Motion
from tracker.ego.odometry import BIAS, GRAVITY, LARGEST_SURPRISE, SWEEP_S, Odometry
from tracker.ego.pose_witness import PoseStep, PoseWitness
from tracker.ego.rest import Rest
from tracker.ego.rotations import from_vectors, to_upright, to_vectors
from tracker.ego.scenery import Scenery
from tracker.ego.witnesses import INTERVAL_S, Testimony, Witnesses
from tracker.geometry import mount_rotation

LONGEST_SWEEP_S = 0.25
LONGEST_STEP_S = 5.0
SETTLING_S = 0.65  # at the start, every sweep is fitted
POSE_ERRORS = np.array([0.04, 0.1])  # of its rate of turn and its velocity over one sweep
YIELDING = 0.8  # of its weight, where the scenery holds the observer
USUAL_SPEED_M_S, USUAL_LEG_S = 5.0, 5.0  # with no witness, speed averages out over legs of about this long
COAST_S = 2.0  # and with no accelerometer either, it is forgotten in this long
FINDING_M_S2 = 4.0  # the velocity is found in steps that no accelerometer feels
SUDDEN_M_S = 0.5  # a larger correction of the velocity means that the local frame had been sliding
_SILENT, _ALL = np.full(3, np.nan), np.eye(3)


class Observer:
    def __init__(self, mount: Mount) -> None:
        self._mount = np.column_stack([mount_rotation(mount), mount.xyz])
        self._inertial, self._pose, self._scenery = Inertial(self._mount[:, :3]), PoseWitness(), Scenery()
        self._odometry, self._witnesses, self._rest = Odometry(np.eye(3)), Witnesses(), Rest()
        self._level, self._mount_check = Level(), MountCheck()
        self._position: Floats = np.zeros(3)  # in the local frame
        self._age_s, self._fault_until, self._looked_at = 0.0, -math.inf, -math.inf
        self._gravity_known = False

    def step(self, frame: Frame, dt: float, cloud: Floats, ago: Floats, aircraft: Floats) -> Motion:
        """`cloud` holds the frame's sound returns, and `aircraft` the local places of those being tracked."""
        now, dt, odometry = frame.time, min(dt, LONGEST_STEP_S), self._odometry
        sweep_s = min(dt, LONGEST_SWEEP_S)
        self._age_s += dt
        gyro_turns, pose = self._read_inputs(frame, dt, KNOTS * sweep_s)
        attitude, position = odometry.attitude, odometry.position

        self._predict(dt, KNOTS * sweep_s, gyro_turns, pose)
        expected_velocity = odometry.velocity
        self._consult_pose(pose, attitude, position, now, dt)
        self._consult_scenery(cloud, ago, aircraft, now, dt)
        odometry.limit_doubt()
        self._cross_check(gyro_turns, pose, attitude, position, now, dt)

        turn_step = self._keep_level(dt)
        to_local = self._level.rotation
        self._position = self._position + to_local @ (odometry.position - position)
        path = np.array([self._position, to_local @ odometry.velocity, to_local @ odometry.acceleration])
        velocity_step = to_local @ (odometry.velocity - expected_velocity)
        turn_held, travel_held = (held.trace() > 2.5 for held in self._scenery.held(now))
        source = self._source()
        return Motion(
            source,
            to_local @ odometry.attitude,
            path,
            Deskew(to_local @ odometry.attitudes, path[1], self._mount, sweep_s),
            grounded=source == "pose" or self._rest.resting or travel_held,
            blind=source == "none" and not (self._rest.resting or turn_held),
            knows_down=self._gravity_known and source == "imu",
            world=self._pose.world if source == "pose" else None,
            turn_step=turn_step,
            velocity_step=velocity_step if math.hypot(*velocity_step.tolist()) > SUDDEN_M_S else None,
            warnings=self._warnings(now),
        )

    @property
    def _gyro(self) -> Inertial | None:
        return self._inertial if self._inertial.turning_known and "imu" not in self._witnesses.aside else None

    @property
    def _posed(self) -> bool:
        return self._pose.world is not None and "pose" not in self._witnesses.aside

    def _source(self) -> Ego:
        return "pose" if self._posed else "imu" if self._gyro else "none"

    def _read_inputs(self, frame: Frame, dt: float, ago: Floats) -> tuple[Floats | None, PoseStep | None]:
        now, inertial, odometry = frame.time, self._inertial, self._odometry
        inertial.update(frame.imu, now, dt)
        self._pose.history.update(frame.poses, now)
        pose = self._pose.step(now + (ago[-1:] if self._gyro else ago), dt, self._gyro, odometry.bias)
        if inertial.faulty:
            self._fault_until = now + NOTICED_S
        if inertial.force is not None:
            self._mount_check.feel(inertial.force, self._pose.world and self._pose.world.attitude, dt)
        self._find_down(first=self._age_s == dt)
        self._rest.listen(inertial if self._gyro else None, self._pose.history.seen, odometry, dt)
        if not inertial.turning_known:
            return None, pose
        if self._rest.resting:
            return inertial.rate[None] * dt - odometry.bias * dt, pose
        return inertial.turns(now - dt, now + ago, odometry.bias), pose

    def _find_down(self, first: bool) -> None:
        """When the accelerometer comes into use. In flight it feels the thrust, so a pose knows better."""
        odometry, force = self._odometry, self._inertial.force if self._gyro else None
        up = self._pose.world.attitude[2] if self._pose.world and self._posed else None
        if force is not None and (up is None or up @ force < 0.9 * np.linalg.norm(force)):
            up = force / (np.linalg.norm(force) + 1e-9)
        if first and up is not None:
            odometry.attitudes = from_vectors(to_upright(up))[None]
        if force is not None and up is not None and not self._gravity_known:
            odometry.gravity = odometry.attitude @ up * -GRAVITY_M_S2
            odometry.forget(GRAVITY, BIAS)
        self._gravity_known = force is not None or (self._gravity_known and self._gyro is not None)

    def _predict(self, dt: float, ago: Floats, gyro_turns: Floats | None, pose: PoseStep | None) -> None:
        if self._rest.resting:
            return
        turns, push = (pose.turns, pose.acceleration) if pose and self._posed else (None, None)
        felt = self._gyro is not None and self._inertial.force is not None
        self._odometry.predict(
            dt,
            ago,
            gyro_turns if self._gyro else turns,
            self._inertial.force if felt else push,
            by_gyro=self._gyro is not None,
            felt=felt,
            witnessed=self._posed or self._scenery.fitted_at >= self._looked_at > -math.inf,
        )

    def _consult_scenery(self, cloud: Floats, ago: Floats, aircraft: Floats, now: float, dt: float) -> None:
        odometry, scenery, witnesses = self._odometry, self._scenery, self._witnesses
        if now < witnesses.scenery_aside_until:
            self._scenery = Scenery()
            return
        # What a pose, an IMU or rest predicts well needs correcting only now and then.
        predicted = self._rest.resting or ((self._posed or self._gravity_known) and not odometry.surprised)
        relaxed = predicted and self._age_s > SETTLING_S and not witnesses.uneasy
        sweep_s, origin, up = min(dt, LONGEST_SWEEP_S), odometry.position, self._level.rotation[2]
        deskew = Deskew(odometry.attitudes, odometry.velocity, self._mount, sweep_s)
        aircraft = (aircraft - self._position) @ self._level.rotation
        scenery.gather(
            cloud, ago, deskew, origin, aircraft, now, sweep_s / (INTERVAL_S if relaxed else SWEEP_S)
        )
        since_s = now - self._looked_at
        if (
            not scenery.ready
            or ((since_s < 0.75 * SWEEP_S or (relaxed and since_s < INTERVAL_S))
            and not witnesses.due(dt))
        ):
            return
        self._looked_at, since_s, errors = now, min(since_s, 1), None
        if self._rest.resting and self._rest.disturbed_by(scenery.fit(origin, Rest.PRIOR, now)):
            self._rest.end(odometry)
            odometry.predict(since_s, KNOTS * sweep_s, None, None, by_gyro=False, felt=False, witnessed=True)
        found = None if self._rest.resting else scenery.fit(origin, odometry.fit_prior(), now)
        if found and odometry.is_surprised_by(found, since_s):
            found = scenery.fit(origin, odometry.fit_prior(), now)
        if found:
            odometry.take_fit(found, scenery.young(now))
            errors = found.errors
        if found and scenery.young(now) and not self._posed:
            odometry.doubt(0, FINDING_M_S2)
        if scenery.lost:
            odometry.doubt(*LARGEST_SURPRISE)
        scenery.remember(origin, errors, up, now)

    def _consult_pose(
        self, pose: PoseStep | None, attitude: Floats, position: Floats, now: float, dt: float
    ) -> None:
        """It yields to the scenery, which must stay an independent witness."""
        if self._rest.resting:
            return
        odometry, information = self._odometry, np.zeros((6, 6))
        turn_held, travel_held = self._scenery.held(now)
        spin, velocity = np.zeros(3), -odometry.velocity
        if pose and self._posed:
            spin = attitude @ (pose.turns[-1] - to_vectors(attitude.T @ odometry.attitude)) / dt
            velocity = (attitude @ pose.shift - (odometry.position - position)) / dt
            # Beside an IMU, a pose that is far off counts for less: it may be late, or about to be set aside.
            offs, errors = (
                np.linalg.norm([spin, velocity], axis=1),
                POSE_ERRORS + self._pose.history.jitter * 5,
            )
            weights = dt / SWEEP_S / (errors + offs * (self._gravity_known and self._age_s > SETTLING_S)) ** 2
            could_be_bias = self._gyro and offs[0] < LARGEST_BIAS_RAD_S + errors[0]
            if self._gyro and offs[0] > 2 * (LARGEST_BIAS_RAD_S + errors[0]):
                odometry.doubt(
                    offs[0], 0
                )  # one of the two is wrong, and the scenery must be free to say which
            information[:3, :3] = (_ALL - turn_held) * (weights[0] if could_be_bias else 0)
            yields = 1 if odometry.surprised else YIELDING
            information[3:, 3:] = (_ALL - yields * travel_held) * weights[1]
        elif self._gravity_known:
            information[3:, 3:] = (_ALL - travel_held) * (dt / USUAL_LEG_S / USUAL_SPEED_M_S**2)
        else:
            odometry.velocity = odometry.velocity + (_ALL - travel_held) @ velocity * min(dt / COAST_S, 1)
        if information.trace() > 1e-9:
            odometry.take_rates(spin, velocity, information)

    def _cross_check(
        self,
        gyro_turns: Floats | None,
        pose: PoseStep | None,
        attitude: Floats,
        position: Floats,
        now: float,
        dt: float,
    ) -> None:
        odometry, witnesses, world, force = (
            self._odometry,
            self._witnesses,
            self._pose.world,
            self._inertial.force,
        )
        own_turn, due = to_vectors(attitude.T @ odometry.attitude), witnesses.due(dt)
        gap = dt > LONGEST_SWEEP_S  # the inputs' histories do not reach across one
        testimony = Testimony(
            own_turn,
            _SILENT if gyro_turns is None or gap else gyro_turns[-1] + odometry.bias * dt,
            pose.turns[-1] if pose and not gap else _SILENT,
            odometry.position - position,
            attitude @ pose.shift if pose and not gap else _SILENT,
            _SILENT if force is None or gap else (attitude + odometry.attitude) @ force * (dt / 2),
            odometry.attitude @ world.attitude[2] * dt if world else _SILENT,
        )
        witnesses.hear(testimony, dt)
        turn_held, travel_held = self._scenery.held(now)
        self._rest.watch(own_turn / dt, odometry, turn_held, travel_held, dt)
        if due:
            if self._looked_at < now:  # the odometry has only been guessing
                turn_held = travel_held = _ALL * 0
            aside, in_body = len(witnesses.aside), odometry.attitude.T @ turn_held @ odometry.attitude
            witnesses.judge(now, in_body, travel_held, self._pose.history)
            if len(witnesses.aside) > aside:
                odometry.unlearn()
                self._scenery.doubt_landmarks(now)
            elif not witnesses.uneasy:
                odometry.trust_bias(INTERVAL_S)

    def _keep_level(self, dt: float) -> Floats | None:
        odometry, world = self._odometry, self._pose.world
        if self._gravity_known:
            return self._level.follow(-odometry.gravity, dt)
        if world and self._posed:
            return self._level.follow(odometry.attitude @ world.attitude[2], dt)
        return self._level.follow_body(odometry.attitude[:, 2], dt)

    def _warnings(self, now: float) -> dict[str, str]:
        inertial, aside = self._inertial, self._witnesses.aside
        flags = {
            "no_pose": self._pose.history.seen and not self._pose.world and self._age_s > NOTICED_S,
            "no_imu": inertial.seen and not inertial.turning_known and now >= self._fault_until,
            "imu_fault": now < self._fault_until,
            "mount_mismatch": self._gyro is not None
            and self._mount_check.wrong(self._pose.world is not None),
        }
        mismatches = {f"{name}_mismatch": verdict.reason for name, verdict in aside.items()}
        return {code: "" for code, raised in flags.items() if raised} | mismatches
