"""One seeded flight through a scene."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.datagrams import Datagrams, Integers
from livoxd.evaluation.truth import Truth
from livoxd.pipeline.poses import PoseLog
from livoxd.sim import pattern
from livoxd.sim.motion import Attitude
from livoxd.sim.routes import Surroundings, fly_observer, fly_target
from livoxd.sim.scene import Scene
from livoxd.sim.shapes import Rays, cast_airframe, nearest_hits
from livoxd.sim.world import World
from protocol import imu, points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats

START_NS = 1_700_000_000 * 10**9  # on the host's clock
UPTIME_NS = 20 * 10**9  # on the sensor's
BATCH_PACKETS = 200
LOG_STEP_S = 0.02  # of poses and truth
TARGET_RADII_M = (0.35, 0.35, 0.15)  # a 550-class airframe with its propellers
IN_VIEW_M = 35.0
RANGE_NOISE_M, ANGLE_NOISE_RAD = 0.02, np.radians(0.15) / 2
RAIN_RANGE_M = 4.0  # the mean: a drop farther off is too faint
AIRFRAME_SHARE, AIRFRAME_RANGE_M = 0.004, (0.1, 0.6)
GYRO_BIAS_RAD_S, GYRO_NOISE_RAD_S = 0.004, 0.004
ACCELEROMETER_BIAS_M_S2, ACCELEROMETER_NOISE_M_S2 = 0.05, 0.03
MOTORS_GYRO_RAD_S, MOTORS_M_S2 = 0.02, 1.2
POSE_DRIFT_M, POSE_DRIFT_RAD = 0.03, 0.001  # random walks, in one second
POSE_JITTER_M, POSE_JITTER_RAD = 0.005, 0.001


class Simulation:
    start_ns = START_NS

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene, self._seed = scene, seed
        self._world = World(scene, self._rng(0))
        self._mount = Rotation.from_euler("xyz", scene.observer.mount_rpy_deg, degrees=True)
        self._phases = self._rng(1).random(2)
        surroundings, flies = self._surroundings(), not scene.observer.fixed
        self._observer = fly_observer(scene.observer, surroundings, scene.seconds, self._rng(2))
        self._attitude = Attitude(self._observer, scene.observer.turn_deg_s * flies, flies, self._rng(3))
        targets = [target for target in scene.targets for _ in range(target.count)]
        self._targets = [
            fly_target(
                target, self._observer, self._mount, surroundings, scene.seconds, self._rng(10 + number)
            )
            for number, target in enumerate(targets)
        ]

    def batches(self) -> Iterator[Datagrams]:
        """What the sensor sends, with its times of arrival."""
        rng, total = self._rng(4), -(-round(self.scene.seconds * 1e9) // PACKET_INTERVAL_NS)
        imu_step_ns = 10**9 // imu.RATE_HZ
        biases = rng.normal(0, [[GYRO_BIAS_RAD_S], [ACCELEROMETER_BIAS_M_S2]], (2, 3))
        for first in range(0, total, BATCH_PACKETS):
            packet_ns = np.arange(first, min(first + BATCH_PACKETS, total)) * PACKET_INTERVAL_NS
            rows = points.encode(self._scan(packet_ns, rng), UPTIME_NS + packet_ns, first, reflectivity=20)
            ticks = np.arange(
                *-(-np.array([packet_ns[0], packet_ns[-1] + PACKET_INTERVAL_NS]) // imu_step_ns)
            )
            imu_ns = ticks * imu_step_ns + rng.integers(0, imu_step_ns // 5, len(ticks))
            imu_ns = imu_ns.clip(None, packet_ns[-1] + PACKET_INTERVAL_NS)
            parts = [Datagrams.of_packets(rows, START_NS + packet_ns + PACKET_INTERVAL_NS)]
            if len(ticks):
                gyro, force = self._inertial(imu_ns * 1e-9, rng) + biases[:, None]
                parts.append(
                    Datagrams.of_packets(
                        imu.encode(gyro, force, UPTIME_NS + imu_ns, ticks[0]), START_NS + imu_ns
                    )
                )
            yield Datagrams.merged(*parts)

    def truth(self) -> Truth:
        times = self._log_times()
        own, to_body = self._observer.at(times), self._attitude.at(times).inv()
        truth = {}
        for number, flight in enumerate(self._targets, 1):
            states = flight.at(times)
            position, velocity = (to_body.apply(states[:, row] - own[:, row]) for row in (0, 1))
            distance = np.linalg.norm(position, axis=1)
            elevation = np.degrees(np.arcsin(self._mount.inv().apply(position)[:, 2] / distance))
            in_view = (
                (elevation > pattern.LOWEST_DEG) & (elevation < pattern.HIGHEST_DEG) & (distance < IN_VIEW_M)
            )
            in_view &= ~self._surroundings().hides(own[:, 0], states[:, 0])
            truth[number] = np.column_stack([self.start_ns * 1e-9 + times, position, velocity, in_view])
        return truth

    def poses(self) -> PoseLog | None:
        """As an autopilot would estimate them: they drift, and jitter. None for a fixed sensor."""
        if self.scene.observer.fixed:
            return None
        rng, times = self._rng(5), self._log_times()
        drift = np.cumsum(rng.normal(0, np.sqrt(LOG_STEP_S), (len(times), 4)), axis=0)
        heading = Rotation.from_rotvec(np.outer(drift[:, 3] * POSE_DRIFT_RAD, [0, 0, 1]))
        positions = self._observer.at(times)[:, 0]
        steps = heading.apply(np.diff(positions, axis=0, prepend=0))
        positions = (
            np.cumsum(steps, axis=0) + POSE_DRIFT_M * drift[:, :3] + rng.normal(0, POSE_JITTER_M, steps.shape)
        )
        attitudes = (
            heading
            * self._attitude.at(times)
            * Rotation.from_rotvec(rng.normal(0, POSE_JITTER_RAD, steps.shape))
        )
        return PoseLog(
            START_NS + np.rint(times * 1e9).astype(np.int64), np.hstack([positions, attitudes.as_quat()])
        )

    def _surroundings(self) -> Surroundings:
        return self._world

    def _rng(self, stream: int) -> np.random.Generator:
        """One for each purpose, so that changing one part of a scene leaves the others as they were."""
        return np.random.default_rng([self._seed, stream])

    def _log_times(self) -> Floats:
        return np.arange(round(self.scene.seconds / LOG_STEP_S) + 1) * LOG_STEP_S

    def _scan(self, packet_ns: Integers, rng: np.random.Generator) -> Floats:
        """Points in the sensor frame, shaped (packets, 96, 3), with zeros for misses."""
        count = len(packet_ns) * POINTS_PER_PACKET
        directions = pattern.ray_directions(int(packet_ns[0]) // POINT_INTERVAL_NS, count, self._phases)
        times = (packet_ns + PACKET_INTERVAL_NS / 2) * 1e-9
        now = float(times.mean())
        to_world = (self._attitude.at(times) * self._mount).as_matrix()
        turned = to_world @ directions.reshape(3, -1, POINTS_PER_PACKET).swapaxes(0, 1)
        origins = self._observer.at(times)[:, 0].T.repeat(POINTS_PER_PACKET, axis=1)
        rays = Rays(origins, turned.swapaxes(0, 1).reshape(3, -1), (times - now).repeat(POINTS_PER_PACKET))
        hulls = [[*flight.at(now)[:2].ravel(), *TARGET_RADII_M, 0] for flight in self._targets]
        ranges = np.minimum(nearest_hits(cast_airframe, hulls, rays, rng), self._clutter(rays, now, rng))
        hit = np.flatnonzero(np.isfinite(ranges))
        aim = directions[:, hit] + rng.normal(0, ANGLE_NOISE_RAD, (3, len(hit)))
        xyz = np.zeros((count, 3))
        xyz[hit] = (
            aim * ((ranges[hit] + rng.normal(0, RANGE_NOISE_M, len(hit))) / np.linalg.norm(aim, axis=0))
        ).T
        return xyz.reshape(-1, POINTS_PER_PACKET, 3)

    def _clutter(self, rays: Rays, now: float, rng: np.random.Generator) -> Floats:
        ranges, scenery = self._world.ranges(rays, now, rng), self.scene.scenery

        def strike(share: float, draw: Callable[[int], Floats]) -> None:
            struck = rng.integers(0, len(ranges), rng.binomial(len(ranges), share))
            ranges[struck] = np.minimum(ranges[struck], draw(len(struck)))

        strike(scenery.rain, lambda count: rng.gamma(2, RAIN_RANGE_M / 2, count))
        strike(scenery.false_returns, lambda count: rng.uniform(1, 50, count))
        if not self.scene.observer.fixed:
            strike(AIRFRAME_SHARE, lambda count: rng.uniform(*AIRFRAME_RANGE_M, count))
        return ranges

    def _inertial(self, times: Floats, rng: np.random.Generator) -> Floats:
        """Angular rate and specific force in sensor axes, shaped (2, n, 3)."""
        half_s, flies = 0.0025, not self.scene.observer.fixed
        before, after = (self._attitude.at(times + shift) * self._mount for shift in (-half_s, half_s))
        gyro = (before.inv() * after).as_rotvec() / (2 * half_s)
        force = before.inv().apply(self._observer.at(times)[:, 2] + [0, 0, imu.GRAVITY_M_S2])
        noise = (MOTORS_GYRO_RAD_S, MOTORS_M_S2) if flies else (GYRO_NOISE_RAD_S, ACCELEROMETER_NOISE_M_S2)
        return np.asarray(rng.normal([gyro, force], np.reshape(noise, (2, 1, 1))))
