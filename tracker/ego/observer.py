"""The own-motion stage: from a frame's pose, IMU and returns to the observer's `Motion`.

Every frame, the gyro and the accelerometer, or else the pose, carry the odometry forward. At the end of each
leg the pose and the scenery correct it, and all three are held against each other.
"""

from dataclasses import replace

import numpy as np

from tracker.config import Mount
from tracker.data import Ego, Floats, Frame
from tracker.ego import aiding, pace
from tracker.ego.deskew import KNOTS, deskew_for
from tracker.ego.inertial import STRONGEST_M_S2, Inertial
from tracker.ego.leg import Leg, ending
from tracker.ego.level import LocalFrame, MountCheck
from tracker.ego.motion import NOTICED_S, InWorld, Motion
from tracker.ego.odometry import LARGEST_SURPRISE, UNUSUAL, VELOCITY, Odometry, State
from tracker.ego.pace import LONGEST_SWEEP_S, SLACK_S, SWEEP_S, Pace
from tracker.ego.pose_witness import PoseWitness
from tracker.ego.rest import Rest
from tracker.ego.rotations import from_vectors, length
from tracker.ego.scenery import Held, Scenery, Sweep
from tracker.ego.witnesses import Witnesses
from tracker.geometry import mount_rotation

STEP_S = (1e-3, 5.0)  # after a longer gap, nothing known before it is of use
GAP_S = 0.65  # between frames; a gyro's last rate cannot carry the odometry across more
SETTLING_S = 0.65  # at the start, and after a scare, every sweep is fitted
PROVING_S = 2.0  # a pose is checked closely for this long at the start, and after any doubt
PATIENCE_S = 0.2  # a leg waits this long for a sweep with returns
SEARCHING_SHARE = 2.5  # times as many returns, while the first landmarks must show an unknown velocity
MISLED_S = 1.5  # a guess that missed the landmarks counts against the gyro for this long
FAST_M_S = 8.0  # new scenery then comes into view too quickly for long legs
RUNAWAY_M_S = 15.0  # the scenery cannot correct a guess that is out by this much
SUDDEN_M_S = 0.5  # a larger correction of the velocity means that the local frame had been sliding


class Observer:
    def __init__(self, mount: Mount) -> None:
        self._mount = np.column_stack([mount_rotation(mount), mount.xyz])
        self._inertial, self._pose, self._scenery = Inertial(self._mount[:, :3]), PoseWitness(), Scenery()
        self._odometry, self._witnesses, self._rest = Odometry(), Witnesses(), Rest()
        self._local, self._mount_check = LocalFrame(), MountCheck()
        self._leg = Leg(self._odometry, None)
        self._age_s, self._alert_until_s, self._proven_at_s = 0.0, SETTLING_S, PROVING_S
        self._pose_is_new, self._seeking = False, True
        self._first_lock = True
        self._looking_again = False  # whether the comparisons wait for one more fit
        self._standing: Motion | None = None  # at rest, one serves for every frame

    def step(
        self, frame: Frame, dt: float, points: Floats, time_offsets_s: Floats, aircraft: Floats
    ) -> Motion:
        """`points` holds the sound returns, and `aircraft` the local places of those being tracked."""
        dt = min(dt, STEP_S[1]) if dt > STEP_S[0] else STEP_S[0]
        sweep = Sweep(frame.time, min(dt, LONGEST_SWEEP_S), points.T, time_offsets_s, aircraft)
        self._age_s += dt

        before = self._pose.world if self._posed else None
        self._listen(frame, dt)
        if dt > GAP_S and self._gyro and not self._rest.resting:
            self._bridge(sweep, dt, before)
        else:
            self._predict(sweep, dt)
        expected, tempo = self._odometry.state, self._pace()
        if self._leg_ends(tempo, sweep):
            self._consult_pose(sweep, tempo)
            self._gather(sweep, tempo)
            looked = self._consult_scenery(sweep, tempo)
            self._cross_check(sweep.time, looked)
            self._begin_leg(expected)
        else:
            self._gather(sweep, tempo)
        return self._motion(sweep, dt, expected.velocity)

    @property
    def gyro_bias(self) -> Floats:
        """As learned so far, in rad/s and body axes."""
        return self._odometry.bias

    @property
    def _gyro(self) -> Inertial | None:
        return self._inertial if self._inertial.turning_known and "imu" not in self._witnesses.aside else None

    @property
    def _posed(self) -> bool:
        return self._pose.world is not None and "pose" not in self._witnesses.aside

    @property
    def _led(self) -> bool:
        """Whether the pose gives the velocity. Not at first: a wrong one would smear its only witness."""
        return self._posed and not self._seeking

    @property
    def _calm(self) -> bool:
        return self._age_s > self._proven_at_s and not self._witnesses.aside

    def _listen(self, frame: Frame, dt: float) -> None:
        inertial, odometry, pose, now = self._inertial, self._odometry, self._pose, frame.time
        inertial.update(frame.imu, now, dt)
        pose.receive(frame.poses)
        gyro, was_posed = self._gyro, self._posed
        pose.follow(now, dt, gyro, odometry.bias)
        world = pose.world if self._posed else None
        up = world.attitude[2] if world else None
        odometry.find_down(gyro.force if gyro else None, up, gyro is not None, first=self._age_s == dt)
        self._rest.listen(gyro, pose.history.seen, odometry, dt)
        self._pose_is_new = world is not None and not was_posed

    def _predict(self, sweep: Sweep, dt: float) -> None:
        inertial, odometry, pose, gyro = self._inertial, self._odometry, self._pose, self._gyro
        if self._rest.resting and not self._witnesses.aside:
            self._leg.extend(dt, None, None, odometry.attitude)
            return
        ago, turns = KNOTS * sweep.seconds, None
        if inertial.turning_known:
            turns = from_vectors(inertial.turns(sweep.time - dt, sweep.time + ago, odometry.bias))
        if gyro:
            odometry.predict(dt, ago, turns, gyro.force, by_gyro=True)
        elif pose.step and self._posed:
            push = pose.step.acceleration
            flyable = length(push) < STRONGEST_M_S2
            odometry.predict(dt, ago, pose.step.turns, push if flyable else None, by_gyro=False)
        elif not self._rest.resting:
            odometry.predict(dt, ago, None, None, by_gyro=False)
        self._leg.extend(dt, None if turns is None else turns[-1], inertial.force, odometry.midway)
        if gyro and self._posed:
            pose.carry(odometry)
            if pose.strays(sweep.time, gyro.rate):
                self._take_fright()
            elif self._calm:
                self._local.lead = pose.catch_up(dt)
        elif self._calm and pose.jolts:
            self._take_fright()

    def _bridge(self, sweep: Sweep, dt: float, before: InWorld | None) -> None:
        """Across a gap. Only a pose can tell what happened in it, and nobody is to blame for the rest."""
        odometry, pose, start = self._odometry, self._pose, self._odometry.state
        self._predict(sweep := sweep._replace(seconds=SWEEP_S), SWEEP_S)
        pose.read(sweep.time, self._gyro, odometry.bias)
        if before and (after := pose.world):
            turn = start.attitude.dot(before.attitude.T)
            position = start.position + turn.dot(after.position - before.position)
            odometry.move_to(State(turn.dot(after.attitude), position, turn.dot(after.velocity)))
        else:
            odometry.position = start.position + start.velocity * dt
            odometry.lose_track(start.velocity)
        self._leg.extend(dt, None, None, odometry.attitude)
        self._start_over()

    def _start_over(self) -> None:
        self._scenery = Scenery()
        self._witnesses.checks.start_over()
        self._take_fright()

    def _take_fright(self) -> None:
        self._alert_until_s, self._proven_at_s = self._age_s + SETTLING_S, self._age_s + PROVING_S

    def _pace(self) -> Pace:
        witnesses, odometry, posed = self._witnesses, self._odometry, self._posed
        if self._age_s < self._alert_until_s or witnesses.alarmed or self._rest.suspicious:
            return pace.ALERT
        if self._rest.resting:
            if self._gyro:
                return pace.STEADY if witnesses.aside else pace.PARKED
            return pace.STANDING if self._calm else pace.STEADY
        if odometry.surprised or not (posed or odometry.knows_gravity):
            return pace.ALERT
        if not self._calm or (self._gyro and not odometry.knows_gravity):
            return pace.STEADY
        if posed:
            return pace.WATCHED if self._gyro else pace.POSED
        return pace.CALM if length(odometry.velocity) < FAST_M_S else pace.STEADY

    def _leg_ends(self, tempo: Pace, sweep: Sweep) -> bool:
        overdue_s = self._leg.seconds - tempo.leg_s + SLACK_S
        waiting = overdue_s < PATIENCE_S and self._scenery.awaits_returns(sweep)
        return self._pose_is_new or (overdue_s > 0 and not waiting)

    def _consult_pose(self, sweep: Sweep, tempo: Pace) -> None:
        odometry, leg, pose, gyro = self._odometry, self._leg, self._pose, self._gyro
        pose.read(sweep.time, gyro, odometry.bias)
        if self._rest.resting:
            return
        held = self._scenery.held(sweep.time)
        odometry.propagate(witnessed=self._posed or held.any_turn)
        rate, velocity = leg.own_motion(odometry)
        sought, self._seeking = self._seeking, self._age_s + SWEEP_S < SETTLING_S
        if self._led and not sought and (posed := leg.posed_motion(pose.reading)):
            wary = odometry.knows_gravity and self._age_s > SETTLING_S
            off = leg.attitude @ (posed[0] - rate), posed[1] - velocity
            aiding.follow_pose(
                odometry, *off, leg.seconds, held, pose.history.jitter, bool(gyro), wary, tempo.proven
            )
        elif self._led and pose.reading:
            aiding.adopt_velocity(odometry, pose.reading.velocity @ pose.reading.attitude, held)
        elif odometry.knows_gravity:
            aiding.expect_to_return(odometry, velocity, leg.seconds, held, self._age_s < PROVING_S)
        else:
            aiding.coast(odometry, leg.seconds, held)

    def _gather(self, sweep: Sweep, tempo: Pace) -> None:
        if self._leg.seconds > tempo.leg_s - tempo.gather_s + SLACK_S / 2:
            odometry, share = self._odometry, min(sweep.seconds / tempo.gather_s, 1)
            if self._scenery.young(sweep.time) and not (self._led or self._rest.resting):
                share *= SEARCHING_SHARE
            deskew = deskew_for(_at_knots(odometry.attitudes), odometry.velocity, self._mount, sweep.seconds)
            aircraft = self._local.offsets(sweep.aircraft)
            self._scenery.gather(sweep, deskew, odometry.position, aircraft, share)

    def _consult_scenery(self, sweep: Sweep, tempo: Pace) -> bool:
        """Gives whether it had anything to say."""
        odometry, scenery, now, self._looking_again = self._odometry, self._scenery, sweep.time, False
        if not scenery.ready:
            return False
        origin, up, found = odometry.position, self._local.rotation[2], None
        if self._rest.resting:
            self._rest.check(scenery, odometry, now, unfelt=self._gyro is None)
        if self._rest.suspicious:
            scenery.discard()
            return False
        if not self._rest.resting:
            found = scenery.fit(origin, odometry.fit_prior(), now)
            if (
                self._calm
                and tempo is not pace.ALERT
                and (odometry.is_surprised_by(found, UNUSUAL) if found else scenery.lost)
            ):
                # One fit to landmarks that have grown stale does not overrule a proven input: look again.
                scenery.renew(origin, up, now)
                self._take_fright()
                self._looking_again = True
                return False
            found = scenery.correct(odometry, found, now, searching=not self._led)
            if scenery.lost and not (self._posed and self._gyro):  # those two would check each other
                odometry.doubt(*LARGEST_SURPRISE)
        if self._first_lock and not scenery.young(now):
            self._first_lock = False
            if not self._led and length(odometry.velocity) > FAST_M_S:
                # The first landmarks were smeared by the whole of that speed, and may have led it astray.
                odometry.forget(VELOCITY)
                self._start_over()
                return False
        scenery.remember(origin, found, up, now, tempo.rebuild_s)
        return scenery.fitted_at == now

    def _cross_check(self, now: float, looked: bool) -> None:
        odometry, witnesses, pose, leg = self._odometry, self._witnesses, self._pose, self._leg
        if self._inertial.force is not None:
            self._mount_check.feel(self._inertial.force, pose.world and pose.world.attitude, leg.seconds)
        if self._rest.resting and not witnesses.aside:
            return
        odometry.limit_doubt()
        held = self._scenery.held(now)
        if not pose.history.seen:
            rate, velocity = leg.own_motion(odometry)
            self._rest.watch(odometry.attitude.dot(rate), velocity, held, leg.seconds)
            if not self._inertial.seen:
                return
        witnesses.checks.hear(leg.testimony(odometry, pose.reading, pose.world), leg.seconds)
        if not witnesses.checks.due or self._looking_again:
            return
        in_body = (
            Held(odometry.attitude.T @ held.turn @ odometry.attitude, held.travel, held.sigma_m)
            if looked
            else None
        )
        last = ending(odometry, self._inertial, pose.reading)
        seconds = witnesses.checks.compare(now, last, in_body, pose.history)
        if witnesses.judge(now, seconds, misled=now - self._scenery.lost_at < MISLED_S):
            odometry.unlearn()
            self._scenery.doubt_landmarks(now, spare=self._posed)
            self._take_fright()
            if not (self._posed or held.all_travel) and length(odometry.velocity) > RUNAWAY_M_S:
                odometry.lose_track(np.zeros(3))
                self._start_over()
        elif witnesses.doubtful:
            odometry.doubt(witnesses.disputed_rad_s, 0)  # so that the scenery is free to say who is right
            self._proven_at_s = self._age_s + PROVING_S
        else:
            odometry.trust_bias(seconds)

    def _begin_leg(self, expected: State) -> None:
        position = expected.position + self._local.take_lead()
        if self._posed and self._age_s > SETTLING_S and not self._odometry.surprised:
            self._local.ease_in(expected.attitude, position, self._odometry)
        self._pose.anchor(self._odometry)
        self._leg, self._standing = Leg(self._odometry, self._pose.reading), None

    def _motion(self, sweep: Sweep, dt: float, expected_velocity: Floats) -> Motion:
        odometry, resting, warnings = self._odometry, self._rest.resting, self._warnings(sweep.time)
        world = self._pose.world if self._posed else None
        source: Ego = "pose" if world else "imu" if self._gyro else "none"
        if resting and (same := self._standing) and (same.source, same.warnings) == (source, warnings):
            return same
        up = odometry.attitude.dot(world.attitude[2]) if world else odometry.up
        turn_step = self._local.follow(odometry, up, dt)
        to_local, held = self._local.rotation, self._scenery.held(sweep.time)
        attitudes, path = to_local @ odometry.attitudes, self._local.path(odometry)
        gained = odometry.velocity - expected_velocity
        motion = Motion(
            source,
            attitudes[-1],
            path[0],
            path[1],
            path[2],
            deskew_for(_at_knots(attitudes), path[1], self._mount, sweep.seconds),
            anchored=self._led or resting or held.all_travel,
            blind=source == "none" and not (resting or held.all_turns),
            knows_down=up is not None and source == "imu",
            world=world,
            turn_step=turn_step,
            velocity_step=to_local @ gained if length(gained) > SUDDEN_M_S else None,
            warnings=warnings,
            up=None if up is None or world else to_local.dot(up),
        )
        self._standing = replace(motion, turn_step=None, velocity_step=None) if resting else None
        return motion

    def _warnings(self, now: float) -> dict[str, str]:
        inertial, pose = self._inertial, self._pose
        faulty = now < inertial.faulty_at + NOTICED_S
        flags = {
            "no_pose": pose.history.seen and not pose.world and self._age_s > NOTICED_S,
            "no_imu": inertial.seen and not inertial.turning_known and not faulty,
            "imu_fault": faulty,
            "mount_mismatch": self._mount_check.wrong and self._gyro is not None,
        }
        mismatches = {f"{name}_mismatch": verdict.reason for name, verdict in self._witnesses.aside.items()}
        return {code: "" for code, raised in flags.items() if raised} | mismatches


def _at_knots(attitudes: Floats) -> Floats:
    return np.broadcast_to(attitudes, (len(KNOTS), 3, 3))
