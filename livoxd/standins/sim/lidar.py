"""A Mid-360 on a body of the stage. It works a few packets at a time, and looks no further ahead."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf, sqrt

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from livoxd.common.datagrams import Datagrams
from livoxd.standins.emulator.faults import Fault
from livoxd.standins.sim import pattern
from livoxd.standins.sim.caster import Rays
from livoxd.standins.sim.effects import dazzle, disturb
from livoxd.standins.sim.faults import sampled_at
from livoxd.standins.sim.stage import Stage
from livoxd.standins.sim.vectors import dot, moved, triple, turned
from protocol import imu, points
from protocol.points import PACKET_INTERVAL_NS, POINT_INTERVAL_NS, POINTS_PER_PACKET
from tracker.compiled import Integers, Matrices, Points, Vector, kernel
from tracker.data import Floats, Indices, Mask

START_NS = 1_700_000_000 * 10**9  # on the host's clock
UPTIME_NS = 20 * 10**9  # on the sensor's
SWEEP_NS = 10**8
PACKETS, FRAMES = 4, 8  # streams of random numbers
ANGLE_NOISE_RAD = np.radians(0.15) / 2
GYRO_BIAS_RAD_S, GYRO_NOISE_RAD_S = 0.004, 0.004
ACCELEROMETER_BIAS_M_S2, ACCELEROMETER_NOISE_M_S2 = 0.05, 0.03
MOTORS_GYRO_RAD_S, MOTORS_M_S2 = 0.02, 1.2


class Lidar:
    def __init__(self, stage: Stage, observer: int = 0, stream: int = PACKETS) -> None:
        """Each `stream` has noise and IMU biases of its own."""
        self._stage, self._scene, self._index = stage, stage.scene, observer
        self._observer, self._body = stage.scene.observers[observer], stage.observers[observer]
        self._rng = stage.rng(stream, observer=observer)
        self._mount = Rotation.from_euler("xyz", self._observer.mount_rpy_deg, degrees=True).as_matrix()
        self._phases = stage.rng(1, observer=observer).random(2)
        self._biases = self._rng.normal(0, [[GYRO_BIAS_RAD_S], [ACCELEROMETER_BIAS_M_S2]], (2, 3))
        self._losses, self._lost = stage.rng(6, 2, observer=observer), np.zeros(0, bool)
        self.imu_faults: Sequence[Fault] = ()  # lags and leads, for a route that is not known ahead

    def blank(self, sweeps: Indices) -> Mask:
        """In which of these sweeps all rays miss, as in a thinned recording."""
        return np.asarray(sweeps % self._scene.sensor.sweep_stride > 0)

    def lost(self, sweeps: Indices) -> Mask:
        """Of which no point packets arrive."""
        if (more := sweeps[-1] + 1 - len(self._lost)) > 0:
            self._lost = np.append(self._lost, self._losses.random(more) < self._scene.sensor.lost_sweeps)
        return self._lost[sweeps]

    def send(self, first: int, last: int) -> Datagrams:
        """The point packets from number `first` up to `last`, and the IMU's among them, as they arrive."""
        packet_ns = np.arange(first, last) * PACKET_INTERVAL_NS
        xyz = self.scan(packet_ns)
        xyz[self.blank(packet_ns // SWEEP_NS)] = 0
        rows = points.encode(xyz, UPTIME_NS + packet_ns, first, reflectivity=20)
        sent = Datagrams.of_packets(rows, START_NS + packet_ns + PACKET_INTERVAL_NS)
        if (lost := self.lost(packet_ns // SWEEP_NS)).any():
            sent = sent[~lost]
        step_ns, end_ns = 10**9 // imu.RATE_HZ, last * PACKET_INTERVAL_NS
        ticks = np.arange(-(-packet_ns[0] // step_ns), -(-end_ns // step_ns))
        if not len(ticks):
            return sent
        imu_ns = np.minimum(ticks * step_ns + self._rng.integers(0, step_ns // 5, len(ticks)), end_ns)
        gyro, force = self.inertial(sampled_at(imu_ns * 1e-9, self.imu_faults))
        rows = imu.encode(gyro, force, UPTIME_NS + imu_ns, ticks[0])
        return Datagrams.merged(sent, Datagrams.of_packets(rows, START_NS + imu_ns))

    def scan(self, packet_ns: Indices) -> Floats:
        """Points in the sensor frame, shaped (packets, 96, 3), with zeros for misses."""
        directions, ranges, _, hit = self._cast(packet_ns)
        xyz = np.zeros((len(ranges), 3), np.float32)
        self._measure(directions, ranges, hit, hit, xyz)
        return xyz.reshape(-1, POINTS_PER_PACKET, 3)

    def returns(self, packet_ns: Indices) -> tuple[Indices, Floats, Indices]:
        """The rays of these packets that return, their points in the sensor frame, and their labels."""
        directions, ranges, labels, hit = self._cast(packet_ns)
        xyz = np.empty((len(hit), 3), np.float32)
        self._measure(directions, ranges, hit, np.arange(len(hit)), xyz)
        return hit, xyz, labels[hit].astype(np.int16)

    def inertial(self, times: Floats) -> Floats:
        """Angular rate and specific force in sensor axes, shaped (2, n, 3)."""
        half_s, route = 0.0025, self._body.route
        axes = route.attitudes(np.concatenate([times - half_s, times + half_s])).as_matrix() @ self._mount
        to_sensor = axes[: len(times)].swapaxes(1, 2)
        turn = to_sensor @ axes[len(times) :]
        gyro = (turn - turn.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]] / (4 * half_s)
        force = np.einsum("nij,nj->ni", to_sensor, route.states(times)[:, 2] + [0, 0, imu.GRAVITY_M_S2])
        still, flying = (GYRO_NOISE_RAD_S, ACCELEROMETER_NOISE_M_S2), (MOTORS_GYRO_RAD_S, MOTORS_M_S2)
        noise = np.reshape(flying if self._observer.flies else still, (2, 1, 1))
        return np.asarray(self._rng.normal([gyro, force], noise) + self._biases[:, None])

    def _cast(self, packet_ns: Indices) -> tuple[Floats, Floats, Indices, Indices]:
        """Each ray's direction in the sensor frame, its range and its label; and the rays that return."""
        sensor, route = self._scene.sensor, self._body.route
        first, count = int(packet_ns[0]) // POINT_INTERVAL_NS, len(packet_ns) * POINTS_PER_PACKET
        directions = pattern.ray_directions(first, count, self._phases, sensor.scan_rate, sensor.edges_deg).T
        times = (packet_ns + PACKET_INTERVAL_NS / 2) * 1e-9
        now = float(times[0] + times[-1]) / 2
        eye, velocity = route.pose(now)[:2]
        since = (times - now).astype(np.float32).repeat(POINTS_PER_PACKET)
        rays = Rays(now, eye, velocity, np.empty((count, 3), np.float32), since)
        _turn_to_world(directions, route.attitudes(times).as_matrix() @ self._mount, rays.directions)
        ranges, labels = self._stage.cast(self._index, rays, self._rng)
        if self._scene.sun:
            dazzle(ranges, labels, rays.directions, self._scene.sun, self._rng)
        disturb(ranges, labels, self._scene, self._observer.flies, self._rng)
        hit = (ranges < inf).nonzero()[0]
        if sensor.keep < 1:
            hit = hit[self._rng.random(len(hit), np.float32) < sensor.keep]
        return directions, ranges, labels, hit

    def _measure(self, directions: Floats, ranges: Floats, hit: Indices, rows: Indices, xyz: Floats) -> None:
        draws = self._rng.bit_generator.random_raw(len(hit)).view(np.uint16)
        noise = _normal_quantiles().take(draws).reshape(-1, 4)
        _add_noise(directions, ranges, hit, noise, self._scene.sensor.range_noise, rows, xyz)


@lru_cache
def _normal_quantiles() -> Floats:
    """A random one of these is normal out to 4.3 sigma, and takes a quarter of the time to draw."""
    return np.asarray(ndtri((np.arange(2**16) + 0.5) / 2**16), np.float32)


@kernel
def _turn_to_world(directions: Points, packet_axes: Matrices, in_world: Points) -> None:
    for packet in range(len(packet_axes)):
        axes = packet_axes[packet]
        to_world = triple(axes[0]), triple(axes[1]), triple(axes[2])
        for ray in range(packet * POINTS_PER_PACKET, (packet + 1) * POINTS_PER_PACKET):
            in_world[ray, 0], in_world[ray, 1], in_world[ray, 2] = turned(to_world, triple(directions[ray]))


@kernel
def _add_noise(
    directions: Points,
    ranges: Vector,
    hit: Integers,
    noise: Points,
    noise_m: float,
    rows: Integers,
    xyz: Points,
) -> None:
    for number in range(len(hit)):
        ray, row = hit[number], rows[number]
        aim = moved(triple(directions[ray]), triple(noise[number]), ANGLE_NOISE_RAD)
        scale = (ranges[ray] + noise_m * noise[number, 3]) / sqrt(dot(aim, aim))
        xyz[row, 0], xyz[row, 1], xyz[row, 2] = aim[0] * scale, aim[1] * scale, aim[2] * scale
