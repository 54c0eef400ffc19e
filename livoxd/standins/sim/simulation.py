"""One seeded flight through a scene."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Datagrams, Integers
from livoxd.files.truth import Truth
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim import pattern
from livoxd.standins.sim.caster import cast
from livoxd.standins.sim.effects import disturb
from livoxd.standins.sim.fleet import Body, together
from livoxd.standins.sim.gaits import move_observer
from livoxd.standins.sim.landscape import Landscape
from livoxd.standins.sim.missions import Airspace, Pilot
from livoxd.standins.sim.motion import STEP_S, Flight
from livoxd.standins.sim.parts import Kit
from livoxd.standins.sim.routes import Surroundings, fly_target
from livoxd.standins.sim.scene import Scene, Target
from livoxd.standins.sim.scenery.traffic import carrier
from livoxd.standins.sim.shapes import Rays, cast_airframe, nearest_hits
from livoxd.standins.sim.world import World
from protocol import imu, points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats, Frame, ImuSamples, Indices, Poses

START_NS = 1_700_000_000 * 10**9  # on the host's clock
UPTIME_NS = 20 * 10**9  # on the sensor's
BATCH_PACKETS = 200
SWEEP_NS = 10**8
LOG_STEP_S = 0.02  # of poses and truth
TARGET_RADII_M = (0.35, 0.35, 0.15)  # a 550-class airframe with its propellers
IN_VIEW_M = 35.0
ANGLE_NOISE_RAD = np.radians(0.15) / 2
RAIN_RANGE_M = 4.0  # the mean: a drop farther off is too faint
AIRFRAME_SHARE, AIRFRAME_RANGE_M = 0.004, (0.1, 0.6)
GYRO_BIAS_RAD_S, GYRO_NOISE_RAD_S = 0.004, 0.004
ACCELEROMETER_BIAS_M_S2, ACCELEROMETER_NOISE_M_S2 = 0.05, 0.03
MOTORS_GYRO_RAD_S, MOTORS_M_S2 = 0.02, 1.2
POSE_DRIFT_M, POSE_DRIFT_RAD = 0.03, 0.001  # random walks, in one second
POSE_JITTER_M, POSE_JITTER_RAD = 0.005, 0.001


def _biases(rng: np.random.Generator) -> Floats:
    return rng.normal(0, [[GYRO_BIAS_RAD_S], [ACCELEROMETER_BIAS_M_S2]], (2, 3))


class Simulation:
    start_ns = START_NS

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene, self._seed = scene, seed
        self._world = World(scene, self._rng(0))
        self._mount = Rotation.from_euler("xyz", scene.observer.mount_rpy_deg, degrees=True)
        self._phases = self._rng(1).random(2)
        self._observer, self._attitude = move_observer(
            scene, self._surroundings(), self._rng(2), self._rng(3)
        )
        steps = np.arange(0, len(self._observer.states), 2)
        route = self._observer.states[steps, 0]
        self._landscape = Landscape(scene, self._surroundings(), route, steps * STEP_S, self._kit_seed(0))
        sweeps = np.arange(int(scene.seconds * 1e9) // SWEEP_NS + 2)
        self._blank = sweeps % scene.sensor.sweep_stride > 0  # as in a thinned recording: all rays miss
        self._lost = self._rng(6, 2).random(len(sweeps)) < scene.sensor.lost_sweeps  # no packets arrive
        targets = [target for target in scene.targets for _ in range(target.count)]
        self._targets = self._fly(targets)
        numbered = list(enumerate(zip(targets, self._targets, strict=True), 1))
        self._hulls = {number: flight for number, (target, flight) in numbered if target.plain}
        self._bodies = [
            Body.aircraft(number, target, flight, self._rng(7, number))
            for number, (target, flight) in numbered
            if not target.plain
        ]
        self._carrier = None
        if scene.observer.carrier:
            carrier(kit := Kit(self._kit_seed(1)))
            self._carrier = Body(kit.parts(), self._observer, self._attitude.yaw.as_matrix())
            self._bodies.append(self._carrier)

    def frames(self) -> Iterator[tuple[Frame, Indices]]:
        """Each sweep that is neither blank nor lost, and for each of its points the aircraft's number, or 0.

        Times count from the start. The flight is that of `batches`, but the noise is drawn apart.
        """
        rng, detail_rng = self._rng(8), self._rng(9)
        imu_times = np.arange(round(self.scene.seconds * imu.RATE_HZ)) / imu.RATE_HZ
        inertial = self._inertial(imu_times, rng) + _biases(rng)[:, None]
        log, pose_times, since = self.poses(), self._log_times(), -1.0
        kept = ~(self._blank | self._lost)[: round(self.scene.seconds * 1e9) // SWEEP_NS]
        for sweep in np.flatnonzero(kept).tolist():
            first, last = (edge * SWEEP_NS // PACKET_INTERVAL_NS for edge in (sweep, sweep + 1))
            hit, xyz, labels = self._returns(np.arange(first, last) * PACKET_INTERVAL_NS, rng, detail_rng)
            times = (first * PACKET_INTERVAL_NS + hit * POINT_INTERVAL_NS) / 1e9
            end = (sweep + 1) * SWEEP_NS / 1e9
            new = slice(*imu_times.searchsorted([since + 1e-6, end + 1e-6]))
            samples = ImuSamples(imu_times[new], inertial[0, new], inertial[1, new])
            new = slice(*pose_times.searchsorted([since + 1e-6, end + 1e-6]))
            poses = Poses(pose_times[new], log.values[new, :3], log.values[new, 3:]) if log else None
            yield Frame(end, np.ascontiguousarray(xyz, np.float32), times, samples, poses), labels
            since = end

    def observer_at(self, times: Floats) -> tuple[Floats, Rotation]:
        """The body's exact pose in the world, at these seconds from the start."""
        times = np.atleast_1d(times)
        return self._observer.at(times)[:, 0], self._attitude.at(times)

    def batches(self) -> Iterator[Datagrams]:
        """What the sensor sends, with its times of arrival."""
        rng, total = self._rng(4), -(-round(self.scene.seconds * 1e9) // PACKET_INTERVAL_NS)
        imu_step_ns = 10**9 // imu.RATE_HZ
        biases, detail_rng = _biases(rng), self._rng(6, 3)
        for first in range(0, total, BATCH_PACKETS):
            packet_ns = np.arange(first, min(first + BATCH_PACKETS, total)) * PACKET_INTERVAL_NS
            xyz = self._scan(packet_ns, rng, detail_rng)
            xyz[self._blank[packet_ns // SWEEP_NS]] = 0
            rows = points.encode(xyz, UPTIME_NS + packet_ns, first, reflectivity=20)
            ticks = np.arange(
                *-(-np.array([packet_ns[0], packet_ns[-1] + PACKET_INTERVAL_NS]) // imu_step_ns)
            )
            imu_ns = ticks * imu_step_ns + rng.integers(0, imu_step_ns // 5, len(ticks))
            imu_ns = imu_ns.clip(None, packet_ns[-1] + PACKET_INTERVAL_NS)
            sent = Datagrams.of_packets(rows, START_NS + packet_ns + PACKET_INTERVAL_NS)
            parts = [sent[~self._lost[packet_ns // SWEEP_NS]]]
            if len(ticks):
                gyro, force = self._inertial(imu_ns * 1e-9, rng) + biases[:, None]
                parts.append(
                    Datagrams.of_packets(
                        imu.encode(gyro, force, UPTIME_NS + imu_ns, ticks[0]), START_NS + imu_ns
                    )
                )
            if len(batch := Datagrams.merged(*parts)):
                yield batch

    def truth(self) -> Truth:
        times = self._log_times()
        own, to_body = self._observer.at(times), self._attitude.at(times).inv()
        truth = {}
        for number, flight in enumerate(self._targets, 1):
            states = flight.at(times)
            position, velocity = (to_body.apply(states[:, row] - own[:, row]) for row in (0, 1))
            distance = np.linalg.norm(position, axis=1)
            elevation = np.degrees(np.arcsin(self._mount.inv().apply(position)[:, 2] / distance))
            lowest, highest = self.scene.sensor.edges_deg
            in_view = (elevation > lowest) & (elevation < highest) & (distance < IN_VIEW_M)
            in_view &= ~self._landscape.hides(own[:, 0], states[:, 0], times)
            if self._carrier:
                in_view &= ~self._carrier.hides(states[:, 0] - own[:, 0], times)
            truth[number] = np.column_stack([self.start_ns * 1e-9 + times, position, velocity, in_view])
        return truth

    def poses(self) -> PoseLog | None:
        """As an autopilot would estimate them: they drift, and jitter. None for a fixed sensor."""
        if self.scene.observer.fixed:
            return None
        rng, times = self._rng(5), self._log_times()
        drift = (
            np.cumsum(rng.normal(0, np.sqrt(LOG_STEP_S), (len(times), 4)), axis=0)
            * self.scene.observer.pose_drift
        )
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

    def _fly(self, targets: list[Target]) -> list[Flight]:
        scene, flights = self.scene, list[Flight]()
        axes = self._attitude.matrices() @ self._mount.as_matrix()
        heading = np.radians(scene.observer.heading_deg)
        airspace = Airspace(self._landscape, self._observer, axes, scene.sensor.edges_deg, heading, [])
        while len(flights) < len(targets):
            target, rng = targets[len(flights)], self._rng(10 + len(flights))
            if target.flight == "waypoints":
                new = [fly_target(target, self._observer, self._mount, self._landscape, scene.seconds, rng)]
            else:
                new = Pilot(target, airspace, rng).flights()
            flights += new
            airspace.taken += [(flight, target.span / 2) for flight in new]
        return flights

    def _surroundings(self) -> Surroundings:
        return self._world

    def _rng(self, *stream: int) -> np.random.Generator:
        """One for each purpose, so that changing one part of a scene leaves the others as they were."""
        return np.random.default_rng([self._seed, *stream])

    def _kit_seed(self, kit: int) -> int:
        return int(self._rng(6, kit).integers(2**63))

    def _log_times(self) -> Floats:
        return np.arange(round(self.scene.seconds / LOG_STEP_S) + 1) * LOG_STEP_S

    def _scan(self, packet_ns: Integers, rng: np.random.Generator, detail_rng: np.random.Generator) -> Floats:
        """Points in the sensor frame, shaped (packets, 96, 3), with zeros for misses."""
        hit, returns, _ = self._returns(packet_ns, rng, detail_rng)
        xyz = np.zeros((len(packet_ns) * POINTS_PER_PACKET, 3))
        xyz[hit] = returns
        return xyz.reshape(-1, POINTS_PER_PACKET, 3)

    def _returns(
        self, packet_ns: Integers, rng: np.random.Generator, detail_rng: np.random.Generator
    ) -> tuple[Indices, Floats, Indices]:
        """The rays of these packets that return, their points in the sensor frame, and their labels."""
        sensor, first = self.scene.sensor, int(packet_ns[0]) // POINT_INTERVAL_NS
        count = len(packet_ns) * POINTS_PER_PACKET
        directions = pattern.ray_directions(first, count, self._phases, sensor.scan_rate, sensor.edges_deg)
        times = (packet_ns + PACKET_INTERVAL_NS / 2) * 1e-9
        now = float(times.mean())
        to_world = (self._attitude.at(times) * self._mount).as_matrix()
        turned = to_world @ directions.reshape(3, -1, POINTS_PER_PACKET).swapaxes(0, 1)
        origins = self._observer.at(times)[:, 0].T.repeat(POINTS_PER_PACKET, axis=1)
        rays = Rays(origins, turned.swapaxes(0, 1).reshape(3, -1), (times - now).repeat(POINTS_PER_PACKET))
        ranges, labels = self._ranges(rays, now, rng, detail_rng)
        disturb(ranges, labels, self.scene.air, sensor, detail_rng)
        hit = np.flatnonzero(np.isfinite(ranges))
        aim = directions.take(hit, axis=1) + rng.normal(0, ANGLE_NOISE_RAD, (3, len(hit)))
        measured = ranges[hit] + rng.normal(0, sensor.range_noise, len(hit))
        return hit, (aim * (measured / np.linalg.norm(aim, axis=0))).T, labels[hit]

    def _ranges(
        self, rays: Rays, now: float, rng: np.random.Generator, detail_rng: np.random.Generator
    ) -> tuple[Floats, Indices]:
        """The nearest thing on each ray decides its range and its label, even if it returns nothing."""
        hulls = [[*flight.at(now)[:2].ravel(), *TARGET_RADII_M, 0] for flight in self._hulls.values()]
        to_hulls, hull = nearest_hits(cast_airframe, hulls, rays, rng)
        ranges = np.minimum(to_hulls, clutter := self._clutter(rays, now, rng))
        labels, on_hull = np.zeros(len(ranges), np.int16), np.flatnonzero(to_hulls < clutter)
        labels[on_hull] = np.array(list(self._hulls))[hull[on_hull]]
        returned = np.ones(len(ranges), bool)

        eye = self._observer.at(now)[0]
        scenery = self._landscape.around(eye, now)
        placed = together([scenery, *(body.placed(eye, now) for body in self._bodies)])
        if len(placed.parts):
            hits, numbers = cast(placed, rays, detail_rng), placed.parts["owner"].astype(np.int16)
            numbers[: len(scenery.parts)] = 0
            nearer = hits.ranges < ranges
            ranges, returned = np.minimum(hits.ranges, ranges), hits.returned | ~nearer
            labels = np.where(nearer, numbers[hits.part], labels)
        down, to_ground, echoes = self._landscape.ground(rays, detail_rng)
        nearer = to_ground < ranges[down]
        down = down[nearer]
        ranges[down], returned[down], labels[down] = to_ground[nearer], echoes[nearer], 0
        return np.where(returned, ranges, np.inf), labels

    def _clutter(self, rays: Rays, now: float, rng: np.random.Generator) -> Floats:
        ranges, scenery = self._world.ranges(rays, now, rng), self.scene.scenery

        def strike(share: float, draw: Callable[[int], Floats]) -> None:
            struck = rng.integers(0, len(ranges), rng.binomial(len(ranges), share))
            ranges[struck] = np.minimum(ranges[struck], draw(len(struck)))

        strike(scenery.rain, lambda count: rng.gamma(2, RAIN_RANGE_M / 2, count))
        strike(scenery.false_returns, lambda count: rng.uniform(1, 50, count))
        if self.scene.observer.flies:
            strike(AIRFRAME_SHARE, lambda count: rng.uniform(*AIRFRAME_RANGE_M, count))
        return ranges

    def _inertial(self, times: Floats, rng: np.random.Generator) -> Floats:
        """Angular rate and specific force in sensor axes, shaped (2, n, 3)."""
        half_s, flies = 0.0025, self.scene.observer.flies
        before, after = (self._attitude.at(times + shift) * self._mount for shift in (-half_s, half_s))
        gyro = (before.inv() * after).as_rotvec() / (2 * half_s)
        force = before.inv().apply(self._observer.at(times)[:, 2] + [0, 0, imu.GRAVITY_M_S2])
        noise = (MOTORS_GYRO_RAD_S, MOTORS_M_S2) if flies else (GYRO_NOISE_RAD_S, ACCELEROMETER_NOISE_M_S2)
        return np.asarray(rng.normal([gyro, force], np.reshape(noise, (2, 1, 1))))
